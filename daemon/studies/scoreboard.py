"""The results of a backtest, as a table and as CSV."""

import math
from collections.abc import Iterator

from trigg.daemon.intake.files.writing import csv_cell
from trigg.daemon.outputs.page.words import counted
from trigg.daemon.studies.backtest import Result
from trigg.daemon.studies.measures import Measures
from trigg.daemon.studies.text import aligned, fixed

EVERY_LEAD = 7  # past this horizon, the table shows only some
SHOWN_LEADS = (1, 2, 3, 6, 12, 24, 48, 96, 192, 384)
_HEADINGS = ("model", "lead", "forecasts", "MSE", "MAPE", "MPE", "MASE", "U", "cover", "fits", "µs/period")


def table_lines(results: list[Result], horizon: int) -> Iterator[str]:
    """A block for each lead and a last one for all of them, with the best model first."""
    ranked = sorted(results, key=lambda result: _rank(result.tally.measures()))
    leads = [lead for lead in range(1, horizon + 1) if horizon <= EVERY_LEAD or lead in (*SHOWN_LEADS, horizon)]
    rows: list[list[str]] = []
    for lead in leads if horizon > 1 else []:
        if ranked[0].tally.measures(lead).forecasts:
            rows += [[each.name, str(lead), *_cells(each.tally.measures(lead)), "", ""] for each in ranked] + [[]]
    rows = [[*_HEADINGS[:-2], "", ""], *rows, list(_HEADINGS)] if rows else [list(_HEADINGS)]
    for each in ranked:
        cost = f"{each.fits:,}", f"{each.microseconds:,.0f}"
        rows.append([each.name, "all" if horizon > 1 else "1", *_cells(each.tally.measures()), *cost])
    yield from aligned(rows)
    overall = {each.name: each.tally.measures() for each in ranked}
    if len(ranked) > 1 and not math.isnan(overall[ranked[0].name].mase + overall[ranked[0].name].theil_u):
        squared = min(overall, key=lambda name: overall[name].theil_u)
        count = counted(overall[squared].forecasts, "forecast")
        yield f"\nOver {count}, {ranked[0].name} has the least absolute error (MASE)" + (
            " and squared error (U)." if squared == ranked[0].name else f", and {squared} the least squared error (U)."
        )


def csv_lines(results: list[Result], horizon: int) -> Iterator[str]:
    """A row for each model and lead."""
    yield ",".join(["model", "lead", *Measures._fields, "fits", "microseconds_per_period"]) + "\n"
    for result in results:
        for lead in range(1, horizon + 1):
            numbers = (lead, *result.tally.measures(lead), result.fits, round(result.microseconds, 1))
            yield ",".join([csv_cell(result.name), *("" if math.isnan(x) else f"{x:.10g}" for x in numbers)]) + "\n"


def _rank(measures: Measures) -> float:
    return measures.mse if math.isnan(measures.mase) else measures.mase


def _cells(measures: Measures) -> list[str]:
    mse = f"{measures.mse:,.0f}" if 1000 <= measures.mse < 1e9 else f"{measures.mse:.4g}"
    ratios = fixed(measures.mase, 3), fixed(measures.theil_u, 3)
    return [
        f"{measures.forecasts:,}",
        mse,
        _percent(measures.mape),
        _percent(measures.mpe),
        *ratios,
        _percent(measures.coverage),
    ]


def _percent(value: float) -> str:
    return fixed(value, 1) + "%" * (not math.isnan(value))
