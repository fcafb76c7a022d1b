"""From the bytes of a text file to its characters."""

import codecs
import re
import unicodedata

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.files.read_options import option

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_SAMPLE = 4096  # bytes at the start, from which the kind of file is judged
_PIECE = 2**16  # bytes


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text of a file: `data` itself, if that is UTF-8 already."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if _CONTROL.search(data[:_SAMPLE].decode(encoding or "latin-1", errors="replace")):
        raise GLMMTreeError(
            "The file is not text. If it is an Excel, SPSS, Stata, SAS, R or Parquet file, give it "
            "its usual extension; otherwise save the data as CSV."
        )
    named = codecs.lookup(encoding or "utf-8").name
    if not (named.startswith("utf-8") and (data.isascii() or _is_utf8(data))):
        if not named.startswith("utf") and not data.isascii() and _is_utf8(data):
            warn(f"The file looks like UTF-8, so {option('encoding', encoding)} may garble it.")
        text = _decode_as(data, encoding) if encoding else _decode_unmarked(data)
        data = text.encode(errors="replace")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise GLMMTreeError(f"The file is damaged: line {line} holds a zero byte. Save it again.")
    return data


def tidy(text: str) -> str:
    """The text with plain line ends and composed accents."""
    # Files that were joined end to end have byte-order marks in the middle.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def decode_cell(raw: bytes, encoding: str | None) -> str:
    """A name, label or value of a binary file. Without an encoding, UTF-8 or else Windows-1252."""
    if raw.isascii() and raw.decode().isprintable():  # also where Python lacks the encoding
        return raw.decode()
    encoding = encoding or ("utf-8" if _is_utf8(raw) else "cp1252")
    try:
        return raw.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        # SPSS and SAS cut text to a width in bytes, which may end inside a character.
        is_cut = getattr(error, "reason", "") == "unexpected end of data"
        start = raw.decode(encoding, errors="ignore") if is_cut else ""
        if not start.isascii():
            warn(f"The text {start!r} ends in part of a character, which was left out.")
            return start
        raise GLMMTreeError(
            f"The text {raw!r} is not valid {encoding}. Name the file's encoding, as in "
            f"{option('encoding', 'cp1252')}."
        ) from None


def usable_encoding(declared: str | None) -> str | None:
    """The encoding that a file names, unless that says nothing about accented letters."""
    is_void = re.fullmatch(r"|unknown|C|(US-)?ASCII|ANSI_X3\.4-19\d\d|646", declared or "", re.I)
    return None if is_void else declared


def _is_utf8(data: bytes) -> bool:
    try:
        # In pieces, as a copy of a large file would cost more than the check.
        pieces = (data[i : i + _PIECE] for i in range(0, len(data), _PIECE))
        for _ in codecs.iterdecode(pieces, "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte of UTF-16 zero."""
    head = data[:_SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise GLMMTreeError(
            f"Line {line} is not valid {encoding} text. Name the file's encoding with "
            f"{option('encoding')}, or save it as CSV UTF-8."
        ) from None


def _decode_unmarked(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        position = error.start
    if _is_mostly_utf8(data):
        return _decode_as(data, "utf-8")
    text = _decode_as(data, "cp1252")
    line = text.count("\n", 0, position) + 1
    word = re.split(r'[\s,;|"]', text[max(0, position - 20) : position])[-1] + text[position]
    word += re.split(r'[\s,;|"]', text[position + 1 : position + 20])[0]
    warn(
        f"The file is not UTF-8 and was read as Windows-1252, which gives {word!r} on line "
        f"{line}. Confirm with {option('encoding', 'cp1252')}, or name another encoding."
    )
    return text


def _is_mostly_utf8(data: bytes) -> bool:
    """In a mixture, a code page would turn one label into two spellings."""
    valid = data.decode("utf-8", errors="ignore")
    accented = len(valid) - len(valid.encode("ascii", errors="ignore"))
    return 10 * accented >= len(data) - len(valid.encode("utf-8"))
