"""The charts of a group: T² against its limit, and each member's share of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.outputs.groups import GroupDetail
from trigg.daemon.outputs.page import charts, figures
from trigg.daemon.outputs.page.figures import GREY, PALETTE, RED, Figure
from trigg.numeric.arrays import Floats


class GroupCharts(NamedTuple):
    """T², and the shares beneath."""

    t2: Figure
    shares: Figure
    partial: bool
    """Older periods are kept too."""


def of_group(group: GroupDetail, events: Sequence[Event], *, everything: bool) -> GroupCharts:
    """The charts over all the history, or over enough of it to show what led up to the latest trouble."""
    history = group.history
    alarms = [event for event in events if event.type == "alarm"]
    first = 0 if everything else charts.first_shown(history.times, group.diagnoses or alarms[:1])
    at = first + charts.thinned(history.t2[first:], history.score[first:])
    x = charts.wall_clock(group.periods, history.times[at])
    frame = charts.marked(group.diagnoses, events, x, x[-1] if x else None)
    traces = [
        figures.line("T²", x, history.t2[at]),
        figures.line("Limit", x, history.limit[at], RED, dash="dash", width=1.2),
        *charts.marks(group.periods, history.times[first:], history.t2[first:], alarms, frame),
    ]
    limits = np.nan_to_num(history.limit[at])  # the first few are far above the rest
    highest = max(np.nan_to_num(history.t2[at]).max(initial=1), np.minimum(limits, 2 * limits[-1:]).max(initial=1))
    t2 = figures.figure(traces, height=280, yaxis={"range": [0, 1.15 * float(highest)]}, **frame)
    return GroupCharts(t2, _shares(group, x, history.shares[at], frame["xaxis"]), first > 0)


def _shares(group: GroupDetail, x: list[str], shares: Floats, xaxis: dict[str, Any]) -> Figure:
    """The members with the largest shares have a colour each, and the rest one between them."""
    shares = np.nan_to_num(shares)
    order = np.argsort(-shares.max(axis=0, initial=0), kind="stable")
    named, rest = np.sort(order[: len(PALETTE)]), order[len(PALETTE) :]
    bars = [
        figures.bars(group.members[member].name, x, shares[:, member], colour)
        for member, colour in zip(named.tolist(), PALETTE, strict=False)
    ]
    if len(rest):
        bars.append(figures.bars(f"{len(rest)} more", x, shares[:, rest].sum(axis=1), figures.tint(GREY, 0.4)))
    return figures.figure(bars, height=240, barmode="stack", xaxis=xaxis, showlegend=True)
