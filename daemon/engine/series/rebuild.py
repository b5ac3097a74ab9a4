"""Deriving a series' model, calibration and charts anew from its kept history."""

import numpy as np

from trigg.daemon.engine.series import fits
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.state.lifecycle import AFTER_CALM
from trigg.daemon.engine.state.state import FeedState
from trigg.numeric.arrays import Ints


def rebuild(state: FeedState, rows: Ints, refit: bool) -> None:
    """Raises no event."""
    status, history = state.arrays["status"], state.arrays["history"]
    state.arrays["charts"][rows] = state.plan.panel.start
    status["review_at"][rows], status["frozen"][rows] = NEVER, False
    status["state"][rows] = AFTER_CALM[status["state"][rows]]
    for row in rows.tolist():
        state.metadata.episodes.pop(row, None)
        if refit:
            job = fits.prepare(state, row)
            job.run()
            state.adopt(
                row, *((job.fit.name, job.fit.row) if job.fit else (state.plan.model_name, state.plan.model.start()))
            )
        state.arrays["calibration"]["signed"][row] = np.any(history["value"][row] < 0)
        fits._recalibrate(state, row, history["forecast"][row, state.recent(row, state.plan.history)], 1.0)
