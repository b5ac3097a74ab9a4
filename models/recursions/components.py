"""The recursion behind every kind of exponential smoothing: a level, a damped slope, seasons and a passing deviation.

The equations are those of Holt and Winters, with Gardner and McKenzie's damping and Taylor's second season and
first-order correction for what the last error leaves behind.
"""

import math
from collections.abc import Sequence

import numpy as np

from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

ALPHA, BETA, PHI, RHO, MULTIPLICATIVE, GAIN, LEVEL, SLOPE, DEVIATION, SEASONS = range(HEADER, HEADER + 10)
# From SEASONS to the end of the row, a block for each season:
LENGTH, PHASE, GAMMA, FACTORS = range(4)

# A season that multiplies is divided by, which the textbook may do because its factors are never near 0. A shop's
# Sundays are. Each limit below gives up the exact equations in such periods, so that one sale cannot wreck the model.
QUIET = 0.3  # under this factor, an error counts for the level in proportion to the factor, not to its inverse
SHUT = 0.05  # under this factor, a shift is added to the level as it is, not divided by the factor
_LEAST_FACTOR = 0.01  # a factor learns as if it were at least this, or one that reached 0 would stay there
_LARGEST_RISE = 3.0  # times what was expected: a larger excess teaches a factor no more, so a spike is not relived


@kernel
def _season(row: Floats, lead: int) -> float:
    """The seasons' joint factor, or their sum, `lead` periods after the next."""
    joint, at = row[MULTIPLICATIVE], SEASONS
    while at < len(row):
        length, phase = int(row[at + LENGTH]), int(row[at + PHASE])
        factor = row[at + FACTORS + ((phase + lead) % length if lead else phase)]
        joint = joint * factor if row[MULTIPLICATIVE] else joint + factor
        at += FACTORS + length
    return float(joint)


@kernel
def step_components(row: Floats, value: float) -> None:
    """One period. Fitting calls it directly, to spare the dispatch table."""
    seen, multiplicative = not math.isnan(value), row[MULTIPLICATIVE] != 0
    if math.isnan(row[FORECAST]):
        if not seen:
            return
        row[LEVEL], row[FORECAST], seen = value, value, False
    slope = row[PHI] * row[SLOPE]
    level, deviation, unexplained = row[LEVEL] + slope, row[RHO] * row[DEVIATION], 0.0
    if seen:
        deviation += value - row[FORECAST]
        change = deviation
        if multiplicative:
            season = _season(row, 0)
            change *= 1 / season if season > QUIET else season / QUIET**2
        # l ← l + φb + αe,  b ← φb + αβe. The gain falls as 1/n to α, so that a slow level starts as a plain mean.
        gain = row[GAIN]
        level += gain * change
        slope += row[ALPHA] * row[BETA] * change
        if gain > row[ALPHA]:
            slower = gain / (1 + gain)
            row[GAIN] = slower if slower > row[ALPHA] else row[ALPHA]
        unexplained = (1 - gain) * deviation
        if multiplicative:
            scale = level * (season if season > _LEAST_FACTOR else _LEAST_FACTOR)
            unexplained = (value - level * season) / scale if level > 0 and value >= 0 else 0.0
            unexplained = unexplained if unexplained < _LARGEST_RISE else _LARGEST_RISE
    row[LEVEL], row[SLOPE], row[DEVIATION] = level, slope, deviation
    joint, at = row[MULTIPLICATIVE], SEASONS
    while at < len(row):
        length, phase = int(row[at + LENGTH]), int(row[at + PHASE])
        # s ← s + γ(y − l − s), or s + γ(y/l − s)
        factor = row[at + FACTORS + phase]
        weight = (factor if factor > _LEAST_FACTOR else _LEAST_FACTOR) if multiplicative else 1.0
        row[at + FACTORS + phase] = factor + row[at + GAMMA] * unexplained * weight
        phase = phase + 1 if phase + 1 < length else 0
        row[at + PHASE] = phase
        joint = joint * row[at + FACTORS + phase] if multiplicative else joint + row[at + FACTORS + phase]
        at += FACTORS + length
    level += row[PHI] * slope
    row[FORECAST] = (level * joint if multiplicative else level + joint) + row[RHO] * deviation


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    # With r the deviation from level and season, r = e/(1 − ρB) and y = c(B)·r, so ψⱼ = cⱼ + ρψⱼ₋₁.
    first, level, damping, damped, deviation, response = _season(row, 0), row[LEVEL], 1.0, 0.0, row[DEVIATION], 0.0
    for lead in range(len(forecasts)):
        direct = row[GAIN] + row[ALPHA] * row[BETA] * damped if lead else 1.0
        damping *= row[PHI]
        damped += damping
        deviation *= row[RHO]
        trend, season = level + damped * row[SLOPE], _season(row, lead)
        forecasts[lead] = (trend * season if row[MULTIPLICATIVE] else trend + season) + deviation
        if lead and row[MULTIPLICATIVE]:
            direct *= season / first if first > QUIET else season * first / QUIET**2
        at = SEASONS
        while at < len(row):
            length = int(row[at + LENGTH])
            if lead and lead % length == 0:
                direct += row[at + GAMMA] * (1 - row[GAIN])
            at += FACTORS + length
        response = direct + row[RHO] * response
        responses[lead] = response
        if math.isnan(row[FORECAST]):
            forecasts[lead] = math.nan


@kernel
def _shift(row: Floats, amount: float) -> None:
    season = _season(row, 0) if row[MULTIPLICATIVE] else 1.0
    change = amount / season if season > SHUT else amount
    row[LEVEL] += change
    row[FORECAST] += change * season


def season_blocks(row: Floats) -> list[Floats]:
    """A view of each season's block."""
    blocks, at = [], SEASONS
    while at < len(row):
        blocks.append(row[at : at + FACTORS + int(row.item(at + LENGTH))])
        at += len(blocks[-1])
    return blocks


def _describe(model: Floats) -> str:
    row = model[:SEASONS].tolist()
    if math.isnan(row[FORECAST]):
        return "a level, as yet unknown"
    pace = "follows the latest value" if row[GAIN] > 0.95 else f"takes up {row[GAIN]:.0%} of each error"
    parts = [f"a level of {row[LEVEL]:.4g} that {pace}"]
    if row[SLOPE]:
        fading = " and levelling off" if row[PHI] < 1 else ""
        parts.append(f"{'rising' if row[SLOPE] > 0 else 'falling'} by {abs(row[SLOPE]):.3g} a period{fading}")
    for block in season_blocks(model):
        factors = block[FACTORS:].tolist()
        low, high = min(factors), max(factors)
        reach = f"{low - 1:+.0%} to {high - 1:+.0%}" if row[MULTIPLICATIVE] else f"{low:+.3g} to {high:+.3g}"
        parts.append(f"a pattern that repeats every {len(factors)} periods ({reach})")
    if row[RHO]:
        parts.append(f"{row[RHO]:.0%} of a deviation carried into the next period")
    return ", ".join(parts)


COMPONENTS = Recursion(20, step_components, _project, _shift, _describe)


def components(alpha: float, patterns: Sequence[Floats] = (), multiplicative: bool = False) -> Floats:
    """A row with no slope and fixed seasons, each pattern starting at its first factor. No level yet."""
    row = np.zeros(SEASONS + sum(FACTORS + len(pattern) for pattern in patterns))
    row[CODE], row[FORECAST], row[ALPHA], row[GAIN], row[PHI] = COMPONENTS.code, np.nan, alpha, alpha, 1.0
    row[MULTIPLICATIVE] = multiplicative and len(patterns) > 0
    at = SEASONS
    for pattern in patterns:
        row[at + LENGTH] = len(pattern)
        row[at + FACTORS : at + FACTORS + len(pattern)] = pattern
        at += FACTORS + len(pattern)
    return row


@kernel
def begin(row: Floats, level: float) -> None:
    """Give a row the level that it has before its first period, and so its first forecast."""
    row[LEVEL] = level
    level += row[PHI] * row[SLOPE]
    row[FORECAST] = level * _season(row, 0) if row[MULTIPLICATIVE] else level + _season(row, 0)
