"""A saved answer of Prometheus' HTTP API to a range or an instant query."""

from collections.abc import Iterator
from typing import Any

from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.table import Block, Exact, Table

_NAME = "__name__"


def is_query_result(document: Any) -> bool:
    """Whether a JSON document is such an answer, its `data`, or its report of a failure."""
    data = document.get("data", document) if isinstance(document, dict) else None
    return isinstance(data, dict) and (data.keys() >= {"resultType", "result"} or data.keys() >= {"errorType", "error"})


def read_query_result(document: dict[str, Any]) -> Table:
    """A row for each sample. The metric's name is a label only if there are several. Raises Unreadable."""
    data = document.get("data", document)
    if "result" not in data:
        raise Unreadable(f"this is Prometheus' report of a failed query: {quoted(data['error'], 200)}")
    results = data["result"]
    if data["resultType"] not in ("matrix", "vector") or not isinstance(results, list):
        raise Unreadable("this answer from Prometheus holds no series. Save one from /api/v1/query_range")
    if not results:
        raise Unreadable("this answer from Prometheus is empty. Check the query and its range")
    if not all(isinstance(each, dict) and isinstance(each.get("metric"), dict) for each in results):
        raise Unreadable("a series in this answer from Prometheus has no `metric`")
    names = sorted({name for each in results for name in each["metric"]})
    if len({str(each["metric"].get(_NAME)) for each in results}) == 1:
        names = [name for name in names if name != _NAME]
    free = "metric" not in names
    labels = [
        "metric" if name == _NAME and free else f"{name}_name" if name in ("time", "value") else name for name in names
    ]

    def blocks() -> Iterator[Block]:
        for number, series in enumerate(results, 1):
            samples = series.get("values") or ([series["value"]] if "value" in series else None)
            if not (isinstance(samples, list) and all(isinstance(each, list) and len(each) == 2 for each in samples)):
                raise Unreadable(
                    f"series {number:,} has no plain values. Of a histogram, query a quantile or the count"
                )
            own = [str(series["metric"].get(name, "")) for name in names]
            yield Block([[str(time), _value(value), *own] for time, value in samples], [number] * len(samples))

    return Table(blocks(), ["time", "value", *labels], line_word="series", labels=tuple(labels))


def _value(given: object) -> str:
    try:
        number = float(str(given))
    except ValueError:
        return str(given)
    return Exact(number) if abs(number) < float("inf") else ""  # what a division by zero gives
