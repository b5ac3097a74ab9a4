"""A series' labels as people, Prometheus and Alertmanager take them."""

from collections.abc import Mapping

from trigg.daemon.config.labels import safe_name


def name_of(labels: Mapping[str, str]) -> str:
    """A series' labels on one line."""
    return ", ".join(f"{name}={value}" for name, value in labels.items())


def exported(labels: Mapping[str, str]) -> dict[str, str]:
    """The labels under names that are valid, distinct and not Trigg's own. Intake sees to that, so this is a net."""
    renamed: dict[str, str] = {}
    for name, value in labels.items():
        safe = safe_name(name)
        while safe != name and (safe in labels or safe in renamed):
            safe += "_"
        renamed[safe] = value
    return renamed


def label_text(labels: Mapping[str, str]) -> bytes:
    """What goes between the braces of a sample."""
    return ",".join(f'{name}="{_escaped(value)}"' for name, value in labels.items()).encode(errors="replace")


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
