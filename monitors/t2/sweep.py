"""The sweep operator: T², whitened errors, members' shares and the best guess at missing members, in one pass.

It works on a covariance S bordered by a vector e. Sweeping on some members leaves −S⁻¹ in their block, S⁻¹e in their
part of the border and −eᵀS⁻¹e in the corner. The other members are left with their covariance given those swept, and
with their errors less what those swept predict.
"""

from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel


@kernel
def sweep(matrix: Floats, member: int) -> None:
    """Sweep a symmetric matrix on one member, in place."""
    size, pivot = len(matrix), matrix[member, member]
    for i in range(size):
        if i != member:
            factor = matrix[i, member] / pivot
            for j in range(size):
                if j != member:
                    matrix[i, j] -= factor * matrix[member, j]
    for i in range(size):
        matrix[i, member] = matrix[member, i] = matrix[i, member] / pivot
    matrix[member, member] = -1 / pivot


@kernel
def share(swept: Floats, member: int) -> float:
    """By how much T² would fall without a member that was swept on: (S⁻¹e)ᵢ² / S⁻¹ᵢᵢ."""
    return float(-(swept[member, len(swept) - 1] ** 2) / swept[member, member])
