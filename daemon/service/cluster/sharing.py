"""Who should hold which lease. Every worker works this out for itself, from the same keys."""

from collections.abc import Collection, Mapping


def share_out(holders: Mapping[str, str], workers: Collection[str]) -> dict[str, str]:
    """A worker for each lease, given who holds it now: as even as can be, and with as few moves as that allows."""
    if not workers:
        return {}
    held = {worker: [lease for lease, holder in holders.items() if holder == worker] for worker in sorted(workers)}
    each, extra = divmod(len(holders), len(workers))
    by_load = sorted(held, key=lambda worker: -len(held[worker]))
    quotas = {worker: each + (place < extra) for place, worker in enumerate(by_load)}
    plan = {lease: worker for worker, leases in held.items() for lease in leases[: quotas[worker]]}
    places = [worker for worker, leases in held.items() for _ in range(quotas[worker] - len(leases))]
    return plan | dict(zip((lease for lease in holders if lease not in plan), places, strict=True))
