"""An operator's request, as a command for the journal."""

from datetime import UTC, datetime, timedelta
from typing import get_args

import msgspec
import numpy as np

from trigg.daemon.engine.contract.events import Kind
from trigg.daemon.engine.contract.records import EARLIEST, LATEST, SECOND, Action, Command, Verdict
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs.http.access import Refusal
from trigg.numeric.naming import unknown

LONGEST_NOTE = 500
_TIMES = {"exclude": ("since", "until"), "include": ("since", "until"), "mute": ("until",)}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def command(name: str, series: str, body: bytes, periods: Periods) -> Command:
    """The command that a request stands for. A time with no offset is in the feed's zone."""
    if name not in get_args(Action):
        raise Refusal(404, unknown("action", name, get_args(Action)))
    try:
        given = msgspec.json.decode(body.strip() or b"{}", type=dict[str, str])
    except ValueError:
        example = '{"note": "Till replaced"}' if name == "acknowledge" else '{"until": "2026-03-09T08:00"}'
        raise Refusal(400, f"The body must be a JSON object of strings, as in {example}.") from None
    if name == "acknowledge":
        return _acknowledgement(series, given)
    needed = _TIMES.get(name, ())
    if set(given) != set(needed):
        wanted = " and ".join(f'"{key}"' for key in needed) or "no keys"
        raise Refusal(400, f"{name} takes {wanted} in its JSON body.")
    times = {key: _time(key, given[key], periods) for key in needed}
    if "since" in times and times["since"] >= times["until"]:
        raise Refusal(400, "The stretch must end after it starts.")
    return Command(msgspec.convert(name, Action), series, times.get("since"), times.get("until"))


def _acknowledgement(series: str, given: dict[str, str]) -> Command:
    choices = {"note": (), "verdict": get_args(Verdict), "kind": get_args(Kind)}
    for key, value in given.items():
        if key not in choices:
            raise Refusal(400, unknown("key", key, list(choices)))
        if value and choices[key] and value not in choices[key]:
            raise Refusal(400, unknown(key, value, choices[key]))
    if len(given.get("note", "")) > LONGEST_NOTE:
        raise Refusal(400, f"A note may have up to {LONGEST_NOTE} characters.")
    said = {key: value.strip() for key, value in given.items() if value.strip()}
    at = (datetime.now(UTC) - _EPOCH) // timedelta(seconds=1) * SECOND
    return msgspec.convert({"action": "acknowledge", "series": series, "at": at, **said}, Command)


def _time(key: str, text: str, periods: Periods) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Refusal(400, f'"{key}" must be a time in ISO 8601, as in "2026-03-09" or "2026-03-09T08:00Z".') from None
    time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    if not EARLIEST <= time < LATEST:
        raise Refusal(400, f'"{key}" must lie between the years 1000 and 9000.')
    return time if moment.tzinfo else int(periods.zone.instants(np.array([time]))[0])
