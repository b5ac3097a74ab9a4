import importlib
import re

from tests.published import ROOT
from trigg.models import recursion as single
from trigg.models.joint import recursion as joint
from trigg.models.joint import registry  # noqa: F401 (it imports every recursion)
from trigg.numeric.dispatch import LINES

LISTED = re.findall(r"^\| (\d+) \| (series|group) \| `(\S+)\.py` \|", (ROOT / "docs/kernels.md").read_text(), re.M)
REGISTERED = {"series": single._recursions, "group": joint._recursions}


def test_the_manual_lists_every_recursion_with_its_file():
    assert {(int(code), kind) for code, kind, _ in LISTED} == {(c, k) for k in REGISTERED for c in REGISTERED[k]}
    for code, kind, file in LISTED:
        module = importlib.import_module("trigg.models." + file.replace("/", "."))
        assert REGISTERED[kind][int(code)].step.py_func.__module__ == module.__name__


def test_codes_are_distinct_and_fit_the_dispatch_table():
    codes = [*single._recursions, *joint._recursions]
    assert len(set(codes)) == len(codes)
    assert set(codes) <= set(range(LINES))
