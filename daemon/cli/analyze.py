"""`trigg analyze`: the identification report."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.cli.file_options import Source, file_command
from trigg.daemon.cli.output_files import STDOUT, check_outputs, output
from trigg.daemon.cli.progress import progress
from trigg.daemon.config.errors import InputError
from trigg.daemon.studies import summary
from trigg.daemon.studies.advice import new_feed
from trigg.daemon.studies.analysis import analyze
from trigg.daemon.studies.document import as_json
from trigg.daemon.studies.findings import LEAST_VALUES
from trigg.daemon.studies.report import as_html
from trigg.daemon.studies.tabulation import tabulate


@file_command
def command(
    source: Source,
    report: Annotated[Path | None, typer.Option(metavar="HTML", help="Write a report with plots here.")] = None,
    json: Annotated[Path | None, typer.Option(metavar="FILE", help="Write all the findings here.")] = None,
    limit: Annotated[int, typer.Option(metavar="N", min=1, help="Study the N largest series.")] = 8,
) -> None:
    """Find the seasons, transform and differencing of a file's series, try models, and see which series are related.

    It ends with the blocks for trigg.toml that the findings suggest. An output named - is standard output.
    """
    check_outputs(source.path, report, json)
    data = source.read()
    with progress("Gathering periods") as show:
        table = tabulate(data, show)
    feed = source.feed if source.config else new_feed(source.feed, table, source.path.name)
    with progress("Analyzing") as show:
        analysis = analyze(table, feed, limit, show)
    if analysis is None:
        raise InputError(
            f"{source.path}: an analysis needs a series with at least {LEAST_VALUES} values, and none has so many. "
            "Check --period and --label."
        )
    if report:
        with output(report) as file:
            file.write(as_html(analysis, source.path.name))
    if json:
        with output(json) as file:
            file.write(as_json(analysis))
    print(*summary.lines(analysis), sep="\n", file=sys.stderr if STDOUT in (report, json) else sys.stdout)
