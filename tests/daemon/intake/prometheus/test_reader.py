"""Reading a query's history, through `trigg replay` and `trigg check` where they show enough."""

import math
import re
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
from aiohttp import test_utils, web

from tests.commands import replayed_steps, trigg
from tests.daemon.intake.prometheus.stores import Prometheus, VictoriaMetrics
from tests.servers import make_certificates
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config
from trigg.daemon.intake.prometheus.client import Client, QueryError
from trigg.daemon.intake.prometheus.reader import QueryReader
from trigg.daemon.intake.prometheus.schedule import Schedule

S = 1_000_000
END = int(time.time()) // 3600 * 3600 - 3600
QUICK = ("--model", "ses", "--season", "1")
SECRET_HASH = "$2b$04$MNEo4Tmxf2Bz0Qb3sdibX.8zfU2ew38NvbzJHHIDCXSHw2J5pklvS"  # bcrypt of "secret"


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), "--query.max-samples=15000") as store:
        yield store


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    with VictoriaMetrics(tmp_path_factory.mktemp("victoria"), "-search.maxPointsPerTimeseries=3000") as store:
        yield store


@pytest.fixture(params=["prometheus", "victoria"])
def store(request):
    return request.getfixturevalue(request.param)


async def read(url, query, since, until, feed='period = "1m"', server=""):
    """For each observation, its series, its time in seconds and its value."""
    config = parse_config(f"[prometheus]\nurl = '{url}'\n{server}\n[[feed]]\nname = 'f'\nquery = '{query}'\n{feed}")
    rows, since = [], since * S
    async with Client(config.prometheus) as client:
        reader = QueryReader(client, config.feeds[0])
        while since < until * S:
            found, since, _ = await reader.read(since, until * S, until * S)
            rows += zip([found.keys[n] for n in found.series], (found.times // S).tolist(), found.values, strict=True)
    return rows


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


async def test_a_history_past_the_servers_limits_on_points_and_samples_comes_whole(store):
    two = 'label_replace(vector(time()), "n", "1", "", "") or label_replace(vector(time()), "n", "2", "", "")'
    rows = await read(store.url, two, END - 23_000, END, 'period = "1s"')
    assert rows == [(f'{{"n":"{n}"}}', second, second + 1) for second in range(END - 23_000, END) for n in (1, 2)]


@pytest.mark.parametrize(
    ("period", "starts"),
    [
        ("1d", ["2024-03-30T00:00+01", "2024-03-31T00:00+01", "2024-04-01T00:00+02", "2024-04-02T00:00+02"]),
        ("1mo", ["2024-01-01T00:00+01", "2024-02-01T00:00+01", "2024-03-01T00:00+01", "2024-04-01T00:00+02"]),
    ],
)
async def test_periods_of_unequal_length_are_each_evaluated_at_their_end(store, period, starts):
    edges, feed = list(map(seconds, starts)), f'period = "{period}"\ntimezone = "Europe/Berlin"'
    rows = await read(store.url, "vector(time())", edges[0], edges[-1], feed)
    assert rows == [("{}", edges[n], edges[n + 1]) for n in range(3)]


def test_a_mean_is_over_the_minutes_of_its_period(prometheus):
    flags = ("--period", "1h", "--aggregate", "mean", "--last", "3h")
    steps = replayed_steps("--url", prometheus.url, "--query", "vector(time())", *flags, *QUICK)
    assert [float(step["value"]) - seconds(step["time"]) for step in steps] == [30.5 * 60] * 3


def test_nan_infinity_and_absence_are_missing_and_reserved_labels_are_renamed(store):
    first = END - 600
    store.write(({"__name__": "odd", "state": "up", "le": "5"}, [(first + 60 * n, n) for n in range(1, 9)]))
    query = (
        f"(odd != 2) * (odd - 4) / (odd - 4) + 0 * odd + 1 / (odd != bool 6) and on () vector(time()) <= {END - 120}"
    )
    steps = replayed_steps("--url", store.url, "--query", query, "--last", "3h", "--aggregate", "sum", *QUICK)
    assert {(step["state_name"], step["le_name"]) for step in steps} == {("up", "5")}
    assert [step["value"] for step in steps[:8]] == ["2", "", "4", "", "6", "", "8", "9"]


async def test_a_metrics_name_is_a_label_only_where_the_query_leaves_it_open(prometheus):
    prometheus.write(*(({"__name__": name, "job": "names"}, [(END, 1)]) for name in ("left", "right")))
    for query, keys in {
        'left{job=~"names|{"}': ['{"job":"names"}'],
        '{job="names"}': ['{"job":"names","metric":"left"}', '{"job":"names","metric":"right"}'],
    }.items():
        assert [key for key, *_ in await read(prometheus.url, query, END - 60, END)] == keys
    with pytest.raises(QueryError, match="two results have the labels"):
        await read(prometheus.url, 'left < 0 or {job="names"}', END - 60, END)


async def test_a_time_at_which_a_join_fails_is_missing_and_holds_up_nothing(prometheus):
    times = range(END - 540, END + 1, 60)
    prometheus.write(({"__name__": "info", "pod": "old"}, [(time, 1 + (time > END - 300)) for time in times]))
    prometheus.write(({"__name__": "info", "pod": "new"}, [(time, 1 + (time < END - 300)) for time in times]))
    rows = await read(prometheus.url, "vector(1) * on () group_left () (info == 1)", END - 600, END)
    assert [time + 60 for _, time, _ in rows] == [time for time in times if time != END - 300]


async def test_tls_a_client_certificate_and_a_password_on_a_real_server(tmp_path):
    make_certificates(tmp_path)
    tls = {"cert_file": "server.crt", "key_file": "server.key", "client_ca_file": "ca.crt"}
    tls["client_auth_type"] = "RequireAndVerifyClientCert"
    with Prometheus(tmp_path, web={"tls_server_config": tls, "basic_auth_users": {"me": SECRET_HASH}}) as store:
        url, trust = store.url.replace("http", "https"), f"ca_file = '{tmp_path}/ca.crt'\n"
        mine = f"cert_file = '{tmp_path}/client.crt'\nkey_file = '{tmp_path}/client.key'\n"
        user = "username = 'me'\npassword = 'secret'\n"
        for address, server in (
            (url, trust + mine + user),
            (url.replace("//", "//me:secret@"), mine + "verify = false"),
        ):
            assert await read(address, "vector(7)", END - 60, END, server=server) == [("{}", END - 60, 7)]
        for server, cause in ((mine + user, "not trusted"), (trust + mine, "status 401"), (trust + user, ".")):
            with pytest.raises(QueryError, match=cause):
                await read(url, "vector(7)", END - 60, END, server=server)


async def test_a_gateway_gets_the_token_and_the_tenant_and_may_align_the_steps(tmp_path):
    """As Mimir and Thanos do, which Debian does not have."""
    seen, token = [], tmp_path / "token"

    async def answer(request):
        seen.append((request.method, request.headers["Authorization"], request.headers["X-Scope-OrgID"]))
        token.write_text("renewed\n")
        form = await request.post()
        start, end, step = (int(form[name]) for name in ("start", "end", "step"))
        values = [[at, str(at)] for at in range(start // step * step, end // step * step + 1, step)]
        return web.json_response({"status": "success", "data": {"result": [{"metric": {}, "values": values}]}})

    app = web.Application()
    app.router.add_post("/prometheus/api/v1/query_range", answer)
    token.write_text("first\n")
    server = f"token_file = '{token}'\nheaders = {{ X-Scope-OrgID = 'shop' }}"
    monday = int(datetime(2024, 1, 1, tzinfo=UTC).timestamp())  # and weeks since 1970 start on Thursdays
    edges = [monday + 7 * 86_400 * n for n in range(4)]
    async with test_utils.TestServer(app) as gateway:
        long_query = "a" + " + a" * 1000
        rows = await read(gateway.make_url("/prometheus/"), long_query, edges[0], edges[-1], 'period = "1w"', server)
    assert rows == [("{}", edges[n], edges[n + 1]) for n in range(3)]
    assert list(dict.fromkeys(seen)) == [("POST", "Bearer first", "shop"), ("POST", "Bearer renewed", "shop")]


def test_check_shows_a_querys_series_or_why_there_are_none(prometheus, tmp_path):
    config = tmp_path / "trigg.toml"
    config.write_text(f"[prometheus]\nurl = '{prometheus.url}'\n[[feed]]\nname = 'f'\nquery = 'vector(pi())'")
    assert "No query was sent" in trigg("check", config).out
    assert f"{math.pi:.6g}  {{}}" in trigg("check", config, "--feed", "f").out
    for flags, status, said in (
        (("--query", "sum("), 2, "unclosed left parenthesis"),
        (("--query", "no_such_metric"), 2, "has no results"),
        (("--feed", "f", "--url", f"{prometheus.url}/graph"), 1, "Check url"),
    ):
        ran = trigg("check", config, *flags)
        assert (ran.status, said in ran.err) == (status, True), ran
    assert len(replayed_steps("--config", config, "--last", "30m", *QUICK)) == 30


def test_a_period_is_asked_for_only_after_its_grace():
    config = parse_config("[prometheus]\nurl = 'http://127.0.0.1:1'\n[[feed]]\nname = 'f'\nquery = 'up'")
    schedule = Schedule(config.feeds[0])
    assert [schedule.due((END + wait) * S) // S - END for wait in (0, 29, 30, 89, 90)] == [-60, -60, 0, 0, 60]


async def test_the_manuals_recipes_give_what_they_say(prometheus):
    def counter(name, rate, **labels):
        return {"__name__": name, **labels}, [(END - ago, rate * (900 - ago)) for ago in range(900, -1, -15)]

    buckets = {"0.1": 5, "0.2": 9, "0.4": 10, "+Inf": 10}  # 95% is half way from 0.2 to 0.4
    prometheus.write(
        counter("http_requests_total", 9, service="a", code="200"),
        counter("http_requests_total", 1, service="a", code="503"),
        counter("http_requests_total", 4, service="b", code="200"),
        *(counter("http_request_duration_seconds_bucket", rate, service="a", le=le) for le, rate in buckets.items()),
        ({"__name__": "node_filesystem_avail_bytes", "fstype": "ext4"}, [(END, 12)]),
        ({"__name__": "node_filesystem_size_bytes", "fstype": "ext4"}, [(END, 100)]),
    )
    page = (Path(__file__).parents[4] / "docs/prometheus.md").read_text(encoding="utf-8")
    _, *recipes = parse_config("".join(re.findall("```toml\n(.*?)```", page, re.DOTALL))).feeds
    expected = {"request_rate": [10, 4], "error_ratio": [0.1, 0], "latency": [0.3], "disk": [88]}
    for feed in recipes:
        rows = await read(prometheus.url, " ".join(feed.query.split()), END - 60, END)
        assert [value for *_, value in rows] == pytest.approx(expected.pop(feed.name))
    assert not expected


@pytest.mark.parametrize(
    ("server", "feed", "complaint"),
    [
        (None, "query = 'up'", "a query needs a server"),
        ("", "", '"topic" is required'),
        ("", "query = ' '", "query is empty"),
        ("", "query = 'up'\ntopic = 'a'", "not both"),
        ("", "query = 'up'\nvalue = 'a'", "value is for reading messages"),
        ("", "query = 'up'\nperiod = '500ms'", "whole number of seconds"),
        ("", "query = 'up'\ngrace = 'soon'", 'grace "soon"'),
        ("token = 'hush'\nusername = 'me'", "query = 'up'", "only one of"),
        ('headers = { A = "hush\\nB: c" }', "query = 'up'", "one line of text"),
        ("verify = false", "query = 'up'", "starts with https"),
    ],
)
def test_settings_that_cannot_work_are_refused(server, feed, complaint):
    table = "" if server is None else f"[prometheus]\nurl = 'http://127.0.0.1:9090'\n{server}\n"
    with pytest.raises(InputError, match=complaint) as refusal:
        parse_config(f"{table}[[feed]]\nname = 'f'\n{feed}")
    assert "hush" not in str(refusal.value)
