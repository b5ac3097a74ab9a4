"""Identifying and estimating transfer functions, after Box and Jenkins.

An input x moves the output by v[t] = δ·v[t−1] + ω₀·x[t−b] + ω₁·x[t−b−1]. The delay b is read from the cross-correlation
of the two series, once both have passed through the filter that whitens x. All of δ and ω are then fitted together by
least squares, with ARMA(1, 1) noise. Inputs join one at a time, each only if it lowers the BIC.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trigg.models.fitting.optimiser import LeastSquares
from trigg.models.joint.linear import wanders
from trigg.models.joint.scaling import changes, means
from trigg.models.statistics.correlation import cross_correlation, present
from trigg.models.statistics.whitening import autoregression, autoregressive_order, lagged
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

MEAN, AR, MA, TERMS = range(4)  # the parameters: these three, then three for each term
DECAY, GAIN, NEXT_GAIN, TERM = range(4)
SLOWEST_DECAY = 0.98  # any slower, and an effect could not be told from a lasting one
SIGNIFICANT = 2.5  # standard errors of a cross-correlation: fewer find fainter inputs, and false ones
_FIRST_DECAY = 0.3  # where the search starts
SHORTEST = 16  # changes, under which no cross-correlation can be trusted


@dataclass(frozen=True)
class Term:
    """How one column of inputs moves the output."""

    column: int
    delay: int = 0
    decay: float = 0.0
    gain: float = 0.0
    next_gain: float | None = None
    """ω₁, if the term has one."""


@kernel
def _residuals(parameters: Floats, noise: Floats, data: Floats, residuals: Floats) -> None:
    """`data` is the output, then each term's delayed input. What the terms leave of the output goes in `noise`."""
    n = len(residuals)
    for t in range(n):
        noise[t] = data[t] - parameters[MEAN]
    for k in range((len(parameters) - TERMS) // TERM):
        at, effect, before = TERMS + k * TERM, 0.0, 0.0
        for t in range(n):
            now = data[(k + 1) * n + t]
            effect = parameters[at + DECAY] * effect + parameters[at + GAIN] * now + parameters[at + NEXT_GAIN] * before
            noise[t] -= effect
            before = now
    forecast = 0.0
    for t in range(n):
        residuals[t] = 0.0 if math.isnan(noise[t]) else noise[t] - forecast
        forecast = parameters[AR] * (forecast + residuals[t]) + parameters[MA] * residuals[t]


_PROBLEM = LeastSquares(_residuals)


@dataclass(frozen=True)
class _Estimate:
    terms: list[Term]
    noise: Floats
    bic: float


def _estimate(output: Floats, inputs: Floats, terms: list[Term]) -> _Estimate:
    free = -np.inf, np.inf
    bounds = [(0.0, *free), (0.1, -0.99, 0.99), (0.0, -0.99, 0.99)]
    for term in terms:
        second = (0.0, 0.0, 0.0) if term.next_gain is None else (term.next_gain, *free)
        bounds += [(term.decay, 0.0, SLOWEST_DECAY), (term.gain, *free), second]
    delayed = [np.nan_to_num(lagged(inputs[:, term.column], [term.delay])[:, 0]) for term in terms]
    noise, count = np.empty(len(output)), present(output)
    point, squares = _PROBLEM.solve(bounds, noise, np.concatenate([output, *delayed]), len(output), 1e-6)
    found = [
        replace(term, decay=decay, gain=gain, next_gain=None if term.next_gain is None else second)
        for term, (decay, gain, second) in zip(terms, point[TERMS:].reshape(-1, TERM).tolist(), strict=True)
    ]
    size = sum(3 + (term.next_gain is not None) for term in terms)
    return _Estimate(found, noise, count * math.log(squares / count + 1e-12) + size * math.log(count))


def _suggested(output: Floats, inputs: Floats, column: int, longest: int) -> list[Term]:
    """A term for each delay that the prewhitened cross-correlations suggest: the first significant and the largest."""
    lags = range(1, autoregressive_order(inputs[:, column]) + 1)
    coefficients, white = autoregression(inputs[:, column], lags)
    bridged = np.where(np.isnan(output), means(output), output)
    found = cross_correlation(white, output - lagged(bridged, lags) @ coefficients[:-1], longest)
    scores = np.abs(found.values / found.standard_errors)[longest:]
    if scores.max() < SIGNIFICANT:
        return []
    delays = sorted({int(np.argmax(scores >= SIGNIFICANT)), int(scores.argmax())})
    return [Term(column, delay, _FIRST_DECAY, float(found.values[longest + delay])) for delay in delays]


def _select(output: Floats, inputs: Floats, certain: list[int], longest: int) -> list[Term]:
    best = _estimate(output, inputs, [Term(column, decay=_FIRST_DECAY) for column in certain])
    while True:
        waiting = sorted(set(range(inputs.shape[1])) - {term.column for term in best.terms})
        trials = [[*best.terms, new] for column in waiting for new in _suggested(best.noise, inputs, column, longest)]
        trials += [
            [replace(each, next_gain=0.0) if each is term else each for each in best.terms]
            for term in best.terms
            if term.next_gain is None and term.column not in certain
        ]
        better = min((_estimate(output, inputs, terms) for terms in trials), key=lambda e: e.bic, default=best)
        if not better.bic < best.bic:
            return best.terms
        best = better


def identify(output: Floats, inputs: Floats, certain: list[int], longest: int) -> list[Term]:
    """The terms that explain `output`, in its units. Columns in `certain` act at once, and are always kept.

    The series have no season. No delay is over `longest` or a fifth of the history.
    """
    if present(changes(output)) < SHORTEST:
        return []
    columns = np.column_stack([output, inputs])
    measured = [y for i, y in enumerate(columns.T) if i - 1 not in certain]
    if any(map(wanders, measured)):
        columns = changes(columns)
    columns = columns - means(columns) * [i - 1 not in certain for i in range(columns.shape[1])]
    sizes = np.sqrt(means(columns**2))
    sizes[sizes <= 1e-12 * np.abs(means(np.column_stack([output, inputs])))] = np.inf
    if np.isinf(sizes[0]):
        return []
    columns /= sizes
    terms = _select(columns[:, 0], columns[:, 1:], certain, min(longest, len(output) // 5))
    units = sizes[0] / sizes[1:]
    return [
        replace(term, gain=term.gain * units[term.column], next_gain=(term.next_gain or 0.0) * units[term.column])
        for term in terms
    ]
