"""An analysis in words, for the terminal and the page."""

from collections.abc import Iterator

import numpy as np

from trigg.daemon.outputs.page.words import counted, number, when
from trigg.daemon.studies.analysis import Analysis
from trigg.daemon.studies.findings import SIGNIFICANCE, Candidate, Findings
from trigg.daemon.studies.relations import Relation
from trigg.daemon.studies.tabulation import Series
from trigg.daemon.studies.text import aligned, fixed, named

TESTS = {
    "ljung_box": "Ljung-Box",
    "box_pierce": "Box-Pierce",
    "cumulative_periodogram": "periodogram",
    "runs": "runs",
    "durbin_watson": "Durbin-Watson",
}
LISTED_RELATIONS = 12
_TRANSFORMS = {
    1.0: "none",
    0.5: "square root: the swings grow with the level",
    0.0: "logarithm: the swings are in proportion to the level",
}


def title(series: Series) -> str:
    """A series' labels for a page, which does its own escaping."""
    return ", ".join(f"{name}={label}" for name, label in series.labels.items())


def facts(analysis: Analysis, found: Findings) -> dict[str, str]:
    """What was found of a series, by heading."""
    values = found.series.values
    first, last = (when(analysis.periods.text(int(time))) for time in found.series.times[[0, -1]])
    low, high, mean = (number(float(of(values))) for of in (np.nanmin, np.nanmax, np.nanmean))
    unusual = {"missing": np.isnan(values).sum(), "zero": (values == 0).sum(), "negative": (values < 0).sum()}
    return {
        "Periods": f"{len(values):,}, from {first} to {last}",
        "Values": f"{low} to {high}, mean {mean}"
        + "".join(f", {count:,} {kind}" for kind, count in unusual.items() if count),
        "Season": _season(found),
        "Cycles": ", ".join(f"{number(c.period)} periods ({c.share:.0%})" for c in found.cycles if c.share >= 0.01)
        or "none stands out",
        "Transform": _TRANSFORMS[found.power],
        "Differencing": ", then ".join(f"at lag {lag}" for lag in found.differences) or "none",
    }


def _season(found: Findings) -> str:
    if not found.seasons:
        return "none found"
    latest = found.parts.seasonal[-found.seasons[-1] :].tolist()
    ends = (
        f"{end - 1:+.0%}" if found.multiplicative else "+" * (end > 0) + number(end)
        for end in (min(latest), max(latest))
    )
    return f"{' and '.join(map(str, found.seasons))} periods, strength {found.strength:.2f}, from {' to '.join(ends)}"


def verdict(candidate: Candidate) -> str:
    """Whether a pattern is left in the errors, and which tests say so."""
    failed = [TESTS[name] for name, test in candidate.tests.items() if test.p_value < SIGNIFICANCE]
    return f"pattern left ({', '.join(failed)})" if failed else "no pattern left"


def tie(relation: Relation) -> str:
    """How the first series of a pair stands to the second."""
    if relation.lag:
        return f"leads{' inversely' * (relation.correlation < 0)} by {counted(relation.lag, 'period')}"
    return "moves with" if relation.correlation > 0 else "moves against"


def lines(analysis: Analysis) -> Iterator[str]:
    """The summary for a terminal. It ends with the configuration."""
    yield from analysis.notes + [""] * bool(analysis.notes)
    for found in analysis.findings:
        if found.series.labels:
            yield named(found.series.labels)
        yield from aligned([[f"  {heading}", text] for heading, text in facts(analysis, found).items()], left=2)
        yield f"\n  One step ahead over the last {counted(len(found.candidates[0].errors), 'period')}:"
        table = aligned(
            [["  model", "RMSE", "MASE"]]
            + [[f"  {c.model}", number(c.rmse), fixed(c.mase, 3)] for c in found.candidates]
        )
        for line, errors in zip(table, ["errors", *map(verdict, found.candidates)], strict=True):
            yield f"{line}  {errors}"
        yield ""
    if analysis.screened:
        pairs = counted(len(analysis.relations), "pair is", "pairs are")
        yield f"Of {analysis.screened} series screened, {pairs} related."
        rows = [
            [f"  {named(r.first.labels)}", tie(r), named(r.second.labels), f"r = {r.correlation:.2f}"]
            for r in analysis.relations[:LISTED_RELATIONS]
        ]
        yield from aligned(rows, left=3)
        yield ""
    yield "# For trigg.toml. Set the topic to where your data are published."
    yield analysis.configuration.rstrip()
