import re
from pathlib import Path

import msgspec

from trigg.daemon.config.convert import alternatives
from trigg.daemon.config.labels import RESERVED
from trigg.daemon.config.load import parse_config
from trigg.daemon.config.schema import Config

PAGE = (Path(__file__).parents[3] / "docs/configuration.md").read_text(encoding="utf-8")


def test_the_manual_names_every_key_of_every_table_and_every_reserved_label():
    kinds = [alternatives(field.type)[0] for field in msgspec.structs.fields(Config)]
    tables = [getattr(kind, "item_type", kind) for kind in kinds]
    keys = {field.encode_name for table in tables for field in table.fields}
    assert (keys | RESERVED) - set(re.findall(r"`(\w+)`", PAGE)) == set()


def test_the_manuals_example_is_valid():
    assert parse_config(re.search("```toml\n(.*?)```", PAGE, re.DOTALL)[1]).feeds[0].aggregate == "sum"
