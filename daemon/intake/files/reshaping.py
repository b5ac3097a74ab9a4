"""Tables that have no column of times as they stand: a year to a row with its months across, or values alone."""

from collections.abc import Iterator
from itertools import count

from trigg.daemon.intake.files.cells import Kind
from trigg.daemon.intake.files.columns import Columns
from trigg.daemon.intake.files.dates import parse_date
from trigg.daemon.intake.files.header import Body
from trigg.daemon.intake.files.table import Block

ROW_NUMBER = "row number"


def months_unfolded(body: Body, columns: Columns) -> Body | None:
    """A row for each month or quarter, if the table has a column of years and then one for each of those."""
    year = columns.named(("year",), [*columns.all]) or 0
    named = {column: _month_of(columns.names[column]) for column in columns.all[year + 1 :]}
    parts = [column for column, month in named.items() if month]
    if [named[column] for column in parts] not in ([*range(1, 13)], [1, 4, 7, 10]):
        return None
    if not any(len(cell) == 4 and any(parse_date(cell)) for cell in columns.cells(year)):
        return None
    kept = [column for column in range(parts[0]) if column != year]

    def unfolded(block: Block) -> Block:
        cells = [(row, line, part) for row, line in zip(*block, strict=True) for part in parts if row[part].strip()]
        rows = [
            [f"{row[year].strip()} {body.names[part]}", *(row[column] for column in kept), row[part]]
            for row, _, part in cells
        ]
        return Block(rows, [line for _, line, _ in cells])

    names = ["time", *(body.names[column] for column in kept), "value"]
    sample = unfolded(Block(body.sample, range(len(body.sample)))).rows
    return Body(names, body.header_line, sample, map(unfolded, body.blocks), body.totals) if sample else None


def _month_of(name: str) -> int | None:
    moment = parse_date(f"2000 {name}")[0] if name[:1].isalpha() else None
    return moment.month if moment else None


def is_one_column_of_numbers(columns: Columns) -> bool:
    """Whether the table holds values and nothing else."""
    return len(columns.all) == 1 and columns.kind(0) is Kind.NUMBER


def numbered(body: Body) -> Body:
    """With a last column that counts the rows from 1."""

    def blocks() -> Iterator[Block]:
        numbers = map(str, count(1))
        for block in body.blocks:
            yield Block([[*row, next(numbers)] for row in block.rows], block.lines)

    sample = [[*row, str(number)] for number, row in enumerate(body.sample, 1)]
    return Body([*body.names, ROW_NUMBER], body.header_line, sample, blocks(), body.totals)
