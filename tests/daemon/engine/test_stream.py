import doctest
from datetime import date, datetime

import pytest

from tests.published import ROOT
from trigg.daemon import Stream


def test_the_examples_in_the_manual_run():
    result = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False, optionflags=doctest.ELLIPSIS)
    assert result.attempted
    assert not result.failed


def test_times_without_an_offset_are_in_the_feeds_zone():
    stream = Stream(period="1d", aggregate="sum", timezone="Asia/Tokyo")
    for time in (date(2026, 3, 1), datetime(2026, 3, 1, 23), "2026-03-01T14:59:00Z", "2026-03-01T15:00:00Z"):
        stream.observe(time, 1)
    stream.close()
    assert [(step["time"], step["value"]) for step in stream.history()] == [
        ("2026-03-01T00:00:00+09:00", 3),
        ("2026-03-02T00:00:00+09:00", 1),
    ]


def test_nothing_is_dropped_silently():
    stream = Stream()
    stream.observe("2026-03-02", 1)
    with pytest.raises(ValueError, match="is late"):
        stream.observe("2026-03-01", 1)
    with pytest.raises(ValueError, match="out of range"):
        stream.observe("2026-03-03", float("inf"))
    with pytest.raises(KeyError, match="no series"):
        stream.forecast({"sku": "tea"})


def test_a_bad_setting_is_refused_by_name():
    with pytest.raises(ValueError, match='Did you mean "period"'):
        Stream(perod="1d")
    with pytest.raises(ValueError, match="horizon"):
        Stream(horizon=0)
