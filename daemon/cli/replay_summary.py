"""What `trigg replay` says at its end."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

from trigg.daemon.engine.cohorts.views import CohortView
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.time.zones import DAY, SECOND
from trigg.daemon.engine.views import FeedView
from trigg.daemon.intake.faults import quoted
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.outputs.hints import feed_hint
from trigg.daemon.outputs.links import of_cohort
from trigg.daemon.outputs.page.words import counted

_LISTED = 10


class Summary:
    """Counts events as they come, and keeps the latest alarms."""

    def __init__(self) -> None:
        self._types: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()
        self._latest: deque[Event] = deque(maxlen=_LISTED)
        self._shared = 0

    def add(self, events: Iterable[Event]) -> None:
        """Count these."""
        for event in events:
            self._types[event.type] += 1
            if event.type == "alarm":
                self._kinds[event.kind or ""] += 1
                self._shared += of_cohort(event)
                self._latest.append(event)

    def lines(self, data: Dataset, view: FeedView, cohorts: CohortView) -> Iterator[str]:
        """The summary."""
        first, last = (_short(view.periods.text(int(time))) for time in data.times[[0, -1]])
        steps = counted(int(view.counts(view.rows()).sum()), "step")
        how = "one for each observation" if view.periods.event else f"{data.feed.aggregate} over {data.feed.period}"
        yield f"Observations  {_counts(view.outcomes)}, from {first} to {last}"
        yield f"Series        {len(view):,} with {steps} ({how}); at the end {_counts(view.state_counts())}"
        if len(cohorts):
            raised = counted(self._shared, "alarm")
            yield f"Cohorts       {len(cohorts):,} with {raised}; at the end {_counts(cohorts.state_counts())}"
        alarms, resolved = self._types["alarm"], self._types["resolved"]
        yield f"Alarms        {alarms:,}" + (
            f" ({_counts(dict(self._kinds.most_common()))}), {resolved:,} resolved" * bool(alarms)
        )
        yield f"Refits        {self._types['refit']:,}"
        yield f"Budget        {_budget(data, view)}"
        if hint := feed_hint(view):
            yield f"Hint          {quoted(hint, 500)[1:-1]}"
        if view.outcomes["rejected"]:
            yield f"The file has more series than --max-series {data.feed.max_series:,}, so some were left out."
        if self._latest:
            yield "\nThe latest alarms:" if alarms > _LISTED else ""
        for event in sorted(self._latest, key=lambda event: event.time):
            labels = [f"{quoted(name)[1:-1]}={quoted(label)}" for name, label in event.labels.items()]
            who = " ".join([f"group {event.group}"] * bool(event.group) + ["cohort"] * of_cohort(event) + labels)
            summary = quoted(event.summary, 300)[1:-1]
            yield f"  {_short(event.time)}  {event.kind or '':11}  {who and who + '  '}{summary}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count)


def _short(time: str) -> str:
    return time[:19].replace("T", " ").removesuffix(" 00:00:00")


def _budget(data: Dataset, view: FeedView) -> str:
    """What `false_alarm_every` comes to for this many series."""
    budget = data.feed.false_alarm_every
    text = f"one false alarm in {budget:,.0f} periods"
    span = int(data.times[-1] - data.times[0])
    numbered = data.times[-1] == len(data.times) * SECOND  # the rows of a file with no times
    if view.periods.event and (numbered or not span):
        return text
    steps_a_day = DAY * (len(data.times) / span if view.periods.event else len(view) / view.periods.length)
    daily = steps_a_day / budget
    rate = f"one in {1 / daily:,.0f} days" if daily < 0.6 else f"{round(daily):,} a day"
    return f"{text} means about {rate} for {len(view):,} series"
