"""Numbering the distinct cells of a column, so that each is parsed once."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

H = TypeVar("H", bound=Hashable)


class Codes(dict[H, int]):
    """Gives each new key the next number."""

    def __missing__(self, key: H) -> int:
        self[key] = code = len(self)
        return code

    def encode(self, keys: Iterable[H]) -> NDArray[np.int32]:
        """The number of each key."""
        return np.fromiter(map(self.__getitem__, keys), np.int32)
