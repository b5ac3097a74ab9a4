"""The engine: records in, steps and events out. The daemon, replays, backtests and recovery all drive this."""

from collections.abc import Iterable
from typing import Any, overload

import msgspec
import numpy as np

from trigg.daemon.engine import reconfigure
from trigg.daemon.engine.closing import silence
from trigg.daemon.engine.cohorts.views import CohortView
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import (
    Close,
    Command,
    Configure,
    Moves,
    Observations,
    Outage,
    Part,
    Partition,
    Record,
    Report,
    Silence,
    Tick,
)
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.feed import FeedEngine
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.engine.grouping import Groups, plans_for
from trigg.daemon.engine.groups.fits import GroupJob
from trigg.daemon.engine.groups.stepper import GroupStepper
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.inventory.stock import StockLink
from trigg.daemon.engine.partitioning import watermarks
from trigg.daemon.engine.policy.failures import Failures
from trigg.daemon.engine.series.fits import FitJob
from trigg.daemon.engine.series.stepper import Stepper
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.state.state import FeedState, Metadata
from trigg.daemon.engine.upgrade.alarms import Handover
from trigg.daemon.engine.upgrade.opening import Opened, Progress
from trigg.daemon.engine.upgrade.versions import DERIVED, Versions, this_build
from trigg.daemon.engine.views import FeedView
from trigg.numeric.arrays import Table

Job = FitJob | GroupJob


class Engine:
    """Its state is a function of the records applied: batch size, restarts and the timing of fits change nothing.

    With `defer_fits`, the caller runs fits: `take_fits`, `run` each in any thread, then `finish` it. With `keep_steps`,
    closed periods pile up for `take_steps`. A `partition` has only some of the series: see `partitioning`.
    A `tolerant` engine notes its own `failures`, and goes on.
    """

    def __init__(
        self,
        feeds: Iterable[Feed] = (),
        groups: Iterable[Group] = (),
        *,
        defer_fits: bool = False,
        keep_steps: bool = False,
        partition: Partition | None = None,
        tolerant: bool = False,
    ) -> None:
        self.failures = Failures(tolerant)
        self._handover: Handover | None = None
        self._defer_fits, self._partition = defer_fits, partition
        self._feeds: dict[str, FeedEngine] = {}
        self._groups = Groups(defer_fits, keep_steps, self.failures)
        self._links: dict[str, StockLink] = {}
        self._events: list[Event] = []
        self._steps: list[Steps] | None = [] if keep_steps else None
        self.apply(Configure(tuple(feeds), tuple(groups)))

    @property
    def configuration(self) -> Configure:
        """The settings in force."""
        return Configure(tuple(feed.state.plan.feed for feed in self._feeds.values()), self._groups.settings)

    @property
    def feeds(self) -> dict[str, FeedView]:
        """A read-only view of each feed."""
        views = {name: self._groups.feed_view(feed.state) for name, feed in self._feeds.items()}
        for name, link in self._links.items():
            views[name].stock_link = link
        for view in views.values():
            view.item_feeds = {what: views[name] for what, name in view.settings.item_feeds.items() if name in views}
        return views

    @property
    def cohorts(self) -> dict[str, CohortView]:
        """A read-only view of each feed's cohorts."""
        return {name: CohortView(feed.state, feed.gate) for name, feed in self._feeds.items()}

    @property
    def groups(self) -> dict[str, GroupView]:
        """A read-only view of each [[group]] setting."""
        return self._groups.views

    @property
    def backlog(self) -> int:
        """Closed periods that wait for a fit."""
        return sum(each.backlog for each in (*self._steppers(), *(feed.gate for feed in self._feeds.values())))

    @property
    def periods_due(self) -> int:
        """The most periods by which a feed is behind, as it waits to judge its cohorts."""
        return max((feed.gate.due for feed in self._feeds.values()), default=0)

    @property
    def fits_waiting(self) -> int:
        """Fits that are queued or running."""
        return sum(stepper.fits_waiting for stepper in self._steppers())

    @overload
    def apply(self, record: Observations) -> Table: ...
    @overload
    def apply(self, record: Record) -> Table | None: ...
    def apply(self, record: Record) -> Table | None:
        """Take a record. For observations, return the Outcome of each."""
        try:
            return self._apply(record)
        except Exception as error:
            self.failures.note(getattr(record, "feed", None) or "", "", error)
            return None

    def _apply(self, record: Record) -> Table | None:
        outcomes, clocked = None, []
        match record:
            case Observations() | Close() if self._partition and record.feed not in self._feeds:
                pass  # an intake had yet to learn that the feed was removed
            case Observations():
                outcomes = self._feeds[record.feed].observe(record)
                for link in self._links.values():
                    if link.stock.plan.feed.name == record.feed:
                        link.note(record, outcomes)
            case Close():
                self._feeds[record.feed].close(record)
            case Configure():
                self._configure(record)
            case Tick():
                for name, feed in self._feeds.items():
                    if tick := watermarks.joint_tick(feed.state.metadata, record):
                        with self.failures.guarding(name):
                            feed.tick(tick)
                        clocked += [name] * tick.drained
            case Outage():
                for feed in self._feeds.values():
                    silence.note_outage(feed.state, record)
            case Silence() if record.feed in self._feeds:
                silence.take_report(self._feeds[record.feed].state, record)
            case Part() if record.feed in self._feeds:
                self._feeds[record.feed].gate.take_part(record)
            case Moves() if record.feed in self._feeds:
                self._feeds[record.feed].gate.take_moves(record)
            case Command():
                for feed in self._feeds.values():
                    if (row := feed.state.find(record.series)) is not None:
                        feed.obey(row, record)
                    elif (row := feed.gate.judge.find(record.series)) is not None:
                        feed.gate.run(now=True)
                        feed.gate.judge.obey(row, record)
        self._groups.after(record, clocked)
        return outcomes

    def check(self, configure: Configure) -> None:
        """Raise ValueError, naming the feed or group and the cause, if these settings would be refused."""
        plans_for(configure.groups, self._plans(configure))

    def take_events(self) -> list[Event]:
        """The events raised since the last call."""
        events, self._events[:] = self._events[:], []
        return events

    def take_reports(self) -> list[Report]:
        """The records for other partitions that have been made since the last call."""
        reports: list[Report] = []
        for feed in self._feeds.values():
            reports += feed.state.reports
            feed.state.reports.clear()
        return reports

    def take_steps(self) -> list[Steps]:
        """The periods stepped since the last call."""
        if self._steps is None:
            return []
        steps, self._steps[:] = self._steps[:], []
        return self._groups.override(steps)

    def take_fits(self, limit: int) -> list[Job]:
        """Up to `limit` fits to run, those of series that have lost control first."""
        jobs: list[Job] = []
        for urgent in (True, False):
            for stepper in self._steppers():
                jobs += stepper.take(limit - len(jobs), urgent)
        return jobs

    def finish(self, job: Job) -> None:
        """Take back a fit that has been run, and step the periods that waited for it."""
        with self.failures.guarding(job.feed):
            if isinstance(job, GroupJob):
                self._groups.finish(job)
            elif feed := self._feeds.get(job.feed):
                feed.stepper.finish(job)
                if not feed.stepper.fits_waiting:
                    feed.gate.run()

    def release(self, feed: str | None = None, row: int | None = None) -> None:
        """Have a series' periods, or all, wait for their siblings no longer."""
        for each in self._feeds.values() if feed is None else [self._feeds[feed]]:
            each.gate.release(None if row is None else np.array([row]))

    def settle(self) -> None:
        """Run at once the fits that are waited for."""
        for feed in self._feeds.values():
            feed.gate.run(now=True)
        for stepper in self._steppers():
            stepper.settle()

    @property
    def inherited(self) -> bool:
        """Whether another build has sent the events so far. Those of this one are then dropped at `take_over`."""
        return self._handover is not None

    def inherit(self, build: str) -> None:
        """Say that another build has worked on the journal from its beginning. The first release gave no name."""
        self._handover = Handover((), {}, prompt=not build)

    def take_over(self, sent: Iterable[Event]) -> None:
        """Given the events that have been sent, keep each open alarm or resolve it, and raise events from here on."""
        if self._handover:
            if self._handover.prompt:
                self.release()
            self.settle()
            states, place = {name: feed.state for name, feed in self._feeds.items()}, self._partition
            alone, first = place is None, place is None or place.number == 0
            for state in states.values():
                state.reports[:] = [each for each in state.reports if not isinstance(each, Silence)]
            self._events[:] = self._handover.reconcile(sent, states, self._groups.states, alone, first)
            self._handover = None

    def snapshot(self) -> dict[str, Table]:
        """The whole state as arrays without objects. They are live, and good until the engine is next used."""
        metadata = msgspec.msgpack.encode(
            [feed.state.metadata for feed in self._feeds.values()], enc_hook=np.generic.item
        )
        arrays = {"metadata": np.frombuffer(metadata, np.uint8), **self._groups.snapshot()}
        arrays["versions"] = Versions("" if self._handover else this_build(), DERIVED).as_array()
        for number, feed in enumerate(self._feeds.values()):
            own = {**feed.state.arrays, "held": feed.stepper.held(), "waiting": feed.gate.waiting()}
            arrays |= {f"feed{number}.{name}": array for name, array in own.items()}
        return arrays

    @classmethod
    def restore(cls, arrays: dict[str, Table], *, on_progress: Progress = lambda *_: None, **options: Any) -> "Engine":
        """The engine that a snapshot was taken of, with the options of a new one.

        It takes the arrays out of `arrays`, and they must be writable. A derived part of another version is rebuilt.
        """
        engine = cls(**options)
        opened = Opened(arrays, engine._events, on_progress)
        engine._handover = opened.handover
        for name, state in opened.feeds.items():
            engine._add(state, opened.held[name], opened.waiting[name])
        engine._link()
        engine._groups.restore(opened.groups, engine._feeds)
        for feed in engine._feeds.values():
            feed.gate.run()
        return engine

    def _add(self, state: FeedState, held: Table | None = None, waiting: Table | None = None) -> None:
        state.partition = self._partition
        stepper = Stepper(state, self._defer_fits, self.failures, self._steps, held)
        self._feeds[state.plan.feed.name] = FeedEngine(state, stepper, self._share, waiting)

    def _share(self, feed: str, closed: Table) -> None:
        """Show a feed's closed periods to what else depends on them, before its series are stepped."""
        if feed in self._links:
            self._links[feed].mark(closed)
        self._groups.take(feed, closed)

    def _link(self) -> None:
        """A link to a feed that is not here, as when one feed of a configuration is replayed, does nothing."""
        self._links.clear()
        for name, feed in self._feeds.items():
            if stock := self._feeds.get(feed.state.plan.inventory.stock or ""):
                self._links[name] = StockLink(feed.state, stock.state)

    def _steppers(self) -> list[Stepper | GroupStepper]:
        return [*(feed.stepper for feed in self._feeds.values()), *self._groups.steppers]

    def _in_use(self, feed: FeedEngine) -> bool:
        """A partition follows the feed's clock even while it has none of the series."""
        return bool(feed.state.rows) or (self._partition is not None and feed.state.metadata.latest is not None)

    def _plans(self, configure: Configure) -> dict[str, Plan]:
        plans: dict[str, Plan] = {}
        for feed in configure.feeds:
            try:
                if feed.name in plans:
                    raise ValueError("another feed has this name")
                plans[feed.name] = Plan(feed)
                if feed.name in self._feeds and self._in_use(self._feeds[feed.name]):
                    reconfigure.check_change(self._feeds[feed.name].state.plan.feed, feed)
            except ValueError as error:
                raise ValueError(f'feed "{feed.name}": {error}') from None
        return plans

    def _configure(self, configure: Configure) -> None:
        plans, old = self._plans(configure), self._feeds
        group_plans = plans_for(configure.groups, plans)
        self._groups.prepare(group_plans)
        self._feeds = {}
        for name, plan in plans.items():
            if name in old and self._in_use(old[name]):
                self._feeds[name] = old.pop(name)
                if plan.feed != self._feeds[name].state.plan.feed:
                    reconfigure.change(self._feeds[name], plan)
            else:
                self._add(FeedState(Metadata(plan.feed), self._events))
        for feed in old.values():
            reconfigure.retire(feed)
            self.failures.clear(feed.state.plan.feed.name)
        self._link()
        self._groups.configure(group_plans, self._feeds)
