"""A million series under `auto`, with season 7 and full histories: memory, the cost of a step, and a restart."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.fleet import Fleet
from benchmarks.startup import seconds
from benchmarks.table import Row
from tests.servers import Daemon

SERIES, DAYS = 1_000_000, 12
