"""Delphi's stream of tagged values. Each is a byte for its type, and then its content, least significant byte first."""

import math
import struct
from collections.abc import Iterator
from enum import Enum, auto
from typing import TypeVar

_INTEGER_BYTES = {2: 1, 3: 2, 4: 4, 19: 8}
_REALS = {15: "<f", 21: "<d"}
_EXTENDED = 5  # x87's ten bytes
_EXTENDED_BIAS = 16383 + 63
# The bytes of the length, the bytes that it counts in, and the encoding. That of a code page is not stored.
_TEXTS = {6: (1, 1, "ascii"), 12: (4, 1, "ascii"), 18: (4, 2, "utf-16-le"), 20: (4, 1, "utf-8")}
_Value = TypeVar("_Value", int, float, str, bool)


class Mark(Enum):
    END = auto()
    LIST = auto()


_CONSTANTS: dict[int, Mark | bool] = {0: Mark.END, 1: Mark.LIST, 8: False, 9: True}


class StreamError(Exception):
    """Its text completes "the file ..."."""


class Stream:
    """In text, the bytes of a code page are kept as surrogates."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    @property
    def at_the_end(self) -> bool:
        return self._at == len(self._data)

    def take(self, kind: type[_Value]) -> _Value:
        value = self.next()
        if type(value) is int and kind is float:
            value = float(value)
        if type(value) is not kind:
            raise self.damage()
        return value

    def repeats(self) -> range:
        """A count of what follows."""
        if (count := self.take(int)) < 0:
            raise self.damage()
        return range(count)

    def array(self) -> list[str]:
        return [self.take(str) for _ in self.repeats()]

    def texts(self) -> Iterator[str]:
        if self.next() is not Mark.LIST:
            raise self.damage()
        while (value := self.next()) is not Mark.END:
            if not isinstance(value, str):
                raise self.damage()
            yield value

    def next(self) -> Mark | int | float | str:
        (tag,) = self._bytes(1)
        if tag in _TEXTS:
            return self._text(*_TEXTS[tag])
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _INTEGER_BYTES:
            return int.from_bytes(self._bytes(_INTEGER_BYTES[tag]), "little", signed=True)
        if tag in _REALS:
            return struct.unpack(_REALS[tag], self._bytes(struct.calcsize(_REALS[tag])))[0]
        if tag == _EXTENDED:
            return self._extended()
        raise self.damage()

    def damage(self) -> StreamError:
        return StreamError(f"is damaged at byte {self._at:,}")

    def _text(self, length_bytes: int, width: int, encoding: str) -> str:
        content = self._bytes(width * int.from_bytes(self._bytes(length_bytes), "little"))
        return content.decode(encoding, "surrogateescape" if encoding == "ascii" else "replace")

    def _extended(self) -> float:
        mantissa, top = struct.unpack("<QH", self._bytes(10))
        is_negative, exponent = divmod(top, 1 << 15)
        try:
            return math.ldexp(-mantissa if is_negative else mantissa, exponent - _EXTENDED_BIAS)
        except OverflowError:
            return math.inf

    def _bytes(self, count: int) -> bytes:
        if self._at + count > len(self._data):
            raise StreamError("is cut short")
        self._at += count
        return self._data[self._at - count : self._at]
