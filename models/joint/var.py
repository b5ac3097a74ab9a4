"""Vector autoregression, from the multivariate Yule-Walker equations by Whittle's (1963) recursion."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.joint.linear import MAX_ORDER, Linear, System, autocovariances, autoregressive, highest_order
from trigg.numeric.arrays import Floats

Order = Annotated[int, Meta(ge=1, le=MAX_ORDER)]


def whittle(covariances: Floats) -> list[tuple[Floats, Floats]]:
    """For each order from 0 up, the matrices Φ₁, Φ₂, … and the covariance of the errors that they leave."""
    forward = backward = np.zeros((0, *covariances[0].shape))
    ahead = behind = covariances[0]
    found = [(forward, ahead)]
    for k in range(1, len(covariances)):
        # Δ = Cₖ − Σ Φⱼ·Cₖ₋ⱼ is what the forward and backward errors of the order before still share.
        shared = covariances[k] - (forward @ covariances[k - 1 : 0 : -1]).sum(axis=0)
        last, first = np.linalg.solve(behind, shared.T).T, np.linalg.solve(ahead, shared).T
        forward, backward = (
            np.concatenate([forward - last @ backward[::-1], [last]]),
            np.concatenate([backward - first @ forward[::-1], [first]]),
        )
        ahead, behind = ahead - last @ shared.T, behind - first @ shared
        found.append((forward, ahead))
    return found


def yule_walker(z: Floats, order: int | None = None) -> Floats:
    """The matrices Φ₁, Φ₂, … for centred columns. The order is by corrected AIC if it is not given."""
    n, p = z.shape
    most = highest_order(z)
    fits = whittle(autocovariances(z, min(order or most, most)))
    if order:
        return fits[-1][0]
    # Hurvich and Tsai's correction matters here, since a lag costs p² coefficients.
    scores = [
        np.linalg.slogdet(errors)[1] + p * (n + k * p) / (n - k * p - p - 1) for k, (_, errors) in enumerate(fits)
    ]
    return fits[int(np.argmin(scores))][0]


class Var(Linear, frozen=True):
    """`order` is the number of lags. By default the data choose it."""

    order: Order | None = None

    def identify(self, z: Floats) -> tuple[str, System]:
        return "var", autoregressive(yule_walker(z, self.order))
