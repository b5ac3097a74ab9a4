"""An analysis as one HTML file with plots."""

import numpy as np

from trigg.daemon.outputs.page import figures
from trigg.daemon.outputs.page.figures import AMBER, BLUE, GREY, Figure, bars, figure, line, rule
from trigg.daemon.outputs.page.render import render
from trigg.daemon.studies import summary
from trigg.daemon.studies.analysis import Analysis
from trigg.daemon.studies.findings import SIGNIFICANCE, Findings
from trigg.models.statistics.correlation import Correlogram

PLOTTED_RELATIONS = 6
_SMALL = 200


def as_html(analysis: Analysis, name: str) -> str:
    """The report on the file called `name`."""
    return render(
        "analyze.html",
        title=f"Analysis of {name}",
        analysis=analysis,
        summary=summary,
        significance=SIGNIFICANCE,
        plots=[_plots(analysis, found) for found in analysis.findings],
        crossed=[(each, _correlogram(each.correlations)) for each in analysis.relations[:PLOTTED_RELATIONS]],
    )


def _plots(analysis: Analysis, found: Findings) -> tuple[Figure, list[tuple[str, str, Figure]]]:
    """The series itself, and the small plots with their headings and captions."""
    times, parts = [text[:19] for text in analysis.periods.texts(found.series.times)], found.parts
    main = figure([line("value", times, found.series.values), line("trend", times, parts.trend, BLUE, width=2.2)])
    treated = "After the transform and differencing." if found.differences or found.power != 1 else "Of the series."
    small = [
        ("Season", "The Census II factors.", figure([line("season", times, parts.seasonal, BLUE)], height=_SMALL)),
        (
            "Remainder",
            "What trend and season leave.",
            figure([line("remainder", times, parts.irregular, GREY)], height=_SMALL),
        ),
        ("Spectrum", "Variance by length of cycle.", _spectrum(found)),
        ("Autocorrelation", "Of the series. Dots mark two standard errors.", _correlogram(found.correlations)),
        ("Stationary autocorrelation", treated, _correlogram(found.stationary_correlations)),
        ("Partial autocorrelation", treated, _correlogram(found.partial_correlations)),
    ]
    if not found.differences and found.power == 1:
        del small[4]
    return main, small if found.seasons else small[1:]


def _correlogram(r: Correlogram) -> Figure:
    lags = r.lags.tolist()
    limits = [
        line("limit", lags, side * 2 * r.standard_errors, GREY, dash="dot") | {"hoverinfo": "skip"} for side in (1, -1)
    ]
    axes = {"xaxis": {"title": {"text": "lag", "standoff": 2}}, "yaxis": {"range": [-1, 1]}}
    return figure([bars("correlation", lags, r.values), *limits], height=_SMALL, showlegend=False, **axes)


def _spectrum(found: Findings) -> Figure:
    frequencies, shares = found.spectrum
    return figure(
        [line("share", figures.numbers(1 / frequencies), np.maximum(shares, 1e-9), BLUE)],
        height=_SMALL,
        shapes=[rule(x=season, colour=AMBER) for season in found.seasons],
        xaxis={"type": "log", "dtick": "D2", "minorloglabels": "complete", "title": {"text": "periods", "standoff": 2}},
        yaxis={"type": "log", "exponentformat": "power", "dtick": 1},
    )
