"""The most that one message may hold. docs/payloads.md states each limit."""

from trigg.daemon.intake.faults import Unreadable

MAX_PAYLOAD = 2**20
MAX_DEPTH = 64
MAX_RECORDS = 10_000
MAX_VALUES = 50_000
MAX_LABEL = 512
MAX_TAGS = 64
MAX_KEY = 4096
"""The characters in all the labels of a series together, names included."""


def check_records(count: int) -> None:
    """Refuse a message of too many records."""
    if count > MAX_RECORDS:
        raise Unreadable(f"the message has {count:,} records, and the limit is {MAX_RECORDS:,}. Send smaller batches")
