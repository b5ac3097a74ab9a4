"""Checks on the [cluster] table, and which of its intakes reads what. No message repeats a URL."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import SplitResult, urlsplit

from trigg.daemon.config.topics import TopicPattern, cover, overlap

if TYPE_CHECKING:
    from trigg.daemon.config.schema import Cluster, Config, FeedConfig

MAIN = "main"
MAX_INTAKES = 256
NATS_PORT = 4222
_NAME = re.compile(r"[A-Za-z0-9_-]{1,40}")


class Intake(NamedTuple):
    """One MQTT session."""

    filters: list[str]
    feeds: list[str]


def intakes_of(feeds: Sequence["FeedConfig"], named: Mapping[str, tuple[str, ...]]) -> dict[str, Intake]:
    """The main intake, and the named ones. A feed that those touch is read only through them."""
    intakes = {}
    for name, topics in named.items():
        filters = _filters(topics)
        own = [feed.name for feed in feeds if any(overlap(TopicPattern(feed.topic).filter, f) for f in filters)]
        intakes[name] = Intake(filters, own)
    rest = [feed for feed in feeds if not any(feed.name in intake.feeds for intake in intakes.values())]
    return {MAIN: Intake(_filters([feed.topic for feed in rest]), [feed.name for feed in rest]), **intakes}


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


def check_cluster(cluster: "Cluster") -> None:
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


def check_intakes(config: "Config") -> None:
    """Raise ValueError if the rest of the configuration does not suit a cluster."""
    if config.cluster is None:
        return
    if config.mqtt.url is None:
        raise ValueError("[cluster]: an embedded broker would be lost with its worker. Set url under [mqtt].")
    for name, topics in config.cluster.intakes.items():
        for topic in topics:
            if not any(overlap(TopicPattern(feed.topic).filter, TopicPattern(topic).filter) for feed in config.feeds):
                raise ValueError(f'[cluster], intake "{name}": no feed has a topic that matches "{topic}".')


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
