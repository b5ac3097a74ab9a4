"""One float64 array that holds the model rows of a whole feed, whatever their widths."""

import ctypes
import mmap
from collections import defaultdict

import numpy as np

from trigg.numeric.arrays import Floats, Ints, Table

_LARGE = 2**22  # bytes, from which NumPy asks for huge pages


def _make_movable(array: Table) -> None:
    """NumPy asks Linux for huge pages for all but an array's first page. A mapping so split is copied, not moved."""
    if array.nbytes >= _LARGE and hasattr(mmap, "MADV_HUGEPAGE"):
        before = array.ctypes.data % mmap.PAGESIZE
        start, length = ctypes.c_void_p(array.ctypes.data - before), ctypes.c_size_t(before + array.nbytes)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)


def grow(arrays: dict[str, Table], name: str, least: int) -> None:
    """Lengthen an array with zeros. If nothing else refers to it that is done in place, so memory never doubles."""
    length, *rest = arrays[name].shape
    if length >= least:
        return
    shape = (max(least, length + (length if length < 4096 else length // 128)), *rest)
    _make_movable(arrays[name])
    try:
        arrays[name].resize(shape)
    except ValueError:
        longer = np.zeros(shape, arrays[name].dtype)
        longer[:length] = arrays[name]
        arrays[name] = longer


class Arena:
    """Hands out stretches of arrays["arena"], reuses those given back, and closes up the holes when they add up."""

    def __init__(self, arrays: dict[str, Table]) -> None:
        self._arrays = arrays
        status = arrays["status"]
        self._end = int((status["offset"] + status["width"]).max(initial=0))
        self._used = int(status["width"].sum())
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    def row(self, series: int) -> Floats:
        """A series' model, as a view that is good until the next `put`."""
        status = self._arrays["status"][series]
        offset = int(status["offset"])
        return self._arrays["arena"][offset : offset + int(status["width"])]

    def put(self, series: int, row: Floats) -> None:
        """Give a series this model."""
        status = self._arrays["status"][series]
        if status["width"] != len(row):
            self._release(series)
            free = self._free[len(row)]
            status["offset"] = free.pop() if free else self._extend(len(row))
            status["width"] = len(row)
            self._used += len(row)
        self.row(series)[:] = row

    def put_new(self, series: Ints, row: Floats) -> None:
        """Give the same model to many series that have none."""
        start = self._extend(len(row) * len(series))
        self._arrays["status"]["offset"][series] = start + len(row) * np.arange(len(series))
        self._arrays["status"]["width"][series] = len(row)
        self._arrays["arena"][start : self._end].reshape(-1, len(row))[:] = row
        self._used += len(row) * len(series)

    def clear(self, series: int, names: tuple[str, ...]) -> None:
        """Take back a series' stretch, and zero its row in each of these arrays."""
        self._release(series)
        for name in names:
            self._arrays[name][series] = np.zeros((), self._arrays[name].dtype)

    def _release(self, series: int) -> None:
        status = self._arrays["status"][series]
        if width := int(status["width"]):
            self._free[width].append(int(status["offset"]))
            self._used -= width
            status["offset"] = status["width"] = 0

    def _extend(self, width: int) -> int:
        if self._end + width > len(self._arrays["arena"]) and self._end > 1.25 * self._used + 4096:
            self._compact()
        start, self._end = self._end, self._end + width
        grow(self._arrays, "arena", self._end)
        return start

    def _compact(self) -> None:
        status, arena = self._arrays["status"], self._arrays["arena"]
        order = np.argsort(status["offset"])
        widths = status["width"][order].astype(np.int64)
        targets = np.cumsum(widths) - widths
        for source, target, width in zip(
            status["offset"][order].tolist(), targets.tolist(), widths.tolist(), strict=True
        ):
            arena[target : target + width] = arena[source : source + width]
        status["offset"][order] = targets
        self._end = self._used
        self._free.clear()
