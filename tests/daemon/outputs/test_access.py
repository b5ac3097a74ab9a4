import socket

import pytest

from tests.daemon.engine.driving import noise
from tests.daemon.outputs.standin import StandIn, client_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config

PATHS = ("/healthz", "/readyz", "/metrics", "/", "/api/v1/series", "/api/v1/events")
TOKEN = 'token = "s3cret"'


async def statuses(client, **headers):
    return [(await client.get(path, headers=headers)).status for path in PATHS]


async def test_with_a_token_only_health_is_open():
    async with client_of(StandIn(http=TOKEN)) as client:
        assert await statuses(client) == [200, 200, 401, 401, 401, 401]
        assert await statuses(client, Authorization="Bearer s3crét") == [200, 200, 401, 401, 401, 401]
        assert await statuses(client, Authorization="Bearer s3cret", Host="trigg.example") == [200] * 6


async def test_off_loopback_without_a_token_only_metrics_and_health_are_served():
    async with client_of(StandIn(http='listen = "0.0.0.0:0"')) as client:
        assert await statuses(client) == [200, 200, 200, 403, 403, 403]
        assert (await client.post("/api/v1/series/1/forget")).status == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "localhost:9847", "Origin": "http://localhost:9847"}, 200),
        ({"Origin": "https://trigg.example"}, 200),
        ({"Host": "trigg.example", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Host": "localhost:9847", "Origin": "http://localhost:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example:9847", "Origin": "http://rebound.example:9847"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
    ],
)
async def test_only_its_own_page_and_plain_clients_can_change_anything(headers, status):
    source = StandIn(http='url = "https://trigg.example"')
    source.feed(noise(0, 3))
    async with client_of(source) as client:
        response = await client.post(f"/api/v1/series/{source.id(0)}/forget", headers=headers)
    assert (response.status, len(source.commands)) == (status, status == 200)


async def test_a_rebound_name_cannot_read_the_api_either():
    async with client_of(StandIn()) as client:
        assert await statuses(client, Host="rebound.example") == [200, 200, 200, 403, 403, 403]


async def test_signing_in_sets_a_cookie_that_is_not_the_token_and_dies_with_it():
    source = StandIn(http=TOKEN)
    async with client_of(source) as client:
        assert (await client.post("/sign-in", data={"token": "wrong"})).status == 401
        response = await client.post("/sign-in", data={"token": "s3cret", "then": "series?q=tea"})
        assert (response.status, response.url.path_qs) == (200, "/series?q=tea")
        cookie = response.history[0].headers["Set-Cookie"]
        assert "HttpOnly" in cookie
        assert "s3cret" not in cookie
        assert (await client.post("/api/v1/series/1/forget", headers={"Origin": "http://other.example"})).status == 403
        source.config = StandIn(http='token = "another"').config
        assert (await client.get("/")).status == 401


@pytest.mark.parametrize("then", ["//other.example", "https://other.example", "/\\other.example", "a\r\nX: y"])
async def test_signing_in_never_leads_to_another_site(then):
    async with client_of(StandIn(http=TOKEN)) as client:
        response = await client.post("/sign-in", data={"token": "s3cret", "then": then}, allow_redirects=False)
        assert response.headers["Location"] == "./"


async def test_a_taken_port_says_what_to_do():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError, match=r"is taken.*\[http\]"):
        await client_of(StandIn(http=f'listen = "127.0.0.1:{taken.getsockname()[1]}"')).__aenter__()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_is_read_from_a_file_as_editors_and_shells_save_it(tmp_path, encoding):
    (tmp_path / "token").write_text("s3cret\r\n", encoding=encoding)
    assert parse_config('[http]\ntoken_file = "token"', tmp_path / "trigg.toml").http.token == "s3cret"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[http]\ntoken = ""', "a token is"),
        ('[http]\ntoken = "my s3cret"', "no spaces"),
        ('[http]\ntoken_file = "absent"', "cannot be read"),
        ('[http]\nlisten = "9847"', "a host and a port"),
        ('[http]\nurl = "http://me:s3cret@host"', "no user"),
        ('[[webhook]]\nurl = "hooks.example/s3cret"', "starts with http"),
        ('[[webhook]]\nurl = "http://host:s3cret/"', "starts with http"),
        ('[[webhook]]\nurl = "http://me:s3cret@host"\ntoken = "t"', "not both"),
        ('[[webhook]]\nurl = "http://a"\n[[webhook]]\nurl = "http://b"', "used twice"),
        ('[[webhook]]\nurl = "http://a"\nfeeds = ["defualt"]', 'Did you mean "default"'),
        ('[alertmanager]\nlabels = { "on-call" = "x" }', "label name"),
    ],
)
def test_a_bad_setting_is_explained_without_repeating_its_secret(text, words):
    with pytest.raises(InputError, match=words) as error:
        parse_config(text)
    assert "s3cret" not in str(error.value)
