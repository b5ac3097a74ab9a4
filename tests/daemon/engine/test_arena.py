import subprocess
import sys

GROWING = """
import re
import numpy as np
from trigg.daemon.engine.state.arena import grow

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024

arrays = {"history": np.ones((20_001, 1000))}
before = peak()
grow(arrays, "history", 20_002)
print(peak() - before, arrays["history"].sum())
"""


def test_an_array_that_was_made_whole_as_after_a_restart_grows_without_a_second_copy():
    more, total = subprocess.run([sys.executable, "-c", GROWING], capture_output=True, check=True).stdout.split()
    assert float(total) == 20_001 * 1000
    assert int(more) < 8 * 20_001 * 1000 / 4
