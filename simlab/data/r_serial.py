"""Reads R's serialisation format ("R Internals", section 1.8), in all three of its forms.

The forms are ASCII, big-endian binary (XDR) and little-endian binary. In each, an object starts
with an integer of *flags*, whose lowest byte is the object's *kind*.

A saved workspace holds functions, environments and byte code beside its data. Those are read only
so as to get past them, and nothing in them is run.
"""

import io
import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from simlab.data.limits import check_size

MISSING_INTEGER = -(2**31)

# The kinds that data are made of.
SYMBOL = 1
PAIRLIST = 2
TEXT = 9  # one item of a vector of STRINGS
LOGICAL = 10
INTEGER = 13
REAL = 14
COMPLEX = 15
STRINGS = 16
LIST = 19
RAW = 24
NULL = 254

# R's other kinds.
_CLOSURE = 3
_ENVIRONMENT = 4
_PROMISE = 5
_CALL = 6
_BUILT_IN_FUNCTIONS = (7, 8)
_DOTS = 17
_EXPRESSIONS = 20
_BYTE_CODE = 21
_POINTER = 22
_WEAK_REFERENCE = 23
_S4 = 25

# The kinds that exist only in files.
_ALTREP = 238  # a vector in an "alternative representation"
_CODE_WITH_ATTRIBUTES = (239, 240)
_CODE_REFERENCE = 243  # to code that stood earlier
_CODE_DEFINITION = 244  # of code that is referred to later
_NAMED_ENVIRONMENTS = (247, 248, 249)  # such as packages and namespaces
_CONSTANTS = (241, 242, 250, 251, 252, 253, NULL)  # the others are such as the global environment
_REFERENCE = 255  # to an object that stood earlier

# Each of these is a chain of cells, and each cell has an object and may have a tag.
_CHAINS = (PAIRLIST, _CLOSURE, _PROMISE, _CALL, _DOTS)
_CODE_CELLS = (PAIRLIST, _CALL, *_CODE_WITH_ATTRIBUTES, _CODE_REFERENCE, _CODE_DEFINITION)
# A later _REFERENCE can point to an object of these kinds.
_REFERABLE = (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS)

# The parts of the flags.
_KIND_MASK = 0xFF
_KIND_BITS = 8
HAS_CLASS = 1 << 8
HAS_ATTRIBUTES = 1 << 9
HAS_TAG = 1 << 10
IS_LATIN_1 = 1 << 14
IS_UTF8 = 1 << 15

_ESCAPES = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


@dataclass
class Node:
    """An R object.

    Its ``value`` is an array for a vector of numbers, a list of nodes for a list or a vector of
    strings, bytes for one text (None for NA), and a list of (tag, node) for a chain.
    """

    kind: int
    value: Any = None
    attributes: dict[str, "Node"] = field(default_factory=dict)
    encoding: str | None = None


class Reader:
    """Reads the objects of a file in turn.

    ``encoding`` is that of the texts which declare none, if the file gives it.
    """

    def __init__(self, raw: bytes) -> None:
        self._stream = io.BytesIO(raw)
        self._referable: list[Node] = []
        self._expanded_bytes = 0.0

        if raw.startswith(b"RD"):  # a workspace has one more line
            self._stream.readline()
        form = self._stream.readline()[:1]
        self._is_ascii = form == b"A"
        self._byte_order: Literal["big", "little"] = "big" if form == b"X" else "little"

        # The versions of the R that wrote the file, and of the oldest that can read it, follow.
        format_version, _, _ = self._read_numbers("i4", 3)
        self.encoding: str | None = None
        if format_version == 3:
            self.encoding = self._read_text(self._read_integer()).decode()

    def read_object(self, flags: int | None = None) -> Node:
        """Read the next object. Pass its ``flags`` if they have been read already."""
        if flags is None:
            flags = self._read_integer()
        kind = flags & _KIND_MASK
        if kind == _REFERENCE:
            # Its number, from 1, is in the flags if it fits there.
            number = flags >> _KIND_BITS or self._read_integer()
            return self._referable[number - 1]
        if kind in _CONSTANTS:
            return Node(kind)
        if kind in _CHAINS:
            return self._read_chain(flags)
        if kind == _ALTREP:
            return self._read_altrep()

        node = Node(kind)
        if kind in _REFERABLE:
            self._referable.append(node)
        node.value = self._read_value(kind)
        if kind == TEXT and flags & (IS_LATIN_1 | IS_UTF8):
            node.encoding = "utf-8" if flags & IS_UTF8 else "latin-1"
        if flags & HAS_ATTRIBUTES:
            node.attributes = dict(self.read_object().value or ())
        return node

    def _read_objects(self, count: int) -> list[Node]:
        return [self.read_object() for _ in range(count)]

    def _read_value(self, kind: int) -> Any:
        """Read what follows an object's flags. It is None for a kind that holds no usable data."""
        if kind == TEXT or kind in _BUILT_IN_FUNCTIONS:
            length = self._read_integer()
            return None if length < 0 else self._read_text(length)
        if kind == SYMBOL:
            return self.read_object().value.decode(errors="replace")
        if kind in (LOGICAL, INTEGER):
            return self._read_numbers("i4", self._read_integer())
        if kind == REAL:
            return self._read_numbers("f8", self._read_integer())
        if kind in (STRINGS, LIST, _EXPRESSIONS):
            return self._read_objects(self._read_integer())
        self._skip_value(kind)
        return None

    def _skip_value(self, kind: int) -> None:
        if kind == COMPLEX:
            self._read_numbers("f8", 2 * self._read_integer())
        elif kind == RAW:
            self._read_numbers("u1", self._read_integer())
        elif kind == _ENVIRONMENT:
            self._read_integer()  # whether it is locked
            self._read_objects(4)  # its enclosure, frame, hash table and attributes
        elif kind in _NAMED_ENVIRONMENTS:
            self._read_integer()  # always 0
            self._read_objects(self._read_integer())  # its names
        elif kind == _POINTER:
            self._read_objects(2)  # what it protects, and its tag
        elif kind == _BYTE_CODE:
            self._read_integer()  # how many pieces of code are referred to again
            self._skip_byte_code()
        elif kind not in (_WEAK_REFERENCE, _S4):
            raise ValueError(f"it has an object of the unknown type {kind}")

    def _read_chain(self, flags: int) -> Node:
        """Read a pairlist or the like, whose first cell has these flags."""
        chain = Node(flags & _KIND_MASK, [])
        while (flags & _KIND_MASK) in _CHAINS:
            if flags & HAS_ATTRIBUTES:
                self.read_object()
            tag = self.read_object() if flags & HAS_TAG else None
            name = tag.value if tag and tag.kind == SYMBOL else ""
            chain.value.append((name, self.read_object()))
            flags = self._read_integer()

        # A chain usually ends in NULL, but it may end in an object.
        end = self.read_object(flags)
        if end.kind not in _CONSTANTS:
            chain.value.append(("", end))
        return chain

    def _read_altrep(self) -> Node:
        """Read a vector that R stores in a short form, and write it out."""
        description, state, attributes = self._read_objects(3)
        class_name = _head(description).value
        if class_name in ("compact_intseq", "compact_realseq"):  # such as 1:n
            count, first, step = state.value
            self._expanded_bytes += 8 * count
            check_size(self._expanded_bytes)
            values = first + step * np.arange(int(count))
            if class_name == "compact_intseq":
                node = Node(INTEGER, values.astype(int))
            else:
                node = Node(REAL, values)
        elif class_name == "deferred_string":  # numbers that R has put off turning into text
            numbers = _head(state).value.tolist()
            node = Node(STRINGS, [Node(TEXT, _number_as_text(number)) for number in numbers])
        elif class_name.startswith("wrap_"):
            wrapped = state.value[0] if state.kind == LIST else _head(state)
            node = Node(wrapped.kind, wrapped.value)
        else:
            node = Node(_ALTREP)
        node.attributes = dict(attributes.value or ())
        return node

    def _skip_byte_code(self) -> None:
        self.read_object()  # the instructions
        n_constants = self._read_integer()
        for _ in range(n_constants):
            kind = self._read_integer()
            if kind == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_code(kind)

    def _skip_code(self, kind: int) -> None:
        """Skip a constant of byte code, which may be a chain of cells whose heads are chains."""
        while kind in _CODE_CELLS:
            if kind == _CODE_REFERENCE:
                self._read_integer()  # the number of what it refers to
                return
            if kind == _CODE_DEFINITION:
                self._read_integer()  # the number that references will use
                kind = self._read_integer()
            if kind in _CODE_WITH_ATTRIBUTES:
                self.read_object()
            self.read_object()  # the tag
            self._skip_code(self._read_integer())  # the head
            kind = self._read_integer()
        self.read_object()

    def _read_integer(self) -> int:
        if self._is_ascii:
            return int(self._read_numbers("i4", 1)[0])
        return int.from_bytes(self._read_bytes(4), self._byte_order, signed=True)

    def _read_numbers(self, type_code: str, count: int) -> np.ndarray:
        """Read an array whose NumPy type is "i4", "f8" or "u1"."""
        if self._is_ascii:
            texts = (self._read_line().decode() for _ in range(count))
            return np.array([_parse_number(text, type_code) for text in texts], type_code)
        stored_type = np.dtype((">" if self._byte_order == "big" else "<") + type_code)
        content = self._read_bytes(count * stored_type.itemsize)
        return np.frombuffer(content, stored_type).astype(type_code)

    def _read_text(self, length: int) -> bytes:
        if self._is_ascii:
            return re.sub(rb"\\([0-7]{3}|.)", _unescape, self._read_line())
        return self._read_bytes(length)

    def _read_bytes(self, length: int) -> bytes:
        content = self._stream.read(length)
        if len(content) != length:  # as it also is if the length is negative
            raise ValueError("it ends too soon")
        return content

    def _read_line(self) -> bytes:
        line = self._stream.readline()
        if not line.endswith(b"\n"):
            raise ValueError("it ends too soon")
        return line.rstrip(b"\r\n")


def _head(chain: Node) -> Any:
    """The node in the first cell of a chain."""
    first_cell = chain.value[0]
    return first_cell[1]


def _number_as_text(number: float) -> bytes | None:
    """A number to 15 digits, as R turns it into text, or None for NA."""
    is_nan = number != number
    if is_nan or number == MISSING_INTEGER:
        return None
    return b"%.15g" % number


def _parse_number(text: str, type_code: str) -> float:
    """Read one number of the ASCII form, in which raw bytes and exact doubles are hexadecimal."""
    if text == "NA":
        return math.nan if type_code == "f8" else MISSING_INTEGER
    if type_code == "f8":
        return float.fromhex(text) if "x" in text else float(text)
    return int(text, 16 if type_code == "u1" else 10)


def _unescape(escape: re.Match[bytes]) -> bytes:
    """The byte for three octal digits or one character after a backslash."""
    code = escape[1]
    if len(code) == 3:
        return bytes([int(code, 8)])
    character = code[0]
    return bytes([_ESCAPES.get(character, character)])
