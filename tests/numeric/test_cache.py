import os
import shutil
import subprocess
import sys

import pytest

from tests.published import ROOT

CALLEE = "from trigg.numeric.jit import kernel\n\n@kernel\ndef inner(row):\n    return row[{}]\n"
CALLER = """
from trigg.numeric.callee import inner
from trigg.numeric.jit import kernel

@kernel
def outer(row):
    return inner(row)
"""
RUN = """
import numpy
from trigg.numeric.caller import outer
from trigg.numeric.jit import on_compiling

with on_compiling(lambda: print("compiled")):
    print(outer(numpy.arange(9)[:3]))
"""


@pytest.fixture
def run(tmp_path):
    """Runs, in a new process, a kernel whose callee reads this index of a row of three."""
    package = tmp_path / "trigg/numeric"
    shutil.copytree(ROOT / "numeric", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "caller.py").write_text(CALLER)

    def run(index, checked="0"):
        (package / "callee.py").write_text(CALLEE.format(index))
        own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_BOUNDSCHECK": checked, "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", RUN], cwd=tmp_path, env=os.environ | own, capture_output=True, text=True
        )
        return done.stderr if done.returncode else done.stdout.split()

    return run


def test_code_is_cached_outside_the_package_until_a_callee_changes(run, tmp_path):
    assert run(1) == ["compiled", "1"]
    assert run(1) == ["1"]
    assert run(2) == ["compiled", "2"]
    assert not list((tmp_path / "trigg").rglob("*.nb?"))


def test_code_with_bounds_checks_and_code_without_are_cached_apart(run):
    assert run(5) == ["compiled", "5"]
    assert "IndexError" in run(5, checked="1")
    assert run(5) == ["5"]
