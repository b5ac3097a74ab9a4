from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from trigg.daemon.service.cluster.sharing import share_out

holders = st.lists(st.sampled_from(["", "dead", *"abcde"]), min_size=1, max_size=40).map(
    lambda names: {f"lease{number}": name for number, name in enumerate(names)}
)
workers = st.sets(st.sampled_from("abcde"), min_size=1)


@given(holders, workers)
def test_leases_are_spread_evenly_and_then_stay(held, alive):
    plan = share_out(held, alive)
    loads = [Counter(plan.values())[worker] for worker in alive]
    assert (plan.keys(), sum(loads)) == (held.keys(), len(held))
    assert max(loads) - min(loads) <= 1
    assert share_out(plan, alive) == plan


@given(holders, workers)
def test_no_worker_both_gives_and_takes(held, alive):
    moves = [(held[lease], worker) for lease, worker in share_out(held, alive).items() if held[lease] != worker]
    assert not {giver for giver, _ in moves} & {taker for _, taker in moves}


def test_a_fourth_worker_takes_a_quarter_and_nothing_else_moves():
    held = {str(number): "abc"[number % 3] for number in range(24)}
    assert [worker for lease, worker in share_out(held, "abcd").items() if worker != held[lease]] == ["d"] * 6
