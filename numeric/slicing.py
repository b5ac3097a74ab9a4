"""Naming a stretch of a row, which a kernel cannot do because it may not return an array."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def slicer(function: F) -> F:
    """Mark a function that returns a slice of its argument, for kernels and for Python alike.

    A kernel that Python calls holds its arrays without counting references, so the slice costs nothing. Under a
    `compiled` function it would keep the array alive for ever.
    """
    return cast(F, register_jitable(_nrt=True)(function))
