"""What an alarm on a threshold says. `side` is 0 for the upper one, and 1 for the lower."""

from trigg.daemon.engine.alarms.wording import moment, number
from trigg.daemon.engine.contract.records import LATEST
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.time.periods import MONTH, WEEK, YEAR, Periods
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_RATES = {YEAR: "a year", MONTH: "a month", WEEK: "a week", DAY: "a day", HOUR: "an hour", MINUTE: "a minute"}


def likely(periods: Periods, bound: float, side: int, now: int, steps: int, pace: float) -> str:
    time = min(now + int(steps * pace), LATEST) if periods.event else periods.start_of(periods.index_of(now) + steps)
    then = periods.zone.moment(time)
    days = (then.date() - periods.zone.moment(now).date()).days
    if pace >= WEEK:
        when = f"{'in' if periods.length >= MONTH else 'by'} {moment(periods, time)}"
    elif pace < DAY and time - now < DAY:
        when = f"at about {then:%H:%M}" + f" on {_DAYS[then.weekday()]}" * bool(days)
    else:
        when = f"on {_DAYS[then.weekday()] if days < 7 else moment(periods, time).rpartition(' on ')[2]}"
    return f"Likely to {'fall below' if side else 'pass'} {_exact(bound)} {when}"


def passed(periods: Periods, bound: float, side: int, since: int) -> str:
    return f"{'Below' if side else 'Above'} {_exact(bound)} since {moment(periods, since)}"


def standing(plan: Plan, bound: float, value: float, rate: float) -> str:
    """`rate` is the trend in a microsecond."""
    if not rate:
        return f"now {_beside(value, bound)}"
    scale = max(plan.periods.length, min(plan.within or HOUR, DAY))
    unit, each = next((pair for pair in _RATES.items() if pair[0] <= scale), (SECOND, "a second"))
    return f"now {_beside(value, bound)}, {'rising' if rate > 0 else 'falling'} {number(abs(rate) * unit, 2)} {each}"


def over(bound: float, value: float, side: int, has_passed: bool) -> str:
    if has_passed:
        return f"Back {'above' if side else 'below'} {_exact(bound)}, at {_beside(value, bound)}"
    return f"No longer likely to {'fall below' if side else 'pass'} {_exact(bound)}; now {_beside(value, bound)}"


def _exact(bound: float) -> str:
    return f"{bound:,.15g}"


def _beside(value: float, bound: float) -> str:
    """With enough digits to tell it from the bound."""
    digits = next((digits for digits in range(3, 15) if number(value, digits) != number(bound, digits)), 3)
    return number(value, digits)
