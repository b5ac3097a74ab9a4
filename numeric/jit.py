"""Compiling functions with numba: on first use, without the GIL, cached, and with NumPy's rules for dividing by 0."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from numba.core import event

from trigg.numeric.pipeline import Kernel

COMPILING = "Compiling the models for this machine. This takes about half a minute, and happens once"
F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: bool) -> F:
    return cast(F, Kernel(function, error_model="numpy", **options))


def kernel(function: F) -> F:
    """Compile per-period work. It counts no references, so it must neither allocate nor return an array."""
    return _compile(function, nogil=True, _nrt=False)


def inlined(function: F) -> F:
    """A kernel that is always copied into its callers, whose loops may then be vectorised."""
    return _compile(function, nogil=True, _nrt=False, forceinline=True)


def compiled(function: F) -> F:
    """Compile a function that may allocate and return arrays."""
    return _compile(function, nogil=True, _nrt=True)


def holding_gil(function: F) -> F:
    """Compile a kernel that reads Python's objects."""
    return _compile(function, nogil=False, _nrt=False)


@contextlib.contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything inside the block is missing from the cache, before compiling it."""
    pending = [notify]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _event: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _event: object) -> None:
            return

    with event.install_listener("numba:compile", Listener()):
        yield
