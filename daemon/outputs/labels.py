"""A series' labels as people, Prometheus and Alertmanager take them."""

from collections.abc import Mapping


def name_of(labels: Mapping[str, str]) -> str:
    """A series' labels on one line."""
    return ", ".join(f"{name}={value}" for name, value in labels.items())


def cohort_name(feed: str, labels: Mapping[str, str]) -> str:
    """What a cohort is called, which no series is."""
    return f"all of {name_of(labels) or feed}"


def label_text(labels: Mapping[str, str]) -> bytes:
    """What goes between the braces of a sample."""
    return ",".join(f'{name}="{_escaped(value)}"' for name, value in labels.items()).encode(errors="replace")


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
