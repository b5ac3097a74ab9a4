"""Finishing the periods that `advance` had in hand when the model of one of them failed.

It takes periods side by side, and tells the models last. So those after the one that failed have been judged and
learned from already, and to take them again would count them twice.
"""

import numpy as np

from trigg.daemon.engine.series.advance import _finish, _keep
from trigg.daemon.engine.state import tasks
from trigg.daemon.engine.state.state import FeedState
from trigg.monitors.reading import SCORE
from trigg.numeric.arrays import Floats, Table


def finish_the_rest(
    state: FeedState, scratch: tuple[Table, Table, Floats], closed: Table, steps: Table, left: Table
) -> tuple[int, int, int] | None:
    """Returns the row that failed, where to go on, and how many tasks are left. None if no model failed."""
    (works, _, readings), arrays, rules = scratch, state.arrays, state.plan.rules[0]
    statuses, count = arrays["status"], int(np.count_nonzero(left["need"]))
    rows, firsts = np.unique(works["row"], return_index=True)  # the rest of the scratch is from earlier periods
    in_hand = works[np.sort(firsts[statuses["busy"][rows] & ~np.isin(rows, left["row"][:count])])]
    if not len(in_hand) or statuses["count"][in_hand["row"][0]] % state.plan.history == in_hand["place"][0]:
        return None
    for work in in_hand:
        row, position, place = work[["row", "position", "place"]].item()
        entry, status, kept = closed[position], statuses[row], arrays["history"][row, place]
        if row != in_hand["row"][0]:
            _keep(rules, status, entry, work, kept)
            steps[position : position + 1] = kept
            arrays["times"][row, place : place + 1] = entry["period"]
            model, score = state.arena.row(row), readings[max(work["turn"], 0), SCORE]
            need = _finish(rules, status, arrays["baseline"][row], entry, model, work, score, state.plan.history)
            if need != tasks.DONE:
                left[count], count = (row, need, position), count + 1
    statuses["busy"][closed["row"]] = False
    return int(in_hand["row"][0]), int(max(in_hand["position"][-1], left["position"].max())) + 1, count
