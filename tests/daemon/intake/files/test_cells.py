"""Dates, numbers and bad rows."""

import pytest

LONDON = {"timezone": "Europe/London"}


def column(times=None, values=None):
    times = times or [f"2025-01-{day + 1:02}" for day in range(len(values))]
    return "time\tvalue\n" + "".join(f"{t}\t{v}\n" for t, v in zip(times, values or [1] * len(times), strict=True))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *(
            (text, "2025-03-01")
            for text in ("2025-03", "2025/3", "202503", "03/2025", "March 2025", "2025M03", "Mrz 25")
        ),
        *((text, "2025-04-01") for text in ("2025Q2", "2025-q2", "Q2 2025", "2Q25")),
        *(
            (text, "2025-03-31")
            for text in ("31.03.2025", "31/3/25", "3/31/2025", "31-03-2025", "2025/03/31", "20250331")
        ),
        *(
            (text, "2025-03-31")
            for text in ("31-Mar-25", "Mar 31, 2025", "Monday, 31st March 2025", "2025年3月31日", "45747")
        ),
        *((text, "2025-03-31T08:26") for text in ("3/31/2025 8:26", "31.03.2025, 08:26:00", "45747.351388889")),
        *(
            (text, "2025-03-31T20:26")
            for text in ("3/31/2025 8:26 PM", "2025-03-31 8:26pm", "2025-03-31 22:26:00 +0200")
        ),
        *(
            (text, "2025-03-31T00:26")
            for text in ("3/31/2025 12:26 AM", "1743380760", "1743380760000", "2025-03-30T24:00-00:26")
        ),
        ("Mar-98", "1998-03-01"),
        ("Jan-49", "1949-01-01"),
        ("2025-W09", "2025-02-24"),
        ("2025", "2025-01-01"),
        ("1949-01-01", "1949-01-01"),
    ],
)
def test_a_date_is_read_in_the_forms_that_exports_use(files, written, meant):
    assert files.rows(column([written])) == [(meant, 1)]


def test_one_row_at_the_end_settles_the_order_of_day_and_month(files):
    times = ["03/04/2025"] * 60_000
    assert files.rows(column([*times, "13/04/2025"]))[0][0] == "2025-04-03"
    assert files.rows(column([*times[:2], "04/13/2025"]))[0][0] == "2025-03-04"


def test_an_order_that_no_row_settles_is_asked_for(files):
    content = column(["01/01/2025", "03/04/2025"])
    assert files.refusal(content) == (
        'sales.csv: 03/04/2025 in column "time" could be 3 April or 4 March, and no row settles it. '
        "Pass --day-first or --month-first."
    )
    assert [files.rows(content, day_first=order)[1][0] for order in (True, False)] == ["2025-04-03", "2025-03-04"]


def test_a_column_of_both_orders_is_not_read_row_by_row(files):
    text = files.refusal(column(["13/04/2025", "14/04/2025", "04/15/2025"]))
    assert 'line 4: "04/15/2025" in column "time" is not a date with the day first' in text


@pytest.mark.parametrize("times", [["25-03-04"], ["1", "2", "3"], ["2025-02-30"]])
def test_times_that_could_only_be_guessed_at_are_refused(files, times):
    assert "--time-format" in files.refusal(column(times), time="time")


def test_a_count_that_a_spreadsheet_has_rounded_is_refused(files):
    assert "lost its digits" in files.refusal(column(["1.74338E+12", "1.74339E+12"]))


def test_a_given_format_reads_any_other_form(files):
    assert files.rows(column(["25-03-04"]), time_format="%y-%m-%d") == [("2025-03-04", 1)]


def test_counts_that_cross_1970_keep_one_unit(files):
    rows = files.rows(column([-347155200000, 0, 2678400000, 347155200000]))
    assert [time for time, _ in rows] == ["1959-01-01", "1970-01-01", "1970-02-01", "1981-01-01"]


@pytest.mark.parametrize(
    "content", ["year,week,n\n2025,9,5", "week,n\n202509,5", "Week,n\n2025-09,5", "week,n\n2025-02-24,5"]
)
def test_a_column_named_week_holds_weeks_and_not_months(files, content):
    assert files.rows(content) == [("2025-02-24", 5)]


def test_a_time_may_be_spread_over_columns(files):
    assert files.rows("Date,Time,kW\n31.03.2025,08:26,5\n") == [("2025-03-31T08:26", 5)]
    assert files.rows("Year,Month,Sales\n2025,Jan,5\n2025,Feb,6\n") == [("2025-01-01", 5), ("2025-02-01", 6)]
    assert files.rows("year,quarter,n\n2025,2,5\n") == files.rows("year,quarter,n\n2025,Q2,5\n") == [("2025-04-01", 5)]
    assert files.rows("a,b,c,n\n2025,3,31,5\n", time="a+b+c") == [("2025-03-31", 5)]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_rows_settles_the_repeated_hour(files, direction):
    clock = [f"2025-10-26 {text}" for text in ("00:30", "01:00", "01:30", "01:00", "01:30", "02:00")]
    rows = files.rows(column(clock[::direction], range(6)[::direction]), feed=LONDON)
    assert [(time[11:], value) for time, value in rows] == [
        *(("23:30", 0), ("", 1), ("00:30", 2), ("01:00", 3), ("01:30", 4), ("02:00", 5))
    ]


def test_the_zone_applies_only_to_times_with_no_offset(files):
    rows = files.rows(column(["2025-03-30 01:30", "2025-07-01 12:00", "2025-07-01T12:00Z"]), feed=LONDON)
    assert [time for time, _ in rows] == ["2025-03-30T01:30", "2025-07-01T11:00", "2025-07-01T12:00"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1,234", "5.5"], [1234, 5.5]),
        (["1,234", "5,5"], [1.234, 5.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1 234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.50", "CHF 3", "12,34,567"], [1234.5, 3, 1234567]),
        (["-£3", "£-3", "(3)", "3-", "−3", "12%", "1E3", "１．５"], [-3, -3, -3, -3, -3, 12, 1000, 1.5]),
        (["1", "", "NA", "#N/A", "null", "nan", "TRUE"], [1, *[None] * 5, 1]),
    ],
)
def test_the_whole_column_settles_how_numbers_are_written(files, written, meant):
    assert [value for _, value in files.rows(column(values=written))] == meant


def test_a_late_row_settles_the_decimal_mark_of_earlier_blocks(files):
    content = column(["2025-01-01"] * 60_001, ["1.234"] * 60_000 + ["2,5"])
    assert files.read(content).values[[0, -1]].tolist() == [1234, 2.5]


def test_a_decimal_mark_that_no_row_settles_is_asked_for(files):
    content = column(values=["1,234", "987"])
    assert "could be 1234 or 1.234" in files.refusal(content)
    assert [files.rows(content, decimal=mark)[0][1] for mark in ".,"] == [1234, 1.234]
    assert "--decimal" in files.refusal("time;value\n2025-01-01;1.234\n")
    assert files.rows("time,value\n2025-01-01,1.234\n")[0][1] == 1.234


def test_words_sentinels_and_the_valid_range_apply_to_files(files):
    feed = {"words": {"ON": 1}, "sentinels": (85,), "valid_range": (0, 50)}
    content = column(values=["on", "85", "51", "2"])
    assert [value for _, value in files.rows(content, feed=feed)] == [1, None, 2]
    assert "Left out 1 value(s) outside the valid range." in files.read(content, feed=feed).notes


BAD = 'time,sku,value\n2025-01-01,"two\nlines",1\n\n2025-01-02,a,oops\nsoon,a,x\n'
BAD += "2025-01-04,a,1,5\nPage 1\n2025-01-06,a,6\n"


def test_bad_rows_are_reported_with_their_lines_and_their_count(files):
    lines = files.refusal(BAD, time="time", labels=("sku",)).splitlines()
    assert lines[0].startswith('sales.csv, line 5: "oops" in column "value" is not a number')
    assert lines[1].startswith('line 6: "soon" in column "time" is not a date')
    assert lines[2].startswith("line 7: 4 cells, but the table has 3 columns")
    assert lines[3].startswith("4 bad rows in all")


def test_bad_rows_can_be_skipped_and_are_still_reported(files):
    data = files.read(BAD, time="time", labels=("sku",), skip_bad_rows=True)
    assert data.values.tolist() == [1, 6]
    assert "4 bad rows" in data.notes[-1]


@pytest.mark.parametrize("row", ["oops,1", "2025-01-01,oops", "oops,oops", "2025-01-01,inf", "2025-01-01,1e999"])
def test_a_bad_first_row_is_not_taken_for_the_header(files, row):
    assert "line 2:" in files.refusal(f"day,sold\n{row}\n2025-01-02,2\n2025-01-03,3\n2025-01-04,4\n")


def test_a_bad_line_of_json_is_a_bad_row(files):
    assert "line 2: not valid JSON" in files.refusal('{"time": "2025-01-01", "value": 1}\n{"time": \n')
