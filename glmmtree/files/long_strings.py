"""Stata's long strings (strL), which pyreadstat takes for UTF-8 whatever the encoding."""

import re
import struct

from glmmtree.files.decoding import decode_cell

_HEADER = re.compile(rb"<stata_dta><header><release>(\d+)</release><byteorder>([LM])SF")
_TEXT = 130  # the type of a long string that is not binary
_SECTIONS = 14  # in the file's map
_STRINGS = 10  # the place of the long strings in that map


def with_utf8_strings(data: bytes, encoding: str | None) -> bytes:
    """The file with its long strings in UTF-8. The layout is that of Stata's ``help dta``."""
    header = _HEADER.match(data)
    if header is None:
        return data
    order = "<" if header[2] == b"L" else ">"
    key_size = 11 if header[1] == b"117" else 15  # "GSO", the column and the row
    sections, details = struct.Struct(f"{order}{_SECTIONS}Q"), struct.Struct(f"{order}BI")
    map_start = data.index(b"</header><map>") + len(b"</header><map>")
    offsets = sections.unpack_from(data, map_start)
    start = position = offsets[_STRINGS] + len(b"<strls>")
    strings = bytearray()
    while data.startswith(b"GSO", position):
        kind, length = details.unpack_from(data, position + key_size)
        first = position + key_size + details.size
        content = data[first : first + length]
        if kind == _TEXT:
            content = decode_cell(content.rstrip(b"\0"), encoding).encode() + b"\0"
        strings += data[position : position + key_size] + details.pack(kind, len(content)) + content
        position = first + length
    growth = len(strings) - (position - start)
    moved = [offset + growth if offset > start else offset for offset in offsets]
    middle = data[map_start + sections.size : start]
    return b"".join([data[:map_start], sections.pack(*moved), middle, strings, data[position:]])
