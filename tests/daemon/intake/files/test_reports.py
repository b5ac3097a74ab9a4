"""Tables laid out for people: totals, remarks, a year to a row, values alone."""

import io
import json

import openpyxl
import pytest

DAYS = "date,sku,qty\n2025-01-01,tea,1\n2025-01-01,milk,2\n2025-01-02,tea,3\n2025-01-02,milk,4\n"
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


@pytest.mark.parametrize("total", ["Grand Total,,10", ",TOTAL,10", "Summe:,,10", "Total"])
def test_a_row_of_totals_with_no_date_is_skipped_and_reported(files, total):
    assert files.rows(f"{DAYS}{total}\n") == files.rows(DAYS)
    assert "Skipped a row of totals, at line 6." in files.read(f"{DAYS}{total}\n").notes


def test_a_dated_total_may_be_a_product_so_it_is_kept_with_a_warning_where_it_would_be_added_in(files):
    content = DAYS + "2025-01-02,Total,7\n"
    assert ("2025-01-02", "Total", 7) in files.rows(content)
    assert not any("Total" in note for note in files.read(content).notes)
    assert any(note.startswith('Line 6 says "Total"') for note in files.read(content, labels=()).notes)


def test_a_row_may_leave_off_a_last_column_of_remarks(files):
    content = "date,qty,note\n2025-01-01,1,promotion\n2025-01-02,2\n2025-01-03,3\n"
    assert files.rows(content) == [("2025-01-01", 1), ("2025-01-02", 2), ("2025-01-03", 3)]


@pytest.mark.parametrize(("last", "cell"), [("price", "2.5"), ("sku", "tea")])
def test_a_row_that_lacks_a_number_or_a_label_is_still_bad(files, last, cell):
    content = f"date,qty,{last}\n2025-01-01,1,{cell}\n2025-01-02,2,{cell}\n2025-01-03,3\n"
    assert "line 4: 2 cell(s)" in files.refusal(content)


def test_a_year_to_a_row_with_its_months_across_is_one_monthly_series(files):
    content = f"Year,{','.join(MONTHS)},Annual\n2024,{','.join(map(str, range(1, 13)))},78\n2025,13,14{',' * 11}\n"
    expected = [(f"{2024 + n // 12}-{n % 12 + 1:02}-01", n + 1) for n in range(14)]
    assert files.rows(content) == files.rows(content, wide=True) == expected


def test_years_with_their_quarters_across_may_have_labels(files):
    rows = files.rows("sku,year,Q1,Q2,Q3,Q4\ntea,2024,1,2,3,4\nmilk,2024,5,6,7,8\n")
    assert rows[-2:] == [("2024-10-01", "tea", 4), ("2024-10-01", "milk", 8)]


@pytest.mark.parametrize("header", ["", "sales\n"])
def test_a_column_of_values_alone_is_a_step_for_each_row(files, header):
    data = files.read(header + "7\n5\n6\n")
    assert (data.values.tolist(), data.feed.period) == ([7, 5, 6], "event")
    assert any("each row is a step" in note for note in data.notes)


def test_a_workbook_may_have_one_column(files):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for cell in ("sales", 7, 5):
        book.active.append([cell])
    book.save(saved)
    assert files.read(saved.getvalue()).values.tolist() == [7, 5]


def test_a_feed_needs_real_times(files):
    assert "holds no dates" in files.refusal("7\n5\n6\n", configured=True)


@pytest.mark.parametrize("form", ["{month}/1/{year}", "01/{month:02}/{year}"])
def test_more_than_a_year_of_monthly_dates_settles_the_order_of_day_and_month(files, form):
    lines = [form.format(month=n % 12 + 1, year=2024 + n // 12) + ",1\n" for n in range(14)]
    assert files.rows("".join(lines))[1] == ("2024-02-01", 1)
    assert "--day-first" in files.refusal("".join(lines[:12]))


def test_the_dash_of_an_accounting_format_is_zero(files):
    content = "date,sales\n2025-01-01, $12.50 \n2025-01-02, $-   \n2025-01-03, -   € \n"
    assert [value for _, value in files.rows(content)] == [12.5, 0, 0]


@pytest.mark.parametrize("indent", [None, 2])
def test_an_array_inside_one_json_object_is_the_table(files, indent):
    records = [{"date": "2025-01-01", "qty": 1}, {"date": "2025-01-02", "qty": 2}]
    assert files.rows(json.dumps({"count": 2, "data": records}, indent=indent)) == [
        ("2025-01-01", 1),
        ("2025-01-02", 2),
    ]


def test_numbered_stores_and_items_are_labels_and_the_other_number_is_the_value(files):
    rows = "".join(f"2025-01-0{d},{s},{i},{d + s + i}\n" for d in (1, 2, 3) for s in (1, 2) for i in (1, 2))
    assert files.rows("date,store,item,sales\n" + rows)[0] == ("2025-01-01", "1", "1", 3)


def test_a_label_that_some_rows_lack_is_reported(files):
    notes = files.read("store,date,qty\nA,2025-01-01,1\n,2025-01-02,2\n", labels=("store",)).notes
    assert any(note.startswith('Some rows have no "store"') for note in notes)


def test_a_placeholder_date_is_named_for_what_it_is(files):
    assert "too far from the present" in files.refusal(DAYS + "9999-12-31,tea,1\n")


def test_a_column_of_hours_is_part_of_the_time(files):
    content = "date,hour,load\n2025-01-01,22,5\n2025-01-01,23,6\n2025-01-02,0,7\n"
    assert files.rows(content) == [("2025-01-01T22:00", 5), ("2025-01-01T23:00", 6), ("2025-01-02", 7)]


def test_dates_that_may_start_with_a_short_year_are_asked_about(files):
    content = "".join(f"24/01/{day:02},1\n" for day in range(1, 9))
    assert "could start with the year or with the day" in files.refusal(content)
    assert files.rows(content, time_format="%y/%m/%d")[1] == ("2024-01-02", 1)
    assert files.rows(content, day_first=True)[1] == ("2002-01-24", 1)


def test_times_far_in_the_future_are_remarked_on(files):
    assert any("run to 2204-01-02" in note for note in files.read("2204-01-01,1\n2204-01-02,2\n").notes)
