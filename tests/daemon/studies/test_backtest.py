import csv
import io
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.commands import replayed_steps, trigg
from tests.published import CLASSIC, classic

LAST_VALUE = ("--model", '{name = "ses", alpha = 1}')


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def daily(**series):
    """A long file. A value of None has no row."""
    rows = [
        f"{date(2025, 1, 1) + timedelta(day)},{name},{value}\n"
        for name, values in series.items()
        for day, value in enumerate(values)
        if value is not None
    ]
    Path("data.csv").write_text("time,item,value\n" + "".join(rows))
    return "data.csv", "--label", "item", "--period", "1d"


def scores(*arguments):
    """The CSV's measures by model and lead."""
    ran = trigg("backtest", *arguments, "--csv", "-")
    assert ran.status == 0, ran.err
    rows = csv.DictReader(io.StringIO(ran.out))
    return {(row.pop("model"), int(row.pop("lead"))): {k: float(v or "nan") for k, v in row.items()} for row in rows}


def test_the_measures_agree_with_an_example_worked_by_hand():
    # With α = ½ the level is 10, 12, 12, 14, 12 after each of the first five values.
    flags = ("--model", '{name = "ses", alpha = 0.5}', "--origins", 3, "--horizon", 2, "--season", 1)
    first, second = scores(*daily(a=[10, 14, 12, 16, 10, 20]), *flags).values()
    errors, actual = np.array([4, -4, 8]), np.array([16, 10, 20])
    expected = {
        "forecasts": 3,
        "mse": 32,
        "mape": 100 * np.mean(np.abs(errors) / actual),
        "mpe": 100 * np.mean(errors / actual),
        "mase": (16 / 3) / 3,  # before the first origin, the changes are 4 and 2
        "theil_u": np.sqrt(96 / (4**2 + 6**2 + 10**2)),
    }
    assert {name: first[name] for name in expected} == pytest.approx(expected)
    assert (second["forecasts"], second["mse"]) == (2, pytest.approx((2**2 + 6**2) / 2))


@pytest.mark.parametrize("flags", [(), ("--period", "event", "--season", "12")], ids=["months", "events"])
def test_lead_one_is_what_replay_forecast(flags):
    file = CLASSIC / "housing_starts.csv"
    steps = replayed_steps(file, "--model", "holt_winters", *flags)[-36:]
    value, forecast, lower, upper = (
        np.array([float(s[k]) for s in steps]) for k in ("value", "forecast", "lower", "upper")
    )
    found = scores(file, "--model", "holt_winters", "--origins", 36, *flags)["holt_winters", 1]
    assert found["mse"] == pytest.approx(np.mean((value - forecast) ** 2), rel=1e-5)
    assert found["coverage"] == pytest.approx(100 * np.mean((lower <= value) & (value <= upper)))
    assert found["fits"] > 0
    assert found["microseconds_per_period"] > 0


def test_each_lead_is_scored_against_its_own_period():
    values = classic("business_formation")
    found = scores(
        CLASSIC / "business_formation.csv", *LAST_VALUE, "--origins", 20, "--horizon", 4, "--min-deviation", 99
    )
    for (_, lead), measures in found.items():
        assert measures["mse"] == pytest.approx(np.mean((values[-21 + lead :] - values[-21:-lead]) ** 2))
        assert measures["theil_u"] == pytest.approx(1)


def test_series_that_end_apart_each_get_their_own_origins_and_missing_values_are_not_scored():
    arguments = daily(long=[*range(17), None, 18, 19], short=range(9), late=[None] * 14 + [1, 2, 3, 4, 5], tiny=[1])
    ran = trigg("backtest", *arguments, *LAST_VALUE)
    assert "Left out: 1 series" in ran.out
    assert scores(*arguments, *LAST_VALUE, "--origins", 4)["ses alpha=1", 1]["forecasts"] == 3 + 4 + 2


def test_periods_with_no_sales_are_scored_as_zeros_and_left_out_of_percentages():
    found = scores(*daily(a=[1, 2, 4, None, 8]), "--aggregate", "sum", *LAST_VALUE, "--origins", 2)["ses alpha=1", 1]
    assert (found["mse"], found["mape"]) == ((4**2 + 8**2) / 2, 100)


def test_a_constant_series_has_no_scaled_measures_and_no_crash():
    found = scores(*daily(a=[0] * 30), "--model", "ses,naive")["ses", 1]
    assert found["mse"] == 0
    assert np.isnan([found["mape"], found["mase"], found["theil_u"]]).all()


def test_after_a_restart_the_longest_stretch_is_scored():
    ran = trigg("backtest", *daily(a=[*range(30), *[None] * 900, 5]), *LAST_VALUE)
    assert "from 10 origins" in ran.out
    assert "restarted after a long gap" in ran.out


def test_the_table_ranks_the_models_and_names_the_best():
    lines = trigg("backtest", CLASSIC / "airline.csv", "--model", "ses", "--model", "holt_winters").out.splitlines()
    assert [line.split()[0] for line in lines if " all " in line] == ["holt_winters", "ses"]
    assert "holt_winters has the least absolute error" in lines[-1]


def test_a_trend_curve_is_flagged_past_half_its_history():
    assert "half its history, here 4" in trigg("backtest", *daily(a=range(12)), "--model", "trend").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--model", "thetta"), 'Did you mean "theta"'),
        (("--model", '{name = "ses", alpha = 7}'), "alpha"),
        (("--group-model", "ses"), "unknown group model"),
        (("--model", "var"), "needs 2 to 50 series"),
        (("--period", "1y"), "the longest has 1"),
        (("--csv", "data.csv"), "would be overwritten"),
        (("--origins", "0"), "--origins"),
    ],
)
def test_a_mistake_is_named(flags, message):
    ran = trigg("backtest", *daily(a=range(30)), *flags)
    assert ran.status == 2
    assert message in ran.err


def test_a_groups_model_is_scored_on_the_forecasts_that_it_gives_its_members():
    members = '["treasury_bills", "commercial_paper", "corporate_bonds"]'
    feed = '[[feed]]\nname = "us"\ntopic = "us/{series}"\nperiod = "1q"\nmodel = "ses"\n'
    Path("us.toml").write_text(f'{feed}[[group]]\nname = "all"\nfeed = "us"\nmembers = {{ series = {members} }}\n')
    steps = [step for step in replayed_steps(CLASSIC / "yields.csv", "--config", "us.toml") if step["time"] > "1964"]
    expected = np.mean([(float(step["value"]) - float(step["forecast"])) ** 2 for step in steps])
    found = scores(CLASSIC / "yields.csv", "--config", "us.toml", "--group-model", "mexps", "--origins", 20)
    assert found["group mexps", 1]["mse"] == pytest.approx(expected, rel=1e-5)
    assert found["ses", 1]["mse"] != pytest.approx(expected, rel=1e-3)
    assert scores(CLASSIC / "yields.csv", "--model", "mexps,var", "--origins", 20)["group mexps", 1][
        "mse"
    ] == pytest.approx(expected, rel=1e-5)
