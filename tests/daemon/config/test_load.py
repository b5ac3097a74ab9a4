from pathlib import Path

import pytest

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import load_config, parse_config
from trigg.daemon.engine.contract.settings import Feed

FEED = '[[feed]]\nname = "sales"\ntopic = "sales/{store}/{sku}"\n'
GROUP = '[[group]]\nname = "g"\nfeed = "sales"\nmembers = { sku = ["a", "b"] }\n'


def refusal(text, **environment):
    with pytest.raises(InputError) as caught:
        parse_config(text, environment=environment)
    return str(caught.value)


def test_with_no_file_there_is_one_feed_on_loopback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = load_config()
    assert [(feed.name, feed.topic) for feed in config.feeds] == [("default", "data/#")]
    assert (config.mqtt.url, config.mqtt.listen, config.http.listen) == (None, "127.0.0.1:1883", "127.0.0.1:9847")
    assert config.state.path == str(tmp_path / "trigg-data")


def test_a_trigg_toml_in_the_current_folder_is_used(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trigg.toml").write_text(FEED)
    assert load_config().plain_feeds() == (Feed(name="sales"),)


def test_paths_start_from_the_folder_of_the_file():
    assert parse_config('[state]\npath = "kept"', Path("/etc/x/trigg.toml")).state.path == "/etc/x/kept"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_file_may_be_saved_in_any_unicode_form(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes((FEED + 'value = "größe"\n').replace("\n", newline).encode(encoding))
    assert load_config(tmp_path / "a.toml").feeds[0].value == "größe"


def test_a_file_that_is_absent_empty_or_in_a_code_page_is_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"no such file.*trigg init"):
        load_config(tmp_path / "a.toml")
    (tmp_path / "a.toml").touch()
    with pytest.raises(InputError, match="is empty"):
        load_config(tmp_path / "a.toml")
    (tmp_path / "a.toml").write_bytes((FEED + 'value = "größe"').encode("cp1252"))
    with pytest.raises(InputError, match="line 4: not UTF-8"):
        load_config(tmp_path / "a.toml")


def test_variables_are_read_as_text_or_as_the_type_that_the_key_takes():
    text = FEED + 'horizon = "${H}"\nvalue = "${V:-qty}"\nid = "$${KEPT}"\ntime = "${QUOTE}"\nlabels = { r = "a.${H}" }'
    [feed] = parse_config(text, environment={"H": "14", "QUOTE": "it's${H}"}).feeds
    assert (feed.horizon, feed.value, feed.id, feed.time, feed.labels) == (
        14,
        "qty",
        "${KEPT}",
        "it's${H}",
        {"r": "a.14"},
    )


def test_an_unknown_key_is_named_with_its_place_and_the_nearest():
    assert refusal(FEED + 'perod = "1d"') == 'trigg.toml, feed "sales": unknown key "perod". Did you mean "period"?'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[mqt]\nurl = "x"', 'Did you mean "mqtt"?'),
        ('[http]\nlisen = "x"', '[http]: unknown key "lisen". Did you mean "listen"?'),
        ('period = "1d"', "belong under [[feed]]"),
        (FEED.replace("[[feed]]", "[feed]"), "double brackets"),
        ('[[feed]]\ntopic = "a"', 'feed number 1: "name" is required'),
        (FEED + FEED, "used twice"),
        (FEED + "period = 1d", "Text needs quotes"),
        (FEED + "period = “1d”", "straight quotes"),
        (FEED + 'value = "${UNSET}"', "environment variable UNSET"),
        (FEED + 'aggregate = "summ"', 'Did you mean "sum"?'),
        (FEED + "horizon = 0", '"horizon" must be a whole number (at least 1 and at most 1,000)'),
        (FEED + "false_alarm_every = nan", '"false_alarm_every" must be a number'),
        (FEED + "period = 5", '"period" must be text in quotes, not a number'),
        (FEED + 'period = "daily"', 'feed "sales": period "daily"'),
        (FEED + 'timezone = "Europe/Londn"', 'Did you mean "Europe/London"?'),
        (FEED + 'model = "holt_winter"', 'Did you mean "holt_winters"?'),
        (FEED + 'model = { name = "arrses", bta = 0.2 }', 'Did you mean "beta"?'),
        (FEED + 'value = "a[x"', "is not a path"),
        (FEED + "value = []", "value is empty"),
        (FEED + "valid_range = [5, 1]", "[lowest, highest]"),
        (FEED + 'time_format = "dd.mm.yyyy"', "%d.%m.%Y"),
        (FEED + 'labels = { "my label" = "a" }', 'Prometheus cannot take the label name "my label"'),
        (FEED + 'labels = { __name__ = "a" }', "Prometheus cannot take"),
        (FEED + 'labels = { "größe" = "a" }', "Prometheus cannot take"),
        (FEED + 'labels = { sku = "a" }', 'label "sku" is given twice'),
        *((FEED.replace("sku", name), "clashes with one of Trigg's own") for name in ("feed", "lead", "kind", "time")),
        (FEED.replace("{store}", "#"), "must come last"),
        (FEED.replace("{store}", "shop-{n}"), "whole level"),
        (FEED.replace('"sales"', '"a/b"'), "a name goes into topics"),
        (FEED + GROUP.replace('"sales"', '"sale"'), 'Did you mean "sales"?'),
        (FEED + GROUP + 'by = ["stor"]', 'unknown label "stor". Did you mean "store"?'),
        (FEED + GROUP + 'inputs = { heat = { feed = "wether" } }', 'unknown feed "wether"'),
        (FEED + GROUP + 'inputs = { heat = { fed = "sales" } }', 'inputs "heat": unknown key "fed". Did you mean'),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_refused_with_its_cause(text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize(
    "line",
    [
        'url = "bogus://me:hunter2@host"',
        'url = "mqtt://me:hunter2@host:port"',
        'url = ["hunter2"]',
        'pasword = "hunter2"',
        "password = hunter2",
        'keep_alive = "${SECRET}"',
        'protocol = "${SECRET}"',
    ],
)
def test_no_error_repeats_a_secret(line):
    assert "hunter2" not in refusal(f"[mqtt]\n{line}", SECRET="hunter2")


def test_a_configuration_does_not_show_its_secrets_when_printed():
    config = parse_config('[mqtt]\nusername = "me"\npassword = "hunter2"')
    assert "hunter2" not in f"{config} {config.mqtt!r}"
