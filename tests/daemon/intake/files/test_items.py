"""A file of items, as people save it, joined to series by label."""

import numpy as np
import pytest

from tests.commands import trigg
from tests.daemon.engine.driving import daily
from trigg.daemon.config.errors import InputError
from trigg.daemon.engine.contract.records import series_key
from trigg.daemon.engine.contract.settings import Items
from trigg.daemon.engine.inventory.catalog import Catalog
from trigg.daemon.intake.files.items import read_items


@pytest.fixture
def joined(tmp_path):
    def join(text, *series, period="1d", **settings):
        (path := tmp_path / "items.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        series = series or ({"sku": "007"}, {"sku": "tea"})
        items = read_items(daily(period=period, items=Items(file=str(path), **settings)), list(series[0]))
        return Catalog(items.table).columns(list(map(series_key, series)))

    return join


@pytest.mark.parametrize(
    "text",
    [
        'sku,name,price\ntea,"Thé, vert",1234.5\n007,Gin,2\n',
        '\ufeffSKU , Item name,Unit price (£)\r\n\r\ntea,"Thé, vert","1,234.50"\r\n007 ,Gin,£2\r\n,Total,9\r\n',
        "Price list\n\nCode;Description;Price\ntea;Thé, vert;1.234,50\n007;Gin;2\n007;Gin;2\n".encode("cp1252"),
        "price\tname\tsku\n1234.5\tThé, vert\ttea\n2\tGin\t007\n".encode("utf-16"),
    ],
)
def test_ordinary_files_give_the_same_items(joined, text):
    items = joined(text)
    assert (items.name, items.price.tolist()) == (["Gin", "Thé, vert"], [2, 1234.5])


def test_a_file_with_fewer_labels_serves_every_store_and_an_unknown_item_has_nothing(joined):
    series = [{"store": "1", "sku": "tea"}, {"store": "2", "sku": "tea"}, {"store": "1", "sku": "gin"}]
    items = joined("Code,Artikel,cost\ntea,Tee,3\n", *series, columns={"sku": "Code", "name": "Artikel"})
    assert items.name == ["Tee", "Tee", ""]
    np.testing.assert_equal(items.worth, [3, 3, np.nan])


@pytest.mark.parametrize(
    ("heading", "cell", "period", "periods"),
    [("lead time", "3", "1w", 3), ("Lead time (days)", "10", "1w", 2), ("lead_time", "2 weeks", "1d", 14)],
)
def test_a_lead_time_is_rounded_up_to_periods(joined, heading, cell, period, periods):
    assert joined(f"sku,{heading}\n007,{cell}\n", period=period).lead_time[0] == periods


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "the file is empty"),
        ("sku,colour\ntea,green\n", "no column is called name"),
        ("sku,price\ntea,2\n007,cheap\n", 'line 3: "cheap" in column "price" is not a number'),
        ("sku,pack\ntea,-6\n", "is negative"),
        ("sku,price\ntea,2\ntea,3\n", "differs from the same item on line 2"),
        ("sku;price\ntea;1.234\n", "could be 1.234 or 1234"),
    ],
)
def test_a_fault_is_named_with_its_place(joined, text, words):
    with pytest.raises(InputError, match=f"items.csv.*{words}"):
        joined(text)


def test_check_reads_the_file_beside_the_configuration(tmp_path):
    (tmp_path / "trigg.toml").write_text('[[feed]]\nname = "f"\ntopic = "f/{sku}"\nitems = "items.csv"\n')
    assert "items.csv: cannot be read" in trigg("check", tmp_path / "trigg.toml").err
    (tmp_path / "items.csv").write_text("sku,name\ntea,Tea\n")
    assert trigg("check", tmp_path / "trigg.toml").status == 0
