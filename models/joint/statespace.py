"""Akaike's (1976) state-space identification, which covers vector ARMA.

The state is the few combinations of the past that say most about the future: their canonical variates. The system's
matrices then follow by regression.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.joint.linear import MAX_STATE, RIDGE, Linear, System, autoregressive, highest_order
from trigg.models.joint.var import yule_walker
from trigg.numeric.arrays import Floats

EXTRA_SIZES = 3  # sizes of state tried beyond the best so far


def _regress(values: Floats, columns: Floats) -> Floats:
    ridge = RIDGE * len(columns) * np.eye(columns.shape[1])
    return np.asarray(np.linalg.solve(columns.T @ columns + ridge, columns.T @ values).T, float)


def _whitened(columns: Floats) -> Floats:
    factor = np.linalg.cholesky(columns.T @ columns / len(columns) + RIDGE * np.eye(columns.shape[1]))
    return np.asarray(np.linalg.solve(factor, columns.T).T, float)


def _variates(z: Floats, lags: int) -> Floats:
    """For each period from `lags` on, the canonical variates of its past, the most telling first."""
    n = len(z)
    past = _whitened(np.hstack([z[lags - k : n - k] for k in range(1, lags + 1)]))
    future = _whitened(np.hstack([z[lags + k : n - lags + 1 + k] for k in range(lags)]))
    directions = np.linalg.svd(past[: len(future)].T @ future)[0]
    return np.asarray(past @ directions)


def _system(z: Floats, states: Floats) -> tuple[System, float]:
    """The system for a sequence of states, and its AIC."""
    (n, p), size = z.shape, states.shape[1]
    reading = _regress(z, states)
    errors = z - states @ reading.T
    both = _regress(states[1:], np.hstack([states, errors])[:-1])
    system = System(reading, both[:, :size], both[:, size:], 2 * size)
    if not system.is_stable():
        return system, np.inf
    # The errors that count are those of the filter itself, which has fewer coefficients than the variates have.
    state = states[0]
    for t in range(n):
        errors[t] = z[t] - reading @ state
        state = system.transition @ state + system.gain @ errors[t]
    spread = np.linalg.slogdet(errors.T @ errors / n + RIDGE * np.eye(p))[1]
    return system, spread + p * (n + 2 * size) / max(n - 2 * size - p - 1, 1)


class Statespace(Linear, frozen=True):
    """`order` is the size of the state. By default AIC chooses it. If no stable system is found, var stands in."""

    order: Annotated[int, Meta(ge=1, le=MAX_STATE)] | None = None

    def identify(self, z: Floats) -> tuple[str, System]:
        coefficients = yule_walker(z)
        needed = -(-(self.order or 0) // z.shape[1])
        lags = min(max(len(coefficients) + 1, needed), highest_order(z))
        variates = _variates(z, lags)
        best, lowest = autoregressive(coefficients), np.inf
        for size in [min(self.order, variates.shape[1])] if self.order else range(variates.shape[1] + 1):
            system, score = _system(z[lags:], variates[:, :size])
            if score < lowest:
                best, lowest = system, score
            elif size >= len(best.transition) + EXTRA_SIZES:
                break
        return "statespace" if lowest < np.inf else "var", best
