import numpy as np
import pytest
from msgspec.structs import replace

from tests.daemon.engine.driving import collect, daily, grid
from tests.daemon.engine.groups.scenes import FEED, broken, group, history, joint, run, start, together
from trigg.daemon.engine.contract.records import Close, Configure
from trigg.daemon.engine.contract.settings import Input
from trigg.daemon.engine.engine import Engine
from trigg.models.joint.mexps import Mexps


def assert_same(one, other):
    for mine, theirs in zip(history(one), history(other), strict=True):
        np.testing.assert_array_equal(mine, theirs)


def run_fits(engine, limit=1000):
    for job in engine.take_fits(limit):
        job.run()
        engine.finish(job)


@pytest.mark.parametrize("size", [1, 37])
def test_batch_size_changes_nothing(size):
    values = broken(before=150, after=60)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    engine, whole, steps, events = start(), run(values), [], []
    for first in range(0, values.shape[1], size):
        piece = collect(engine, grid(values[:, first : first + size], first))
        steps, events = steps + piece.steps, events + piece.events
    cut = collect(engine, Close("f"))
    cut.steps, cut.events = steps + cut.steps, events + cut.events
    assert cut.by_series() == whole.by_series()
    assert_same(cut.engine, whole.engine)


def test_members_may_arrive_one_after_the_other():
    values = broken(before=150, after=60)
    alone = [grid(np.where(np.arange(3)[:, None] == item, values, np.nan)) for item in range(3)]
    assert collect(start(), *alone, Close("f")).by_series() == run(values).by_series()


def test_restarts_and_slow_fits_change_nothing():
    values, engine, events = broken(before=150, after=60), start(defer_fits=True), []
    for first in range(0, 210, 15):
        engine.apply(grid(values[:, first : first + 15], first))
        run_fits(engine, 2)
        engine.take_fits(1)  # lost with the process
        events += engine.take_events()
        engine = Engine.restore({name: array.copy() for name, array in engine.snapshot().items()}, defer_fits=True)
    engine.apply(Close("f"))
    assert engine.backlog
    while engine.fits_waiting:
        run_fits(engine)
    whole = run(values)
    assert [event for event in events + engine.take_events() if event.group] == [e for e in whole.events if e.group]
    assert_same(engine, whole.engine)
    assert not engine.backlog


def test_new_settings_keep_a_group_refit_a_changed_model_and_warm_a_new_group_from_history():
    engine = collect(start(), grid(together(0, 130))).engine
    before = history(engine)
    result = collect(engine, Configure((FEED,), (group(model="var", false_alarm_every=200), group(2, name="h"))))
    np.testing.assert_array_equal(history(engine).t2, before.t2)
    assert (engine.groups["g"].model(0), engine.groups["h"].state(0), result.events) == ("var", "in_control", [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"feed": "e"}, "matched by period"),
        ({"feed": "x"}, "unknown feed"),
        ({"members": {"item": ("1",)}}, "needs two"),
        ({"members": {"item": ("1", "1")}}, "listed twice"),
        ({"members": {}}, "needs a label"),
        ({"members": {name: tuple("0123456789") for name in "abcdefghijkl"}}, "the limit is 50"),
        ({"by": ("item",)}, "both by and members"),
        ({"inputs": {"x": Input(feed="e")}}, "period and timezone"),
        ({"model": "ses"}, "unknown group model"),
        ({"model": {"name": "transfer", "output": "7"}}, "unknown member"),
        ({"model": {"name": "transfer", "interventions": [{"shape": "step", "at": "May"}]}}, "cannot read the time"),
        ({"monitors": ("cusum",)}, "unknown group monitor"),
    ],
)
def test_bad_settings_are_refused_and_change_nothing(settings, message):
    engine = start()
    bad = Configure((FEED, daily(name="e", period="event")), (replace(group(), **settings),))
    with pytest.raises(ValueError, match=f'group "g": .*{message}'):
        engine.apply(bad)
    assert engine.configuration == Configure((FEED,), (group(),))


def test_a_reload_while_fits_wait_loses_no_period():
    values, engine = together(0, 100), start(defer_fits=True)
    collect(engine, grid(values), Close("f"))
    overtaken = engine.take_fits(100)
    engine.apply(engine.configuration)
    for job in overtaken:
        job.run()
        engine.finish(job)
    while engine.fits_waiting:
        run_fits(engine)
    assert_same(engine, run(values).engine)


def test_a_group_whose_fit_fails_says_so_and_its_members_carry_on(monkeypatch):
    monkeypatch.setattr(Mexps, "start", lambda *_: 1 / 0)
    result = run(together(0, 60))
    assert "could not be fitted" in joint(result, "refit")[0].summary
    assert (result.engine.groups["g"].state(0), result.column("state")[-1]) == ("warming", "in_control")
    assert np.isfinite(result.column("forecast")[1:]).all()
