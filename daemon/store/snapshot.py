"""A snapshot file: a line of JSON that describes the arrays, their bytes one after another, and a CRC-32 of it all.

Arrays are written from, and read into, their own memory, so neither direction needs room for a copy.
"""

import math
import os
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from trigg.daemon.store.formats import FORMAT
from trigg.daemon.store.interface import Arrays, DamagedError

MAGIC = b"trigg snapshot\n"
CHUNK = 2**20  # small enough to stay in the processor's cache between its checksum and its copy
SYNCED = 4 * 2**20
MAX_HEADER = 2**26


class _Field(msgspec.Struct, array_like=True):
    name: str
    type: "str | _Layout"
    shape: list[int]
    offset: int = 0


class _Layout(msgspec.Struct):
    fields: list[_Field]
    size: int
    aligned: bool


class _Header(msgspec.Struct):
    format: int
    arrays: list[_Field]


def copy_of(array: NDArray[Any]) -> NDArray[Any]:
    """A copy made as bytes, which for an array of records is far quicker than field by field."""
    if not array.nbytes:
        return array.copy()
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).copy().view(array.dtype).reshape(array.shape)


def write_snapshot(path: Path, arrays: Arrays, *, gently: bool = False) -> None:
    """Write the file. `gently` syncs it piece by piece, so that no commit waits for the disk to take all of it."""
    with path.open("wb") as file:
        write_arrays(file, arrays, gently=gently)


def write_arrays(file: BinaryIO, arrays: Arrays, *, gently: bool = False) -> None:
    """Write a snapshot to an open file."""
    fields = [_Field(name, _describe(array.dtype), list(array.shape)) for name, array in arrays.items()]
    header = MAGIC + msgspec.json.encode(_Header(FORMAT, fields)) + b"\n"
    file.write(header)
    checksum, synced = zlib.crc32(header), 0
    for array in arrays.values():
        for chunk in _chunks(np.ascontiguousarray(array)):
            checksum = zlib.crc32(chunk, checksum)
            file.write(chunk)
            if gently and file.tell() >= synced + SYNCED:
                os.fsync(file.fileno())
                synced = file.tell()
    file.write(checksum.to_bytes(4))


def read_snapshot(path: Path) -> tuple[int, dict[str, NDArray[Any]]]:
    """The file's format and its arrays. Raises DamagedError."""
    try:
        with path.open("rb") as file:
            return read_arrays(file, os.fstat(file.fileno()).st_size, path.name)
    except OSError as error:
        raise DamagedError(f"{path.name} cannot be read: {error.strerror}") from None


def read_arrays(file: BinaryIO, length: int, name: str) -> tuple[int, dict[str, NDArray[Any]]]:
    """The same from an open file of this length."""
    try:
        return _read(file, length)
    except (ValueError, TypeError, OverflowError, msgspec.MsgspecError) as error:
        raise DamagedError(f"{name} is damaged: {error}") from None


def is_intact(file: BinaryIO) -> bool:
    """Whether a snapshot matches its checksum."""
    left, checksum = os.fstat(file.fileno()).st_size - 4, 0
    while left > 0 and (chunk := file.read(min(left, CHUNK))):
        left, checksum = left - len(chunk), zlib.crc32(chunk, checksum)
    return file.read() == checksum.to_bytes(4)


def sync(path: Path) -> None:
    """Wait until a file, or the list of a folder, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read(file: BinaryIO, length: int) -> tuple[int, dict[str, NDArray[Any]]]:
    if file.read(len(MAGIC)) != MAGIC:
        raise ValueError("it does not begin as a snapshot does")
    line = file.readline(MAX_HEADER)
    header = msgspec.json.decode(line, type=_Header)
    size = sum(_dtype(field.type).itemsize * math.prod(field.shape) for field in header.arrays)
    if file.tell() + size + 4 != length:
        raise ValueError("it has the wrong length")
    arrays = {field.name: np.empty(field.shape, _dtype(field.type)) for field in header.arrays}
    checksum = zlib.crc32(MAGIC + line)
    for array in arrays.values():
        for chunk in _chunks(array):
            file.readinto(chunk)  # type: ignore[attr-defined]
            checksum = zlib.crc32(chunk, checksum)
    if file.read() != checksum.to_bytes(4):
        raise ValueError("it does not match its checksum")
    return header.format, arrays


def _chunks(array: NDArray[Any]) -> list[memoryview]:
    raw = array.reshape(-1).view(np.uint8).data if array.nbytes else memoryview(b"")
    return [raw[start : start + CHUNK] for start in range(0, len(raw), CHUNK)]


def _describe(dtype: np.dtype[Any]) -> str | _Layout:
    if dtype.hasobject:
        raise TypeError("a snapshot holds no Python objects")
    if dtype.fields is None:
        return dtype.str
    fields = [_Field(name, _describe(f[0].base), list(f[0].shape), f[1]) for name, f in dtype.fields.items()]
    return _Layout(fields, dtype.itemsize, dtype.isalignedstruct)


def _dtype(description: str | _Layout) -> np.dtype[Any]:
    if isinstance(description, str):
        if np.dtype(description).hasobject:
            raise TypeError("a snapshot holds no Python objects")
        return np.dtype(description)
    layout: Any = {
        "names": [field.name for field in description.fields],
        "formats": [(_dtype(field.type), tuple(field.shape)) for field in description.fields],
        "offsets": [field.offset for field in description.fields],
        "itemsize": description.size,
    }
    dtype: np.dtype[Any] = np.dtype(layout, align=description.aligned)
    return dtype
