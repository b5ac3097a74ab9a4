"""The log: readable on a terminal and JSON otherwise, with repeats held back and no credentials."""

import logging
import re
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TextIO

import msgspec
import structlog
from structlog.typing import EventDict, Processor

from trigg.daemon.engine.contract.events import Event

BURST = 10
WINDOW = 60.0
MAX_KINDS = 1000

_USERINFO = re.compile(r"(?<=://)[^/\s]*@")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@dataclass
class _Window:
    opened: float
    lines: int = 0


class RateLimit:
    """Lets ten warnings or errors a minute through for each message and feed. The next one counts those held back."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._windows: dict[tuple[str, str], _Window] = {}
        self._lock = threading.Lock()

    def __call__(self, _logger: Any, level: str, line: EventDict) -> EventDict:
        if level in ("debug", "info") or "id" in line:  # each event has an id, and none is a repeat
            return line
        kind, now = (str(line.get("event")), str(line.get("feed"))), self._clock()
        with self._lock:
            window = self._windows.pop(kind, None) or _Window(now)
            if now - window.opened >= WINDOW:
                if window.lines > BURST:
                    line["suppressed"] = window.lines - BURST
                window = _Window(now)
            window.lines += 1
            self._windows[kind] = window
            if len(self._windows) > MAX_KINDS:
                del self._windows[next(iter(self._windows))]
        if window.lines > BURST:
            raise structlog.DropEvent
        return line


class _Bridge(logging.Handler):
    """Passes what libraries log through the same processors."""

    def emit(self, record: logging.LogRecord) -> None:
        level = min(logging.CRITICAL, record.levelno // 10 * 10)
        structlog.get_logger().log(level, record.getMessage(), logger=record.name, exc_info=record.exc_info)


def _hide_credentials(_logger: Any, _level: str, line: EventDict) -> EventDict:
    return {key: _USERINFO.sub("***@", value) if isinstance(value, str) else value for key, value in line.items()}


def _for_terminal(_logger: Any, _level: str, line: EventDict) -> EventDict:
    """Shortens an event to what a person reads, and keeps a publisher's text from steering the terminal."""
    if "summary" in line and "id" in line:
        labels = " ".join(f"{name}={value}" for name, value in line["labels"].items())
        what = " ".join(filter(None, (line["type"], line["feed"], line.get("group"), labels)))
        line = {"timestamp": line["timestamp"], "level": line["level"], "event": f"{what}: {line['summary']}"}
    return {
        key: _CONTROL.sub(lambda found: repr(found[0])[1:-1], value)
        if isinstance(value, str) and key != "exception"
        else value
        for key, value in line.items()
    }


def set_up_logs(level: str = "info", stream: TextIO | None = None) -> None:
    """Send everything that is logged, by libraries too, to standard error."""
    stream = stream or sys.stderr
    terminal = stream.isatty()
    stamp = structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal)
    console = structlog.dev.ConsoleRenderer(sort_keys=False, exception_formatter=structlog.dev.plain_traceback)
    ending: list[Processor] = [_for_terminal, console] if terminal else [structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            RateLimit(),
            structlog.processors.add_log_level,
            stamp,
            structlog.processors.format_exc_info,
            _hide_credentials,
            *ending,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(stream),
    )
    logging.basicConfig(handlers=[_Bridge()], level=logging.WARNING, force=True)


def log_event(event: Event) -> None:
    """Log an event with the same fields as it has everywhere else."""
    level = logging.WARNING if event.type == "alarm" else logging.INFO
    structlog.get_logger().log(level, event.type, **msgspec.to_builtins(event))
