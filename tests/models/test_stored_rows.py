"""A stored row means what it meant when it was written, for as long as its VERSION stands.

The rows of version 1 and their forecasts were written by the first release.
"""

import numpy as np
import pytest

from tests.models.stored_rows import KINDS, carry_on, path_of, stored
from trigg.models import recursion as single
from trigg.models.joint import recursion as joint

WRITE = "`python -m tests.models.stored_rows`"


def codes_in(row):
    code = int(row[single.CODE])
    parts = (single._recursions | joint._recursions)[code].parts(row)
    return {code}.union(*map(codes_in, parts))


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in KINDS for name in stored(kind)])
def test_a_stored_row_forecasts_as_it_did_when_it_was_written(kind, name):
    case = stored(kind)[name]
    advice = (
        f"A row in {path_of(kind).name} no longer means what it did, so users' stored models would forecast wrongly. "
        f"Undo the change to its layout or kernels, or raise VERSION in {KINDS[kind].__name__}, run {WRITE} "
        "and delete the old file. Never edit that file."
    )
    try:
        forecasts = carry_on(kind, case["row"], case["values"])
    except Exception as error:
        raise AssertionError(advice) from error
    np.testing.assert_allclose(forecasts, case["forecasts"], rtol=1e-7, atol=1e-9, err_msg=advice)


@pytest.mark.parametrize("kind", KINDS)
def test_every_recursion_has_a_stored_row_of_this_version(kind):
    covered = set().union(*(codes_in(np.array(case["row"])) for case in stored(kind).values()))
    missing = sorted(set(KINDS[kind]._recursions) - covered)
    assert not missing, (
        f"No stored row has the codes {missing}. See that stored_rows.py has a case for each; run {WRITE}"
    )
