"""An operator's request, as a command for the journal."""

from datetime import UTC, datetime, timedelta
from typing import Literal, get_args

import msgspec
import numpy as np

from trigg.daemon.engine.contract.records import EARLIEST, LATEST, Command
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs.http.access import Refusal
from trigg.numeric.naming import unknown

Action = Literal["refit", "accept", "exclude", "mute", "forget"]
_TIMES = {"exclude": ("since", "until"), "mute": ("until",)}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def command(name: str, series: str, body: bytes, periods: Periods) -> Command:
    """The command that a request stands for. A time with no offset is in the feed's zone."""
    if name not in get_args(Action):
        raise Refusal(404, unknown("action", name, get_args(Action)))
    try:
        given = msgspec.json.decode(body.strip() or b"{}", type=dict[str, str])
    except ValueError:
        raise Refusal(400, 'The body must be a JSON object of times, as in {"until": "2026-03-09T08:00"}.') from None
    needed = _TIMES.get(name, ())
    if set(given) != set(needed):
        wanted = " and ".join(f'"{key}"' for key in needed) or "no keys"
        raise Refusal(400, f"{name} takes {wanted} in its JSON body.")
    times = {key: _time(key, given[key], periods) for key in needed}
    if name == "exclude" and times["since"] >= times["until"]:
        raise Refusal(400, "The stretch must end after it starts.")
    return Command(msgspec.convert(name, Action), series, **times)


def _time(key: str, text: str, periods: Periods) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Refusal(400, f'"{key}" must be a time in ISO 8601, as in "2026-03-09" or "2026-03-09T08:00Z".') from None
    time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    if not EARLIEST <= time < LATEST:
        raise Refusal(400, f'"{key}" must lie between the years 1000 and 9000.')
    return time if moment.tzinfo else int(periods.zone.instants(np.array([time]))[0])
