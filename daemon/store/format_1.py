"""From a snapshot in format 1 to format 2, which has other names for some things, and versions of its derived parts."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

_DERIVED = ("models", "calibration", "charts", "episodes", "group models", "group charts")


def rename(arrays: dict[str, NDArray[Any]]) -> None:
    """No array is copied."""
    for name in list(arrays):
        if name.endswith(".life"):
            arrays[name.removesuffix("life") + "status"] = arrays.pop(name)
        elif name.endswith(".pulse"):
            arrays[name].dtype.names = tuple(
                each.replace("patience", "timeout") for each in arrays[name].dtype.names or ()
            )
    for old, new in (("notes", "metadata"), ("groups", "groups")):
        metadata = msgspec.msgpack.decode(arrays.pop(old).data)
        for episode in (episode for each in metadata for episode in each["episodes"].values()):
            episode["diagnosis"] = episode.pop("trouble")
        arrays[new] = np.frombuffer(msgspec.msgpack.encode(metadata), np.uint8)
    versions = {"build": "", "derived": dict.fromkeys(_DERIVED, 1)}
    arrays["versions"] = np.frombuffer(msgspec.json.encode(versions), np.uint8)
