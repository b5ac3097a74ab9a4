"""What the user has said about a file. All that is left out is inferred."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Columns are named as in the header, or by position from 1. A label or value may be given as NAME=COLUMN."""

    time: str | None = None
    values: tuple[str, ...] = ()
    labels: tuple[str, ...] | None = None
    id: str | None = None
    where: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """In addition to the feed's, or in place of its condition on the same column."""
    wide: bool = False
    day_first: bool | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    sheet: str | None = None
    skip_bad_rows: bool = False
    infer_period: bool = False
    infer_week: bool = False
    with_origins: bool = False
    """For publishing: the dataset gets `origins` in place of `ids`."""
