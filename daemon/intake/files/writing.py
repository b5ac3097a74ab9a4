"""Writing text into CSV files."""

import re

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def safe_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula: an apostrophe goes before any that it might."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def csv_cell(text: str) -> str:
    """Safe text as a cell, in quotes if it holds anything at which a spreadsheet of any locale would split it."""
    text = safe_text(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
