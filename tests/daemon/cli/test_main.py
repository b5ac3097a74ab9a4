import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import trigg
from trigg.daemon.cli.app import COMMANDS
from trigg.daemon.config.load import parse_config


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_lists_every_command_without_importing_anything_slow():
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from trigg.daemon.cli.main import main"
    out = subprocess.run([sys.executable, "-c", f"{code}; main(['--help'])"], capture_output=True, text=True).stdout
    assert set(COMMANDS) <= set(out.split())
    assert not {"numpy", "numba", "aiohttp", "rich"} & set(out.split())


def test_an_interrupt_during_the_first_imports_ends_without_a_traceback():
    code = """
import signal, sys
sys.addaudithook(lambda event, given: event == "import" and given[0] == "typer" and signal.raise_signal(signal.SIGINT))
signal.signal(signal.SIGINT, signal.default_int_handler)
from trigg.daemon.cli.main import main
main(["--help"])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize("command", ["init", "check", "replay", "publish"])
def test_each_command_has_its_help(command):
    ran = trigg(command, "--help")
    assert (ran.status, ran.out.split()[:3]) == (0, ["Usage:", "trigg", command])


def test_bad_usage_exits_with_2_and_a_suggestion():
    ran = trigg("repla")
    assert ran.status == 2
    assert 'Did you mean "replay"?' in ran.err
    assert trigg("--version").out.startswith("trigg ")


def test_init_writes_a_valid_file_and_never_overwrites():
    assert trigg("init").status == 0
    assert trigg("check").out.startswith("trigg.toml is valid.")
    Path("trigg.toml").write_text("# mine")
    assert (trigg("init").status, Path("trigg.toml").read_text()) == (2, "# mine")


def test_every_setting_that_init_suggests_is_valid():
    lines = trigg("init", "-").out.splitlines()
    uncommented = [
        line[2:] if line.startswith("# [") or (" = " in line[:24] and line[0] == "#") else line for line in lines
    ]
    config = parse_config("\n".join(uncommented), environment={"MQTT_PASSWORD": "x"})
    assert (config.feeds[0].id, config.groups[0].name) == ("receipt", "basket")


def test_check_refuses_a_bad_file_in_one_line():
    Path("a.toml").write_text('[[feed]]\nname = "s"\ntopic = "t"\nperod = "1d"')
    assert trigg("check", "a.toml") == (2, "", 'Error: a.toml, feed "s": unknown key "perod". Did you mean "period"?\n')


def test_check_shows_how_a_message_would_be_read():
    trigg("init")
    ran = trigg("check", "--topic", "sales/7/tea", "--payload", json.dumps({"value": "2.5", "time": 1735722000}))
    assert ran.out.splitlines() == [
        'feed "sales", series {"sku":"tea","store":"7"}',
        "  value   2.5",
        "  time    2025-01-01T09:00:00+00:00",
        "  period  1d from 2025-01-01T00:00:00+00:00",
    ]


@pytest.mark.parametrize(
    ("topic", "payload", "status", "said"),
    [
        ("data/a", "oops", 2, 'rejected: the value "oops" is not a number'),
        ("other", "1", 2, "The feeds' topics are: data/#"),
        ("data/a", '{"temperature": 1}', 0, 'No value was found at "value"'),
    ],
)
def test_check_says_why_a_message_would_give_nothing(topic, payload, status, said):
    ran = trigg("check", "--topic", topic, "--payload", payload)
    assert ran.status == status
    assert said in ran.out + ran.err
