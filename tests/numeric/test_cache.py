import os
import shutil
import subprocess
import sys

from tests.published import ROOT

CALLEE = "from trigg.numeric.jit import kernel\n\n@kernel\ndef inner():\n    return {}\n"
CALLER = """
from trigg.numeric.callee import inner
from trigg.numeric.jit import kernel

@kernel
def outer():
    return inner()
"""
RUN = """
from trigg.numeric.caller import outer
from trigg.numeric.jit import on_compiling

with on_compiling(lambda: print("compiled")):
    print(outer())
"""


def test_code_is_cached_outside_the_package_until_a_callee_changes(tmp_path):
    package = tmp_path / "trigg/numeric"
    shutil.copytree(ROOT / "numeric", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "caller.py").write_text(CALLER)

    def run(answer):
        (package / "callee.py").write_text(CALLEE.format(answer))
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", RUN], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.split() or done.stderr

    assert run(1) == ["compiled", "1"]
    assert run(1) == ["1"]
    assert run(2) == ["compiled", "2"]
    assert not list(package.rglob("*.nb?"))
