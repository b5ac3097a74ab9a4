"""Reading what operators have said of the series of a feed, of its cohorts, or of the groups of a setting."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from trigg.daemon.engine.policy.commands import Kept, is_current
from trigg.daemon.engine.state.annotations import Acknowledgement, Annotations, Exclusion
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.state.state import Diagnosis


@dataclass(frozen=True)
class Oversight:
    """Mutes, exclusions and acknowledgements, by row."""

    _state: Kept
    _annotations: Mapping[int, Annotations]

    def mutes(self) -> list[tuple[int, int]]:
        """Each row that is muted, and until when."""
        status = self._state.arrays["status"]
        until = status["muted_until"]
        rows = np.flatnonzero((until > -NEVER) & (until != 0)).tolist()  # a free row has 0
        return [(row, until.item(row)) for row in rows if until.item(row) > self._state.now(row)]

    def exclusions(self, row: int | None = None) -> Iterator[tuple[int, Exclusion]]:
        """Those that still bear on a kept or a coming period: of one row, or of all."""
        for each in self._annotations if row is None else {row} & self._annotations.keys():
            yield from ((each, one) for one in self._annotations[each].exclusions if is_current(self._state, each, one))

    def acknowledgements(self, row: int) -> list[Acknowledgement]:
        """Those that are kept of a row, the latest first."""
        return self._annotations[row].acknowledgements[::-1] if row in self._annotations else []

    def acknowledgement(self, row: int, diagnosis: Diagnosis) -> Acknowledgement | None:
        """That of something which is wrong now."""
        said = self._annotations.get(row)
        due = diagnosis.since if diagnosis.due is None and diagnosis.alarm else diagnosis.due
        return said.on(diagnosis.kind, due) if said else None

    def verdicts(self) -> Counter[str]:
        """How many of the kept acknowledgements have each verdict."""
        return Counter(
            one.verdict for said in self._annotations.values() for one in said.acknowledgements if one.verdict
        )
