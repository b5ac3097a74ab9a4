"""What operators have said of a series, a group or a cohort. These are facts, and outlast what they were about."""

import msgspec

from trigg.daemon.engine.contract.events import Kind
from trigg.daemon.engine.contract.records import Verdict

OWN_ALARM = ("stale", "stockout", "threshold")
"""The kinds that stand beside an episode's alarm, whose kind may change while it is open."""


def same_alarm(one: Kind | None, other: Kind | None) -> bool:
    """Whether two kinds, of one series at one time, would be of the same alarm."""
    return one == other or (one not in OWN_ALARM and other not in OWN_ALARM)


class Acknowledgement(msgspec.Struct, frozen=True, gc=False):
    """That someone has seen an alarm, and what they made of it."""

    kind: Kind | None
    summary: str
    """The alarm's, at the time."""
    seen: int
    """The start of the latest period then."""
    at: int
    """The wall time."""
    note: str = ""
    verdict: Verdict | None = None


class Exclusion(msgspec.Struct, gc=False):
    """A stretch that is not learned from."""

    since: int
    until: int
    first: int
    end: int
    """The number of its first period, and of the one after its last; under "event", the times."""
    unjudged: list[int] = []
    """The periods in it that had another reason not to be."""


class Annotations(msgspec.Struct, gc=False):
    """Each list has the oldest first."""

    acknowledgements: list[Acknowledgement] = []
    exclusions: list[Exclusion] = []

    def on(self, kind: Kind | None, due: int | None) -> Acknowledgement | None:
        """The acknowledgement of the alarm of this kind that fell due then."""
        found = (each for each in reversed(self.acknowledgements) if same_alarm(each.kind, kind))
        latest = next(found, None)
        return latest if latest and due is not None and latest.seen >= due else None
