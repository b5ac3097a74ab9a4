"""The Trigg service. `Stream` runs its engine in your own program."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trigg.daemon.engine.stream import Stream

__all__ = ["Stream"]


def __getattr__(name: str) -> Any:
    """The engine is slow to import, and `trigg --help` has no need of it."""
    if name == "Stream":
        from trigg.daemon.engine.stream import Stream

        return Stream
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
