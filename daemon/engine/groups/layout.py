"""The records that hold the groups' state. They are stored as they are, so a change here is a change of format."""

import numpy as np

# A member's closed period, waiting for those of the others.
ENTRY = np.dtype(
    [
        ("period", "i8"),
        ("value", "f8"),
        ("group", "i4"),
        ("member", "i2"),
        ("turns", "i2"),
        ("flags", "u2"),  # as on the engine's closed periods; a known event counts as UNSEEN
        ("phase", "u1"),
        ("done", "?"),
    ],
    align=True,
)

# Where a group stands. Counts are of its periods.
STATUS = np.dtype(
    [
        ("id", "u8"),  # 0 for a row that is free
        ("joined", "i8"),  # the periods before this one are complete: nothing more is taken for them
        ("created", "i8"),  # the feed's uptime
        ("count", "i8"),
        ("period", "i8"),  # the latest that was stepped
        ("offset", "i8"),  # of its model's row in the arena
        ("fit_at", "i8"),
        ("born", "i8"),  # the count at which its newest member came to life
        ("regime", "i8"),  # the count from which its covariance is learned
        ("refit_from", "i8"),
        ("refit_wait", "i8"),
        ("muted_until", "i8"),
        ("excluded_from", "i8"),
        ("excluded_until", "i8"),
        ("width", "i4"),  # 0 until it has a model
        ("calm", "i4"),  # judged periods since the last signal
        ("silence", "i4"),  # periods in a row with no value at all
        ("serial", "u4"),  # events raised
        ("state", "u1"),
        ("model", "u1"),
        ("waiting", "u1"),  # why it waits for a fit, if it does
        ("quiet", "?"),  # its latest period was imported
    ],
    align=True,
)

MEMBER = np.dtype(
    [
        ("series", "u8"),  # its id, or 0 if no series has filled the place
        ("row", "i8"),  # in its feed
        ("resting", "f8"),  # for one that is not active: its constant value, or NaN if it had none
        ("absent", "i4"),  # periods since it was last judged
        ("active", "?"),  # it varied in the history last fitted, so the model and the chart take it in
        ("woken", "?"),  # it has moved since, and will be taken in at the next fit
        ("wanders", "?"),  # its model takes most of an error into the next forecast
        ("wild", "i1"),  # the sign of its last error, if that was kept out of the model
    ],
    align=True,
)

# A period in a group's history. Each member has a layout.STEP of the engine's beside it.
CHARTED = np.dtype([("t2", "f4"), ("limit", "f4"), ("score", "f4"), ("state", "u1")])
