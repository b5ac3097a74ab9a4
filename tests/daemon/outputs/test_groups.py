import numpy as np
import pytest

from tests.daemon.outputs.standin import FEED, StandIn, client_of, get, samples

GROUP = '[[group]]\nname = "trio"\nfeed = "f"\nmembers = { item = ["0", "1", "2"] }\nfalse_alarm_every = 1000\n'


@pytest.fixture
def source():
    """Three series that move together, until the last goes its own way."""
    random = np.random.default_rng(0)
    values = 100 + 10 * random.normal(size=150) + random.normal(size=(3, 150))
    values[2, -1] += 25
    source = StandIn(feed=FEED + GROUP)
    source.feed(values)
    return source


async def test_a_groups_alarm_is_open_everywhere_and_names_its_member(source):
    (raised,) = source.of_type("alarm")
    async with client_of(source) as client:
        (alarm,) = (await get(client, "/api/v1/alarms"))["alarms"]
        (listed,) = (await get(client, "/api/v1/groups"))["groups"]
        group, text = await get(client, f"/api/v1/groups/{listed['id']}"), await get(client, "/metrics")
        assert f'href="groups/{listed["id"]}"' in await get(client, "/")
        assert "Accept the new pattern" in await get(client, f"/groups/{listed['id']}")
    assert (alarm["id"], alarm["group"], alarm["member"]) == (raised.id, "trio", {"item": "2"})
    assert alarm["url"].endswith(f"/groups/{listed['id']}")
    last = group["history"][-1]
    assert last["t2"] > last["limit"]
    assert group["members"][np.argmax(last["shares"])]["series"] == source.id(2)
    assert [each.labels for each in samples(text, "trigg_alarm")] == [{"feed": "f", "group": "trio", "kind": "joint"}]
    assert [each.value for each in samples(text, "trigg_group_share")] == last["shares"]
    assert [each.value for each in samples(text, "trigg_open_alarms")] == [1]


async def test_a_group_takes_actions_under_its_own_route(source):
    group = source.of_type("alarm")[0].series
    async with client_of(source) as client:
        assert (await client.post(f"/api/v1/series/{group}/accept")).status == 404
        assert (await client.post(f"/api/v1/groups/{group}/accept")).status == 200
        assert (await get(client, "/api/v1/alarms"))["total"] == 0
        await client.post(f"/api/v1/groups/{group}/forget")
        assert "nothing to draw" in await get(client, f"/groups/{group}")
