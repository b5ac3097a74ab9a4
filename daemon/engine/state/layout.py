"""The records that hold a feed's state. They are stored, and tests/test_layouts.py says what a change to one needs."""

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
        ("moves", "i4"),  # where its cohorts' moves are among those given with it; the first is none
        ("turns", "i2"),  # see Plan.turns
        ("occasion", "i2"),  # which known event it falls in, from 1
        ("phase", "u1"),  # see Plan.phases
        ("flags", "u2"),
        ("place", "u2"),  # in the baseline's cycle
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
FEED_SILENT = 128  # the whole feed was silent or could not be heard, or a whole cohort was silent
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
        ("largest_gain", "f4"),  # of that counter, from one reading to the next
        ("usual_interval", "f4"),  # under "event", in microseconds
        ("longest_interval", "f4"),
        ("overdue_from", "i8"),  # under "event", the time from which silence is measured
        ("count", "u2"),  # observations, up to a few
        ("overdue", "u1"),  # under "event": 1 with the whole feed, 2 on its own
        ("quiet", "?"),  # the latest observation was imported
        ("zeroed", "?"),  # the counter's latest reading was 0, and the next will show whether it was reset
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
        ("monitor", "u1"),  # that signalled last; the baseline comes after those of the panel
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

EPISODE_VERSION = 2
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
        ("sudden", "?"),  # the monitor judges a single value, and sums no evidence
        ("replaced", "?"),  # a refit has replaced the model, which can no longer be rebuilt from here
    ],
    align=True,
)
# A loss of control, from the first signal until it is over.
EPISODE = np.dtype(
    [
        ("anchor", _ANCHOR),
        ("began", "i8"),  # the period of the first signal
        # Counts of the series' periods:
        ("earliest", "i8"),  # the first that may be the onset
        ("first_signal", "i8"),
        ("last_signal", "i8"),
        ("onset", "i8"),
        ("summed", "i8"),  # the totals below are of the values from the onset up to this one
        ("values", "f8"),
        ("observed", "f8"),
        ("expected", "f8"),
        ("onset_period", "i8"),
        ("relapses", "i8"),  # signals since the model was first corrected
        ("size", "f8"),  # of its diagnosis, as in an event
        ("deviation", "f8"),  # of the series from its forecast
        ("kind", "u1"),
        ("monitor", "u1"),
        ("open", "?"),
        ("confirmed", "?"),  # the baseline has borne it out. If not, only the model is seen to
        ("on_baseline", "?"),  # it is diagnosed from the baseline's errors, and not from the model's
        ("diagnosed", "?"),  # it has a diagnosis that the feed's settings care about
        ("standing", "?"),  # which was made at an earlier anchor, and stays as it is
        ("tended", "?"),  # the model fits again, and needs no more looks
        ("corrected", "?"),
        ("refitted", "?"),
        ("moved", "?"),
        ("fault", "?"),  # an operator has said so: it is not learned from, and never becomes the new normal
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

# Where a cohort stands.
COHORT_STATUS = np.dtype(
    [
        ("id", "u8"),  # 0 for a row that is free
        ("count", "i8"),  # periods; the next goes to history[count % length]
        ("period", "i8"),  # the latest of them
        ("began", "i8"),  # the period in which its episode did
        ("muted_until", "i8"),
        ("excluded_from", "i8"),
        ("excluded_until", "i8"),
        ("observed", "f8"),  # totals of its episode so far
        ("expected", "f8"),
        ("values", "f8"),
        ("periods", "i4"),
        ("members", "i4"),  # in the latest period
        ("silence", "i4"),  # periods in a row in which nearly all of them were silent
        ("longest_silence", "f4"),
        ("usual_move", "f4"),  # mean absolute
        ("serial", "u4"),  # events raised
        ("accepted", "?"),  # its move is to become the new normal, of which its members hear with the next period
        ("quiet", "?"),
    ],
    align=True,
)
# A period in a cohort's history. The totals are over the members that were judged with it.
COHORT_STEP = np.dtype(
    [
        ("period", "i8"),
        ("observed", "f8"),
        ("expected", "f8"),
        ("members", "i4"),
        ("move", "f4"),
        ("score", "f4"),
        ("marks", "u1"),
    ]
)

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
