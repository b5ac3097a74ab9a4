import io
import json
import logging

import msgspec
import pytest
import structlog

from tests.daemon.outputs.standin import StandIn, shifted
from trigg.daemon.outputs.logs import RateLimit, log_event, set_up_logs


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _restore():
    handlers = logging.root.handlers[:]
    yield
    structlog.reset_defaults()
    logging.root.handlers[:] = handlers


@pytest.fixture
def alarm():
    source = StandIn()
    source.feed_labelled({"item": "\x1b[2Jtea\n"}, shifted(30)[0])
    return source.of_type("alarm")[0]


def test_off_a_terminal_every_event_is_a_line_of_json_with_all_its_fields(alarm):
    set_up_logs(stream=(stream := io.StringIO()))
    for _ in range(30):
        log_event(alarm)
    lines = [json.loads(line) for line in stream.getvalue().splitlines()]
    assert len(lines) == 30
    assert msgspec.to_builtins(alarm).items() <= lines[0].items()


def test_on_a_terminal_an_event_is_one_line_that_a_label_cannot_steer(alarm):
    set_up_logs(stream=(stream := Terminal()))
    log_event(alarm)
    assert rf"alarm f item=\x1b[2Jtea\n: {alarm.summary}" in stream.getvalue()
    assert stream.getvalue().count("\n") == 1


def test_credentials_in_a_url_are_hidden_even_in_a_librarys_traceback():
    set_up_logs(stream=(stream := io.StringIO()))
    url = "mqtt://me:s3cret@broker/"
    try:
        raise OSError(url)
    except OSError:
        logging.getLogger("library").exception("cannot reach %s", url)
    line = json.loads(stream.getvalue())
    assert line["event"] == "cannot reach mqtt://***@broker/"
    assert "OSError" in line["exception"]
    assert "s3cret" not in stream.getvalue()


def test_repeats_are_held_back_for_each_feed_and_then_counted():
    now, sink = [0.0], structlog.testing.LogCapture()
    log = structlog.wrap_logger(structlog.ReturnLogger(), [RateLimit(lambda: now[0]), sink])
    for _ in range(25):
        log.warning("rejected", feed="a")
    log.warning("rejected", feed="b")
    now[0] = 61
    log.warning("rejected", feed="a")
    assert [line["feed"] for line in sink.entries] == [*"a" * 10, "b", "a"]
    assert sink.entries[-1]["suppressed"] == 15
