"""Numbers with something after them: a unit, which may change scale from row to row, or a footnote mark."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from trigg.daemon.intake.values import parse_number

NO_FIGURE = re.compile(r":(?: ?@?[a-zA-Z]{1,3})?|\.{1,4}|…|[–—]|--|\[[a-z]{1,2}\]|\((?:NA|[DSX])\)")
"""How statistical offices mark a figure that is lacking or withheld."""
FOOTNOTE = "*"

_SUFFIXED = re.compile(
    r"(?P<number>[-+−]?[$£¥€]?[-+−]?[.,]?\d(?:[\d.,'’ \xa0\u202f]*\d)?(?:[eE][+-]?\d+)?+%?+)"
    r"(?:\s?(?P<unit>(?:[^\W\d_¹²³⁰⁴-⁹]|[°℃℉‰])[\w°/·%]{0,11}(?: [^\W\d][\w/]{0,11})?))?"
    r"(?P<note>(?:\s?(?:[*†‡§]{1,3}|\[[\w ,]{1,10}\]|\(\w{1,2}\)|[¹²³⁰⁴-⁹]{1,2}[)⁾]?)){0,3})"
)
_NOTE_ON_DATE = re.compile(r"(?<=\d)(?:\s?(?:[*†‡§]{1,3}|\[[\w ,]{1,10}\]|\(\w{1,2}\)|[¹²³⁴-⁹]|[eprEPR]))$")
_FLAG = re.compile(r"[bdefmnprsu]|b?d?e?f?p?r?s?u?|[EPR]")  # Eurostat's and others': provisional, estimated, revised
_MAGNITUDES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "mn": 1e6, "B": 1e9, "Bil": 1e9, "bn": 1e9, "Tri": 1e12}
_MAGNITUDES |= {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12, "G": 1e9, "T": 1e12}
_PREFIXES = {"": 1.0, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15} | {f"{p}i": 1024.0**n for n, p in enumerate("KMGTP", 1)}
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ns": 1e-9,
        "µs μs us": 1e-6,
        "ms": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86_400.0,
        "week weeks": 604_800.0,
        "year years": 31_556_952.0,
    }.items()
    for name in names.split()
}


class Scales(NamedTuple):
    """What to multiply by, for each suffix that a column may have, and what to tell the user about it."""

    factors: Mapping[str, float]
    remark: str


def split_suffix(cell: str) -> tuple[str, str] | None:
    """The number in a cell, as text, and its unit or FOOTNOTE. None if it is not a number with something after it."""
    found = _SUFFIXED.fullmatch(cell.strip()) if len(cell) < 80 else None
    if not found or not (found["unit"] or found["note"]):
        return None
    return found["number"], found["unit"] or FOOTNOTE


def is_measure(cell: str) -> bool:
    """Whether a cell is a number with a unit or a mark. Something like 12B or 007x is more often a code."""
    parts = split_suffix(cell)
    if not parts or re.match(r"0\d|\d+(?:[B-UX-Za-rt-z]|st|nd|rd|th|[A-Za-z]+\d\w*)$", cell.strip()):
        return False
    return any(parse_number(parts[0], mark) is not None for mark in ".,")


def is_footnoted(cell: str) -> bool:
    """Whether a cell is a number with a footnote mark."""
    parts = split_suffix(cell)
    return parts is not None and _is_mark(parts[1])


def without_note(date: str) -> str:
    """A date without the footnote mark after it, as in "2024 [p]" or "2024-03*"."""
    return _NOTE_ON_DATE.sub("", date.strip()[:80])


def _is_mark(suffix: str) -> bool:
    return suffix == FOOTNOTE or (suffix != "m" and bool(_FLAG.fullmatch(suffix)))


def scales(counts: Mapping[str, int]) -> Scales:
    """From how many of a column's numbers, zeros aside, have each suffix; "" is none. Any left out are faults."""
    units = sorted((suffix for suffix in counts if suffix not in ("", FOOTNOTE)), key=lambda unit: -counts[unit])
    plain = {"": 1.0, FOOTNOTE: 1.0}
    bare = counts.get("", 0) + counts.get(FOOTNOTE, 0)
    if units and all(unit in _MAGNITUDES for unit in units) and (bare or units not in (["K"], ["B"], ["G"], ["T"])):
        return Scales(plain | _MAGNITUDES, f"has {_listed(units)} after numbers, which are multiplied out")
    is_time = not bare and all(unit in _SECONDS for unit in units)
    if not units or (all(map(_is_mark, units)) and not is_time) or bare >= sum(counts[unit] for unit in units):
        marks = [suffix for suffix in counts if suffix and _is_mark(suffix)]
        return Scales(plain | dict.fromkeys(marks, 1.0), "has footnote marks, which are ignored" * bool(marks))
    base, factors = max(_families(units[0]), key=lambda family: sum(unit in family[1] for unit in units))
    used = [unit for unit in units if unit in factors]
    if len({factors[unit] for unit in used}) == 1:
        return Scales(dict.fromkeys(used, 1.0), f"is in {units[0]}")
    return Scales(factors, f"has {_listed(used)}, and is read in {base}")


def _families(unit: str) -> list[tuple[str, dict[str, float]]]:
    """Each base that a unit could be a multiple of, with all the multiples of that."""
    bases = [unit[len(prefix) :].strip() for prefix in _PREFIXES if unit.startswith(prefix) and unit != prefix]
    multiples = [
        (base, {f"{prefix}{gap}{base}".strip(): factor for prefix, factor in _PREFIXES.items() for gap in ("", " ")})
        for base in bases
    ]
    return [("s", _SECONDS)] * (unit in _SECONDS) + multiples


def _listed(units: Collection[str]) -> str:
    return ", ".join(list(units)[:6])
