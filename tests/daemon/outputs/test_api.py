import pytest

from tests.daemon.engine.driving import micros, noise
from tests.daemon.outputs.standin import FEED, StandIn, client_of, get, shifted
from trigg.daemon.engine.contract.records import Command


async def test_paging_gives_each_series_once_though_some_go_meanwhile():
    source = StandIn()
    source.feed(noise(0, 10, 2))
    async with client_of(source) as client:
        page = await get(client, "/api/v1/series", limit=4, feed="f", cursor="")
        seen = page["series"]
        source.apply(Command("forget", seen[0]["id"]))
        while page["next"]:
            page = await get(client, "/api/v1/series", limit=3, cursor=page["next"])
            seen += page["series"]
    assert sorted(each["labels"]["item"] for each in seen) == list("0123456789")
    assert set(seen[0]) == {"id", "feed", "labels", "state", "model"}


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("TEA", ["Green tea", "teapot"]),
        ("store=7", ["Green tea", 'Käse "alt"']),
        ("store=7, tea", ["Green tea"]),
        ('item="Green tea"', ["Green tea"]),
        ("KÄSE", ['Käse "alt"']),
        ('"alt', ['Käse "alt"']),
        ("item=tea", []),
    ],
)
async def test_search_takes_parts_of_labels_and_exact_pairs(query, expected):
    source = StandIn()
    for store, item in (("7", "Green tea"), ("77", "teapot"), ("7", 'Käse "alt"')):
        source.feed_labelled({"store": store, "item": item}, [1])
    async with client_of(source) as client:
        found = await get(client, "/api/v1/series", q=query)
    assert [each["labels"]["item"] for each in found["series"]] == expected


async def test_a_series_has_its_history_and_a_forecast_for_each_lead():
    source, values = StandIn(), noise(1, 50)
    source.feed(values)
    async with client_of(source) as client:
        shown = await get(client, f"/api/v1/series/{source.id(0)}")
    first = shown["history"][0]
    assert list(first) == ["time", "item", "value", "forecast", "lower", "upper", "score", "model", "state"]
    assert (first["time"], first["forecast"]) == ("2024-01-01T00:00:00+00:00", None)
    assert [step["value"] for step in shown["history"]] == values.tolist()
    assert [lead["time"][:10] for lead in shown["forecast"]] == ["2024-02-20", "2024-02-21", "2024-02-22"]
    assert all(95 < lead["lower"] < lead["value"] < lead["upper"] < 105 for lead in shown["forecast"])


async def test_events_page_oldest_first_and_can_be_followed():
    source = StandIn()
    source.feed(shifted(20, 30, 40))
    async with client_of(source) as client:
        first = await get(client, "/api/v1/events", limit=2)
        rest = await get(client, "/api/v1/events", cursor=first["next"])
        assert [each["id"] for each in first["events"] + rest["events"]] == [event.id for _, event in source.stored]
        assert rest["next"] is None
        await client.post(f"/api/v1/series/{source.id(0)}/accept")
        news = await get(client, "/api/v1/events", cursor=rest["cursor"])
    assert [each["type"] for each in news["events"]] == ["resolved"]


async def test_open_alarms_come_worst_first_with_links():
    source = StandIn(http='url = "https://example.org/trigg/"')
    source.feed(shifted(15, 0, -60, 30))
    async with client_of(source) as client:
        found = await get(client, "/api/v1/alarms", limit=2)
    assert [each["labels"]["item"] for each in found["alarms"]] == ["2", "3"]
    assert found["total"] == 3
    assert found["alarms"][0]["url"] == f"https://example.org/trigg/series/{source.id(2)}"


async def test_a_time_with_no_offset_is_in_the_feeds_zone():
    source = StandIn(feed=FEED + 'timezone = "Asia/Tokyo"')
    source.feed(noise(0, 5))
    async with client_of(source) as client:
        body = {"since": "2024-01-02", "until": "2024-01-03T00:00Z"}
        assert (await client.post(f"/api/v1/series/{source.id(0)}/exclude", json=body)).status == 200
    assert source.commands == [
        Command("exclude", source.id(0), micros("2024-01-01T15:00Z"), micros("2024-01-03T00:00Z"))
    ]


@pytest.mark.parametrize(
    ("action", "body", "status", "words"),
    [
        ("acept", "", 404, 'Did you mean "accept"?'),
        ("mute", "", 400, '"until"'),
        ("mute", '{"until": "soon"}', 400, "ISO 8601"),
        ("mute", '{"until": "9999-01-01"}', 400, "years"),
        ("mute", b'{"until": "\xff"}', 400, "JSON"),
        ("mute", "until=2030-01-01", 400, "JSON"),
        ("refit", '{"until": "2030-01-01"}', 400, "no keys"),
        ("exclude", '{"since": "2024-02-01", "until": "2024-01-01"}', 400, "end after"),
        ("acknowledge", '{"verdict": "falt"}', 400, 'Did you mean "fault"?'),
        ("acknowledge", '{"notes": "x"}', 400, 'Did you mean "note"?'),
        pytest.param("acknowledge", '{"note": "' + "x" * 501 + '"}', 400, "500 characters", id="long"),
        pytest.param("refit", " " * 20_000, 413, "Large", id="huge"),
    ],
)
async def test_a_bad_action_is_explained_and_not_journalled(action, body, status, words):
    source = StandIn()
    source.feed(noise(0, 5))
    async with client_of(source) as client:
        response = await client.post(f"/api/v1/series/{source.id(0)}/{action}", data=body)
        assert (response.status, source.commands) == (status, [])
        assert words in (await response.json())["error"]


async def test_an_action_that_cannot_be_journalled_says_so():
    async def full(*_):
        raise OSError(28, "No space left on device")

    source = StandIn()
    source.feed(noise(0, 5))
    source.submit = full
    async with client_of(source) as client:
        assert (await client.post(f"/api/v1/series/{source.id(0)}/refit")).status == 503


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("series?limit=0", 400),
        ("series?limit=ten", 400),
        ("series?cursor=x", 400),
        ("series?feed=g", 404),
        ("series/0123456789abcdef", 404),
        ("series/-1", 404),
        ("events?cursor=99999999999999999999999", 400),
        ("nothing", 404),
    ],
)
async def test_a_bad_request_gets_an_error_in_json(path, status):
    async with client_of(StandIn()) as client:
        response = await client.get(f"/api/v1/{path}")
        assert (response.status, list(await response.json())) == (status, ["error"])


async def test_readiness_gives_its_reasons_and_health_does_not_wait_for_the_engine():
    source = StandIn()
    source.faults = ["The broker refused the password."]
    async with client_of(source) as client, source.reading():
        assert (await client.get("/healthz")).status == 200
        response = await client.get("/readyz")
        assert (response.status, (await response.json())["problems"]) == (503, source.faults)
