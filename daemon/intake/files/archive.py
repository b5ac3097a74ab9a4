"""The one table in a zip archive."""

import re
import zipfile
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import IO

from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import folded
from trigg.numeric.naming import unknown

ZIP = b"PK\x03\x04"
_CLUTTER = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^/]*$|Thumbs\.db$)|/$")
_COMPANION = re.compile(r"read_?me|licen[cs]e|meta_?data|\.(?:pdf|md|html?|xml|docx?|png|jpg)$", re.IGNORECASE)


def open_member(data: IO[bytes], name: str | None, stack: ExitStack, notes: list[str]) -> tuple[IO[bytes], bool] | None:
    """The file named, or else the only table, and whether the name was used. None for a workbook. Raises Unreadable."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(data))
        names = [each for each in archive.namelist() if not _CLUTTER.search(each)]
        if "[Content_Types].xml" in names:
            return None
        if {"mimetype", "content.xml"} <= set(names):
            raise Unreadable("this is an OpenDocument file. Save it as CSV or xlsx")
        tables = [each for each in names if not _COMPANION.search(PurePosixPath(each).name)] or names
        named = [each for each in names if name and folded(name) in map(folded, _spellings(each))]
        if not named and len(tables) != 1:
            if name:
                raise Unreadable(unknown("file", name, [quoted(each)[1:-1] for each in names[:50]]))
            listed = f": {', '.join(map(quoted, tables[:6]))}. Choose one with --sheet" if tables else ""
            raise Unreadable(f"this zip archive holds {len(tables):,} files{listed}")
        chosen = (named or tables)[0]
        if len(names) > 1:
            notes.append(f"Only {quoted(chosen)} is read from the archive.")
        if archive.getinfo(chosen).flag_bits & 1:
            raise Unreadable("this zip archive has a password. Unpack it first")
        return stack.enter_context(archive.open(chosen)), bool(named)
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise Unreadable(
            f"this is a zip archive, but not an xlsx workbook or a table that can be read ({quoted(error)})"
        ) from None


def _spellings(member: str) -> tuple[str, ...]:
    return member, PurePosixPath(member).name, PurePosixPath(member).stem
