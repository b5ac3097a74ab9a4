"""The recursion behind `transfer`: the output is the effects of its inputs, plus noise with a model of its own."""

import math

import numpy as np

from trigg.models.joint import recursion
from trigg.models.joint.identification import Term
from trigg.models.joint.parts import COUNT, packed, part, unpacked
from trigg.models.joint.recursion import FORECASTS, MEMBERS, Recursion, body, new_row
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.slicing import slicer

# The body is these slots, room for one period's values, and a pack. Its first row forecasts the inputs, and the noise
# in the output's place. The others are terms.
OUTPUT, CLOCK, UNJUDGED_FROM, ADJUSTED = range(4)
# A term is these slots, its input's last DELAY + 1 values less ORIGIN (newest first), and an intervention's times.
SOURCE, DELAY, DECAY, GAIN, NEXT_GAIN, ORIGIN, EFFECT, PAST = range(8)
PULSE, STEP = -1, -2  # the sources that are not members


@slicer
def _pack(row: Floats) -> Floats:
    return body(row)[ADJUSTED + int(row[MEMBERS]) :]


@kernel
def _input(row: Floats, term: Floats, values: Floats) -> float:
    """A term's input in the coming period: its value if known, else its forecast."""
    source, clock = int(term[SOURCE]), body(row)[CLOCK]
    if source >= 0:
        value = row[FORECASTS + source] if math.isnan(values[source]) else values[source]
        return float(term[PAST] if math.isnan(value) else value - term[ORIGIN])
    total = 0.0
    for k in range(PAST + int(term[DELAY]) + 1, len(term)):
        if term[k] == clock or (source == STEP and term[k] < clock):
            total += 1.0
    return total


@kernel
def advance(term: Floats, now: float, keep: bool) -> float:
    """The effect in the coming period, v = δ·v + ω₀·x[t−b] + ω₁·x[t−b−1]. With `keep`, move on to that period."""
    delay = int(term[DELAY])
    delayed = term[PAST + delay - 1] if delay else now
    effect = term[DECAY] * term[EFFECT] + term[GAIN] * delayed + term[NEXT_GAIN] * term[PAST + delay]
    if keep:
        for k in range(delay, 0, -1):
            term[PAST + k] = term[PAST + k - 1]
        term[PAST], term[EFFECT] = now, effect
    return float(effect)


@kernel
def _effects(row: Floats, values: Floats, keep: bool) -> float:
    pack, total = _pack(row), 0.0
    for k in range(1, int(pack[COUNT])):
        total += advance(part(pack, k), _input(row, part(pack, k), values), keep)
    return total


@kernel
def _forecast(row: Floats) -> None:
    p, inner = int(row[MEMBERS]), part(_pack(row), 0)
    for i in range(p):
        row[FORECASTS + i] = inner[FORECASTS + i]
    row[FORECASTS + int(body(row)[OUTPUT])] += _effects(row, row[FORECASTS : FORECASTS + p], False)


@kernel
def _step(row: Floats, values: Floats) -> None:
    own = body(row)
    adjusted = own[ADJUSTED : ADJUSTED + len(values)]
    for i in range(len(values)):
        adjusted[i] = values[i]
    adjusted[int(own[OUTPUT])] -= _effects(row, values, True)
    recursion.step(part(_pack(row), 0), adjusted)
    own[CLOCK] += 1
    _forecast(row)


@kernel
def _shift(row: Floats, amounts: Floats) -> None:
    recursion.shift(part(_pack(row), 0), amounts)
    _forecast(row)


@kernel
def _expect(row: Floats, values: Floats, expected: Floats) -> None:
    """Only the output is judged, and against what this period's inputs imply: a change of price is no fault."""
    own = body(row)
    for i in range(len(values)):
        expected[i] = math.nan
    if own[CLOCK] < own[UNJUDGED_FROM]:
        output = int(own[OUTPUT])
        expected[output] = part(_pack(row), 0)[FORECASTS + output] + _effects(row, values, False)


def _describe_term(term: Floats) -> str:
    source = {PULSE: "a pulse", STEP: "a step"}.get(int(term[SOURCE]), f"a unit of member {term[SOURCE] + 1:.0f}")
    when = f"after {term[DELAY]:.0f} periods" if term[DELAY] else "at once"
    decay = f", of which {term[DECAY]:.0%} carries over each period" if term[DECAY] >= 0.05 else ""
    return f"{source} {'adds' if term[GAIN] > 0 else 'takes off'} {abs(term[GAIN]):.3g} {when}{decay}"


def terms_of(row: Floats) -> list[Floats]:
    """The terms of a row."""
    return unpacked(_pack(row))[1:]


def _describe(row: Floats) -> str:
    effects = "; ".join(map(_describe_term, terms_of(row))) or "no input has a clear effect yet"
    return f"member {body(row)[OUTPUT] + 1:.0f} forecast from its own past and its inputs: {effects}"


EFFECTS = Recursion(45, _step, _shift, _describe, lambda row: [part(_pack(row), 0)], _expect)


def term_row(term: Term, source: int, origin: float, times: list[int]) -> Floats:
    """A term at rest, with its input at `origin`."""
    slots = [source, term.delay, term.decay, term.gain, term.next_gain or 0.0, origin, 0.0]
    return np.concatenate([slots, np.zeros(term.delay + 1), times], dtype=float)


@kernel
def run_term(term: Floats, inputs: Floats, effects: Floats, foreseen: Floats) -> None:
    """Step a term through inputs, noting the effects. `foreseen` has forecasts: of inputs, then of effects."""
    for t in range(len(inputs)):
        foreseen[t] = advance(term, foreseen[t] - term[ORIGIN], False)
        effects[t] = advance(term, inputs[t] - term[ORIGIN], True)


def effects_row(output: int, clock: int, unjudged_from: float, inner: Floats, terms: list[Floats]) -> Floats:
    """The row for an inner row and terms that have all been run for `clock` periods."""
    now = recursion.forecasts_of(inner)
    row = new_row(EFFECTS, now, [output, clock, unjudged_from], np.zeros(len(now)), packed([inner, *terms]))
    recursion.load(row)
    _forecast(row)
    return row
