"""The [prometheus] table. No message repeats a value: a URL or a header may hold a secret."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from trigg.daemon.config.section import FilePath, Guarded
from trigg.daemon.config.web import check_receiver_url


class Prometheus(Guarded, frozen=True, kw_only=True):
    """The server that answers the feeds' queries."""

    url: str
    username: str | None = None
    password: str | None = None
    headers: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    verify: bool = True
    timeout_seconds: Annotated[float, Meta(gt=0, le=3600)] = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        _check(self)

    @property
    def address(self) -> str:
        """The scheme, host and port, which are fit for a log."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def _check(server: Prometheus) -> None:
    check_receiver_url(server.url, None)
    parts = urlsplit(server.url)
    by_header = any(name.lower() == "authorization" for name in server.headers)
    if sum(map(bool, (server.username, parts.username is not None, server.token, by_header))) > 1:
        raise ValueError("give only one of a username, a user in the URL, a token and an Authorization header.")
    if server.password and not server.username:
        raise ValueError("a password needs a username.")
    if ":" in (server.username or ""):
        raise ValueError("a username cannot hold a colon. Give the password under its own key.")
    if server.key_file and not server.cert_file:
        raise ValueError("key_file needs its certificate in cert_file.")
    if parts.scheme != "https" and (server.ca_file or server.cert_file or not server.verify):
        raise ValueError("ca_file, cert_file and verify apply only to a url that starts with https://.")
    for name, value in server.headers.items():
        if not (re.fullmatch(r"[A-Za-z0-9_.-]+", name) and value.isprintable()):
            raise ValueError('each of headers is a name and one line of text, as in { X-Scope-OrgID = "shop" }.')
