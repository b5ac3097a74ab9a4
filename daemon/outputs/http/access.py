"""Who may do what over HTTP.

With a token, every route but the open ones asks for it. Without one, a daemon on loopback trusts whoever can reach
it, provided they name it by an address, `localhost` or `http.url`: a page that has rebound its own name to 127.0.0.1
does not. Without one and off loopback, only the metrics and the health routes are served.
"""

import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import hdrs, web

from trigg.daemon.config.schema import Http

HEALTH = ("/healthz", "/readyz")
SIGN_IN = "/sign-in"


class Refusal(Exception):
    """A request that cannot be served, with the status and the words to answer it with."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def check(request: web.Request, settings: Http, *, loopback: bool) -> None:
    """Raise a Refusal unless the request may be served."""
    path = request.path
    if path in HEALTH or path.startswith("/static/"):
        return
    if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD) and _cross_site(request, settings):
        raise Refusal(403, "Refused: this request was made by another site's page.")
    if settings.token:
        if path != SIGN_IN and not _authenticated(request, settings.token):
            raise Refusal(401, 'This needs the token set as http.token, in the header "Authorization: Bearer <token>".')
    elif path != "/metrics":
        if not loopback:
            raise Refusal(
                403,
                "Trigg listens beyond this machine and has no token, so it serves only /metrics, /healthz and /readyz. "
                "Set token under [http] in trigg.toml to use the page and the API.",
            )
        if not _known_host(request.host, settings):
            raise Refusal(
                403,
                f'Trigg does not know itself as "{request.host}". '
                "Use localhost or its address, or set url or token under [http] in trigg.toml.",
            )


def same(given: str, secret: str) -> bool:
    """A comparison whose time does not depend on where the two differ."""
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def session(token: str) -> tuple[str, str]:
    """The name and value of a signed-in browser's cookie. Cookies ignore ports, so each token has its own name."""
    proof = hmac.new(token.encode(), b"trigg session", "sha256").hexdigest()
    return f"trigg-{proof[:8]}", proof[8:]


def _authenticated(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    if scheme.lower() == "bearer" and same(given.strip(), token):
        return True
    name, value = session(token)
    return same(request.cookies.get(name, ""), value)


def _cross_site(request: web.Request, settings: Http) -> bool:
    """Browsers say where a request comes from in one of two headers. A client that sends neither is not a browser."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    if (origin := request.headers.get(hdrs.ORIGIN)) is None:
        return False
    ours = {request.host, urlsplit(settings.url).netloc} if settings.url else {request.host}
    return origin.partition("://")[2].lower() not in {host.lower() for host in ours}


def _known_host(host: str, settings: Http) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name != "localhost" and not (settings.url and name == urlsplit(settings.url).hostname):
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
