"""Numbers as devices and spreadsheets write them."""

import math
import re

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import LARGEST
from trigg.daemon.intake.faults import Unreadable, quoted

MISSING_WORDS = frozenset({"", "null", "none", "nan", "-nan", "unknown", "unavailable", "na", "n/a", "#n/a", "-"})
_BOOLEANS = {"true": 1.0, "false": 0.0}
_LONGEST = 400  # the largest float, written out in full
_TOO_LARGE = f"the value is infinite, or beyond ±{LARGEST:g}"

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$£¥€₹₩₽₺₪₫₱₴฿￥]|kr\.?|zł|Kč|Ft|Fr\.|"
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR)"
)
_DRESSED = re.compile(
    rf"(?P<before>[+-]?) ?(?:{_CURRENCY} ?)?(?P<open>\(?)(?:{_CURRENCY} ?)?(?P<sign>[+-]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][+-]?\d+)?"
    rf"(?P<after>-?)(?: ?(?:{_CURRENCY}|%))?(?P<close>\)?)"
)
_NIL = re.compile(rf"{_CURRENCY} *-|- *{_CURRENCY}")  # zero, in a spreadsheet's accounting format
_DIGITS = {  # groups of three, or India's groups of two and a last of three
    mark: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?:(?:[{other}' ]\d{{3}})+|(?:{other}\d\d)+{other}\d{{3}}))"
        rf"(?:[{mark}](?P<fraction>\d*))?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
_TYPOGRAPHY = str.maketrans("−–－．，’\xa0\u202f\u2009０１２３４５６７８９", "---.,'   0123456789")


def parse_number(text: str, decimal: str | None) -> float | None:
    """The number in stripped text, or None. Thousands separators and currency signs need `decimal` to be known."""
    if len(text) > _LONGEST:
        return None
    if decimal != "," and _PLAIN.fullmatch(text):
        return float(text)
    text = text.translate(_TYPOGRAPHY)
    if _NIL.fullmatch(text):
        return 0.0
    dressed = _DRESSED.fullmatch(text)
    if not dressed or (decimal is None and "," in text) or bool(dressed["open"]) != bool(dressed["close"]):
        return None
    signs = dressed["before"] + dressed["open"] + dressed["sign"] + dressed["after"]
    digits = _DIGITS[decimal or "."].fullmatch(dressed["digits"])
    if not digits or len(signs) > 1:
        return None
    whole = re.sub(r"\D", "", digits["whole"])
    size = float(f"{whole}.{digits['fraction'] or 0}{dressed['exponent'] or ''}")
    return size if signs in ("", "+") else -size


class ValueReader:
    """Turns what a feed sends into a float. NaN is a missing value."""

    def __init__(self, feed: FeedConfig) -> None:
        self.decimal = feed.decimal
        low, high = feed.valid_range or (-LARGEST, LARGEST)
        self.low, self.high = max(low, -LARGEST), min(high, LARGEST)
        self.sentinels = frozenset(s for s in feed.sentinels if not isinstance(s, str))
        self.has_own_words = bool(feed.words) or len(self.sentinels) < len(feed.sentinels)
        self._words = {
            **dict.fromkeys(MISSING_WORDS, math.nan),
            **_BOOLEANS,
            **{word.strip().casefold(): number for word, number in feed.words.items()},
            **{word.strip().casefold(): math.nan for word in feed.sentinels if isinstance(word, str)},
        }

    def read(self, given: object) -> float:
        """The value of a JSON scalar or of text. Raises Unreadable."""
        number = self._number(given)
        return number if self.low <= number <= self.high else self._outside(number)

    def product(self, factors: list[object], constant: float) -> float:
        """Their product. Sentinels apply to each of them, and the valid range to the result. Raises Unreadable."""
        number = math.prod(map(self._number, factors)) * constant
        return number if self.low <= number <= self.high else self._outside(number)

    def _outside(self, number: float) -> float:
        if number != number:
            return number
        if abs(number) > LARGEST:
            raise Unreadable(_TOO_LARGE)
        raise Unreadable(f"the value {number:g} is outside valid_range, {self.low:g} to {self.high:g}")

    def _number(self, given: object) -> float:
        if given is None:
            return math.nan
        if isinstance(given, str):
            number = self.from_text(given, self.decimal)
        elif isinstance(given, (float, int)):
            number = given
        elif isinstance(given, list):
            raise Unreadable("the value is a list. Name one element in `value`, as in Power[0]")
        else:
            raise Unreadable("the value is an object. Name one of its keys in `value`, as in ENERGY.Power")
        if number is None:
            raise Unreadable(f"the value {quoted(given)} is not a number{self._hint(str(given).strip())}")
        if number != number or number in self.sentinels:
            return math.nan
        if not -LARGEST <= number <= LARGEST:
            raise Unreadable(_TOO_LARGE)
        return float(number)

    def from_text(self, text: str, decimal: str | None) -> float | None:
        """The number that a word or digits stand for, or None. Sentinels and the valid range are not applied."""
        text = text.strip()
        word = self._words.get(text.casefold())
        return parse_number(text, decimal) if word is None else word

    def _hint(self, text: str) -> str:
        marks = [mark for mark in ",." if parse_number(text, mark) is not None]
        if marks:
            return ". Set " + " or ".join(f'decimal = "{mark}"' for mark in marks) + " to read it"
        return ". Give it one in `words`, or list it in `sentinels`" if text.isalpha() else ""
