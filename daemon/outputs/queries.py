"""Functions of an engine that can be sent by name, so that any worker of a cluster can ask all partitions.

Arguments and answers travel as MessagePack, and are read back by the function's type annotations.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_origin, get_type_hints

import msgspec
import numpy as np

from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.periods import Periods

P = ParamSpec("P")
T = TypeVar("T")
_functions: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Query(Generic[T]):
    """A function and its arguments, which wait for an engine."""

    name: str
    arguments: tuple[Any, ...]

    def __call__(self, engine: Engine) -> T:
        answer: T = _functions[self.name](engine, *self.arguments)
        return answer

    def packed(self) -> bytes:
        return pack((self.name, self.arguments))

    @classmethod
    def unpacked(cls, data: bytes) -> "Query[Any]":
        """Raises ValueError for one that this release does not know."""
        name, arguments = msgspec.msgpack.decode(data, type=tuple[str, msgspec.Raw])
        if name not in _functions:
            raise ValueError(f"unknown query {name!r}")
        return cls(name, _decoders(name)[0].decode(arguments))

    def read_answer(self, data: bytes | msgspec.Raw) -> T:
        answer: T = _decoders(self.name)[1].decode(data)
        return answer


def query(function: Callable[Concatenate[Engine, P], T]) -> Callable[P, Query[T]]:
    """Turn a function of an engine into one that takes the other arguments, by position, and gives a Query."""
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    _functions[name] = function

    def asking(*arguments: P.args, **_: P.kwargs) -> Query[T]:
        return Query(name, arguments)

    return asking


def pack(value: object) -> bytes:
    """An answer or a query, as bytes."""
    return msgspec.msgpack.encode(value, enc_hook=_plain)


@functools.cache
def _decoders(name: str) -> tuple[msgspec.msgpack.Decoder[Any], msgspec.msgpack.Decoder[Any]]:
    hints, (_, *parameters) = get_type_hints(_functions[name]), inspect.signature(_functions[name]).parameters
    arguments = tuple.__class_getitem__(tuple(hints[each] for each in parameters))
    return (
        msgspec.msgpack.Decoder(arguments, dec_hook=_rich),
        msgspec.msgpack.Decoder(hints["return"], dec_hook=_rich),
    )


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Periods):
        return value.settings
    raise NotImplementedError(f"{type(value).__name__} cannot be sent")


def _rich(kind: Any, value: Any) -> object:
    if kind is Periods:
        return Periods(*value)
    if (get_origin(kind) or kind) is np.ndarray:
        dtype, shape, data = value
        return np.frombuffer(data, dtype).reshape(shape)
    raise NotImplementedError(f"{kind} cannot be received")
