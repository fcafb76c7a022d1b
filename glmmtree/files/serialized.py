"""R's serialization format, as the manual "R Internals" describes it in section 1.8.

Vectors and lists are kept. Functions, environments and other parts of fitted models are only
stepped over: the package rdata stops at several of them, and shortens descending sequences.
"""

import codecs
import io
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glmmtree.arrays import EXACT_INTEGERS
from glmmtree.errors import GLMMTreeError
from glmmtree.files.decoding import decode_cell, usable_encoding

# The format's codes for the types of object.
SYMBOL, PAIRS, LOGICAL, INTEGER, REAL, TEXT, LIST = 1, 2, 10, 13, 14, 16, 19
NA_INTEGER = -(2**31)
_ENVIRONMENT, _CHARACTERS, _COMPLEX, _EXPRESSIONS, _BYTECODE, _POINTER = 4, 9, 15, 20, 21, 22
_WEAK_REFERENCE, _RAW, _S4, _ALTREP, _SHARED_CALL, _NEW_CALL = 23, 24, 25, 238, 243, 244
_REFERENCE = 255
_LINKED = (PAIRS, 3, 5, 6, 17)  # also closures, promises, calls and dots
_BUILTINS, _PACKAGES, _CONSTANTS = (7, 8), (247, 248, 249), (241, 242, *range(250, 255))
_CALLS, _CALLS_WITH_ATTRIBUTES = (PAIRS, 6), (239, 240)
# An object starts with a word of flags, whose lowest byte is its type.
_TYPE, _HAS_ATTRIBUTES, _HAS_TAG = 0xFF, 1 << 9, 1 << 10
_IS_BYTES, _IS_LATIN1, _IS_UTF8 = 1 << 13, 1 << 14, 1 << 15
#: A step of parsing, which yields the steps whose results it needs. See `_run`.
_Step = Generator[Any, Any, Any]


@dataclass
class RObject:
    """An R object. The `value` of a pairlist, which is also what a workspace is, is a dict."""

    kind: int
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)


def _run(step: _Step) -> Any:
    """The result of a step. Dendrograms and long formulas nest deeper than Python's calls may."""
    stack, result = [step], None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as finished:
            stack.pop()
            result = finished.value
    return result


class Parser:
    """Reads the one object of an .rds file, or the workspace of an .rda file, into `root`."""

    def __init__(self, data: bytes, encoding: str | None) -> None:
        self.file, self.seen = io.BytesIO(data), list[RObject]()
        if data.startswith(b"RD"):
            self.file.readline()
        self.form = self.file.readline(3).strip()
        if self.form not in (b"X", b"B", b"A"):
            raise ValueError("unknown header or compression")
        version = self.numbers("i4", 3)[0]
        native = self.string(self.integer()).decode() if version > 2 else None
        self.given, self.native = encoding, usable_encoding(native)
        self.root: RObject = _run(self.item())

    def text(self, flags: int, raw: bytes | None) -> str | None:
        """An element of a character vector. Only those that are used need be valid text."""
        marked = "utf-8" if flags & _IS_UTF8 else "cp1252" if flags & _IS_LATIN1 else None
        native = None if flags & _IS_BYTES else self.native
        return None if raw is None else decode_cell(raw, marked or self.given or native)

    def string(self, length: int) -> bytes:
        if self.form == b"A":
            return codecs.escape_decode(self.file.readline().strip().replace(b"\\?", b"?"))[0]
        if len(raw := self.file.read(length)) != length:
            raise EOFError("it ends too soon")
        return raw

    def numbers(self, kind: str, count: int) -> Any:
        if self.form == b"A":
            missing = b"%d" % NA_INTEGER if kind == "i4" else b"nan"
            words = (self.file.readline().replace(b"NA", missing) for _ in range(count))
            return np.array(
                [float.fromhex(w.decode()) if b"x" in w else float(w) for w in words], kind
            )
        order = ">" if self.form == b"X" else "<"
        return np.frombuffer(self.string(count * int(kind[1])), order + kind).astype(kind)

    def integer(self) -> int:
        if self.form == b"A":
            return int(self.file.readline())
        return int.from_bytes(self.string(4), "big" if self.form == b"X" else "little", signed=True)

    def characters(self) -> tuple[int, bytes | None]:
        flags, length = self.integer(), self.integer()
        return flags, None if length < 0 else self.string(length)

    def item(self, flags: int | None = None) -> _Step:
        flags = self.integer() if flags is None else flags
        kind = flags & _TYPE
        node = RObject(kind)
        if kind == _REFERENCE:  # its number is in the other bytes, or else in the next word
            return self.seen[(flags >> 8 or self.integer()) - 1]
        if kind in _LINKED:
            return RObject(kind, (yield self.members(flags)))
        if kind == _ALTREP:
            form, state, attributes = yield self.items(3)
            node = _expanded(form.value["0"].value, state)
            return RObject(node.kind, node.value, attributes.value or {})
        if kind in (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self.seen.append(node)
        node.value = yield self.content(kind)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = (yield self.item()).value
        return node

    def items(self, count: int) -> _Step:
        nodes = []
        for _ in range(count):
            nodes.append((yield self.item()))
        return nodes

    def members(self, flags: int) -> _Step:
        """By name, or else by position. A loop, as a workspace can have thousands."""
        members: dict[str, RObject] = {}
        while (flags & _TYPE) in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            name = tag.value if tag and tag.kind == SYMBOL else str(len(members))
            members[name] = yield self.item()
            flags = self.integer()
        last = yield self.item(flags)
        if last.value is not None:
            members[str(len(members))] = last
        return members

    def content(self, kind: int) -> _Step:
        if kind in (LOGICAL, INTEGER, REAL):
            return self.numbers("f8" if kind == REAL else "i4", self.integer())
        if kind == TEXT:
            return [self.characters() for _ in range(self.integer())]
        if kind in (LIST, _EXPRESSIONS):
            return (yield self.items(self.integer()))
        if kind == SYMBOL:
            flags, raw = self.characters()
            try:
                return self.text(flags, raw)
            except GLMMTreeError:  # it may be the name of an object that is not wanted
                return (raw or b"").decode(errors="replace")
        if kind in _PACKAGES:
            self.integer()
            yield self.content(TEXT)
        elif kind == _ENVIRONMENT:
            self.integer()
            yield self.items(4)
        elif kind == _POINTER:
            yield self.items(2)
        elif kind == _COMPLEX:
            self.numbers("f8", 2 * self.integer())
        elif kind == _RAW and self.form == b"A":
            for _ in range(self.integer()):
                self.file.readline()
        elif kind in (_RAW, _CHARACTERS, *_BUILTINS):
            if (length := self.integer()) >= 0:
                self.string(length)
        elif kind == _BYTECODE:
            self.integer()
            yield self.constant(_BYTECODE)
        elif kind not in (_S4, _WEAK_REFERENCE, *_CONSTANTS):
            raise ValueError(f"an object of the unknown type {kind}")
        return None

    def constant(self, kind: int) -> _Step:
        """Step over compiled code, or one of the constants in it."""
        while kind in (_NEW_CALL, *_CALLS, *_CALLS_WITH_ATTRIBUTES):
            if kind == _NEW_CALL:
                self.integer()
                kind = self.integer()
            yield self.items(2 if kind in _CALLS_WITH_ATTRIBUTES else 1)
            yield self.constant(self.integer())
            kind = self.integer()
        if kind == _SHARED_CALL:
            self.integer()
            return
        yield self.item()
        if kind == _BYTECODE:
            for _ in range(self.integer()):
                yield self.constant(self.integer())


def _expanded(name: str, state: RObject) -> RObject:
    """A vector that R keeps in a compact form; or, for a form unknown to us, no vector."""
    if name in ("compact_intseq", "compact_realseq"):
        count, first, step = state.value
        values = first + step * np.arange(count)
        return RObject(INTEGER, values.astype("i4")) if "int" in name else RObject(REAL, values)
    if name.startswith("wrap_"):
        inner: RObject = state.value["0" if state.kind == PAIRS else 0]
        return inner
    if name == "deferred_string":
        numbers, penalty = state.value["0"], state.value["1"].value[0]
        return RObject(TEXT, [(0, _spelt(x, penalty)) for x in numbers.value.tolist()])
    return RObject(_ALTREP)


def _spelt(number: float, penalty: int) -> bytes | None:
    """R's as.character: 15 digits, in fixed notation unless that is longer.

    Fixed notation keeps all digits before the point. So do we for any exact whole number that
    15 digits would merge with its neighbours.
    """
    if isinstance(number, int):
        return None if number == NA_INTEGER else b"%d" % number
    if not np.isfinite(number):
        return None if np.isnan(number) else str(number).title().encode()
    fixed = np.format_float_positional(number, 15, fractional=False, trim="-")
    scientific = np.format_float_scientific(float(fixed), trim="-")
    if abs(number) >= 1e15:
        fixed = f"{number:.0f}"
        if abs(number) <= EXACT_INTEGERS and float(scientific) != number:
            return fixed.encode()
    return (fixed if len(fixed) <= len(scientific) + penalty else scientific).encode()
