"""Parquet files."""

from collections.abc import Iterator
from typing import IO, Any

from trigg.daemon.intake.faults import Unreadable, quoted

_BATCH = 4096


def parquet_rows(data: IO[bytes]) -> Iterator[tuple[int, Any]]:
    """Each row as a document, with its number. Raises Unreadable."""
    import pyarrow
    import pyarrow.parquet

    done = 0
    try:
        for batch in pyarrow.parquet.ParquetFile(data).iter_batches(_BATCH, use_threads=False):
            columns = {
                field.name: _plain(column).to_pylist()
                for field, column in zip(batch.schema, batch.columns, strict=True)
                if not (field.name.startswith("__index_level_") and pyarrow.types.is_integer(field.type))
            }
            for row in zip(*columns.values(), strict=True):
                done += 1
                yield done, dict(zip(columns, row, strict=True))
    except (pyarrow.ArrowException, ValueError, OverflowError, OSError) as error:
        raise Unreadable(f"this is a Parquet file, but it is damaged or cut short ({quoted(error, 120)})") from None


def _plain(column: Any) -> Any:
    """With times that Python can hold, and single precision as it would be printed: 0.1, and not 0.10000000149."""
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        return column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    if pyarrow.types.is_float32(column.type):
        return column.cast(pyarrow.string()).cast(pyarrow.float64())
    return column
