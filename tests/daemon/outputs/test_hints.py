import asyncio

import numpy as np
import pytest
import structlog

from tests.commands import trigg
from tests.daemon.outputs.standin import FEED, StandIn, client_of, eventually, get
from trigg.daemon.outputs import hints
from trigg.daemon.service.pipeline.deliveries import Deliveries

RANDOM = np.random.default_rng(0)
COUNTER = RANDOM.poisson(50, 300).cumsum().astype(float)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (COUNTER, True),
        (np.r_[COUNTER, np.nan, COUNTER], True),
        (RANDOM.poisson(0.2, 300).cumsum(), True),
        (COUNTER[:15], False),
        (np.full(300, 7.0), False),
        (np.arange(300) % 24, False),
        (np.arange(300) + RANDOM.normal(100, 1, 300), False),
        (np.arange(-300, 0), False),
    ],
    ids=["counter", "reset", "slow", "short", "constant", "sawtooth", "noisy growth", "negative"],
)
def test_a_counter_is_told_from_what_only_resembles_one(values, expected):
    assert hints.is_counter(np.array(values, float)) is expected


@pytest.mark.parametrize(("aggregate", "hinted"), [("last", 1), ("delta", 0)])
async def test_the_hint_is_in_the_api_and_once_in_the_log_unless_the_feed_has_delta(monkeypatch, aggregate, hinted):
    source, looks = StandIn(feed=f'{FEED}aggregate = "{aggregate}"'), []
    source.feed(np.array([RANDOM.normal(100, 1, 60), COUNTER[:60]]))
    monkeypatch.setattr(hints, "feed_hint", lambda view, real=hints.feed_hint: looks.append(view) or real(view))
    monkeypatch.setattr(hints, "PAUSE", 0.01)
    deliveries = Deliveries(source)
    with structlog.testing.capture_logs() as logged:
        deliveries.start()
        await eventually(lambda: looks)
        async with client_of(source) as client:
            shown = [(await get(client, f"/api/v1/series/{source.id(item)}"))["hint"] for item in (0, 1)]
            assert ("only ever rises" in await get(client, f"/series/{source.id(1)}")) == hinted
        await eventually(lambda: len(logged) >= hinted)
        await asyncio.sleep(0.1)
        await deliveries.stop()
    assert [line["hint"] for line in logged if "hint" in line] == [hint for hint in shown if hint]
    assert (shown[0], ("item=1" in (shown[1] or ""))) == (None, hinted)


def test_replay_gives_the_hint(tmp_path):
    (tmp_path / "counter.csv").write_text("value\n" + "\n".join(map(str, COUNTER)))
    assert 'aggregate = "delta"' in trigg("replay", tmp_path / "counter.csv", "--model", "ses").out
