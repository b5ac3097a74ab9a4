"""The records that hold a feed's state. They are stored as they are, so a change here is a change of format."""

import numpy as np

from trigg.numeric.arrays import Table

NEVER = np.iinfo(np.int64).max

# A closed period, on its way from `gather` to `advance`.
CLOSED = np.dtype(
    [
        ("period", "i8"),  # its number; under "event", its time
        ("value", "f8"),
        ("row", "i4"),
        ("stock", "f4"),  # at its end, if it is demand with a stock level; else NaN
        ("turns", "i2"),  # see Plan.turns
        ("occasion", "i2"),  # which known event it falls in, from 1
        ("phase", "u1"),  # see Plan.phases
        ("flags", "u2"),
    ],
    align=True,
)
EMPTY = 1  # nothing was observed: the value is what `gap` says
UNSEEN = 2  # the value may be incomplete or span a gap, so it is neither judged nor learned from
QUIET = 4  # imported: it raises no event
RESTART = 8  # the first after a gap longer than the series can bridge
SILENCE = 16  # no period at all, but word that an "event" series is overdue
CLOSURE = 32
HELD = 64  # its series was waiting for a fit
FEED_SILENT = 128  # the whole feed was silent, or could not be heard
UNCHARTED = 256  # learned from, but not judged: a group answers for it

# What turns a series' observations into closed periods.
GATHERING = np.dtype(
    [
        ("id", "u8"),  # 0 for a row that is free
        ("open_from", "i8"),  # an observation for an earlier period is late
        ("next", "i8"),  # the next period to close
        ("last_filled", "i8"),  # the latest closed period that had an observation
        ("newest", "i8"),  # the latest period with an observation
        ("last_time", "i8"),
        ("heard", "i8"),  # the feed's uptime at the first tick after the latest observation
        ("held", "f8"),  # the last value, for gap = "hold"
        ("counter", "f8"),  # the highest reading since a reset, for aggregate = "delta"
        ("counter_period", "i8"),
        ("usual_interval", "f4"),  # under "event", in microseconds
        ("longest_interval", "f4"),
        ("overdue_from", "i8"),  # under "event", the time from which silence is measured
        ("count", "u2"),  # observations, up to a few
        ("overdue", "u1"),  # under "event": 1 with the whole feed, 2 on its own
        ("quiet", "?"),  # the latest observation was imported
    ],
    align=True,
)
OPEN_PERIOD = np.dtype(
    [("value", "f8"), ("time", "i8"), ("count", "u4"), ("flags", "u2"), ("touched", "?")], align=True
)

# Where a series stands.
STATUS = np.dtype(
    [
        ("count", "i8"),  # periods closed; the next goes to history[count % length]
        ("period", "i8"),  # the latest of them
        ("offset", "i8"),  # of its model's row in the arena
        ("fit_at", "i8"),  # the count at which it is next identified
        ("review_at", "i8"),  # the count at which its episode is next looked at
        ("settled_at", "i8"),  # the count at which its model was last corrected
        ("refit_from", "i8"),  # the count from which it may be refitted for loss of control
        ("muted_until", "i8"),
        ("excluded_from", "i8"),
        ("excluded_until", "i8"),
        ("width", "i4"),
        ("values", "i4"),  # periods with a value, counted to well past the warm-up
        ("silence", "i4"),  # empty periods in a row
        ("own_silence", "i4"),  # those of them in which the rest of the feed was heard
        ("longest_silence", "f4"),
        ("silent_share", "f4"),
        ("settling", "f4"),  # periods of evidence behind a level that was moved, while it is still refined
        ("wander", "f4"),  # the least share of an error that goes into its level, after small shifts
        ("absorbed", "f4"),  # the share of an error that the model takes into its level by itself
        ("stock", "f4"),  # at the end of its latest period
        ("refit_wait", "i4"),  # the periods from its last refit for loss of control to that count
        ("serial", "u4"),  # events raised
        ("state", "u1"),
        ("model", "u1"),  # the name of its model, as a position in the feed's list
        ("waiting", "u1"),  # why it waits for a fit, if it does
        ("frozen", "?"),  # its calibration is not learning
        ("stock_due", "?"),  # that stock has yet to be set against the forecast
        ("reported_stale", "?"),
        ("quiet", "?"),  # its latest period was imported
        ("busy", "?"),  # only within `advance`: a period of it is in hand, or has left a task
    ],
    align=True,
)

EPISODE_VERSION = 1
# A signal, from which a diagnosis starts. It rests on the errors that the model of just before would have made.
_ANCHOR = np.dtype(
    [
        ("count", "i8"),
        ("earliest", "i8"),  # the first period that may be the onset
        ("signal", "i8"),  # how many periods after that one it came
        ("width", "i8"),  # of that model
        ("sigma", "f8"),
        ("rescaled", "f8"),  # by how much the spread has been changed since
        ("absorbed", "f4"),  # as in LIFE
        ("monitor", "u1"),
        ("sudden", "?"),  # the monitor judges a single value, and sums no evidence
        ("replaced", "?"),  # a refit has replaced the model, which can no longer be rebuilt from here
    ],
    align=True,
)
# A loss of control, from the first signal until the charts are calm.
EPISODE = np.dtype(
    [
        ("anchor", _ANCHOR),
        ("first_signal", "i8"),
        ("last_signal", "i8"),
        ("alarmed_at", "i8"),  # a period
        ("relapses", "i8"),  # signals since the model was first corrected
        ("size", "f8"),  # of its diagnosis, as in an event
        ("deviation", "f8"),  # of the series from its forecast
        ("kind", "u1"),
        ("open", "?"),
        ("diagnosed", "?"),  # it has a diagnosis that the feed's settings care about
        ("settled", "?"),  # which was made at an earlier anchor, and stays as it is
        ("rough", "?"),  # the series was so before it
        ("corrected", "?"),
        ("refitted", "?"),
        ("moved", "?"),
    ],
    align=True,
)

# A period in a series' history: 28 bytes, which decide how many series fit in memory.
STEP = np.dtype(
    [
        ("value", "f8"),
        ("forecast", "f8"),
        ("below", "f4"),  # from the forecast to each end of its interval
        ("above", "f4"),
        ("score", "u2"),  # in thousandths, rounded down
        ("model", "u1"),
        ("marks", "u1"),  # the state, and the bits below
    ]
)
NO_SCORE = 65535
STATE_BITS = 3
UNJUDGED = 4  # neither a fit nor the calibration may use it
KEPT_OUT = 8  # an outlier, which a fit may not use

# What a known event has done to a series so far.
EFFECT = np.dtype([("actual", "f4"), ("baseline", "f4"), ("count", "f4")])

# A stock series' latest reading, and the first and latest periods of demand that it has had one in.
SHELF = np.dtype([("level", "f8"), ("time", "i8"), ("first", "i8"), ("period", "i8"), ("known", "?")], align=True)

# The rhythm of the feed as a whole. A lull is the latest gap between its observations that was well above the usual.
PULSE = np.dtype(
    [
        ("latest", "i8"),
        ("lull_from", "i8"),
        ("lull_until", "i8"),
        ("usual_gap", "f8"),
        ("timeout", "i8"),  # of the series last heard
        ("plural_from", "i8"),  # the time from which the feed has had more than one series
    ],
    align=True,
)


def new_pulse() -> Table:
    """That of a feed not yet heard."""
    pulse = np.zeros(1, PULSE)
    pulse["latest"], pulse["plural_from"] = -NEVER, NEVER
    return pulse


def no_ids() -> dict[str, Table]:
    """The arrays in which a feed remembers the ids of observations, with none in them."""
    return {
        "newer_ids": np.zeros(64, np.uint64),
        "older_ids": np.zeros(1, np.uint64),
        "id_count": np.zeros(1, np.int64),
    }
