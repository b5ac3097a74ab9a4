"""The errors around a signal, what they show, and the model corrected for it."""

import math

import numpy as np

from trigg.daemon.engine import wording
from trigg.daemon.engine.events import Direction, Kind
from trigg.daemon.engine.layout import KEPT_OUT, UNJUDGED
from trigg.daemon.engine.state import Anchor, FeedState, Trouble
from trigg.models import recursion
from trigg.monitors import diagnosis
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER, VARIANCE, Finding
from trigg.numeric.arrays import Floats, Table
from trigg.numeric.jit import kernel

BEFORE, AFTER = 32, 31  # periods of evidence around a signal; together they fit in the shortest history
_STILLER = 0.5
_KINDS: tuple[Kind, ...] = ("outlier", "level_shift", "drift", "variance", "pattern")


@kernel
def _usual_sigma(history: Table, count: int) -> float:
    """The standard deviation that the intervals of the latest periods imply, with a floor for those of no width."""
    squares, seen = 0.0, 0
    for period in range(max(count - 14, 0), count):
        step = history[period % len(history)]
        if step.below + step.above >= 0:
            squares += ((np.float64(step.below) + step.above) / 3.92) ** 2
            seen += 1
    last = history[(count - 1) % len(history)]
    return float(max(math.sqrt(squares / max(seen, 1)), 1e-3 * abs(last.value - last.forecast), 1e-150))


@kernel
def _replay(
    history: Table, first: int, signal: int, model: Floats, sigma: float, values: Floats, errors: Floats
) -> None:
    """Fill in the values from period `first` on, and the errors of a model that is left to itself from `signal` on."""
    for t in range(len(values)):
        step = history[(first + t) % len(history)]
        values[t] = math.nan if step.marks & UNJUDGED else step.value
        if t >= signal:
            errors[t] = (values[t] - model[recursion.FORECAST]) / sigma
            recursion.step(model, values[t])
        else:
            errors[t] = (values[t] - step.forecast) / sigma
            if step.marks & KEPT_OUT and abs(errors[t]) > 4:  # explained already, but it may be part of a wider spread
                errors[t] = math.copysign(4.0, errors[t])


@kernel
def _relive(
    history: Table, first: int, signal: int, model: Floats, values: Floats, out_from: int, out_until: int
) -> None:
    """Step a model from `signal` on, keeping a stretch of values out of it and marking them so in the history."""
    for t in range(min(out_from, signal), len(values)):
        step, out = history[(first + t) % len(history)], out_from <= t < out_until
        if out:
            step.marks |= KEPT_OUT
        if t >= signal:
            step.marks &= 255 if out else 255 - KEPT_OUT
            recursion.step(model, math.nan if out else values[t])


def _movement(values: Floats) -> float:
    """The median change from one value to the next."""
    seen = values[~np.isnan(values)]
    return float(np.sort(np.abs(seen[1:] - seen[:-1]))[(len(seen) - 1) // 2]) if len(seen) > 1 else math.nan


def anchor_at_signal(state: FeedState, row: int) -> Anchor:
    """The anchor for a signal in the latest period, of which the model has not yet been told."""
    life, panel = state.arrays["life"][row], state.plan.panel
    count, loudest = int(life["count"]), int(state.arrays["charts"][row, panel.signals].argmax())
    return Anchor(
        count=count,
        model=state.arena.row(row).tobytes(),
        sigma=_usual_sigma(state.arrays["history"][row], count),
        monitor=panel.names[loudest],
        sudden=not panel.layout["easing"][loudest],
        earliest=min(max(count - BEFORE, int(life["settled_at"]), 0), count - 1),
    )


class Evidence:
    """The periods from an anchor's earliest to the latest, and the best explanation of them or the best of a kind."""

    def __init__(self, state: FeedState, row: int, anchor: Anchor, kind: int | None = None) -> None:
        self._state, self._row, self._anchor = state, row, anchor
        length = int(state.arrays["life"]["count"][row]) - anchor.earliest
        self._signal = anchor.count - 1 - anchor.earliest
        self._values, self._errors, forecasts, self._responses = np.empty((4, length))
        model = self._saved_model()
        recursion.project(model, forecasts, self._responses)
        history = state.arrays["history"][row]
        _replay(history, anchor.earliest, self._signal, model, anchor.sigma, self._values, self._errors)
        self.finding: Finding = diagnosis.diagnose(self._errors, self._responses, self._signal, kind)
        if self.finding.kind not in (OUTLIER, LEVEL_SHIFT) and self._down_to_zero():
            self.finding = diagnosis.diagnose(self._errors, self._responses, self._signal, LEVEL_SHIFT)
        elif anchor.sudden and self.finding.kind == VARIANCE and self.finding.size < 1:
            # Between its spikes a spiky series is far steadier than its intervals say, but the signal was a spike.
            self.finding = diagnosis.diagnose(self._errors, self._responses, self._signal, OUTLIER)

    def _down_to_zero(self) -> bool:
        """A run of zeros leaves smooth errors, which would pass for a stuck value or a pattern."""
        since = self._values[max(self._signal - 2, 0) :].tolist()
        return self._errors[self._signal] < 0 and not any(abs(value) > 0 for value in since)

    @property
    def stuck(self) -> bool:
        """Whether the spread has fallen because the value no longer changes."""
        if self.finding.kind != VARIANCE or self.finding.size >= 1:
            return False
        latest = self._values[max(self.finding.onset, len(self._values) - 4) :]
        return bool((latest == latest[-1]).all() and latest[-1])

    @property
    def harmless(self) -> bool:
        """Whether the change is the model's affair alone."""
        return self._only_better_forecast() or self._season_not_yet_fitted()

    def _season_not_yet_fitted(self) -> bool:
        """Whether the series did the same a season ago, and is still too young for the model to know that season."""
        history, count = self._state.arrays["history"]["value"], self._anchor.count
        for season in self._state.plan.seasons.lengths:
            if season < count <= 2 * season + 2 and season + AFTER < self._state.plan.history:
                earlier = history[self._row, (count - 1 - season) % history.shape[1]]
                if abs(self._values[self._signal] - earlier) < abs(self._errors[self._signal]) * self._anchor.sigma / 2:
                    return True
        return False

    def _only_better_forecast(self) -> bool:
        """Whether errors have shrunk though the series moves much as it did."""
        if self.finding.kind != VARIANCE or self.finding.size >= 1:
            return False
        state, since = self._state, self._values[self.finding.onset :]
        kept = state.arrays["history"]["value"][self._row, state.recent(self._row, state.plan.history)]
        return since[-1] == 0 or not _movement(since) < _STILLER * _movement(kept[: -len(since)])

    def _saved_model(self) -> Floats:
        return np.frombuffer(self._anchor.model).copy()

    def trouble(self) -> Trouble:
        """The finding, in the series' units and in words."""
        state, finding, periods = self._state, self.finding, self._state.plan.periods
        last = len(self._values) - 1
        onset, size = state.time_ago(self._row, last - finding.onset), finding.size * self._anchor.sigma
        values = [value for value in self._values[finding.onset : finding.end].tolist() if value == value]
        observed, rising = sum(values) / len(values), size > 0
        signed = bool(state.arrays["calibration"]["signed"][self._row])
        if finding.kind == OUTLIER:
            expected = observed - size if signed else max(observed - size, 0.0)
            summary = wording.outlier(periods, onset, observed, expected)
        elif finding.kind == LEVEL_SHIFT:
            expected = observed - size if signed else max(observed - size, 0.0)
            end = state.time_ago(self._row, last - finding.end) if finding.end <= last else None
            summary = wording.level_shift(periods, onset, end, size, expected, signed)
            if end is None and not any(values):
                summary = wording.zero(periods, onset, expected)
        elif finding.kind == DRIFT:
            observed = values[-1]
            expected = observed - size * (finding.end - finding.onset)
            summary = wording.drift(periods, onset, size)
        else:
            size, observed = finding.size, float(self._values[self._signal])
            expected = observed - float(self._errors[self._signal]) * self._anchor.sigma
            rising = size > 1 if finding.kind == VARIANCE else observed > expected
            summary = (wording.variance if finding.kind == VARIANCE else wording.pattern)(periods, onset, size)
            if self.stuck:
                summary = wording.stuck(periods, onset, values[-1])
        direction: Direction = "up" if rising else "down"
        return Trouble(_KINDS[finding.kind], onset, summary, direction, self._anchor.monitor, expected, observed, size)

    def deviation(self) -> float:
        """How far the series is from its forecast, in its own units."""
        finding = self.finding
        if finding.kind in (OUTLIER, LEVEL_SHIFT):
            return abs(finding.size) * self._anchor.sigma
        if finding.kind == DRIFT:
            return abs(finding.size) * self._anchor.sigma * (finding.end - finding.onset)
        squares = [error * error for error in self._errors[finding.onset :].tolist() if error == error]
        return max(math.sqrt(sum(squares) / len(squares)), 1.0) * self._anchor.sigma

    def rebuild(self, move_level: bool) -> float:
        """Make the model what it would be had the finding been known at the signal. Returns how far the level moved."""
        state, finding, sigma = self._state, self.finding, self._anchor.sigma
        history, life = state.arrays["history"][self._row], state.arrays["life"][self._row]
        model, length = self._saved_model(), len(self._values)
        passing = finding.kind == OUTLIER or (finding.kind == LEVEL_SHIFT and finding.end < length) or self.stuck
        # Where errors are as large as the level itself, a big order or two are no reason to expect more of them.
        few_lots = finding.size > 0 and finding.end - finding.onset < 3 and sigma > abs(model[recursion.FORECAST]) / 2
        moved = finding.pending * sigma if move_level and not passing and not few_lots else 0.0
        if moved and finding.kind == LEVEL_SHIFT:
            recursion.shift(model, moved)
        kept_out = (finding.onset, finding.end) if passing else (length, length)
        _relive(history, self._anchor.earliest, self._signal, model, self._values, *kept_out)
        if moved and finding.kind == DRIFT:
            recursion.shift(model, moved)
        state.arena.row(self._row)[:] = model
        life["settling"] = max(finding.weight, 1.0) if moved and finding.kind == LEVEL_SHIFT else 0.0
        life["absorbed"] = self._responses[min(1, length - 1)]
        return moved
