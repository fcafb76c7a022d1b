"""Which reader a file needs, and which options that reader takes."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.files.delimited import read_delimited
from glmmtree.files.excel import read_workbook
from glmmtree.files.parquet import read_parquet
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions, option
from glmmtree.files.rfiles import read_r
from glmmtree.files.statistical import read_sas, read_spss, read_stata, read_transport


@dataclass(frozen=True)
class Format:
    """A file format, known by its first bytes or else by its extension."""

    name: str
    read: Callable[[Source, ReadOptions], pd.DataFrame]
    takes: tuple[str, ...]
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()  # regular expressions

    def check(self, options: ReadOptions) -> None:
        """Raise for an option that would be ignored."""
        for name in ("sep", "decimal", "encoding", "skip_rows", "sheet", "dayfirst", "names"):
            if name not in self.takes and getattr(options, name) is not None:
                raise GLMMTreeError(
                    f"{option(name)} does not apply to {self.name} files. Leave it out."
                )


_CELLS = ("decimal", "skip_rows", "dayfirst", "names")
_TEXT = Format("text", read_delimited, ("sep", "encoding", *_CELLS))
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAS = bytes(12) + b"\xc2\xea\x81\x60"
_STATA = (b"<stata_dta>", b"q\2\1", b"r\2\1", b"s\2\1")
# As text, an .rds file starts with its format's version and two versions of R.
_R = (
    rb"RD[XAB][23]\r?\n[XAB]",
    b"X\n\0\0\0",
    b"B\n[\2\3]\0\0\0",
    rb"A\s+[23]\s+\d{6}\s+(131840|197888)\s",
)
_BINARY = (
    # Not ".xls": many programs give that name to plain text.
    Format("workbook", read_workbook, ("sheet", *_CELLS), (".xlsx", ".xlsm", ".ods"), _WORKBOOKS),
    Format("SPSS", read_spss, ("encoding",), (".sav", ".zsav"), (rb"\$FL[23]",)),
    Format("Stata", read_stata, ("encoding",), (".dta",), _STATA),
    Format("SAS", read_sas, ("encoding",), (".sas7bdat",), (_SAS,)),
    Format("SAS", read_transport, ("encoding",), (".xpt",), (rb"HEADER RECORD\*{7}LIB",)),
    Format("R", read_r, ("encoding", "sheet"), (".rds", ".rda", ".rdata"), _R),
    Format("Parquet", read_parquet, (), (".parquet", ".pq"), (b"PAR1\x15",)),
)
_UNSUPPORTED = (".numbers", ".zip", ".json", ".xml", ".html", ".pdf")


def detect_format(data: bytes, suffix: str) -> Format:
    """The format of a file; whatever is not recognised is tried as text."""
    if not data:
        raise GLMMTreeError("The file is empty.")
    if suffix in _UNSUPPORTED:
        raise GLMMTreeError(f"{suffix} files cannot be read. Save the data as CSV or .xlsx.")
    by_content = [each for each in _BINARY if re.match(b"|".join(each.signatures), data)]
    by_name = [each for each in _BINARY if suffix in each.suffixes]
    return [*by_content, *by_name, _TEXT][0]
