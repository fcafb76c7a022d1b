"""The entry point for every file format."""

import difflib
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.files.conversion import level_order
from glmmtree.files.formats import detect_format
from glmmtree.files.missing import mask_codes
from glmmtree.files.packing import unpack
from glmmtree.files.paths import Source, as_path
from glmmtree.files.read_options import ReadOptions, column_names, separator, strings


def read_data(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    sheet: str | int | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    dayfirst: bool | None = None,
    categorical: str | Iterable[str] | None = None,
    names: str | Iterable[str] | None = None,
    fill: bool = False,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet file.

    The separator, decimal mark, encoding and header row are found from the file. Where it can be
    read in more than one way, an error or warning names the option that settles the matter.

    Parameters
    ----------
    path : str or path
        The file, or a pipe. It may be compressed with gzip, bzip2, xz or zstd.
    sep : str, optional
        The character between cells, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two may separate thousands.
    encoding : str, optional
        The encoding of text, such as ``"cp1250"``. A byte-order mark overrules it.
    skip_rows : int, optional
        The number of lines, or rows of a sheet, above the header, or above the data if
        `names` are given.
    sheet : str or int, optional
        The sheet, or the data frame in an ``.rda`` file: its name, or its position from 1.
    na_values : str, number or list of them, optional
        More codes for missing values in any column, besides empty cells, ``NA``, ``.``, ``NaN``
        and ``#N/A``.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February (True) or 2 January (False).
    categorical : str or list of str, optional
        Columns to read as categories.
    names : list of str, or str, optional
        The column names for a file without a header, as Mplus writes them. One string is split
        at its commas, or else at its spaces.
    fill : bool, optional
        Whether lines of a text file may lack their last cells, which are then missing values.

    Returns
    -------
    pandas.DataFrame
        Factors and value labels become categories, and row names the index.

    Raises
    ------
    GLMMTreeError
        If the file is missing, damaged or ambiguous, or needs a package that is not installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from glmmtree.files import read_data
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scores.csv")
    ...     _ = path.write_text("Reading scores\n\nid;score\n1;3,5\n2;-99\n")
    ...     read_data(path, na_values=-99)
       id  score
    0   1    3.5
    1   2    NaN
    """
    options = ReadOptions(
        sep=separator(sep),
        decimal=decimal,
        encoding=encoding,
        skip_rows=skip_rows,
        sheet=sheet,
        na_values=strings(na_values),
        dayfirst=dayfirst,
        categorical=strings(categorical),
        names=column_names(names),
        fill=fill,
    )
    file = as_path(path)
    try:
        return _read(file, options)
    except OSError as error:
        raise GLMMTreeError(f"{file}: {_why_unreadable(file, error)}") from None
    except GLMMTreeError as error:
        raise GLMMTreeError(f"{file.name}: {error}") from error.__cause__


def _read(file: Path, options: ReadOptions) -> pd.DataFrame:
    stored = file.read_bytes()
    data = unpack(stored)
    kind = detect_format(data, file.suffix.lower())
    kind.check(options)
    can_reread = data is stored and file.is_file() and not file.is_relative_to("/dev")
    frame = kind.read(Source(data, file.absolute() if can_reread else None), options)
    if frame.empty:
        raise GLMMTreeError("The file has no rows of data.")
    options.check_categorical(frame.columns)
    if options.na_values:
        for name in frame.columns:
            frame[name] = mask_codes(frame[name], options.na_values)
    for name in options.categorical:
        frame[name] = _as_categories(frame[name])
    return frame


def _as_categories(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    # SPSS and Stata store whole codes as floats, and a level should read 1, not 1.0.
    if column.dtype.kind == "f":
        column = column.convert_dtypes()
    levels = sorted(column.dropna().drop_duplicates().tolist(), key=level_order)
    return column.astype(object).astype(pd.CategoricalDtype(levels))


def _why_unreadable(file: Path, error: OSError) -> str:
    if os.path.isdir(file):
        return "This is a folder. Give the path of a file in it."
    if not isinstance(error, FileNotFoundError):
        return f"The file cannot be opened ({error.strerror})."
    neighbours = [each.name for each in file.parent.glob("*")]
    close = difflib.get_close_matches(file.name, neighbours, n=1, cutoff=0.7)
    return "There is no such file." + (f" Did you mean {close[0]!r}?" if close else "")
