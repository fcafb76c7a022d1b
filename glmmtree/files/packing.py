"""Compressed files, which R writes by default and which any other format may be."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable

from glmmtree.errors import GLMMTreeError
from glmmtree.files.libraries import reading


def _from_zstd(data: bytes) -> bytes:
    try:
        import pyarrow
    except ImportError as error:
        raise GLMMTreeError(
            'The file is compressed with zstd, which needs pyarrow. Run pip install ".[parquet]" '
            "in the glmmtree folder, or save the data with gzip."
        ) from error
    return bytes(pyarrow.input_stream(pyarrow.py_buffer(data), compression="zstd").read())


_METHODS: dict[str, tuple[bytes, Callable[[bytes], bytes]]] = {
    "gzip": (rb"\x1f\x8b", gzip.decompress),
    "bzip2": (rb"BZh\d1AY&SY", bz2.decompress),
    "xz": (rb"\xfd7zXZ|\]\x00\x00\x80\x00", lzma.decompress),
    "zstd": (rb"\(\xb5/\xfd", _from_zstd),
}


def unpack(data: bytes) -> bytes:
    """The content of a compressed file; of any other, `data` itself."""
    for name, (signature, decompress) in _METHODS.items():
        if re.match(signature, data):
            with reading(name):
                return decompress(data)
    return data
