"""Leaving out the rows that `where` does not choose, before anything is inferred from the rest."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from trigg.daemon.config.fields import Conditions, capture_in, spelling
from trigg.daemon.intake.conditions import Condition
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.columns import Columns
from trigg.daemon.intake.files.header import Body
from trigg.daemon.intake.files.table import SAMPLE_CELLS, Block, Row


class RowCondition:
    """A `where` or a `negate` on columns. Raises Unreadable if one that is `required` is not there."""

    def __init__(self, conditions: Conditions, columns: Columns, required: bool | set[str]) -> None:
        self.allowed: dict[int, frozenset[str]] = {}
        self.lacking: list[str] = []
        for path, allowed in Condition(conditions).allowed.items():
            name = capture_in(path) or path
            needed = required if isinstance(required, bool) else path in required
            if (column := columns.require(name) if needed else columns.find(name)) is None:
                self.lacking.append(name)
            else:
                self.allowed[column] = allowed

    def met_by(self, rows: list[Row]) -> list[bool]:
        """Whether each row meets it."""
        met = [True] * len(rows)
        for column, allowed in self.allowed.items():
            passing = {cell for cell in {row[column] for row in rows} if spelling(cell) in allowed}
            met = [so_far and row[column] in passing for so_far, row in zip(met, rows, strict=True)]
        return met


def chosen(body: Body, where: RowCondition, notes: list[str]) -> Body:
    """The rows that meet a condition. Raises Unreadable if none does."""

    def blocks() -> Iterator[Block]:
        left_out = 0
        for block in body.blocks:
            kept = [n for n, met in enumerate(where.met_by(block.rows)) if met]
            left_out += len(block.rows) - len(kept)
            yield Block([block.rows[n] for n in kept], [block.lines[n] for n in kept])
        notes.append(f"`where` left out {left_out:,} row(s).")

    rest, start = blocks(), Block([], [])
    for block in rest:
        start = Block(start.rows + block.rows, [*start.lines, *block.lines])
        if len(start.rows) * len(body.names) >= SAMPLE_CELLS:
            break
    if not start.rows:
        held = (
            f"Column {quoted(body.names[column])} holds "
            + ", ".join(map(quoted, list(dict.fromkeys(row[column].strip() for row in body.sample))[:6]))
            for column in where.allowed
        )
        raise Unreadable(f"no row meets `where`. {'. '.join(held)}. To allow several values, repeat --where")
    return replace(body, sample=start.rows, blocks=chain([start], rest))
