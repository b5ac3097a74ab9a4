"""The ids of a file's rows, made as they are for messages, so that the lines of one receipt all count."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby

from trigg.daemon.engine.contract.records import digest
from trigg.daemon.intake.conditions import id_text
from trigg.daemon.intake.payloads.encoder import Origin


def messages_of(receipts: Sequence[Hashable], times: Sequence[int], contents: Sequence[Hashable]) -> list[int]:
    """For each row of a flat table, a number for the message that it would have been a line of.

    Rows in a run with one id are one message. A later run with that id is more of it, as in a file that is sorted by
    item, unless it has another time or is the first run over again. Then it is the same id sent twice.
    """
    messages: list[int] = []
    firsts: dict[Hashable, slice] = {}
    for receipt, rows in groupby(receipts):
        run = slice(len(messages), len(messages) + sum(1 for _ in rows))
        first = firsts.setdefault(receipt, run)
        goes_on = times[run.start] in times[first] and contents[run] != contents[first]
        messages += [first.start if goes_on else run.start] * (run.stop - run.start)
    return messages


def digests(origins: Sequence[Origin], series: Sequence[Hashable]) -> Iterator[int]:
    """The digest of each row's id, or 0."""
    lines: Counter[Hashable] = Counter()
    for origin, own in zip(origins, series, strict=True):
        line = 1
        if origin.message is not None:
            line = lines[origin, own] = lines[origin, own] + 1
        text = id_text(origin.id, origin.negated, line) if origin.id else ""
        yield digest(text) if text else 0
