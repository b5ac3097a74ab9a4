"""One demo, looked at by a browser and scraped by Prometheus. The tests that change it come last."""

import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemon.outputs.receivers import Prometheus
from tests.servers import TRIGG, Daemon, program
from trigg.daemon.cli import demo as command
from trigg.daemon.cli.main import main
from trigg.daemon.config.errors import InputError

ROOT = Path(__file__).parents[3]
DASHBOARDS = sorted((ROOT / "deploy/grafana/dashboards").glob("*.json"))
FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
MARKUP = "<img/src=x/onerror=alert(1)><b>bold</b>'\"{{7-7}}"  # the embedded broker takes no space in a topic


class Demo(Daemon):
    def start(self):
        ports = [f"--http-port={self.port}", f"--mqtt-port={self.mqtt_port}"]
        self.launch([*TRIGG, "demo", *ports], env={**os.environ, "TMPDIR": str(self.folder)})
        self.wait_for(lambda: "Ctrl-C" in self.log(), "the guide")
        planted = {("tea", "simulated_sales"), ("bread", "simulated_sales"), ("milk", "simulated_sales")}
        self.wait_for(lambda: planted <= {(each["labels"].get("item"), each["feed"]) for each in self.alarms()})

    def alarms(self):
        return self.get("/api/v1/alarms")["alarms"]

    def series(self, feed, query):
        (found,) = self.wait_for(lambda: self.get(f"/api/v1/series?feed={feed}&q={query}")["series"])
        return found["id"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo")) as running:
        yield running


@pytest.fixture(scope="module")
def prometheus(demo, tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), demo) as running:
        running.wait_for(lambda: running.query("rate(trigg_batch_size_count[1m]) > 0"), "a second scrape")
        yield running


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        expect.set_options(timeout=60_000)
        yield playwright.chromium.launch(executable_path=program("chromium"), args=[*FLAGS.split(), "--disable-sync"])


@pytest.fixture
def page(browser):
    """A page on which a script error, a breach of its policy or a request to another machine fails the test."""
    opened, faults = browser.new_page(), []
    opened.set_default_timeout(60_000)
    opened.on("pageerror", faults.append)
    opened.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    opened.on("request", lambda sent: urlsplit(sent.url).hostname in ("127.0.0.1", None) or faults.append(sent.url))
    yield opened
    opened.close()
    assert faults == []


def test_it_says_where_to_look_and_what_is_simulated(demo):
    assert f"Open  {demo.url}" in demo.log()
    assert "The shop is simulated" in demo.log()
    assert demo.count(feed="housing_starts") == 156
    assert demo.count("late") == 0
    assert [each["topic"] for each in demo.get("/api/v1/rejections")["rejections"]] == ["demo/fridges/deli"]


def test_the_milk_that_is_running_out_has_the_same_figures_in_the_api_and_the_metrics(demo):
    figures = demo.get(f"/api/v1/series/{demo.series('simulated_sales', 'milk,harbour')}")["inventory"]
    assert 3 * 0.75 * 140 < figures["demand"] < 3 * 1.3 * 140  # three days at about 140
    assert figures["stock"] < figures["demand"] < figures["reorder_point"]
    assert figures["cover"] < 3
    assert figures["stockout_probability"] > 0.5
    names = {"demand": "lead_time_demand", "cover": "cover_periods"}
    for field in ("demand", "reorder_point", "cover", "stockout_probability"):
        assert demo.metric(f"trigg_{names.get(field, field)}", store="harbour", item="milk") == figures[field]
    median = demo.metric("trigg_lead_time_demand_quantile", store="harbour", item="milk", probability="0.5")
    assert median == figures["quantiles"]["0.5"]


def test_promtool_finds_the_metrics_clean(demo):
    text = demo.request("/metrics")[1]
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_the_docs_name_every_metric(demo):
    served = set(re.findall(r"^# TYPE (trigg_\w+)", demo.request("/metrics")[1], re.MULTILINE))
    assert served == set(re.findall(r"`(trigg_\w+)`", (ROOT / "docs/metrics.md").read_text()))


def test_the_shipped_rules_turn_an_alarm_into_an_alert_with_its_link(demo, prometheus):
    def bread():
        return [each for each in prometheus.api("alerts")["alerts"] if each["labels"].get("item") == "bread"]

    (alert,) = prometheus.wait_for(bread, "the alert")
    assert (alert["state"], alert["labels"]["kind"]) == ("firing", "stale")
    assert alert["annotations"]["url"] == f"{demo.url}/series/{demo.series('simulated_sales', 'bread,station')}"
    assert {rule["health"] for group in prometheus.api("rules")["groups"] for rule in group["rules"]} <= {
        "ok",
        "unknown",
    }


def choices(prometheus, variable, fill):
    """The values that Grafana would offer for a variable."""
    if found := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
        return prometheus.api(f"label/{found[2]}/values", **{"match[]": fill(found[1])})
    results = prometheus.query(fill(re.fullmatch(r"query_result\((.*)\)", variable["query"])[1]))
    lines = [",".join(f'{name}="{value}"' for name, value in each["metric"].items()) for each in results]
    return [re.search(variable["regex"].strip("/").replace("(?<", "(?P<"), line)["value"] for line in lines]


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_every_query_of_a_dashboard_gives_data(demo, prometheus, path):
    board = json.loads(path.read_text())
    chosen = {"feed": "simulated_sales", "series": demo.series("simulated_sales", "tea,harbour")}
    cohorts = demo.get("/api/v1/cohorts?feed=simulated_sales")["cohorts"]
    chosen["cohort"] = next(each["id"] for each in cohorts if not each["labels"])
    values = {"__rate_interval": "1m"}

    def fill(query):
        return re.sub(r"\$(\w+)", lambda found: values[found[1]], query)

    source, *variables = board["templating"]["list"]
    assert source["type"] == "datasource"
    for variable in variables:
        assert chosen[variable["name"]] in choices(prometheus, variable, fill)
        values[variable["name"]] = variable.get("allValue") or chosen[variable["name"]]
    for panel in [*board["panels"], *board["annotations"].get("list", ())]:
        assert panel["datasource"]["uid"] == "${datasource}"
        columns = [
            name for step in panel.get("transformations", ()) for name in step["options"].get("renameByName", ())
        ]
        for target in panel.get("targets", [panel]):
            results = prometheus.query(fill(target["expr"]).removesuffix(" or vector(0)"))
            if re.search("mqtt_failures|undelivered", target["expr"]):  # the demo has neither failures nor receivers
                results = prometheus.query(fill(target["expr"]))
            if panel.get("name") == "Alarms" and not results:  # the demo has no cohort in alarm, but a series is alike
                results = prometheus.query(fill(target["expr"].replace("$cohort", chosen["series"])))
            assert results, target["expr"]
            assert all(each["value"][1] != "NaN" for each in results), target["expr"]
            assert set(columns) <= {"Value", *results[0]["metric"]}, target["expr"]


def test_every_view_fits_a_phone(demo, page):
    page.set_viewport_size({"width": 360, "height": 740})
    tea, group = demo.series("simulated_sales", "tea,harbour"), demo.get("/api/v1/groups")["groups"][0]["id"]
    details = f"series/{tea}", f"groups/{group}", f"cohorts/{demo.get('/api/v1/cohorts')['cohorts'][0]['id']}"
    for path in ("", "series", "cohorts", "groups", "events", "rejected", *details):
        assert page.goto(f"{demo.url}/{path}").ok
        if "/" in path:
            expect(page.locator(".chart .scatterlayer .trace").first).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path


def test_a_report_draws_its_charts_with_no_server(page, tmp_path):
    rows = "".join(f'2024-01-{day:02},"</script>{MARKUP.replace(chr(34), "")}",{day}\n' for day in range(1, 29))
    (tmp_path / "in.csv").write_text("time,item,value\n" + rows)
    with pytest.raises(SystemExit, match="0"):
        main(["replay", str(tmp_path / "in.csv"), "--label=item", "--model=ses", f"--report={tmp_path / 'out.html'}"])
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator(".chart .legendtext", has_text="Observed")).to_be_visible()
    expect(page.get_by_role("heading", name="</script><img")).to_be_visible()


def test_a_token_is_asked_for_once_and_the_link_then_followed(page, tmp_path):
    with Daemon(tmp_path, http='token = "s3cret"') as daemon:
        daemon.publish([("data/a", "1")])
        page.goto(f"{daemon.url}/series?q=data")
        page.get_by_label("Token").fill("s3cret")
        page.get_by_role("button", name="Sign in").click()
        page.get_by_role("link", name="topic=data/a").click()
        page.get_by_role("button", name="Refit now").click()
        expect(page.get_by_role("status")).to_contain_text("refit has been ordered")
        daemon.stop()
        expect(page.get_by_role("alert")).to_contain_text("does not answer")
    assert "s3cret" not in daemon.log()


def test_from_an_alarm_to_its_series_to_accepting_the_new_level(demo, page):
    tea = demo.series("simulated_sales", "tea,harbour")
    before = demo.get(f"/api/v1/series/{tea}")
    page.goto(demo.url)
    page.locator("a.episode", has_text="item=tea, store=harbour").filter(has_text="simulated_sales").click()
    expect(page.locator(".episode .summary")).to_contain_text("below forecast")
    expect(page.locator("#values .annotation-text")).to_contain_text("since")
    page.get_by_role("button", name="Accept the new level").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("in control")
    expect(page.locator("#values .annotation-text")).to_have_count(0)
    expect(page.locator("#events")).to_contain_text("accepted")
    after = demo.get(f"/api/v1/series/{tea}")
    totals = [sum(lead["value"] for lead in each["forecast"]) for each in (before, after)]
    assert after["alarms"] == []
    assert 0.4 < totals[1] / totals[0] < 0.75  # 45% was taken off


def test_muting_unmuting_and_excluding_from_the_page(demo, page):
    coffee = demo.series("simulated_sales", "coffee,station")
    page.goto(f"{demo.url}/series/{coffee}")
    page.get_by_role("button", name="Mute for a day").click()
    expect(page.locator("#heading")).to_contain_text("Muted until")
    assert coffee not in [alarm.get("series") for alarm in demo.alarms()]
    page.get_by_role("button", name="Unmute").click()
    expect(page.locator("#heading")).not_to_contain_text("Muted until")
    page.get_by_label("Exclude from").fill("2100-01-01T00:00")
    page.get_by_label("Exclude until").fill("2099-01-01T00:00")
    page.get_by_role("button", name="Exclude").click()
    expect(page.get_by_role("status")).to_contain_text("must end after it starts")
    page.get_by_label("Exclude from").fill("2000-01-01T00:00")
    page.get_by_role("button", name="Exclude").click()
    expect(page.get_by_role("heading", level=1)).not_to_contain_text("out of control")


def test_a_label_that_holds_html_appears_by_itself_as_text_and_can_be_forgotten(demo, page):
    page.goto(f"{demo.url}/series?feed=default")
    demo.publish([(f"data/{MARKUP}", "1"), (f"data/{MARKUP}", "2"), ("data/bad", MARKUP)])
    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(MARKUP)
    assert (page.locator("main img").count(), MARKUP in page.title()) == (0, True)
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Forget this series").click()
    page.wait_for_url(f"{demo.url}/series")
    assert demo.get("/api/v1/series?feed=default")["series"] == []
    page.get_by_role("link", name="Rejected").click()
    expect(page.locator("pre").first).to_have_text(MARKUP)


def test_ctrl_c_stops_it_and_leaves_nothing(demo):
    assert list(demo.folder.glob("trigg-demo-*"))
    assert demo.stop(signal.SIGINT) == 0
    assert not list(demo.folder.glob("trigg-demo-*"))
    assert "Traceback" not in demo.log()


def test_a_usual_port_that_is_taken_gives_way_but_one_asked_for_does_not(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert command._address(None, port, "--http-port") == "127.0.0.1:0"
        assert "--http-port" in capsys.readouterr().out
        with pytest.raises(InputError, match="in use"):
            command._address(port, 1, "--http-port")
