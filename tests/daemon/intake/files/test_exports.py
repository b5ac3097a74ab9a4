"""What time-series tools and statistical offices export."""

import datetime
import decimal
import io
import json
import zipfile

import pyarrow
import pyarrow.parquet
import pytest


def column(*cells):
    return "date;reading\n" + "".join(f"2025-03-{day:02};{cell}\n" for day, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("11,5 °C", "-2 °C", "0"), [11.5, -2, 0]),
        (("1.2 kW", "3.25 kW"), [1.2, 3.25]),
        (("950 W", "1.25 kW", "2 MW", "500 mW"), [950, 1250, 2e6, 0.5]),
        (("512 MiB", "1.5 GiB", "0 B"), [2**29, 1.5 * 2**30, 0]),
        (("250 ms", "1.5 s", "2 mins"), [0.25, 1.5, 120]),
        (("950", "1.2 K", "3 Mil"), [950, 1200, 3e6]),
        (("900 req/s", "1.2K req/s"), [900, 1200]),
        (("293 K", "294 K"), [293, 294]),
        (("12.5 p", "13", "14 bep", ":", ": c"), [12.5, 13, 14, None, None]),
        (("12*", "13 [r]", "14¹", "15 (p)", "..", "[x]"), [12, 13, 14, 15, None, None]),
    ],
)
def test_units_come_to_one_scale_and_footnote_marks_are_ignored(files, cells, expected):
    assert [row[-1] for row in files.rows(column(*cells))] == expected


@pytest.mark.parametrize(
    ("cells", "line"), [(("1 kW", "2 kW", "3 °C"), 4), (("1 kW", "5", "3 kW"), 3), (("1", "2", "5 m"), 4)]
)
def test_a_number_in_another_unit_than_its_column_is_a_bad_row(files, cells, line):
    assert f'line {line}: "{cells[line - 2]}"' in files.refusal(column(*cells))


def test_each_column_has_its_own_unit_and_a_size_is_still_a_label(files):
    wide = "time,cpu,disk\n2025-03-01,5%,900 MB\n2025-03-02,6%,1.1 GB\n"
    assert [row[1:] for row in files.rows(wide)] == [("cpu", 5), ("disk", 9e8), ("cpu", 6), ("disk", 1.1e9)]
    sizes = "date,size,sold\n" + "".join(f"2025-03-0{d},{s} ml,{d}\n" for d in (1, 2, 3) for s in (330, 500))
    assert files.rows(sizes)[:2] == [("2025-03-01", "330 ml", 1), ("2025-03-01", "500 ml", 1)]


def test_eurostat_s_table_with_flags(files):
    text = "unit,geo\\TIME_PERIOD\t2024-01 \t2024-02 \t2024-03 \n"
    text += "I,AT\t1.5 e\t2.5 \t3.5 p\nI,BE\t: \t4.5 \t5.5 p\nI,DE\t6.5 \t7.5 \t8.5 p\n"
    assert [row[-1] for row in files.rows(text)] == [1.5, None, 6.5, 2.5, 4.5, 7.5, 3.5, 5.5, 8.5]


def test_a_year_may_have_a_footnote_in_the_header_or_in_its_column(files):
    across = "Table 1\n\nRegion,2020,2021 [p],2022*\nNorth,1300 [r],1400,[x]\nSouth,5,6*,7\n"
    assert [(row[0][:4], row[-1]) for row in files.rows(across)[::2]] == [
        ("2020", 1300),
        ("2021", 1400),
        ("2022", None),
    ]
    assert files.rows("Year,Value\n2020,1\n2021 [note 1],2\n2022p,3\n")[1:] == [("2021-01-01", 2), ("2022-01-01", 3)]


def influx_block(kind, tag, table, field, value):
    return (
        f"#group,false,false,true,true,false,false,true,true,true\r\n"
        f"#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,{kind},string,string,string\r\n"
        f"#default,_result,,,,,,,,\r\n,result,table,_start,_stop,_time,_value,_field,_measurement,{tag}\r\n"
        f",,{table},2025-03-01T00:00:00Z,2025-04-01T00:00:00Z,2025-03-02T00:00:00Z,{value},{field},m,x\r\n\r\n"
    )


def test_influx_blocks_with_different_columns_are_one_table(files):
    blocks = [
        ("double", "host", 0, "load", 1.125),
        ("string", "host", 1, "os", "bsd"),
        ("long", "room", 2, "people", 4),
    ]
    rows = files.rows("".join(influx_block(*block) for block in blocks))
    assert rows == [("2025-03-02", "load", "m", "x", "", 1.125), ("2025-03-02", "people", "m", "", "x", 4)]


def test_prometheus_series_keep_all_their_labels_and_infinity_is_missing(files):
    result = [
        {"metric": {"__name__": "up", "code": "200"}, "values": [[1740787200, "1.125"], [1740873600.5, "+Inf"]]},
        {"metric": {"__name__": "down"}, "values": [[1740787200, "2"]]},
    ]
    answer = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}, indent=1)
    assert [row[1:] for row in files.rows(answer)] == [("200", "up", 1.125), ("", "down", 2), ("200", "up", None)]
    assert "bad query" in files.refusal('{"status": "error", "errorType": "bad_data", "error": "bad query"}')


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def test_a_zip_s_one_table_is_found_among_its_companions_and_several_need_a_choice(files):
    clutter = {"__MACOSX/._a.csv": "x", "README.txt": "x", "Metadata_a.csv": "x", "data/": ""}
    assert files.rows(zipped({**clutter, "data/a.csv": column(1)})) == [("2025-03-01", 1)]
    two = zipped({"a.csv": column(1), "b.csv": column(2)})
    assert '"a.csv", "b.csv". Choose one with --sheet' in files.refusal(two)
    assert files.rows(two, sheet="b") == [("2025-03-01", 2)]


def test_parquet_keeps_its_types(files):
    table = {
        "at": pyarrow.array([1740787200 * 10**9 + 1, 1740873600 * 10**9], pyarrow.timestamp("ns", "Europe/Berlin")),
        "shop": [{"code": "007"}] * 2,
        "qty": pyarrow.array([0.1, None], pyarrow.float32()),
        "price": [decimal.Decimal("1.250"), decimal.Decimal("2.000")],
        "day": [datetime.date(2025, 4, 1), datetime.date(2025, 4, 2)],
    }
    data = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(table), data)
    assert files.rows(data.getvalue(), time="at", labels=("shop.code",)) == [
        ("2025-03-01", "007", 0.1),
        ("2025-03-02", "007", None),
    ]
    assert files.rows(data.getvalue(), time="day", values=("price",), labels=()) == [
        ("2025-04-01", 1.25),
        ("2025-04-02", 2),
    ]
    assert "damaged or cut short" in files.refusal(data.getvalue()[:-20])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("gbk", ("咖啡", "面包")), ("gbk", ("北京", "上海")), ("cp949", ("녹차", "우유")), ("cp1252", ("MAÇÃ", "AÇÃO"))],
)
def test_two_short_names_tell_chinese_from_korean(files, encoding, names):
    text = "date,item,qty\n" + "".join(f"2025-03-01,{name},1\n" for name in names)
    assert tuple(row[1] for row in files.rows(text.encode(encoding))) == names
