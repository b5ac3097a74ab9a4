"""Getting at a file's bytes, through standard input and compression, and at its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from trigg.daemon.config.text import marked_encoding
from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.archive import ZIP, open_member
from trigg.daemon.intake.files.code_pages import code_page

STDIN = Path("-")
_READ = 2**20
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"ARROW1": "an Arrow file",
    b"SQLite format 3": "an SQLite database",
    b"%PDF": "a PDF document",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}


@dataclass
class Opened:
    """A file's uncompressed bytes, which can be read more than once."""

    data: IO[bytes]
    _stored: IO[bytes]
    _size: int
    sheet: str | None
    """The one asked for, unless that name has chosen a file in an archive."""
    text: io.TextIOWrapper | None = None
    """Held here, because a wrapper that is dropped closes the file."""

    def start(self, size: int = 1024) -> bytes:
        """The first bytes. Reading begins again after this."""
        self.data.seek(0)
        start = self.data.read(size)
        self.data.seek(0)
        return start

    def done(self) -> float:
        """The share of the file that has been read."""
        return self._stored.tell() / max(self._size, 1)


@contextmanager
def open_bytes(path: Path, sheet: str | None, notes: list[str]) -> Iterator[Opened]:
    """Open a file, or standard input for "-". Raises Unreadable."""
    with ExitStack() as stack:
        try:
            stored: IO[bytes] = sys.stdin.buffer if path == STDIN else stack.enter_context(path.open("rb"))
        except OSError as error:
            raise Unreadable(f"cannot be read: {error.strerror}") from None
        if path == STDIN or not stored.seekable():
            pipe, stored = stored, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(pipe, stored)
        opened = Opened(stored, stored, stored.seek(0, io.SEEK_END), sheet)
        if opened.start().startswith(ZIP) and (member := open_member(stored, sheet, stack, notes)):
            opened.data, opened.sheet = member[0], None if member[1] else sheet
        for mark, module in ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY&SY", bz2), (rb"\xfd7zXZ", lzma)):
            if re.match(mark, opened.start()):
                opened.data = cast(IO[bytes], stack.enter_context(module.open(opened.data)))
                break
        for mark, name in _FOREIGN.items():
            if opened.start().startswith(mark):
                raise Unreadable(f"this is {name}. Save it as CSV, JSON Lines, xlsx or Parquet")
        yield opened
        if opened.text:
            opened.text.detach()


def open_text(opened: Opened, encoding: str | None, notes: list[str]) -> io.TextIOWrapper:
    """The text of a file, with its line ends as they are. Raises Unreadable."""
    start = opened.start()
    marked = marked_encoding(start)
    if not marked and not encoding and b"\0" in start:
        raise Unreadable("this is not text. Trigg reads CSV, TSV, JSON Lines and xlsx")
    encoding = marked or encoding or _unmarked_encoding(opened, notes)
    opened.data.seek(0)
    try:
        return io.TextIOWrapper(opened.data, encoding, newline="")
    except LookupError:
        raise Unreadable(f'unknown encoding "{encoding}". Name it like utf-8, cp1252 or shift_jis') from None


def _unmarked_encoding(opened: Opened, notes: list[str]) -> str:
    """UTF-8 if all of the file is, since the first accent may come after a million rows."""
    decoder, line, has_utf8 = codecs.getincrementaldecoder("utf-8")(), 1, False
    while True:
        data = opened.data.read(_READ)
        try:
            has_utf8 |= not decoder.decode(data, final=not data).isascii()
        except UnicodeDecodeError as error:
            data, before = error.object, error.object[: error.start]
            if has_utf8 or not before[: before.rfind(b"\n") + 1].isascii():
                line += before.count(b"\n")
                raise Unreadable(
                    f"line {line:,} is not UTF-8, though earlier lines are. Mend the line, or pass --encoding"
                ) from None
            return _code_page(data + opened.data.readline(_READ), notes)
        if not data:
            return "utf-8"
        line += data.count(b"\n")


def _code_page(data: bytes, notes: list[str]) -> str:
    cells = list(dict.fromkeys(cell for cell in re.split(rb'[\r\n,;\t"]+', data) if not cell.isascii()))[:2000]
    sample = b" ".join(cells)
    encoding = code_page(sample)
    example = cells[0].decode(encoding, errors="replace")[:40]
    notes.append(f'The text is not UTF-8, and is read as {encoding}, as in "{example}". If wrong, pass --encoding.')
    return encoding
