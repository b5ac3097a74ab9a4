"""One table in every form that it may be saved in."""

import bz2
import gzip
import io
import json
from datetime import datetime

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.fuzz.files import SEEDS, check_file

ROWS = [
    ("2025-03-30", "007", 1234.5),
    ("2025-03-30", "Café", -2.0),
    ("2025-03-31", "007", 0.25),
    ("2025-03-31", "Café", 4.0),
]
BODY = "".join(f"{time},{sku},{value}\n" for time, sku, value in ROWS)
CLEAN = "date,sku,qty\n" + BODY
RECORDS = [{"date": time, "sku": sku, "qty": value} for time, sku, value in ROWS]
GERMAN = "Date;SKU;Qty\r\n30.03.2025;007;1.234,50 €\r\n30.03.2025;Café;-2,00 €\r\n"
GERMAN += "31.03.2025;007;0,25 €\r\n31.03.2025;Café;4 €"


def workbook(rows, before=None, formats=None):
    book = openpyxl.Workbook()
    book.active.append(before or [])
    sheet = book.create_sheet("Sales")
    for row in rows:
        sheet.append(row)
    for cell, number_format in (formats or {}).items():
        sheet[cell].number_format = number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.strip(),
    "tab": CLEAN.replace(",", "\t"),
    "semicolon": CLEAN.replace(",", ";"),
    "bar": CLEAN.replace(",", "|"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "German": GERMAN.encode("cp1252"),
    "thousands and currency": CLEAN.replace("1234.5", '"$1,234.50"').replace("-2.0", "($2.00)"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "Sales report, March 2025\nExported,2025-04-01\n\n" + CLEAN,
    "padded title": "Sales,,\n2025-04-01,,\n,,\n" + CLEAN,
    "comment": "# exported, by, the till\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "names in another case": " DATE , Sku ,QTY \n" + BODY.replace(",", " , "),
    "joined exports": CLEAN.replace("2025-03-31,007", "date,sku,qty\n2025-03-31,007"),
    "pandas index": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
    "JSON array": json.dumps(RECORDS, indent=2),
    "xlsx": workbook([["Sales"], [], ["date", "sku", "qty"], *([datetime.fromisoformat(t), *r] for t, *r in ROWS)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows_with_columns_named_or_inferred(files, form):
    assert files.rows(FORMS[form], time="date", values=("qty",), labels=("sku",)) == ROWS
    assert files.rows(FORMS[form]) == ROWS


def test_a_file_with_no_header_loses_no_row(files):
    assert files.rows(BODY) == files.rows(BODY, time="1", labels=("2",), values=("3",)) == ROWS
    assert "no header was found" in files.refusal(BODY, time="date")


def test_unsorted_rows_are_sorted_by_time_and_otherwise_keep_their_order(files):
    rows = files.rows("time,value\n2025-01-02,1\n2025-01-01,2\n2025-01-02,3\n2025-01-01,4\n")
    assert [value for _, value in rows] == [2, 4, 1, 3]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Łódź Główna", "Białystok wschód", "Gdańsk Śródmieście"]),
        ("cp1251", ["Москва центральная", "Санкт-Петербург", "Нижний Новгород"]),
        ("cp932", ["東京都の店舗", "大阪のお茶", "ひらがなとカタカナ"]),
    ],
)
def test_other_code_pages_are_found_and_reported(files, encoding, names):
    content = ("time,shop,value\n" + "".join(f"2025-01-01,{name},1\n" for name in names)).encode(encoding)
    assert [row[1] for row in files.rows(content, labels=("shop",))] == names
    assert "--encoding" in files.read(content).notes[-1]


def test_a_code_page_is_noticed_however_late_its_first_accent_comes(files):
    content = "time,shop,value\n" + f"2025-01-01,{'a' * 400},1\n" * 3000 + "2025-01-02,Café,1\n"
    assert files.rows(content.encode("cp1252"), labels=("shop",))[-1] == ("2025-01-02", "Café", 1)


def test_paths_name_the_columns_of_json_lines(files):
    line = '{"ts": 1735689600, "shop": {"id": 7}, "ENERGY": {"Power": [1.234, 7]}}'
    assert files.rows(line, values=("ENERGY.Power[0]",), labels=("shop.id",), decimal=",") == [
        ("2025-01-01", "7", 1.234)
    ]


def test_a_workbook_gives_identifiers_as_shown_and_names_the_sheets_left_out(files):
    content = workbook([["time", "sku", "value"], [datetime(2025, 1, 1), 7, 1.234]], ["a", "b"], {"B2": "0000"})
    assert files.rows(content, sheet="sales", labels=("sku",)) == [("2025-01-01", "0007", 1.234)]
    assert 'Did you mean "Sales"?' in files.refusal(content, sheet="sale")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,value\n", "no rows"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
        (b"PAR1\x15", "Parquet"),
        (b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0", "not text"),
        ("<html><table>", "HTML"),
        (FORMS["xlsx"][:300], "not an xlsx workbook"),
        (FORMS["gzip"][:-12], "cut short"),
        (FORMS["bzip2"][:30] + b"x" * 80, "damaged"),
        (CLEAN.encode() + "2025-04-01,Café,1\n".encode("cp1252"), "line 6 is not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (CLEAN.replace("Café,-", '"Café,-'), "line 3: a quoted cell is not closed"),
        ("time,value\n2025-01-01,\n", "no row has a value"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(files, content, cause):
    assert cause in files.refusal(content)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=12), st.sampled_from(",;\t"))
def test_a_quoted_label_survives_whatever_it_holds(files, label, delimiter):
    cell = '"x' + label.replace('"', '""') + 'x"'
    content = delimiter.join(["time", "sku", "value\n2025-01-01", cell, "1\n"])
    assert files.rows(content, labels=("sku",)) == [("2025-01-01", f"x{label}x", 1)]


@given(st.sampled_from(SEEDS), st.integers(0, 100), st.integers(0, 5), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(seed, position, cut, inserted):
    check_file(seed[:position] + inserted + seed[position + cut :])
