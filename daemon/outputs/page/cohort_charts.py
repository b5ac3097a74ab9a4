"""The charts of a cohort, for the page and the report."""

from collections.abc import Sequence

import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.outputs.cohorts import CohortDetail
from trigg.daemon.outputs.page import charts


def cohort_charts(cohort: CohortDetail, events: Sequence[Event], *, everything: bool) -> charts.Charts:
    """Its total as a series is drawn. Members' forecasts follow a change, so the course before it is drawn too."""
    history, own = cohort.history, cohort.own
    usual = np.full(len(history.times), np.nan)
    if onset := next((each.onset for each in cohort.diagnoses if each.direction), None):
        since = charts.first_since(history.times, onset)
        surplus = cohort.aligned(own.judged.observed - own.judged.expected)
        usual[since:] = (history.value - surplus / (1 if own.summed else np.maximum(history.members, 1)))[since:]
    columns = history.times, history.value, history.forecast, history.lower, history.upper, cohort.scores
    past = Steps(own.brief["feed"], own.periods, [], *columns, model=[], state=[])
    return charts.draw(past, cohort.forecast, cohort.diagnoses, events, everything=everything, usual=usual)
