"""R's serialisation format (R Internals, section 1.8), as far as finding a data frame needs it.

Vectors and lists are kept. Functions, environments and the like are read and discarded.
"""

import codecs
import io
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from isnipy.arrays import Array
from isnipy.io import size

LOGICAL, INTEGER, REAL, TEXT, LIST, PAIRS, COMPACT = 10, 13, 14, 16, 19, 2, 238
NA_INTEGER = -(2**31)
NA_REAL_BITS = 1954  # the low 32 bits of R's NA, which distinguish it from NaN

_SYMBOL, _ENVIRONMENT, _STRING, _COMPLEX, _EXPRESSIONS, _BYTECODE = 1, 4, 9, 15, 20, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4, _NULL, _REFERENCE = 22, 23, 24, 25, 254, 255
_LINKED = (PAIRS, 3, 5, 6, 17)  # with closures, promises, calls and dots
_PRIMITIVES = (7, 8)
_NAMED_PLACES = (247, 248, 249)  # persistent names, packages and namespaces
_CONSTANTS = (241, 242, 250, 251, 252, 253, _NULL)
_CODE_WITH_ATTRIBUTES, _CODE_REPEATED, _CODE_DEFINED = (239, 240), 243, 244
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15

Text: TypeAlias = str | bytes | None
"""Bytes where R did not mark the encoding, and None for NA."""


@dataclass(eq=False, slots=True)
class Item:
    """One R object.

    A `COMPACT` one is what R calls ALTREP, such as 1:1000 stored as a length and a start. Its value
    is the description of its class and its state, which `rfiles.py` expands.
    """

    kind: int
    value: Any = None
    attributes: dict[Text, "Item"] = field(default_factory=dict)

    def pairs(self) -> dict[Text, "Item"]:
        """A pair list by name, which is how R stores both attributes and a workspace."""
        return dict(self.value) if self.kind == PAIRS else {}


_Steps: TypeAlias = Generator[Any, Any, Any]


def unserialize(data: bytes) -> tuple[Item, str | None]:
    """The saved object, and the encoding of the session that saved it."""
    start = data.index(b"\n") + 1 if data.startswith(b"RD") else 0
    form, start = data[start : start + 1], data.index(b"\n", start) + 1
    stream = _Lines(data, start) if form == b"A" else _Bytes(data, start, form == b"X")
    version, _, _ = stream.numbers("i4", 3)
    if form not in (b"A", b"B", b"X") or version not in (2, 3):
        raise ValueError("it has no known header")
    encoding = stream.string(stream.integer()).decode() if version == 3 else None

    # R's objects can nest deeper than Python's recursion limit. So each step is a generator, which
    # yields the step whose result it needs, and this loop keeps the stack.
    waiting, answer = [_Walk(stream).item()], None
    while waiting:
        try:
            waiting.append(waiting[-1].send(answer))
            answer = None
        except StopIteration as finished:
            waiting.pop()
            answer = finished.value
    assert answer is not None
    return answer, encoding


def _text(flags: int, content: bytes) -> Text:
    if flags & 0xFF != _STRING:
        raise ValueError("a text is out of place")
    if flags & _LATIN1:  # R reads it as Windows does
        return content.decode("cp1252", "replace")
    try:
        return content.decode("utf-8" if flags & _UTF8 else "ascii")
    except UnicodeDecodeError:
        return content


class _Bytes:
    """A stream in the binary form, in either byte order."""

    def __init__(self, data: bytes, start: int, big_endian: bool) -> None:
        self.data, self.at, self.order = data, start, ">" if big_endian else "<"

    def integer(self) -> int:
        return int(struct.unpack(f"{self.order}i", self.string(4))[0])

    def numbers(self, kind: str, count: int) -> Array:
        numbers = np.frombuffer(self.data, self.order + kind, count, self.at)
        self.at += numbers.nbytes
        return numbers

    def string(self, length: int) -> bytes:
        if not 0 <= length <= len(self.data) - self.at:
            raise ValueError("it ends too soon")
        self.at += length
        return self.data[self.at - length : self.at]

    def texts(self, count: int) -> list[Text]:
        """Read `count` texts. Most of the time for a large file is spent here."""
        head, data, at = struct.Struct(f"{self.order}ii").unpack_from, self.data, self.at
        found: list[Text] = []
        known: dict[bytes, Text] = {}
        for _ in range(count):
            flags, length = head(data, at)
            end = at + 8 + length if length > 0 else at + 8
            if (whole := data[at:end]) not in known:
                known[whole] = None if length == -1 else _text(flags, whole[8:])
            found.append(known[whole])
            at = end
        self.string(at - self.at)  # moves on, and checks that the file has not ended
        return found

    raw = string


class _Lines:
    """A stream as ``ascii = TRUE`` writes it, with one value on each line."""

    def __init__(self, data: bytes, start: int) -> None:
        self.lines = io.BytesIO(data[start:])

    def _line(self) -> bytes:
        if not (line := self.lines.readline()).endswith(b"\n"):
            raise ValueError("it ends too soon")
        return line.strip()

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _real(self) -> float:
        if (line := self._line()) == b"NA":
            return float(struct.unpack(">d", struct.pack(">II", 0x7FF80000, NA_REAL_BITS))[0])
        return float.fromhex(line.decode()) if b"x" in line else float(line)

    def numbers(self, kind: str, count: int) -> Array:
        read = self.integer if kind == "i4" else self._real
        return np.array([read() for _ in range(count)], kind)

    def string(self, length: int) -> bytes:
        escaped = self._line().replace(b"\\\\", b"\\134").replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def texts(self, count: int) -> list[Text]:
        heads = ((self.integer(), self.integer()) for _ in range(count))
        return [None if n == -1 else _text(flags, self.string(n)) for flags, n in heads]

    def raw(self, length: int) -> bytes:
        return bytes(int(self._line(), 16) for _ in range(length))


class _Walk:
    """Reads the objects of a stream. Its generators are the steps that `unserialize` runs."""

    def __init__(self, stream: _Bytes | _Lines) -> None:
        self.stream = stream
        self.seen: list[Item] = []  # what the file may refer back to
        self.count = 0

    def item(self, flags: int | None = None) -> _Steps:
        stream = self.stream
        flags = self._flags() if flags is None else flags
        item = Item(kind := flags & 0xFF)
        if kind == _REFERENCE:
            return self.seen[(flags >> 8 or stream.integer()) - 1]
        if kind in _LINKED:
            item.value = yield self._links(flags)
            return item
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_PLACES):
            self.seen.append(item)
        if kind == _SYMBOL:
            item.value = stream.texts(1)[0]
        elif kind in (LOGICAL, INTEGER, REAL, _COMPLEX):
            count = self._length() * (2 if kind == _COMPLEX else 1)
            item.value = stream.numbers("f8" if kind >= REAL else "i4", count)
        elif kind == TEXT:
            item.value = stream.texts(self._length())
        elif kind in (LIST, _EXPRESSIONS):
            item.value = yield self._items(self._length())
        elif kind == COMPACT:
            *item.value, attributes = yield self._items(3)
            item.attributes = attributes.pairs()
            return item
        else:
            yield self._skip(kind)
        if flags & _HAS_ATTRIBUTES:
            item.attributes = (yield self.item()).pairs()
        return item

    def _flags(self) -> int:
        self.count += 1
        size.check_shape(self.count, 1)
        return self.stream.integer()

    def _length(self) -> int:
        if (length := self.stream.integer()) < 0:  # over 2**31 would be past the size limit
            raise ValueError("a vector has no length")
        return length

    def _items(self, count: int) -> _Steps:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def _links(self, flags: int) -> _Steps:
        """The (name, object) pairs of a pair list, and then its tail if that is not NULL."""
        links = []
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else Item(_NULL)
            links.append((tag.value if tag.kind == _SYMBOL else None, (yield self.item())))
            flags = self._flags()
        return links if flags == _NULL else [*links, (None, (yield self.item(flags)))]

    def _skip(self, kind: int) -> _Steps:
        stream = self.stream
        if kind == _ENVIRONMENT:
            stream.integer()
            yield self._items(4)
        elif kind == _POINTER:
            yield self._items(2)
        elif kind in _NAMED_PLACES:
            stream.integer()
            stream.texts(self._length())
        elif kind in (*_PRIMITIVES, _STRING):
            if (length := stream.integer()) >= 0:
                stream.string(length)
        elif kind == _RAW:
            stream.raw(self._length())
        elif kind == _BYTECODE:
            stream.integer()
            yield self._code(kind)
        elif kind not in (*_CONSTANTS, _S4, _WEAK_REFERENCE):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def _code(self, kind: int) -> _Steps:
        """Skip byte-compiled code, whose constants and calls have a format of their own."""
        if kind == _CODE_DEFINED:
            _, kind = self.stream.integer(), self.stream.integer()
        if kind == _BYTECODE:
            yield self.item()
            for _ in range(self._length()):
                yield self._code(self._flags())
        elif kind == _CODE_REPEATED:
            self.stream.integer()
        elif kind in (PAIRS, 6, *_CODE_WITH_ATTRIBUTES):
            yield self._items(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
            yield self._code(self._flags())
            yield self._code(self._flags())
        else:
            yield self.item()
