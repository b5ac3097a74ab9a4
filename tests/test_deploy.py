"""Each file in deploy/ under the tool that can check it without a container engine."""

import getpass
import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.servers import Process, free_port, listening, program, publish
from trigg.daemon.config.load import parse_config
from trigg.daemon.intake.mqtt.embedded import server_program

DEPLOY = Path(__file__).parent.parent / "deploy"


def run(tool, *arguments):
    done = subprocess.run([program(tool), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_alert_rules_pass_their_tests_and_each_has_one():
    assert "SUCCESS" in run("promtool", "test", "rules", DEPLOY / "prometheus/rules_test.yml")
    groups = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "prometheus/rules_test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test.get("alert_rule_test", ()) if "exp_alerts" in case}
    assert fired == {rule["alert"] for group in groups for rule in group["rules"]}


def test_prometheus_and_alertmanager_accept_their_files():
    for name in ("prometheus.yml", "cluster.yml"):
        assert "SUCCESS" in run("promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus" / name)
    assert "SUCCESS" in run("amtool", "check-config", DEPLOY / "alertmanager/alertmanager.yml")


def test_systemd_accepts_the_unit(tmp_path):
    unit = (DEPLOY / "systemd/trigg.service").read_text().replace("/opt/trigg/bin/trigg", sys.executable)
    (tmp_path / "trigg.service").write_text(unit.replace("/bin/kill", sys.executable))
    assert "trigg.service" not in run("systemd-analyze", "verify", tmp_path / "trigg.service")


def test_mosquitto_runs_on_the_compose_file(tmp_path):
    port, text = free_port(), (DEPLOY / "mosquitto/compose.conf").read_text()
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "conf.d/trigg.conf").write_text((DEPLOY / "mosquitto/trigg.conf").read_text())
    text = text.replace("/mosquitto/data", str(tmp_path)).replace("/mosquitto/config", str(tmp_path))
    (tmp_path / "main.conf").write_text(f"user {getpass.getuser()}\n" + text.replace(" 1883", f" {port} 127.0.0.1"))
    broker = Process(tmp_path, "mosquitto")
    broker.start = lambda: broker.launch([program("mosquitto"), "-c", "main.conf"])
    with broker:
        broker.wait_for(lambda: listening(port))
        publish(port, [("data/test", "1")])
        broker.stop()
    assert (tmp_path / "mosquitto.db").exists()


@pytest.mark.parametrize(
    ("name", "more"), [("compose.yaml", ()), ("compose.cluster.yaml", ("nats-a", "nats-b", "nats-c"))]
)
def test_compose_mounts_what_exists_and_publishes_on_loopback_only(name, more):
    compose = yaml.safe_load((DEPLOY / name).read_text())
    assert set(compose["services"]) == {"mosquitto", "trigg", "prometheus", "alertmanager", "grafana", *more}
    for service in compose["services"].values():
        if base := service.get("extends"):
            service = yaml.safe_load((DEPLOY / base["file"]).read_text())["services"][base["service"]] | service
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert set(service.get("secrets", ())) <= set(compose["secrets"])
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / source).exists()


def config_map(name):
    return next(yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()))["data"]


def test_the_configurations_of_the_image_of_compose_and_of_kubernetes_load(tmp_path):
    (token := tmp_path / "token").write_text("s3cret\n")
    environment = {"TRIGG_MQTT_URL": "mqtt://mosquitto:1883", "NATS_PASSWORD": "p1"}
    for text, secret, servers in (
        ((DEPLOY / "trigg.toml").read_text(), "/run/secrets/trigg_token", 0),
        ((DEPLOY / "trigg.cluster.toml").read_text(), "/run/secrets/trigg_token", 3),
        (config_map("trigg.yaml")["trigg.toml"], "/etc/trigg-secret/token", 0),
        (config_map("cluster.yaml")["trigg.toml"], "/etc/trigg-secret/token", 3),
    ):
        config = parse_config(text.replace(secret, str(token)), environment=environment)
        assert (config.http.token, config.mqtt.url) == ("s3cret", "mqtt://mosquitto:1883")
        assert len(config.cluster.servers if config.cluster else ()) == servers


def test_nats_server_accepts_its_files(tmp_path, monkeypatch):
    monkeypatch.setenv("NATS_NAME", "trigg-nats-0")
    monkeypatch.setenv("NATS_PASSWORD", "p12e4")
    (tmp_path / "nats.conf").write_text(config_map("cluster.yaml")["nats.conf"])
    for path in (DEPLOY / "nats/nats.conf", tmp_path / "nats.conf"):
        assert "is valid" in run(server_program(), "-t", "-c", path)


def test_the_dashboards_are_what_their_generator_writes():
    generated = runpy.run_path(str(DEPLOY / "grafana/generate.py"))["dashboards"]()
    assert generated == {path.name: path.read_text() for path in (DEPLOY / "grafana/dashboards").iterdir()}


def dashboard(name):
    return json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())


def test_an_alarm_links_to_its_series_dashboard_only_if_it_has_a_series(tmp_path):
    links = {
        'series_id="1f", sku="tea", alarm_url="http://t/series/1f"': "d/trigg-series?var-feed=f&var-series=1f",
        'series_id="2e", group="g", alarm_url="http://t/groups/2e"': "http://t/groups/2e",
        'alarm_url="http://t/series?feed=f"': "http://t/series?feed=f",
        'store="7", alarm_url="http://t/other"': "http://t/other",
    }
    (panel,) = (each for each in dashboard("fleet")["panels"] if each["type"] == "table" and "alarms" in each["title"])
    series = ['trigg_series_info{feed="f", series_id="1f"}', *(f'trigg_alarm_info{{feed="f", {x}}}' for x in links)]
    query = f"count by (alarm_link) ({panel['targets'][0]['expr'].replace('$feed', '.+')})"
    expected = [{"labels": f'{{alarm_link="{link}"}}', "value": 1} for link in links.values()]
    test = {
        "interval": "1m",
        "input_series": [{"series": each, "values": "1"} for each in series],
        "promql_expr_test": [{"expr": query, "eval_time": "0m", "exp_samples": expected}],
    }
    (tmp_path / "test.yml").write_text(yaml.dump({"tests": [test]}))
    assert "SUCCESS" in run("promtool", "test", "rules", tmp_path / "test.yml")
    overrides = {each["matcher"]["options"]: each["properties"] for each in panel["fieldConfig"]["overrides"]}
    assert overrides["Series"][0]["value"][0]["url"] == "${__data.fields.alarm_link:raw}"
    assert "alarm_link" in panel["transformations"][0]["options"]["include"]["names"]


def test_the_marks_of_alarms_have_the_summary_as_their_text():
    (marks,) = dashboard("series")["annotations"]["list"]
    assert marks["expr"].startswith("trigg_alarm_info")
    assert marks["textFormat"] == "{{alarm_summary}}"
