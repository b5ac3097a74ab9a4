"""What a cluster calls its partitions, and a worker's leases in a few words."""

from collections.abc import Sequence

_PARTITION = "partition-"


def partition_lease(number: int) -> str:
    return f"{_PARTITION}{number}"


def holdings(leases: Sequence[str]) -> str:
    """As in "8 partitions, intake-main"."""
    others = sorted(name for name in leases if not name.startswith(_PARTITION))
    count = len(leases) - len(others)
    return ", ".join([f"{count} partition{'s' * (count != 1)}", *others])
