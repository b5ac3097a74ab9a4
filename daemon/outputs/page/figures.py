"""Plotly figures as plain dictionaries, which the `chart` macro puts on a page.

Plotly reads markup in every name and title, so all of a user's text goes through `plain`.
"""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Figure = dict[str, Any]
Trace = dict[str, Any]

INK = "currentColor"
"""The colour of the page's text, light or dark."""
BLUE, RED, AMBER, GREY = "#3b82f6", "#e5484d", "#d98a00", "#8b93a1"
PALETTE = ("#3b82f6", "#d98a00", "#12a594", "#a855f7", "#e93d82", "#7c9a1e", "#8b93a1", "#a1683a")


def plain(text: str) -> str:
    """Text that Plotly shows as it is."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def tint(colour: str, opacity: float) -> str:
    """A see-through form of a colour such as "#3b82f6"."""
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def numbers(values: ArrayLike) -> list[float | None]:
    """Values as JSON takes them, to eleven digits: what is not finite becomes a gap."""
    return [float(f"{value:.11g}") if value - value == 0 else None for value in np.asarray(values, float).tolist()]


def line(name: str, x: Sequence[Any], y: ArrayLike, colour: str = INK, **style: Any) -> Trace:
    """A line. `style` takes Plotly's line attributes, such as `dash` and `width`."""
    return {
        "name": plain(name),
        "x": list(x),
        "y": numbers(y),
        "mode": "lines",
        "line": {"color": colour, "width": 1.6, **style},
    }


def points(name: str, x: Sequence[Any], y: ArrayLike, colour: str = INK, **style: Any) -> Trace:
    """Markers. `style` takes Plotly's marker attributes, such as `size` and `symbol`."""
    return {"name": plain(name), "x": list(x), "y": numbers(y), "mode": "markers", "marker": {"color": colour, **style}}


def bars(name: str, x: Sequence[Any], y: ArrayLike, colour: str = BLUE) -> Trace:
    """Upright bars."""
    return {"type": "bar", "name": plain(name), "x": list(x), "y": numbers(y), "marker": {"color": colour}}


def band(name: str, x: Sequence[Any], lower: ArrayLike, upper: ArrayLike, opacity: float = 0.16) -> Trace:
    """The area between two lines, left open where either is missing."""
    lows, highs = numbers(lower), numbers(upper)
    known = [low is not None and high is not None for low, high in zip(lows, highs, strict=True)]
    xs: list[Any] = []
    ys: list[float | None] = []
    for start, end in np.flatnonzero(np.diff([False, *known, False])).reshape(-1, 2).tolist():
        xs += [*x[start:end], *x[start:end][::-1], None]
        ys += [*lows[start:end], *highs[start:end][::-1], None]
    shading = {"fill": "toself", "fillcolor": tint(BLUE, opacity), "hoverinfo": "skip"}
    return {"name": plain(name), "x": xs, "y": ys, "mode": "none", **shading}


def rule(*, x: Any = None, y: float | None = None, colour: str = RED, dash: str = "dash") -> dict[str, Any]:
    """A shape: a line right across the plot, upright at `x` or level at `y`."""
    if y is None:
        place = {"x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper"}
    else:
        place = {"x0": 0, "x1": 1, "y0": y, "y1": y, "xref": "paper"}
    return {"type": "line", "line": {"color": colour, "width": 1.2, "dash": dash}, **place}


def figure(traces: Sequence[Trace], *, height: int = 320, **layout: Any) -> Figure:
    """A figure in the page's style. `layout` takes Plotly's layout attributes; those of the axes are merged."""
    axis = {"gridcolor": tint(GREY, 0.18), "zerolinecolor": tint(GREY, 0.4), "automargin": True}
    return {
        "data": list(traces),
        "layout": {
            "height": height,
            "margin": {"l": 48, "r": 8, "t": 8, "b": 24},
            "paper_bgcolor": "rgba(0,0,0,0)",
            "plot_bgcolor": "rgba(0,0,0,0)",
            "hovermode": "x unified",
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            **layout,
            "xaxis": axis | layout.get("xaxis", {}),
            "yaxis": axis | {"hoverformat": ",.6~r"} | layout.get("yaxis", {}),
        },
    }
