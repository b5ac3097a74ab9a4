"""A tolerant engine sets aside what it fails on, and does the rest as ever."""

import numpy as np
import pytest

from tests.daemon.engine.driving import collect, daily, grid, key, noise
from trigg.daemon.engine.alarms import announce
from trigg.daemon.engine.contract.records import Command, Configure
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.feed import FeedEngine
from trigg.daemon.engine.series import fits
from trigg.models.recursion import CODE
from trigg.numeric.dispatch import LINES

BROKEN, SOUND, END = 5, 80, 140
VALUES = noise(5, 20, END)
VALUES[[2, 9, 18], SOUND - 1 :] += 30  # so that series on both sides of it have work left when it fails
VALUES[BROKEN, 100:] += 30
FEEDS = [daily(season=1, cohorts=()), daily(name="other", season=1)]


def started(**options):
    engine = Engine(FEEDS, keep_steps=True, **options)
    collect(engine, grid(VALUES[:, :SOUND]))
    return engine


def rest(engine, days=END):
    return collect(engine, *(grid(VALUES[:, day : day + days], day) for day in range(SOUND, END, days)))


def of_the_others(result):
    return {name: each for name, each in result.by_series().items() if name[1] != str({"item": str(BROKEN)})}


def broken_id(engine):
    return engine.feeds["f"].id(engine.feeds["f"].row_of(key(BROKEN)))


def failing(monkeypatch, module, name):
    sound = getattr(module, name)

    def broken(state, row, *more):
        if row == BROKEN:
            raise ZeroDivisionError("a defect")
        return sound(state, row, *more)

    monkeypatch.setattr(module, name, broken)


def in_an_alarm(engine, monkeypatch):
    failing(monkeypatch, announce, "alarm")
    return ZeroDivisionError


def in_a_fit(engine, monkeypatch):
    failing(monkeypatch, fits, "prepare")
    return ZeroDivisionError


def in_a_kernel(engine, monkeypatch):
    """Its model names a recursion that there is none of."""
    arrays = engine.snapshot()
    arrays["feed0.arena"][arrays["feed0.status"]["offset"][BROKEN] + CODE] = LINES - 1
    return LookupError


defects = pytest.mark.parametrize("defect", [in_an_alarm, in_a_fit, in_a_kernel])


@defects
@pytest.mark.parametrize("days", [1, END])
def test_the_other_series_go_on_as_if_nothing_had_failed(monkeypatch, defect, days):
    expected, engine = rest(started(), days), started(tolerant=True)
    error = defect(engine, monkeypatch)
    found = rest(engine, days)
    assert [(each.feed, each.series, type(each.error)) for each in engine.failures] == [("f", broken_id(engine), error)]
    assert len(expected.of("alarm")) >= 4
    assert of_the_others(found) == of_the_others(expected)
    assert np.isnan(engine.feeds["f"].forecasts(np.arange(20)).value[:, 0]).nonzero()[0].tolist() == [BROKEN]
    assert (engine.backlog, engine.fits_waiting) == (0, 0)


@defects
def test_an_engine_that_is_not_tolerant_raises(monkeypatch, defect):
    engine = started()
    with pytest.raises(defect(engine, monkeypatch)):
        rest(engine)


@defects
@pytest.mark.parametrize("remedy", ["forget", "remove the feed"])
def test_dropping_what_failed_clears_the_failure(monkeypatch, defect, remedy):
    engine = started(tolerant=True)
    defect(engine, monkeypatch)
    rest(engine)
    assert len(engine.failures) == 1
    engine.apply(Command("forget", broken_id(engine)) if remedy == "forget" else Configure(tuple(FEEDS[1:])))
    assert list(engine.failures) == []


def test_a_record_that_fails_is_noted_and_the_next_is_applied(monkeypatch):
    expected, engine = rest(started()), started(tolerant=True)
    with monkeypatch.context() as patch:
        patch.setattr(FeedEngine, "observe", lambda *_: 1 / 0)
        assert engine.apply(grid(np.ones(3), feed="other")) is None
    assert rest(engine).by_series() == expected.by_series()
    assert [each[:2] for each in engine.failures] == [("other", "")]
    engine.apply(Configure(tuple(FEEDS[:1])))
    assert list(engine.failures) == []
