"""`trigg backtest`: models compared over rolling origins."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.cli.feed_flags import parse_setting
from trigg.daemon.cli.file_options import Source, file_command
from trigg.daemon.cli.output_files import STDOUT, check_outputs, output
from trigg.daemon.cli.progress import progress
from trigg.daemon.config.errors import InputError
from trigg.daemon.outputs.page.words import counted
from trigg.daemon.studies.backtest import LEAST_HISTORY, Entrant, backtest, first_origin
from trigg.daemon.studies.entrants import check_models, entrants
from trigg.daemon.studies.scoreboard import csv_lines, table_lines
from trigg.daemon.studies.tabulation import Tabulation, tabulate
from trigg.models.joint.registry import JOINT_MODELS
from trigg.models.registry import MODELS
from trigg.numeric.naming import Named

_ALL_JOINT = [name for name in JOINT_MODELS if name != "transfer"]  # which forecasts only one member
_MODEL = "Names, as ses,theta, or all; or a table such as '{name = \"arrses\", beta = 0.1}'. Repeatable."
_GROUP_MODEL = "The same for the feed's groups or, if it has none, for all its series as one."
_ORIGINS = "Forecast from each series' last N periods. Default: its last third, up to 200."


@file_command
def command(
    source: Source,
    model: Annotated[list[str] | None, typer.Option(metavar="MODEL", help=_MODEL)] = None,
    group_model: Annotated[list[str] | None, typer.Option(metavar="MODEL", help=_GROUP_MODEL)] = None,
    origins: Annotated[int | None, typer.Option(metavar="N", min=1, help=_ORIGINS)] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each model's measures at each lead.")] = None,
) -> None:
    """Compare models on a file. From each origin, every model forecasts up to --horizon, knowing only the past.

    Each runs just as it would in the daemon. An output named - is standard output.
    """
    check_outputs(source.path, csv)
    models, group_models = _settings(model, list(MODELS)), _settings(group_model, _ALL_JOINT)
    check_models(models, group_models)
    data = source.read()
    field = entrants(data, models, group_models)
    with progress("Gathering periods") as show:
        table = tabulate(data, show)
    lengths = [len(series.values) for series in table.series]
    if max(lengths, default=0) <= LEAST_HISTORY:
        raise InputError(
            f"{source.path}: a backtest needs a series of more than {LEAST_HISTORY} periods, and the longest has "
            f"{max(lengths, default=0)}. Check --period and --label."
        )
    with progress("Backtesting") as show:
        results = backtest(table, field, origins, show)
    if csv:
        with output(csv) as file:
            file.writelines(csv_lines(results, data.feed.horizon))
    lines = [*_notes(table, field, origins), "", *table_lines(results, data.feed.horizon)]
    print(*lines, sep="\n", file=sys.stderr if csv == STDOUT else sys.stdout)


def _settings(flags: list[str] | None, everything: list[str]) -> list[Named]:
    settings: list[Named] = []
    for flag in flags or []:
        if not re.fullmatch(r"[\w, ]+", flag):
            settings.append(parse_setting("model", flag))
            continue
        for name in flag.replace(",", " ").split():
            settings += everything if name == "all" else [name]
    return settings


def _notes(table: Tabulation, field: list[Entrant], origins: int | None) -> list[str]:
    tested = [series for series in table.series if len(series.values) > LEAST_HISTORY]
    known = [first_origin(series, origins) + 1 for series in tested]
    most = max(len(series.values) - count for series, count in zip(tested, known, strict=True))
    horizon, several = table.data.feed.horizon, len(tested) > 1
    notes = [
        f"{len(tested):,} series, forecast {counted(horizon, 'period')} ahead from "
        f"{'up to ' * several}{counted(most, 'origin')}{' each' * several}."
    ]
    if short := len(table.data.keys) - len(tested):
        notes.append(f"Left out: {short:,} series with no more than {LEAST_HISTORY} periods.")
    if table.broken:
        notes.append(f"{table.broken:,} series restarted after a long gap. The longest stretch of each is scored.")
    if horizon > min(known) / 2 and any(entrant.name.split()[0] == "trend" for entrant in field):
        notes.append(f"A trend curve is not to be trusted past a lead of half its history, here {min(known) // 2}.")
    return notes
