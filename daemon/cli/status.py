"""trigg status"""

import json
import re
import urllib.error
import urllib.request
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.config.load import load_config
from trigg.daemon.config.web import split_address
from trigg.daemon.outputs.labels import cohort_name
from trigg.daemon.outputs.leases import holdings

SHOWN = 10
TIMEOUT = 60
UNSETTLED_TIMEOUT = 3
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def command(
    config: Annotated[Path | None, typer.Option(help="The configuration file. Default: ./trigg.toml.")] = None,
    url: Annotated[str | None, typer.Option(help="The daemon's address, if not the configured one.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Ask a running daemon how it is doing: its feeds, open alarms and rejected messages.

    The exit status is 0 if it is ready, and 1 if not.
    """
    http = load_config(config, check_engine=False).http
    url = url.rstrip("/") if url else _local_url(http.listen)
    if not re.fullmatch(r"https?://[^@\s]+", url):
        raise InputError('--url takes an address such as "http://127.0.0.1:9847". A token goes under [http].')
    status = _get(url, "status", http.token)
    status["alarms"] = _alarms(url, http.token, unsettled="workers" in status and not status["ready"])
    status["rejections"] = _get(url, f"rejections?limit={SHOWN}", http.token)["rejections"]
    if as_json:
        print(json.dumps(status, indent=2))
    else:
        _show(status, url)
    raise typer.Exit(0 if status["ready"] else 1)


def _local_url(listen: str) -> str:
    host, port = split_address(listen)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _alarms(url: str, token: str | None, *, unsettled: bool) -> Any:
    """None if a cluster cannot list them, which takes all its partitions. Its problems matter more then."""
    try:
        return _get(url, f"alarms?limit={SHOWN}", token, UNSETTLED_TIMEOUT if unsettled else TIMEOUT)["alarms"]
    except RunError:
        if unsettled:
            return None
        raise


def _get(url: str, route: str, token: str | None, timeout: float = TIMEOUT) -> Any:
    request = urllib.request.Request(f"{url}/api/v1/{route}")
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=timeout) as reply:
            return json.load(reply)
    except urllib.error.HTTPError as error:
        advice = " It needs the token, under [http] in the configuration." if error.code in (401, 403) else ""
        raise RunError(f"{url} answered {error.code} {error.reason}.{advice}") from None
    except OSError as error:
        reason = getattr(error, "reason", error)
        raise RunError(f"No daemon answers at {url} ({reason}). Start it, or pass --config or --url.") from None
    except ValueError:
        raise RunError(f"What answers at {url} is not Trigg. Pass --config or --url.") from None


def _show(status: dict[str, Any], url: str) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000
    console.print(f"{'Ready' if status['ready'] else 'Not ready'}: Trigg {status['version']} at {url}")
    for problem in status["problems"]:
        console.print(_plain(problem), style="red")
    for warning in status.get("warnings", ()):
        console.print(_plain(warning), style="yellow")
    feeds = (
        (feed["name"], _counts(feed["series"]), _counts(feed["observations"]), f"{feed['open_alarms']:,}")
        for feed in status["feeds"]
    )
    _table(console, ("Feed", "Series", "Observations", "Open alarms"), feeds)
    for feed in status["feeds"]:
        if "hint" in feed:
            console.print("", _plain(f'Feed "{feed["name"]}": {feed["hint"]}'), sep="\n", style="yellow")
    workers = ((each["url"], each["host"], holdings(each["leases"])) for each in status.get("workers", ()))
    _table(console, ("Worker", "Host", "Holds"), workers)
    alarms = ((alarm["feed"], _subject(alarm), alarm["summary"]) for alarm in status["alarms"] or ())
    if status["alarms"] is None:
        console.print("", "The open alarms cannot be listed for now.", sep="\n")
    _table(console, ("Worst alarms", "Series", "What"), alarms)
    rejections = ((r["time"], r["topic"], r["reason"], r["payload"][:60]) for r in status["rejections"])
    _table(console, ("Last rejected", "Topic", "Reason", "Payload"), rejections)


def _subject(alarm: dict[str, Any]) -> str:
    if "members" in alarm:
        return cohort_name(alarm["feed"], alarm["labels"])
    return " ".join(f"{name}={value}" for name, value in alarm["labels"].items())


def _table(console: Console, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for head in heads:
        table.add_column(head, overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    if table.rows:
        console.print("", table)


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count) or "none"


def _plain(text: str) -> Text:
    """A publisher's text must not steer the terminal."""
    return Text(_CONTROL.sub(lambda found: repr(found[0])[1:-1], text))
