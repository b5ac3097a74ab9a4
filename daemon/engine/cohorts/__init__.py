"""Series that share labels, and so are judged together: a change that they share is one alarm.

A closed period waits in the `gate` until its siblings have closed theirs. Then each member adds its error to the `sums`
of the cohorts in its `membership`. From those come the cohorts' `moves`, on which the `judge` raises their alarms, and
each member is stepped given its cohorts' moves. In a cluster the sums and the moves travel through the `exchange`.
"""
