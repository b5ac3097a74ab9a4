"""Running `trigg` commands in the test's own process."""

import contextlib
import csv
import io
from typing import NamedTuple

import pytest

from trigg.daemon.cli.main import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def trigg(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return Ran(end.value.code or 0, out.getvalue(), err.getvalue())


def replayed_steps(*arguments):
    """The rows of `trigg replay --steps`."""
    ran = trigg("replay", *arguments, "--steps", "-")
    assert ran.status == 0, ran.err
    return list(csv.DictReader(io.StringIO(ran.out, newline="")))
