"""Alarms to one Alertmanager, through its v2 API.

Alertmanager keeps no alert across its own restart and ends any that is not repeated, so all open alarms are sent again
and again. The outbox brings what is new at once, including episodes that began and ended while it was unreachable.
An alert's times are those of the wall clock; the feed's own times, which may be decades ago, are annotations.
"""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from msgspec.structs import replace

from trigg.daemon.config.labels import exported
from trigg.daemon.config.schema import Alertmanager
from trigg.daemon.engine.contract.events import Event, Kind
from trigg.daemon.outputs.alarms import worst_alarms
from trigg.daemon.outputs.delivery.receiver import Receiver
from trigg.daemon.outputs.links import path_of, public_root
from trigg.daemon.outputs.source import Source, Stored

BATCH = 200
RESEND = 30.0
LIFETIME = 600.0
"""How long an alert outlives its last repeat: enough for Trigg to restart without resolving anything."""


@dataclass
class _Alert:
    alarm: Event
    """As now understood."""
    kind: Kind | None
    """As first diagnosed. An alert is known by its labels, so this must not follow the diagnosis."""
    started: float | None = None
    """When Alertmanager first took it."""
    over: bool = False


class AlertmanagerSender:
    """Keeps one Alertmanager's alerts the same as Trigg's open alarms."""

    def __init__(self, source: Source, receiver: Receiver, settings: Alertmanager) -> None:
        self._source, self._receiver, self._settings = source, receiver, settings
        self._alerts: dict[str, _Alert] = {}
        self._next_resend = 0.0

    async def send(self) -> None:
        """Wait until there is something to send, and send it."""
        stored = await self._wait()
        for _, event in stored:
            await self._note(event)
        resend = time.monotonic() >= self._next_resend
        if resend:
            await self._reconcile()
        self._next_resend, planned = 0.0, self._next_resend  # after a failure, Alertmanager may have lost everything
        due = [alert for alert in self._alerts.values() if resend or alert.started is None or self._ended(alert)]
        for start in range(0, len(due), BATCH):
            await self._post(due[start : start + BATCH])
        self._next_resend = time.monotonic() + RESEND if resend else planned
        if stored:
            await self._source.delivered(self._receiver.name, stored[-1][0])

    async def _wait(self) -> Sequence[Stored]:
        endings = [self._earliest_end(alert) - time.time() for alert in self._alerts.values() if alert.over]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(0.05, min([self._next_resend - time.monotonic(), *endings]))):
                return await self._source.pending(self._receiver.name, BATCH)
        return ()

    async def _note(self, event: Event) -> None:
        if event.type == "alarm":
            self._alerts.setdefault(event.id, _Alert(event, event.kind))
        elif event.type == "resolved" and event.alarm:
            if event.alarm not in self._alerts:  # sent before a restart, and not to be drawn out again
                await self._recall(event.alarm, event, started=time.time() - self._settings.hold_seconds - 1)
            alert = self._alerts[event.alarm]
            alert.alarm, alert.over = replace(event, id=event.alarm), True

    async def _reconcile(self) -> None:
        """Covers what no event tells: alarms from before a restart, and changes of diagnosis."""
        answers = await self._source.ask(worst_alarms(None), partly=True)
        current = {alarm.id: alarm for ranked, _ in answers for _, alarm in ranked}
        for identity, alarm in current.items():
            if identity not in self._alerts:
                await self._recall(identity, alarm)
            self._alerts[identity].alarm = alarm
        if len(answers) == self._source.partitions:  # or the alarms of one that is out of reach would seem to be over
            for identity, alert in self._alerts.items():
                alert.over = identity not in current

    async def _recall(self, identity: str, latest: Event, started: float | None = None) -> None:
        earlier = await self._source.events(limit=BATCH, newest_first=True, feed=latest.feed, series=latest.series)
        kind = next((event.kind for _, event in earlier if event.id == identity), latest.kind)
        self._alerts[identity] = _Alert(latest, kind, started)

    def _earliest_end(self, alert: _Alert) -> float:
        """Alertmanager tells nobody of an alert that ends within its group_wait, so a short episode is drawn out."""
        return (alert.started or time.time()) + self._settings.hold_seconds

    def _ended(self, alert: _Alert) -> bool:
        return alert.over and alert.started is not None and time.time() >= self._earliest_end(alert)

    async def _post(self, alerts: list[_Alert]) -> None:
        now = time.time()
        ended = [self._ended(alert) for alert in alerts]
        await self._receiver.post([self._body(alert, now, end) for alert, end in zip(alerts, ended, strict=True)])
        for alert, end in zip(alerts, ended, strict=True):
            alert.started = alert.started or now
            if end:
                del self._alerts[alert.alarm.id]

    def _body(self, alert: _Alert, now: float, ended: bool) -> dict[str, Any]:
        alarm = alert.alarm
        labels = {
            **exported(alarm.labels),
            **self._settings.labels,
            "alertname": "TriggAlarm",
            "alarm_id": alarm.id,
            "feed": alarm.feed,
            "group": alarm.group,
            "kind": alert.kind,
        }
        details = ("summary", "time", "onset", "direction", "monitor", "expected", "observed")
        notes = {name: getattr(alarm, name) for name in details}
        return {
            "labels": {name: value for name, value in labels.items() if value},
            "annotations": {name: _text(value) for name, value in notes.items() if value is not None},
            "startsAt": _stamp(alert.started or now),
            "endsAt": _stamp(now if ended else now + LIFETIME),
            "generatorURL": public_root(self._source) + path_of(alarm),
        }


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
