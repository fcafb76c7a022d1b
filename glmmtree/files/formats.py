"""Which reader a file needs, and which options that reader takes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.files.delimited import read_delimited
from glmmtree.files.excel import read_excel
from glmmtree.files.options import Options, option
from glmmtree.files.parquet import read_parquet
from glmmtree.files.rfiles import read_r
from glmmtree.files.spss import read_spss, read_stata


@dataclass(frozen=True)
class Format:
    """A file format, known by its first bytes or else by its extension."""

    name: str
    read: Callable[[Path, Options], pd.DataFrame]
    takes: tuple[str, ...]
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()

    def check(self, options: Options) -> None:
        """Raise for an option that would be ignored."""
        for name in ("sep", "decimal", "encoding", "skip_rows", "sheet", "dayfirst"):
            if name not in self.takes and getattr(options, name) is not None:
                raise GLMMTreeError(
                    f"{option(name)} does not apply to {self.name} files. Leave it out."
                )


_CELLS = ("decimal", "skip_rows", "dayfirst")
_TEXT = Format("text", read_delimited, ("sep", "encoding", *_CELLS))
_BINARY = (
    Format("Excel", read_excel, ("sheet", *_CELLS), (".xlsx", ".xlsm"), (b"PK\x03\x04",)),
    Format("SPSS", read_spss, ("encoding",), (".sav", ".zsav"), (b"$FL2", b"$FL3")),
    Format("Stata", read_stata, ("encoding",), (".dta",), (b"<stata_dta>",)),
    Format("R", read_r, ("encoding", "sheet"), (".rds", ".rda", ".rdata")),
    Format("Parquet", read_parquet, (), (".parquet", ".pq"), (b"PAR1\x15",)),
)
_UNSUPPORTED = (".ods", ".numbers", ".xlsb", ".zip", ".json", ".xml", ".html", ".pdf", ".sas7bdat")
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def detect_format(path: Path) -> Format:
    """The format of a file; whatever is not recognised is tried as text."""
    with path.open("rb") as file:
        head = file.read(16)
    suffix = path.suffix.lower()
    if not head:
        raise GLMMTreeError("The file is empty.")
    if head.startswith(_OLD_OFFICE):
        raise GLMMTreeError(
            "This is an old (.xls) or password-protected workbook. Save it as .xlsx without a "
            "password, or as CSV."
        )
    if suffix in _UNSUPPORTED:
        raise GLMMTreeError(f"{suffix} files cannot be read. Save the data as CSV or .xlsx.")
    by_content = [each for each in _BINARY if head.startswith(each.signatures)]
    by_name = [each for each in _BINARY if suffix in each.suffixes]
    return [*by_content, *by_name, _TEXT][0]
