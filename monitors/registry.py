"""Every monitor of one series, by the name that settings use.

A new monitor is a file like `shewhart.py` and a line here: see docs/kernels.md.
"""

from trigg.monitors.brown import Brown
from trigg.monitors.cusum import Cusum
from trigg.monitors.monitor import Monitor
from trigg.monitors.record import RecordValue
from trigg.monitors.shewhart import Shewhart
from trigg.monitors.trigg import Trigg
from trigg.monitors.variance import Variance
from trigg.monitors.whiteness import Whiteness

MONITORS: dict[str, type[Monitor]] = {
    "shewhart": Shewhart,
    "cusum": Cusum,
    "trigg": Trigg,
    "variance": Variance,
    "whiteness": Whiteness,
    "record": RecordValue,
    "brown": Brown,
}
DEFAULT = ("shewhart", "cusum", "trigg", "variance", "whiteness", "record")
