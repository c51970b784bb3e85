"""Reads R's serialisation format ("R Internals", section 1.8), in all three of its forms.

A saved workspace holds functions, environments and byte code beside its data. Those are read only
so as to get past them, and nothing in them is run.
"""

import io
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.data.limits import check_size

SYMBOL, PAIRS, TEXT, LOGICAL, INTEGER, REAL, COMPLEX, STRINGS, LIST, RAW = (
    1,
    2,
    9,
    10,
    13,
    14,
    15,
    16,
    19,
    24,
)
MISSING_INTEGER = -(2**31)

_ENVIRONMENT, _EXPRESSIONS, _BYTE_CODE, _POINTER, _WEAK, _S4 = 4, 20, 21, 22, 23, 25
_ALTERNATIVE, _REPEATED, _REPEATABLE, _REFERENCE = 238, 243, 244, 255
# Pairlists, closures, promises, calls and dots are all chains of cells.
_CHAINS = (PAIRS, 3, 5, 6, 17)
_BUILT_INS = (7, 8)
_CODE_WITH_ATTRIBUTES = (239, 240)
_CODE = (PAIRS, 6, *_CODE_WITH_ATTRIBUTES, _REPEATED, _REPEATABLE)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)
_NAMED_PLACES = (247, 248, 249)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_ESCAPES = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


@dataclass
class Node:
    """An R object. A text's ``value`` is its bytes, and a chain's is its tagged objects."""

    kind: int
    value: Any = None
    attributes: dict[str, "Node"] = field(default_factory=dict)
    encoding: str | None = None


class Reader:
    """``encoding`` is that of the texts which declare none, if the file gives it."""

    def __init__(self, raw: bytes) -> None:
        self._stream, self._seen, self._n_bytes = io.BytesIO(raw), list[Node](), 0.0
        if raw.startswith(b"RD"):
            self._stream.readline()
        form = self._stream.readline()[:1]
        self._is_ascii, self._order = form == b"A", ">" if form == b"X" else "<"
        version, _, _ = self._numbers("i4", 3)
        self.encoding = self._bytes(self._integer()).decode() if version == 3 else None

    def item(self, flags: int | None = None) -> Node:
        """The next object."""
        flags = self._integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == _REFERENCE:
            return self._seen[(flags >> 8 or self._integer()) - 1]
        if kind in _CONSTANTS:
            return Node(kind)
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == _ALTERNATIVE:
            return self._alternative()
        node = Node(kind)
        if kind in (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK, *_NAMED_PLACES):
            self._seen.append(node)
        node.value = self._content(kind)
        if kind == TEXT and flags & (_IS_LATIN_1 | _IS_UTF8):
            node.encoding = "utf-8" if flags & _IS_UTF8 else "latin-1"
        if flags & _HAS_ATTRIBUTES:
            node.attributes = dict(self.item().value or ())
        return node

    def _content(self, kind: int) -> Any:
        if kind in (TEXT, *_BUILT_INS):
            return None if (length := self._integer()) < 0 else self._bytes(length)
        if kind == SYMBOL:
            return self.item().value.decode(errors="replace")
        if kind in (LOGICAL, INTEGER, REAL):
            return self._numbers("f8" if kind == REAL else "i4", self._integer())
        if kind in (STRINGS, LIST, _EXPRESSIONS):
            return self._items(self._integer())
        if kind == COMPLEX:
            self._numbers("f8", 2 * self._integer())
        elif kind == RAW:
            self._numbers("u1", self._integer())
        elif kind in (_ENVIRONMENT, *_NAMED_PLACES):
            self._integer()
            self._items(4 if kind == _ENVIRONMENT else self._integer())
        elif kind == _POINTER:
            self._items(2)
        elif kind == _BYTE_CODE:
            self._integer()
            self._pass_byte_code()
        elif kind not in (_WEAK, _S4):
            raise ValueError(f"it has an object of the unknown type {kind}")
        return None

    def _items(self, count: int) -> list[Node]:
        return [self.item() for _ in range(count)]

    def _chain(self, flags: int) -> Node:
        node = Node(flags & 0xFF, [])
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            node.value.append((tag.value if tag and tag.kind == SYMBOL else "", self.item()))
            flags = self._integer()
        if (last := self.item(flags)).kind not in _CONSTANTS:
            node.value.append(("", last))
        return node

    def _alternative(self) -> Node:
        """R keeps 1:n as its ends, and puts off turning numbers into text."""
        about, state, attributes = self._items(3)
        name = about.value[0][1].value
        if name in ("compact_intseq", "compact_realseq"):
            count, first, step = state.value
            self._n_bytes += 8 * count
            check_size(self._n_bytes)
            values = first + step * np.arange(int(count))
            node = Node(INTEGER, values.astype(int)) if "int" in name else Node(REAL, values)
        elif name == "deferred_string":
            numbers = state.value[0][1].value.tolist()
            texts = (None if x != x or x == MISSING_INTEGER else b"%.15g" % x for x in numbers)
            node = Node(STRINGS, [Node(TEXT, text) for text in texts])
        elif name.startswith("wrap_"):
            wrapped = state.value[0] if state.kind == LIST else state.value[0][1]
            node = Node(wrapped.kind, wrapped.value)
        else:
            node = Node(_ALTERNATIVE)
        node.attributes = dict(attributes.value or ())
        return node

    def _pass_byte_code(self) -> None:
        self.item()
        for _ in range(self._integer()):
            if (kind := self._integer()) == _BYTE_CODE:
                self._pass_byte_code()
            else:
                self._pass_code(kind)

    def _pass_code(self, kind: int) -> None:
        while kind in _CODE:
            if kind == _REPEATED:
                self._integer()
                return
            if kind == _REPEATABLE:
                _, kind = self._integer(), self._integer()
            self._items(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
            self._pass_code(self._integer())
            kind = self._integer()
        self.item()

    def _integer(self) -> int:
        if self._is_ascii:
            return int(self._numbers("i4", 1)[0])
        return int.from_bytes(self._read(4), "big" if self._order == ">" else "little", signed=True)

    def _numbers(self, kind: str, count: int) -> np.ndarray:
        if not self._is_ascii:
            dtype = np.dtype(self._order + kind)
            return np.frombuffer(self._read(count * dtype.itemsize), dtype).astype(kind)
        return np.array([_number(self._line().decode(), kind) for _ in range(count)], kind)

    def _bytes(self, length: int) -> bytes:
        if not self._is_ascii:
            return self._read(length)
        return re.sub(rb"\\([0-7]{3}|.)", _unescaped, self._line())

    def _read(self, length: int) -> bytes:
        if length < 0 or len(content := self._stream.read(length)) < length:
            raise ValueError("it ends too soon")
        return content

    def _line(self) -> bytes:
        if not (line := self._stream.readline()).endswith(b"\n"):
            raise ValueError("it ends too soon")
        return line.rstrip(b"\r\n")


def _number(text: str, kind: str) -> float:
    if text == "NA":
        return math.nan if kind == "f8" else MISSING_INTEGER
    if kind == "f8":
        return float.fromhex(text) if "x" in text else float(text)
    return int(text, 16 if kind == "u1" else 10)


def _unescaped(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8) if len(code) == 3 else _ESCAPES.get(code[0], code[0])])
