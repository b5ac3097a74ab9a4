"""The charts of a series, for the page and the report. Times are drawn as the feed's wall clock shows them."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.engine.time.zones import Zone
from trigg.daemon.outputs.page import figures, words
from trigg.daemon.outputs.page.figures import AMBER, BLUE, GREY, RED, Figure, Trace
from trigg.daemon.outputs.series import Detail
from trigg.numeric.arrays import Floats, Ints

PAST = "Past episode"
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
    """A series' charts."""
    return draw(series.history, series.forecast, series.diagnoses, events, everything=everything)


def draw(
    history: Steps,
    forecast: Forecasts,
    diagnoses: Sequence[Event],
    events: Sequence[Event],
    *,
    everything: bool,
    usual: Floats | None = None,
) -> Charts:
    """The charts over all the history, or over enough of it to show what led up to the latest trouble.

    `usual` is the course that would have been followed without that trouble.
    """
    periods = history.periods
    alarms = [event for event in events if event.type == "alarm"]
    first = 0 if everything else first_shown(history.times, diagnoses or alarms[:1], 3 * len(forecast.times))
    at = first + thinned(history.value[first:], history.score[first:])
    x = wall_clock(periods, history.times[at])
    ahead = wall_clock(periods, forecast.times)
    frame = marked(diagnoses, events, [*x, *ahead], x[-1] if x else None)
    traces = [
        figures.band("95% interval", x, history.lower[at], history.upper[at]),
        figures.band("95% interval", ahead, forecast.lower, forecast.upper, 0.24) | {"showlegend": False},
        figures.line("Expected", x, history.forecast[at], BLUE, width=1.2),
        figures.line("Forecast", ahead, forecast.value, BLUE, dash="dot", width=2),
        _observed(x, history.value[at]),
        *marks(periods, history.times[first:], history.value[first:], alarms, frame),
    ]
    lines = np.concatenate([history.value[at], history.forecast[at], forecast.value])
    if usual is not None and np.isfinite(usual).any():
        traces.append(figures.line("Without the change", x, usual[at], GREY, dash="dash"))
        lines = np.concatenate([lines, usual[at]])
    drawn = [trace for trace in traces if trace["x"]]
    values = figures.figure(drawn, height=340, showlegend=True, yaxis=_clipped(lines), **frame)
    return Charts(values, control(x, history.score[at], frame), first > 0)


def first_shown(times: Ints, diagnoses: Sequence[Event], at_least: int = 0) -> int:
    """Where a chart starts: twice as far before the earliest onset that is still kept as the end is after it."""
    onsets = [first_since(times, diagnosis.onset or diagnosis.time) for diagnosis in diagnoses]
    return max(0, len(times) - max(RECENT, at_least, *(3 * (len(times) - onset) for onset in onsets)))


def _clipped(lines: Floats) -> dict[str, Any]:
    """An axis on which a very wide interval, as of a series' first few periods, cannot flatten the lines."""
    known = lines[np.isfinite(lines)]
    if not len(known) or not (span := float(np.ptp(known))):
        return {}
    return {"autorangeoptions": {"clipmin": float(known.min()) - span, "clipmax": float(known.max()) + span}}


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


def marked(diagnoses: Sequence[Event], events: Sequence[Event], x: list[str], last: str | None) -> dict[str, Any]:
    """Layout for a chart over `x`: past episodes shaded, and present ones shaded from a labelled onset."""
    if last is None:
        return {"xaxis": {"type": "date"}, "shapes": []}
    past = [event for event in events if event.type == "resolved" and event.kind != "outlier"]
    spans = [(_local(event.onset or event.time), _local(event.time)) for event in past]
    shapes = [_shade(start, end, AMBER) | {"name": PAST} for start, end in spans if end > x[0]]
    notes: list[dict[str, Any]] = []
    for diagnosis in diagnoses:
        onset = _local(diagnosis.onset or diagnosis.time)
        shapes += [_shade(onset, max(onset, last), RED), figures.rule(x=onset)]
        place = {"x": onset, "xanchor": "right", "y": 1, "yref": "paper", "yanchor": "top", "yshift": -16 * len(notes)}
        notes.append({"text": f"since {words.when(onset)} ", "font": {"color": RED}, "showarrow": False, **place})
    start, end = datetime.fromisoformat(x[0]), datetime.fromisoformat(x[-1])
    margin = (end - start) / 80 or timedelta(minutes=1)
    span = [(start - margin).isoformat(), (end + margin).isoformat()]
    return {"xaxis": {"type": "date", "range": span}, "shapes": shapes, "annotations": notes}


def marks(periods: Periods, times: Ints, values: Floats, alarms: Sequence[Event], frame: dict[str, Any]) -> list[Trace]:
    """Rings around the values that raised alarms, and a key to the frame's shading."""
    places = [(first_since(times, alarm.time), words.heading(alarm)) for alarm in alarms]
    shown = {place: text for place, text in places if 0 < place < len(times) and np.isfinite(values[place])}
    traces = []
    if at := list(shown):
        ring = {"size": 11, "symbol": "circle-open", "line": {"width": 2.5}}
        rings = figures.points("Alarm", wall_clock(periods, times[at]), values[at], RED, **ring)
        traces.append(rings | {"text": list(shown.values()), "hovertemplate": "%{text}"})
    if any(shape.get("name") == PAST for shape in frame["shapes"]):
        traces.append(figures.points(PAST, [None], [np.nan], figures.tint(AMBER, 0.25), symbol="square", size=14))
    return traces


def first_since(times: Ints, time: str) -> int:
    """The position of the first period that starts at or after a time."""
    return int(np.searchsorted(times, Zone("UTC").instant(datetime.fromisoformat(time))))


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


def _local(time: str) -> str:
    return datetime.fromisoformat(time).replace(tzinfo=None).isoformat()


def _shade(start: str, end: str, colour: str) -> dict[str, Any]:
    place = {"x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", "fillcolor": figures.tint(colour, 0.1), "line": {"width": 0}, "layer": "below", **place}
