"""`trigg replay`: the daemon's engine over a file, or the history of a query."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from trigg.daemon.cli import querying
from trigg.daemon.cli.feed_flags import parse_setting
from trigg.daemon.cli.file_options import Source, file_command
from trigg.daemon.cli.output_files import STDOUT, check_outputs, output
from trigg.daemon.cli.progress import progress
from trigg.daemon.cli.replay_summary import Summary
from trigg.daemon.engine.contract.records import Observations
from trigg.daemon.engine.engine import Engine
from trigg.daemon.intake.files.items import read_items
from trigg.daemon.intake.files.steps_file import StepsFile
from trigg.daemon.outputs.page.report import Report
from trigg.daemon.service.pipeline.compiling import second_process
from trigg.daemon.studies.entrants import check_models, entrants

_MODEL = (
    "A name, or a table such as '{name = \"arrses\", beta = 0.2}'. A group's model, such as mexps, runs on the "
    "feed's groups or, if it has none, on all its series as one. Default: auto."
)


@querying.file_optional
@file_command
def command(
    source: Source,
    steps: Annotated[Path | None, typer.Option(metavar="CSV", help="Write each period of each series here.")] = None,
    events: Annotated[Path | None, typer.Option(metavar="JSONL", help="Write the alarms and refits here.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="HTML", help="Write a page of charts and alarms here.")] = None,
    model: Annotated[str | None, typer.Option(metavar="VALUE", help=_MODEL)] = None,
    query: Annotated[str | None, typer.Option(metavar="PROMQL", help="Replay this, in place of a file.")] = None,
    url: Annotated[str | None, typer.Option(help="The Prometheus server, in place of the configuration's.")] = None,
    last: Annotated[str | None, typer.Option(metavar="DURATION", help="How much of a query, such as 7d.")] = None,
) -> None:
    """Forecast and monitor the series in a file, just as the daemon would have.

    Columns and a period that are not given are inferred and reported. An output named - is standard output.
    With no file, it replays --query or the feed's query from Prometheus.
    """
    check_outputs(source.path, steps, events, report)
    models = [] if model is None else [parse_setting("model", model)]
    check_models(models, [])
    data = querying.read(source, query, url, last)
    if models:
        (chosen,) = entrants(data, models, [])
        data.feed, data.groups = chosen.feed, chosen.groups or data.groups
    data.feed = msgspec.structs.replace(data.feed, items=read_items(data.feed, data.label_names))
    engine = Engine([data.feed], data.groups, keep_steps=bool(steps or report))
    summary, page, done = Summary(), Report(), 0
    with ExitStack() as stack:
        steps_file = StepsFile(stack.enter_context(output(steps)), data.label_names, data.keys) if steps else None
        events_file = stack.enter_context(output(events)) if events else None
        show = stack.enter_context(progress("Replaying", len(data.times)))
        stack.enter_context(second_process([data.feed]))
        for record in data.records():
            engine.apply(record)
            raised, closed = engine.take_events(), engine.take_steps()
            summary.add(raised)
            if events_file:
                events_file.write(msgspec.json.Encoder().encode_lines(raised).decode())
            if steps_file:
                for part in closed:
                    steps_file.write(part)
            if report:
                page.add(closed, raised)
            done += len(record.times) if isinstance(record, Observations) else 0
            show(done)
    if report:
        with output(report) as file:
            file.write(page.html(source.path.name or data.feed.name, engine))
    lines = summary.lines(data, engine.feeds[data.feed.name], engine.cohorts[data.feed.name])
    print(*lines, sep="\n", file=sys.stderr if STDOUT in (steps, events, report) else sys.stdout)
