"""Compiling functions with numba: on first use, without the GIL, cached, and with NumPy's rules for dividing by 0."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from trigg.numeric.cache import Cache

COMPILING = "Compiling the models for this machine. This takes up to half a minute, and happens once"
F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: bool) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if function.__module__.startswith("trigg.") and dispatcher is not function:
        dispatcher._cache = Cache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile per-period work. It counts no references, so it must neither allocate nor return an array."""
    return _compile(function, _nrt=False)


def compiled(function: F) -> F:
    """Compile a function that may allocate and return arrays."""
    return _compile(function, _nrt=True)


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
