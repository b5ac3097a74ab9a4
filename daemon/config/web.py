"""Checks on the addresses and tokens of the HTTP settings. A URL may hold a secret, so no message repeats one."""

import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from trigg.daemon.config.text import marked_encoding

MAX_TOKEN = 4096


def split_address(listen: str) -> tuple[str, int]:
    """The host and port of a `listen` setting. No host means every IPv4 address."""
    host, colon, port = listen.rpartition(":")
    if not (colon and re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 2**16) or "/" in host:
        raise ValueError('listen is a host and a port, as in "127.0.0.1:9847" or "[::1]:9847".')
    return host.strip("[]") or "0.0.0.0", int(port)


def read_token(token: str | None, file: str | None) -> str | None:
    """The token that is given in place or in a file."""
    if file is not None:
        if token is not None:
            raise ValueError("set token or token_file, not both.")
        try:
            with Path(file).open("rb") as opened:
                data = opened.read(8 * MAX_TOKEN)
        except OSError as error:
            raise ValueError(f"token_file {file} cannot be read: {error.strerror}.") from None
        token = data.decode(marked_encoding(data) or "utf-8", "replace").strip()
    if token is not None and not re.fullmatch(rf"[!-~]{{1,{MAX_TOKEN}}}", token):
        raise ValueError(
            f"a token is 1 to {MAX_TOKEN:,} ASCII characters with no spaces, as from `openssl rand -hex 24`."
        )
    return token


def check_receiver_url(url: str, token: str | None) -> None:
    """Raise ValueError unless events can be posted there."""
    if _parts(url).username is not None and token:
        raise ValueError("give either a user and password in the URL or a token, not both.")


def check_public_url(url: str) -> None:
    """Raise ValueError unless links can start with this."""
    parts = _parts(url)
    if parts.username is not None or parts.query or parts.fragment:
        raise ValueError("url goes into every alert as the start of a link, so it can hold no user, query or fragment.")


def check_alert_labels(names: Iterable[str]) -> None:
    """Raise ValueError if Alertmanager would refuse alerts with these labels."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(f'Alertmanager cannot take the label name "{name}". Use ASCII letters, digits and _.')


def _parts(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not re.search(r"\s", url):
            return parts
    except ValueError:
        pass
    raise ValueError("a URL starts with http:// or https:// and a host, and has no spaces.")
