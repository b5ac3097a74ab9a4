"""The charts of a series, for the page and the report. Times are drawn as the feed's wall clock shows them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from trigg.daemon.engine.events import Event
from trigg.daemon.engine.periods import Periods
from trigg.daemon.engine.steps import Steps
from trigg.daemon.outputs.page import figures, words
from trigg.daemon.outputs.page.figures import AMBER, BLUE, GREY, RED, Figure, Trace
from trigg.daemon.outputs.series import Detail
from trigg.numeric.arrays import Floats, Ints

RECENT = 60
MAX_POINTS = 2400
MAX_SCORE = 3.0
"""A larger score is drawn at this height, so that the limit stays in sight."""


class Charts(NamedTuple):
    """The values with their forecasts, and the control chart beneath."""

    values: Figure
    control: Figure
    partial: bool
    """Older periods are kept too."""


def of_series(series: Detail, events: Sequence[Event], *, everything: bool) -> Charts:
    """The charts over all the history, or over enough of it to show what led up to the present trouble."""
    history, periods = series.history, series.history.periods
    onset = min((first_since(history, trouble.onset or trouble.time) for trouble in series.troubles), default=None)
    length = max(RECENT, 3 * len(series.forecast.times), 0 if onset is None else 3 * (len(history) - onset))
    first = 0 if everything else max(0, len(history) - length)
    at = first + thinned(history.value[first:], history.score[first:])
    x = wall_clock(periods, history.times[at])
    ahead = wall_clock(periods, series.forecast.times)
    alarms = [event for event in events if event.type == "alarm"]
    traces = [
        figures.band("95% interval", x, history.lower[at], history.upper[at]),
        figures.band("95% interval", ahead, series.forecast.lower, series.forecast.upper, 0.24) | {"showlegend": False},
        figures.line("Expected", x, history.forecast[at], BLUE, width=1.2),
        figures.line("Forecast", ahead, series.forecast.value, BLUE, dash="dot", width=2),
        _observed(x, history.value[at]),
        _alarm_marks(history, first, alarms),
    ]
    frame = marked(series.troubles, events, [*x, *ahead], x[-1] if x else None)
    values = figures.figure([trace for trace in traces if trace["x"]], height=340, showlegend=True, **frame)
    return Charts(values, control(x, history.score[at], frame), first > 0)


def control(x: list[str], scores: Floats, frame: dict[str, Any]) -> Figure:
    """Scores against their limit of 1."""
    drawn, over = np.minimum(scores, MAX_SCORE), np.flatnonzero(scores >= 1)
    score = figures.line("Score", x, drawn, GREY)
    score |= {"customdata": figures.numbers(scores), "hovertemplate": "%{customdata:.2f}"}
    signals = figures.points("Signal", [x[place] for place in over], drawn[over], RED, size=6) | {"hoverinfo": "skip"}
    top = max(1.3, 1.1 * float(np.nan_to_num(drawn).max(initial=0)))
    return figures.figure(
        [score, signals],
        height=150,
        showlegend=False,
        xaxis=frame["xaxis"],
        yaxis={"range": [0, top], "tickvals": [0, 1, 2, 3], "ticktext": ["0", "limit", "2", "3+"]},
        shapes=[*frame["shapes"], figures.rule(y=1)],
    )


def marked(troubles: Sequence[Event], events: Sequence[Event], x: list[str], last: str | None) -> dict[str, Any]:
    """Layout for a chart over `x`: past episodes shaded, and present ones shaded from a labelled onset."""
    if last is None:
        return {"xaxis": {"type": "date"}, "shapes": []}
    past = [event for event in events if event.type == "resolved" and event.kind != "outlier"]
    shapes = [_shade(_local(event.onset or event.time), _local(event.time), AMBER) for event in past]
    notes: list[dict[str, Any]] = []
    for trouble in troubles:
        onset = _local(trouble.onset or trouble.time)
        shapes += [_shade(onset, max(onset, last), RED), figures.rule(x=onset)]
        place = {"x": onset, "xanchor": "right", "y": 1, "yref": "paper", "yanchor": "top", "yshift": -16 * len(notes)}
        notes.append({"text": f"since {words.when(onset)} ", "font": {"color": RED}, "showarrow": False, **place})
    start, end = datetime.fromisoformat(x[0]), datetime.fromisoformat(x[-1])
    margin = (end - start) / 80 or timedelta(minutes=1)
    span = [(start - margin).isoformat(), (end + margin).isoformat()]
    return {"xaxis": {"type": "date", "range": span}, "shapes": shapes, "annotations": notes}


def first_since(history: Steps, time: str) -> int:
    """The position of the first period that starts at or after a time."""
    since = (datetime.fromisoformat(time) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    return int(np.searchsorted(history.times, since))


def wall_clock(periods: Periods, times: Ints) -> list[str]:
    """Times in the feed's zone, with no offset."""
    local = periods.zone.local(times).astype("datetime64[us]")
    return list(np.datetime_as_string(local, unit="ms" if (times % 1_000_000).any() else "s").tolist())


def thinned(values: Floats, scores: Floats) -> Ints:
    """The positions to draw: all of them, or from each stretch the lowest, the highest and the highest scoring."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    width = -(-3 * len(values) // MAX_POINTS)
    kept = [np.array([0, len(values) - 1])]
    for column in (values, -values, scores):
        padded = np.pad(np.where(np.isnan(column), -np.inf, column), (0, -len(column) % width), constant_values=-np.inf)
        kept.append(padded.reshape(-1, width).argmax(axis=1) + np.arange(0, len(padded), width))
    return np.unique(np.concatenate(kept))


def _observed(x: list[str], values: Floats) -> Trace:
    """A value between two gaps would not show as a line, so it gets a dot."""
    trace, known = figures.line("Observed", x, values), np.pad(np.isfinite(values), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        trace |= {"mode": "lines+markers", "marker": {"size": (5 * alone).tolist(), "line": {"width": 0}}}
    return trace


def _alarm_marks(history: Steps, first: int, alarms: Sequence[Event]) -> Trace:
    shown = [
        (place, alarm)
        for alarm in alarms
        if first < (place := first_since(history, alarm.time)) < len(history) and np.isfinite(history.value[place])
    ]
    at = np.array([place for place, _ in shown], np.int64)
    x = wall_clock(history.periods, history.times[at])
    marks = figures.points("Alarm", x, history.value[at], RED, size=11, symbol="circle-open", line={"width": 2.5})
    return marks | {"text": [words.heading(alarm) for _, alarm in shown], "hovertemplate": "%{text}"}


def _local(time: str) -> str:
    return datetime.fromisoformat(time).replace(tzinfo=None).isoformat()


def _shade(start: str, end: str, colour: str) -> dict[str, Any]:
    place = {"x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", "fillcolor": figures.tint(colour, 0.1), "line": {"width": 0}, "layer": "below", **place}
