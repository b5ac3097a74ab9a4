"""Chitturi's (1973) discounted least squares.

It fits the forecast of the discounted sum of all future values, Σ ρ^τ·z[t+τ], and works back to the autoregression
that implies. So it cares for the longer leads, where Yule-Walker cares only for the first.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.joint.linear import Linear, System, autocovariances, autoregressive
from trigg.models.joint.var import Order, yule_walker
from trigg.numeric.arrays import Floats

NEGLIGIBLE = 1e-4  # weight at which the sum over leads stops
WORST_CONDITION = 1e3  # past which the inverse would magnify sampling error more than a lag is worth


def discounted_least_squares(z: Floats, order: int, discount: float) -> Floats | None:
    """The matrices Φ₁, Φ₂, … for centred columns, or None if the equations are too near singular."""
    p = z.shape[1]
    leads = min(math.ceil(math.log(NEGLIGIBLE, discount)), len(z) // 2)
    c = autocovariances(z, order + leads)
    weights = discount ** np.arange(1, leads + 1)
    # Σⱼ Hⱼ·Cₖ₋ⱼ = Σ_τ ρ^τ·Cₖ₊τ
    toeplitz = np.block([[c[k - j] if k >= j else c[j - k].T for k in range(order)] for j in range(order)])
    sums = np.hstack([np.tensordot(weights, c[k + 1 : k + 1 + leads], 1) for k in range(order)])
    h = np.linalg.solve(toeplitz, sums.T).T.reshape(p, order, p).transpose(1, 0, 2)
    # Φⱼ₊₁ = (I + H₀)⁻¹(Hⱼ/ρ − Hⱼ₊₁)
    first = np.eye(p) + h[0]
    if np.linalg.cond(first) > WORST_CONDITION:
        return None
    return np.asarray(np.linalg.solve(first, h / discount - np.concatenate([h[1:], np.zeros((1, p, p))])), float)


class Cdls(Linear, frozen=True):
    """`discount` is ρ: the nearer to 1, the more the far future counts. `order` is as for var.

    A singular or unstable result is tried again with a lag fewer, and in the end var stands in.
    """

    order: Order | None = None
    discount: Annotated[float, Meta(ge=0.01, le=0.99)] = 0.5

    def identify(self, z: Floats) -> tuple[str, System]:
        fallback = yule_walker(z, self.order)
        for order in range(max(len(fallback), 1), 0, -1):
            coefficients = discounted_least_squares(z, order, self.discount)
            if coefficients is not None and (system := autoregressive(coefficients)).is_stable():
                return "cdls", system
        return "var", autoregressive(fallback)
