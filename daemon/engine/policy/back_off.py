"""How soon a series or a group that keeps losing control may be refitted again."""

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

# In periods. A shorter wait mends a wrong model sooner, and spends more on series that no model suits.
_FIRST_WAIT, _LONGEST_WAIT = 4, 512
_FORGIVEN = 4  # waits without a refit, after which the next wait is the first again


@kernel
def claim_refit(status: Row) -> bool:
    """Whether a refit may be made now. Each that follows closely on another doubles the wait for the next."""
    if status.count < status.refit_from:
        return False
    soon = status.count <= status.refit_from + _FORGIVEN * status.refit_wait
    status.refit_wait = min(max(2 * status.refit_wait * soon, _FIRST_WAIT), _LONGEST_WAIT)
    status.refit_from = status.count + status.refit_wait
    return True
