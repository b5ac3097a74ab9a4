"""The group model that needs no settings: the estimating phase of the two-phase procedure.

Haugh's test screens the members into related blocks. A member that is related to none gets its own `auto`. For a block,
every method differences, identifies and fits in its own way, and the members' own models stand as one more method.
Those whose errors pass the checks are combined. The forecasting phase is the engine's: it charts the errors with T²,
and comes back here when that signals.
"""

import numpy as np

from trigg.models.auto.auto import Auto
from trigg.models.joint.blocks import fit_member, side_by_side
from trigg.models.joint.cdls import Cdls
from trigg.models.joint.combination import combined
from trigg.models.joint.mexps import Mexps
from trigg.models.joint.model import JointFit, JointModel, losses
from trigg.models.joint.screening import related
from trigg.models.joint.statespace import Statespace
from trigg.models.joint.var import Var
from trigg.models.model import Fit, Seasons
from trigg.models.statistics.checks import ljung_box
from trigg.numeric.arrays import Floats

CHECKED_LAGS = 8  # of the errors: more see longer echoes, but dilute the test
SIGNIFICANCE = 0.01  # the chance that a sound method is dropped for a pattern in its errors
TOLERANCE = 2.0  # standard errors by which a method may trail the best and still be combined


def _leaves_white_errors(fit: JointFit, history: Floats) -> bool:
    level = SIGNIFICANCE / history.shape[1]
    return all(ljung_box(errors, CHECKED_LAGS).p_value >= level for errors in (history - fit.forecasts).T)


def _checked(fits: list[JointFit], history: Floats) -> list[JointFit]:
    """The best fit, and those that are not clearly worse and leave no pattern in their errors that it does not."""
    squares = losses([fit.errors(history) for fit in fits], history)[0]
    best = int(squares.sum(axis=1).argmin())
    excess = squares - squares[best]
    close = excess.sum(axis=1) <= TOLERANCE * np.sqrt(len(history)) * excess.std(axis=1)
    strict = _leaves_white_errors(fits[best], history)
    kept = [fit for fit, near in zip(fits, close, strict=True) if near]
    return [fit for fit in kept if not strict or _leaves_white_errors(fit, history)]


def _together(history: Floats, seasons: Seasons, own: list[Fit]) -> JointFit:
    fits = [side_by_side("auto", [[i] for i in range(len(own))], own)]
    for model in (Mexps(), Var(), Cdls(), Statespace()):
        fit = model.fit(history, seasons)
        if fit.name not in [other.name for other in fits]:  # else it is a stand-in that is there already
            fits.append(fit)
    fits = _checked(fits, history)
    return fits[0] if len(fits) == 1 else combined(fits, history)


class JointAuto(JointModel, frozen=True):
    """It has no options."""

    def fit(self, history: Floats, seasons: Seasons) -> JointFit:
        own = [fit_member(Auto(), column, seasons) for column in history.T]
        blocks = related(history, seasons)
        fits = [
            _together(history[:, block], seasons, [own[i] for i in block]) if len(block) > 1 else own[block[0]]
            for block in blocks
        ]
        return side_by_side("auto", blocks, fits)
