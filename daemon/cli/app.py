"""The subcommands. Each is the function `command` in the module of its name, imported only when used."""

import importlib
import keyword
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from trigg.daemon.config.errors import InputError, RunError

COMMANDS = {
    "run": "Run the daemon.",
    "demo": "Run the daemon with real series published into it at speed.",
    "init": "Write a commented trigg.toml to start from.",
    "check": "Validate a configuration, or show how a message or a query would be read.",
    "status": "Ask a running daemon how it is doing.",
    "notify": "Send a test message to every receiver of alarms.",
    "backup": "Copy the daemon's state.",
    "cluster": "Change a cluster's configuration, or move a state into a new one.",
    "replay": "Forecast and monitor the series in a file.",
    "publish": "Send a file's rows to a broker.",
    "import": "Load history into a feed, so that it starts warm.",
    "backtest": "Compare models on a file over rolling origins.",
    "analyze": "Report on the seasons, trends and relations in a file.",
}
_PLAIN: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None, "pretty_exceptions_enable": False}


class _LazyGroup(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            from difflib import get_close_matches

            hint = "".join(f' Did you mean "{name}"?' for name in get_close_matches(cmd_name, COMMANDS, n=1))
            ctx.fail(f'No such command "{cmd_name}".{hint}')
        module = importlib.import_module(f"trigg.daemon.cli.{cmd_name}{'_' * keyword.iskeyword(cmd_name)}")
        own = typer.Typer(name=cmd_name, help=COMMANDS[cmd_name], no_args_is_help=True, **_PLAIN)
        for name, function in getattr(module, "SUBCOMMANDS", None) or [(cmd_name, module.command)]:
            own.command(name)(function)
        return typer.main.get_command(own)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import distributions

        print("trigg", next((found.version for found in distributions(name="trigg")), "(not installed)"))
        raise typer.Exit


app = typer.Typer(
    cls=_LazyGroup, no_args_is_help=True, context_settings={"help_option_names": ["-h", "--help"]}, **_PLAIN
)


@app.callback()
def _trigg(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Forecast many series as they arrive, and say when one has changed."""


def run(arguments: list[str] | None) -> None:
    """Run a command, and exit with its status."""
    try:
        app(arguments, prog_name="trigg")
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
