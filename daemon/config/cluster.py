"""The [cluster] table, and which of its intakes reads what. No message repeats a URL."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple
from urllib.parse import SplitResult, urlsplit

from msgspec import Meta

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.section import FilePath, Guarded
from trigg.daemon.config.topics import TopicPattern, cover, overlap

MAIN = "main"
MAX_INTAKES = 256
NATS_PORT = 4222
_NAME = re.compile(r"[A-Za-z0-9_-]{1,40}")


class Cluster(Guarded, frozen=True, kw_only=True):
    """The NATS servers that keep the state of several workers, and how the work is shared out."""

    servers: tuple[str, ...]
    name: str = "trigg"
    partitions: Annotated[int, Meta(ge=1, le=512)] = 24
    replicas: Annotated[int, Meta(ge=1, le=5)] | None = None
    intakes: dict[str, tuple[str, ...]] = {}  # noqa: RUF012 (msgspec copies it)
    username: str | None = None
    password: str | None = None
    credentials_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check(self)


class Intake(NamedTuple):
    """One MQTT session. The main one also has the feeds with a query."""

    filters: list[str]
    feeds: list[str]


def intakes_of(feeds: Sequence[FeedConfig], named: Mapping[str, tuple[str, ...]]) -> dict[str, Intake]:
    """The main intake, and the named ones. A feed that those touch is read only through them."""
    intakes = {}
    for name, topics in named.items():
        filters = _filters(topics)
        own = [feed.name for feed in feeds if any(reads(feed, each) for each in filters)]
        intakes[name] = Intake(filters, own)
    rest = [feed for feed in feeds if not any(feed.name in intake.feeds for intake in intakes.values())]
    return {MAIN: Intake(_filters([f.topic for f in rest if f.topic]), [feed.name for feed in rest]), **intakes}


def reads(feed: FeedConfig, topic_filter: str) -> bool:
    """Whether a feed takes any of a filter's topics."""
    return bool(feed.topic) and overlap(TopicPattern(feed.topic).filter, topic_filter)


def server_parts(url: str) -> SplitResult:
    """The parts of a server's URL. Raises ValueError."""
    try:
        parts = urlsplit(url.strip())
        if parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0 and not parts.path.strip("/"):
            parts.hostname.encode("idna")
            return parts
    except ValueError:
        pass
    raise ValueError('each of servers must look like "nats://host:4222", or start with tls://')


def _check(cluster: Cluster) -> None:
    """Raise ValueError if the keys make no sense."""
    if not cluster.servers:
        raise ValueError('servers is empty. List the NATS servers, as in ["nats://a:4222", "nats://b:4222"]')
    servers = [server_parts(url) for url in cluster.servers]
    if len({server.scheme for server in servers}) > 1:
        raise ValueError("servers mixes nats:// and tls://. Use one of them for all")
    if any(server.username for server in servers):
        raise ValueError("give the user and the password as username and password, not in a URL")
    if not _NAME.fullmatch(cluster.name):
        raise ValueError("name goes into NATS subjects, so it has 1 to 40 ASCII letters, digits, _ and -")
    if bool(cluster.username) != bool(cluster.password):
        raise ValueError("username and password go together")
    if sum(map(bool, (cluster.username, cluster.token, cluster.credentials_file))) > 1:
        raise ValueError("give only one of a username, a token and credentials_file")
    if cluster.key_file and not cluster.cert_file:
        raise ValueError("key_file needs its certificate in cert_file")
    if servers[0].scheme != "tls" and (cluster.ca_file or cluster.cert_file):
        raise ValueError("ca_file and cert_file apply only to servers that start with tls://")
    _check_filters(cluster.intakes)


def _check_filters(intakes: dict[str, tuple[str, ...]]) -> None:
    if len(intakes) > MAX_INTAKES:
        raise ValueError(f"there are {len(intakes):,} intakes, and the limit is {MAX_INTAKES}")
    filters = {}
    for name, topics in intakes.items():
        if name == MAIN or not _NAME.fullmatch(name):
            raise ValueError(f'intake "{name}": a name has 1 to 40 ASCII letters, digits, _ and -, and is not "{MAIN}"')
        try:
            filters[name] = _filters(topics)
        except ValueError as error:
            raise ValueError(f'intake "{name}": {error}') from None
        if not topics:
            raise ValueError(f'intake "{name}" has no topic filter. Give it one, as in ["sales/north/#"]')
    for (one, ours), (other, theirs) in itertools.combinations(filters.items(), 2):
        for a, b in itertools.product(ours, theirs):
            if overlap(a, b):
                raise ValueError(f'intakes "{one}" and "{other}" would count messages twice: "{a}" overlaps "{b}"')


def _filters(topics: Sequence[str]) -> list[str]:
    return cover(TopicPattern(topic).filter for topic in topics)
