"""Where on the page a thing is shown."""

import socket
from typing import Any
from urllib.parse import urlencode

import msgspec

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.outputs.source import Source


def of_cohort(event: Event) -> bool:
    """Whether an event is about a cohort. With no labels that is all of a feed's series, and not its own silence."""
    return event.members is not None


def path_of(event: Event) -> str:
    """The page about an event, relative to the root."""
    if event.series is None:
        return f"series?{urlencode({'feed': event.feed})}"
    return f"{'groups' if event.group else 'cohorts' if of_cohort(event) else 'series'}/{event.series}"


def public_root(source: Source) -> str:
    """The address of the page for a person elsewhere, ending in a slash."""
    return root_for(source.config.http.url or source.url)


def root_for(root: str) -> str:
    """The same, given the address that is configured or listened on."""
    for everywhere in ("//0.0.0.0:", "//[::]:"):
        root = root.replace(everywhere, f"//{socket.gethostname()}:")
    return root.rstrip("/") + "/"


def linked(source: Source, event: Event) -> dict[str, Any]:
    """An event's fields, and the address of its page as `url`."""
    return {**msgspec.to_builtins(event), "url": public_root(source) + path_of(event)}
