import numpy as np
import pytest

from tests.daemon.engine.driving import START
from tests.daemon.outputs.standin import FEED, StandIn, client_of, get, samples
from trigg.daemon.cli.main import main
from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.state.state import Diagnosis
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.outputs.page.report import Report

STORES, ITEMS, DAYS = ("a", "b", "c", "d", '<i>"e'), 8, 100
FALLEN = STORES[-1]


def chain(aggregate="sum", tables=""):
    """Five stores of eight items, the last halved for its last five days."""
    values = np.random.default_rng(0).normal(100, 8, (DAYS, len(STORES), ITEMS))
    values[-5:, -1] /= 2
    keys = [series_key({"item": str(item), "store": store}) for store in STORES for item in range(ITEMS)]
    days, rows = np.divmod(np.arange(values.size), len(keys))
    source = StandIn(tables, feed=f'{FEED}aggregate = "{aggregate}"\n')
    source.apply(Observations("f", keys, rows, START + days * DAY, values.ravel()), Close("f", START + DAYS * DAY))
    source.values = values
    return source


@pytest.fixture
def source():
    return chain()


def id_of(source, **labels):
    return source.engine.cohorts["f"].id_of(labels)


async def test_the_list_pages_through_every_cohort(source):
    found, cursor = [], ""
    async with client_of(source) as client:
        while cursor is not None:
            page = await get(client, "/api/v1/cohorts", feed="f", limit=4, cursor=cursor)
            found, cursor = found + page["cohorts"], page["next"]
        for bad, status in (("?feed=g", 404), ("?cursor=x", 400), ("/0123", 404), (f"/{'f' * 40}", 404)):
            assert (await client.get(f"/api/v1/cohorts{bad}")).status == status
    assert sorted(each["members"] for each in found) == [5] * ITEMS + [ITEMS] * 5 + [40]
    assert [each["labels"] for each in found if each["state"] != "in_control"] == [{"store": FALLEN}]


@pytest.mark.parametrize(("aggregate", "combine"), [("sum", np.sum), ("mean", np.mean)])
async def test_a_total_agrees_with_its_members(aggregate, combine):
    source = chain(aggregate)
    async with client_of(source) as client:
        cohort = await get(client, f"/api/v1/cohorts/{id_of(source, store='a')}")
        members = [await get(client, f"/api/v1/series/{each['id']}") for each in cohort["top"]]
    assert (cohort["total"], len(members)) == (aggregate, ITEMS)
    assert [step["value"] for step in cohort["history"]] == pytest.approx(combine(source.values[:, 0], axis=1))
    assert cohort["history"][-1]["forecast"] == pytest.approx(combine([m["history"][-1]["forecast"] for m in members]))
    assert len(cohort["forecast"]) == 3
    for lead, ahead in enumerate(cohort["forecast"]):
        own = {name: combine([m["forecast"][lead][name] for m in members]) for name in ("value", "lower", "upper")}
        assert (ahead["time"], ahead["value"]) == (members[0]["forecast"][lead]["time"], pytest.approx(own["value"]))
        assert own["lower"] < ahead["lower"] < ahead["value"] < ahead["upper"] < own["upper"]


async def test_a_cohorts_alarm_is_open_everywhere_and_comes_before_a_series(source):
    (raised,) = source.of_type("alarm")
    source.engine.feeds["f"]._state.metadata.stockouts[0] = Diagnosis("stockout", START, "Low", alarm="1")
    async with client_of(source) as client:
        alarms, text = await get(client, "/api/v1/alarms"), await get(client, "/metrics")
        assert (await get(client, "/api/v1/status"))["feeds"][0]["open_alarms"] == alarms["total"] == 2
    first = alarms["alarms"][0]
    assert (first["id"], first["labels"], first["members"]) == (raised.id, {"store": FALLEN}, ITEMS)
    assert first["url"].endswith(f"/cohorts/{raised.series}")
    assert samples(text, "trigg_alarm_info")[0].labels["alarm_url"] == first["url"]
    assert sum(each.value for each in samples(text, "trigg_observed")) == pytest.approx(source.values[-1].sum())
    totals = {each.labels["series_id"]: each.value for each in samples(text, "trigg_cohort_observed")}
    assert totals[id_of(source, store="b")] == pytest.approx(source.values[-1, 1].sum(), rel=1e-4)


async def test_a_feeds_silence_and_its_whole_cohorts_are_told_apart(source):
    view = source.engine.cohorts["f"]
    metadata = view._state.metadata
    metadata.silence = Diagnosis("stale", START, "No data", alarm="1")
    metadata.cohorts.stale[view.find(id_of(source))] = Diagnosis("stale", START, "Few data", alarm="2", members=39)
    async with client_of(source) as client:
        alarms, text = (await get(client, "/api/v1/alarms"))["alarms"], await get(client, "/metrics")
    assert [each["url"].removeprefix(source.url) for each in alarms[:2]] == [
        "/series?feed=f",
        f"/cohorts/{id_of(source)}",
    ]
    assert len({frozenset(each.labels.items()) for each in samples(text, "trigg_alarm")}) == 3
    assert len({each.labels["series_name"] for each in samples(text, "trigg_alarm_info")}) == 3


async def test_every_view_copes_with_a_feed_that_has_no_cohorts():
    source = StandIn(feed=FEED.replace('"1d"', '"event"').replace('grace = "0s"', ""))
    source.feed(np.ones((6, 20)))
    async with client_of(source) as client:
        assert await get(client, "/api/v1/cohorts") == {"cohorts": [], "next": None}
        assert "None yet" in await get(client, "/cohorts", by="item")
        assert "cohorts" not in await get(client, "/")


async def test_a_silent_store_is_shown_with_no_total_for_its_silence():
    source = chain("mean")
    keys = [series_key({"item": str(item), "store": store}) for store in STORES[1:] for item in range(ITEMS)]
    for day in range(DAYS, DAYS + 5):
        times, values = np.full(len(keys), START + day * DAY), source.values[-1, 1:].ravel()
        source.apply(Observations("f", keys, np.arange(len(keys)), times, values), Close("f", START + (day + 1) * DAY))
    async with client_of(source) as client:
        shown = await get(client, f"/api/v1/cohorts/{id_of(source, store='a')}")
        assert "Gone quiet" in await get(client, f"/cohorts/{shown['id']}")
        assert f'href="cohorts/{shown["id"]}"' in await get(client, "/")
    assert (shown["state"], shown["history"][-1]["members"], shown["history"][-1]["value"]) == ("stale", 0, None)


async def test_past_the_limit_only_the_largest_and_those_in_alarm_are_exported():
    source = chain(tables="[metrics]\nmax_series = 1")
    async with client_of(source) as client:
        text = await get(client, "/metrics")
    exported = {each.labels["series_id"] for each in samples(text, "trigg_cohort_signal")}
    assert exported == {id_of(source), id_of(source, store=FALLEN)}
    assert sum(each.value for each in samples(text, "trigg_cohorts")) == 14


@pytest.mark.parametrize(
    ("action", "body", "reason"),
    [
        ("accept", {}, "accepted"),
        ("mute", {"until": "2030-01-01"}, "muted"),
        ("exclude", {"since": "2024-04-01", "until": "2024-05-01"}, "excluded"),
        ("forget", {}, "removed"),
    ],
)
async def test_a_cohort_takes_actions_under_its_own_route(source, action, body, reason):
    cohort = id_of(source, store=FALLEN)
    async with client_of(source) as client:
        assert (await client.post(f"/api/v1/series/{cohort}/{action}", json=body)).status == 404
        assert (await client.post(f"/api/v1/cohorts/{cohort}/refit")).status == 400
        assert (await client.post(f"/api/v1/cohorts/{cohort}/{action}", json=body)).status == 200
        assert (await get(client, "/api/v1/alarms"))["total"] == 0
        assert f">{reason}<" in await get(client, "/events")
    assert [event.reason for event in source.of_type("resolved")] == [reason]


async def test_the_page_leads_from_feed_to_store_to_item_and_back(source):
    whole, store = id_of(source), id_of(source, store=FALLEN)
    async with client_of(source) as client:
        top, below = [await get(client, f"/api/v1/cohorts/{each}") for each in (whole, store)]
        item = below["top"][0]["id"]
        paths = ["/", f"/cohorts/{whole}", f"/cohorts/{store}", f"/series/{item}", "/cohorts"]
        pages = [await get(client, path) for path in paths]
        assert pages[-1].count('href="./cohorts/') == 14
        assert (await get(client, "/cohorts", q="store=b")).count('href="./cohorts/') == 1
    assert (len(top["parts"]), top["parts"][0]["id"], top["part_of"]) == (13, store, [])
    assert (below["parts"], [each["id"] for each in below["part_of"]]) == ([], [whole])
    for place in range(3):
        assert f'{paths[place + 1][1:]}"' in pages[place]
    for place in (2, 3):
        assert f'{paths[place - 1][1:]}"' in pages[place]
    assert "Accept the new level" in pages[2]
    assert "Refit" not in pages[2]
    assert not any("<i>" in page for page in pages)


def test_the_report_charts_the_cohort_in_alarm(source):
    report, store = Report(), id_of(source, store=FALLEN)
    report.add([], source.of_type("alarm"))
    text = report.html("chain", source.engine)
    assert f'href="#{store}"' in text
    assert text.index(f'id="{store}"') < text.index(f'id="{id_of(source)}"')


def test_a_replays_summary_counts_cohorts_and_marks_their_alarms(source, tmp_path, capsys):
    days = (np.datetime64("2024-01-01") + np.arange(DAYS)).astype(str)
    rows = [f"{days[day]},s{store},i{item},{value}" for (day, store, item), value in np.ndenumerate(source.values)]
    (path := tmp_path / "in.csv").write_text("\n".join(["time,store,item,value", *rows]))
    with pytest.raises(SystemExit, match="0"):
        main(["replay", str(path), "--label=store", "--label=item", "--model=ses", "--false-alarm-every=100000"])
    said = capsys.readouterr().out
    assert "Cohorts       14 with 1 alarm; at the end 13 in control, 1 out of control" in said
    assert 'cohort store="s4"' in said
