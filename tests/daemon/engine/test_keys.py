import numpy as np

from trigg.daemon.engine.state.keys import KeyIndex


def test_rows_are_those_of_the_dictionary_as_series_come_and_go():
    random, keys = np.random.default_rng(0), [f"é{number}" for number in range(2500)]
    rows = {key: row for row, key in enumerate(keys)}
    index = KeyIndex(keys, rows)
    for _ in range(40):
        asked = [f"é{number}" for number in random.integers(0, 9000, 3000).tolist()] + keys[:100]
        assert index.rows_of(asked).tolist() == [rows.get(key, -1) for key in asked]
        for row, key in zip(random.integers(0, len(keys), 400).tolist(), asked, strict=False):
            if key not in rows:  # it takes over the row of another, which may come back elsewhere
                del rows[keys[row]]
                keys[row], rows[key] = key, row
