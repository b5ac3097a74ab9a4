"""Tables and names for a terminal."""

from collections.abc import Iterator, Mapping, Sequence

from trigg.daemon.intake.faults import quoted


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> Iterator[str]:
    """Rows as lines, the first `left` columns flush left and the others flush right. An empty row is a blank line."""
    widths = [max(map(len, column)) for column in zip(*filter(None, rows), strict=True)]
    for row in rows:
        cells = [cell.ljust(widths[at]) if at < left else cell.rjust(widths[at]) for at, cell in enumerate(row)]
        yield "  ".join(cells).rstrip()


def named(labels: Mapping[str, str]) -> str:
    """A series' labels on one line, with nothing that a terminal would obey."""
    return " ".join(f"{quoted(name)[1:-1]}={quoted(label)}" for name, label in labels.items())


def fixed(value: float | None, places: int) -> str:
    """A number to so many places, or a dash if there is none."""
    if value is None or value != value:
        return "–"
    return f"{value:.{places}f}" if abs(value) < 1e6 else f"{value:.2g}"
