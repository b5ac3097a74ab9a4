"""Templates, and the script and style sheet that go with them. Nothing is fetched from the internet."""

import functools
import importlib.util
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from trigg.daemon.outputs.labels import cohort_name, name_of
from trigg.daemon.outputs.leases import holdings
from trigg.daemon.outputs.links import of_cohort, path_of
from trigg.daemon.outputs.page import words

_HERE = Path(__file__).parent


@functools.cache
def assets() -> dict[str, Path]:
    """The files that a page loads, by name. Plotly's script is taken from its package, which is slow to import."""
    plotly = importlib.util.find_spec("plotly")
    assert plotly is not None and plotly.origin is not None  # noqa: PT018
    script = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return {path.name: path for path in (*(_HERE / "static").iterdir(), script)}


def _inline(name: str) -> Markup:
    return Markup(assets()[name].read_text(encoding="utf-8").replace("</script", r"<\/script"))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(inline=_inline, words=words, path_of=path_of, name_of=name_of)
    environment.globals.update(cohort_name=cohort_name, of_cohort=of_cohort)
    environment.filters.update(number=words.number, counted=words.counted, when=words.when, holdings=holdings)
    return environment


def render(template: str, **context: Any) -> str:
    """A page from the templates folder. One that extends standalone.html is a single file that needs no server."""
    return _environment().get_template(template).render(context)
