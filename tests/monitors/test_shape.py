import numpy as np

from trigg.monitors.calibration import shape


def test_an_error_is_counted_between_the_edges_that_surround_it():
    sizes = np.geomspace(1e-3, 1e6, 300)
    errors = np.r_[shape.EDGES, np.nextafter(shape.EDGES, -np.inf), sizes, -sizes, 0.0, -0.0]
    record = np.zeros(1, shape.SHAPE)[0]
    for error in errors:
        shape.add(record, error, error)
    assert record["counts"].tolist() == np.bincount(np.searchsorted(shape.EDGES, errors, side="right")).tolist()
