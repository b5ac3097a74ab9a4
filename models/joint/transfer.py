"""One member forecast from the others, which are its inputs, and from interventions at known times.

An input's future values are its own forecasts, or its last value. They matter only at leads beyond its delay.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Self

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from trigg.models.joint.blocks import fit_member, side_by_side
from trigg.models.joint.effects import PULSE, STEP, effects_row, run_term, term_row
from trigg.models.joint.identification import identify
from trigg.models.joint.model import JointFit, JointModel
from trigg.models.joint.seasonal import adjust
from trigg.models.model import Seasons
from trigg.models.registry import model_from
from trigg.numeric.arrays import Floats
from trigg.numeric.naming import Named, unknown

FIRST_LOOK, SECOND_LOOK = 3, 12  # periods into an intervention at which its effect is estimated

Time = str | int


class Intervention(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Something that happens at known times, each time with the same effect.

    The effect of a pulse comes at once and decays. That of a step builds up and stays. A whole number in `at` is a
    position in the history.
    """

    shape: Literal["pulse", "step"]
    at: Time | Annotated[tuple[Time, ...], Meta(min_length=1, max_length=1000)]

    def times(self) -> tuple[Time, ...]:
        """The times, however many were given."""
        return self.at if isinstance(self.at, tuple) else (self.at,)

    def positions(self) -> list[int]:
        """The times as positions in the history, in order."""
        return sorted(map(int, self.times()))

    def values(self, count: int) -> Floats:
        """The input that stands for it in a history of `count` periods."""
        since = np.arange(count)[:, None] - self.positions()
        return np.asarray((since == 0 if self.shape == "pulse" else since >= 0).sum(axis=1), float)

    def first_seen(self) -> float:
        """The first position from which its effect can be learned."""
        return next((time for time in self.positions() if time > 0), np.inf)


class Transfer(JointModel, frozen=True):
    """`output` names the member to forecast, by default the first. `noise` is the model for what the inputs leave."""

    output: str | Annotated[int, Meta(ge=0)] = 0
    max_delay: Annotated[int, Meta(ge=0, le=200)] = 12
    future: Literal["forecast", "hold"] = "forecast"
    noise: Named = "auto"
    interventions: Annotated[tuple[Intervention, ...], Meta(max_length=20)] = ()

    def __post_init__(self) -> None:
        model_from(self.noise)

    def outputs(self, members: int) -> list[int]:
        return [int(self.output)]

    def resolved(self, members: Sequence[str], position: Callable[[str], int]) -> Self:
        if self.output not in (members if isinstance(self.output, str) else range(len(members))):
            raise ValueError(f"output: {unknown('member', str(self.output), members)}")
        placed = tuple(
            replace(each, at=tuple(position(str(time)) for time in each.times())) for each in self.interventions
        )
        output = members.index(self.output) if isinstance(self.output, str) else self.output
        return replace(self, output=output, interventions=placed)

    def fit(self, history: Floats, seasons: Seasons) -> JointFit:
        (count, members), output = history.shape, int(self.output)
        others = [i for i in range(members) if i != output]
        model, given = ("auto", seasons) if self.future == "forecast" else ("naive", Seasons())
        fits = [fit_member(model_from(model), history[:, i], given) for i in others]
        planned = [each.values(count) for each in self.interventions]
        starts = [each.first_seen() for each in self.interventions]
        seen = [len(others) + k for k, start in enumerate(starts) if start + FIRST_LOOK <= count]
        adjusted = adjust(history, seasons)[0]
        columns = np.column_stack(
            [adjusted[:, others], *(x * (len(others) + k in seen) for k, x in enumerate(planned))]
        )
        terms, effects, foreseen = [], np.zeros(count), np.zeros(count)
        for term in identify(adjusted[:, output], columns, seen, self.max_delay):
            if term.column < len(others):
                inputs, ahead = _bridged(history[:, others[term.column]], fits[term.column].forecasts)
                terms.append(term_row(term, others[term.column], inputs[0], []))
            else:
                each, inputs = self.interventions[term.column - len(others)], planned[term.column - len(others)]
                ahead = inputs.copy()
                terms.append(term_row(term, PULSE if each.shape == "pulse" else STEP, inputs[0], each.positions()))
            effect = np.empty(count)
            run_term(terms[-1], inputs, effect, ahead)
            effects, foreseen = effects + effect, foreseen + ahead
        noise = fit_member(model_from(self.noise), history[:, output] - effects, seasons)
        inner = side_by_side("transfer", [[i] for i in (output, *others)], [noise, *fits])
        expected = np.full(history.shape, np.nan)
        expected[:, output] = noise.forecasts + effects
        inner.forecasts[:, output] += foreseen
        unjudged_from = min((start for start in starts if start + FIRST_LOOK > count), default=np.inf)
        looks = [start + look - count for start in starts for look in (FIRST_LOOK, SECOND_LOOK)]
        review = min((int(look) for look in looks if 0 < look < np.inf), default=None)
        row = effects_row(output, count, unjudged_from, inner.row, terms)
        return JointFit("transfer", row, inner.forecasts, noise.estimated + 3 * len(terms), expected, review)


def _bridged(values: Floats, forecasts: Floats) -> tuple[Floats, Floats]:
    """An input with its forecasts for its missing values, and those forecasts, which start at its first value."""
    forecasts = np.where(np.isnan(forecasts), values[np.isfinite(values)][0], forecasts)
    return np.where(np.isnan(values), forecasts, values), forecasts
