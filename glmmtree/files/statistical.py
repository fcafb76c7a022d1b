"""SPSS, Stata and SAS files, which one library reads."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.files.dates import DAY, dates_from, durations_from
from glmmtree.files.decoding import decode_cell, usable_encoding
from glmmtree.files.labels import apply_labels
from glmmtree.files.libraries import reading, require
from glmmtree.files.long_strings import with_utf8_strings
from glmmtree.files.missing import mask_codes, numbers_in
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions

_TO_1582, _TO_1960 = -141_428 * DAY, -3_653 * DAY  # from 1970 to the programs' first days
_SAS_MOMENT = r"DATETIME|(DATE|MDY)AMPM|DT.+|(E|B|IS)8601(D[TZNX]|LX)|NLDATM.*|...DFDT"
_SAS_TIME = r"TIME(AMPM)?|HHMM|HOUR|MMSS|TOD|(E|B|IS)8601(T[MZX]|LZ)|NLTIM.*"
_SAS_DAY = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|JUL(DAY|IAN)"
    r"|MON(NAME|TH|YY)|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|NLDATE.*|...DF.+"
)


def _spss_times(name: str, values: pd.Series, form: str) -> pd.Series:
    if re.match(r"[DM]?TIME", form):
        return durations_from(name, values)
    is_date = re.match(r"[AEJS]?DATE|YMDHMS|(Q|MO|WK)YR", form)
    return dates_from(name, values, _TO_1582) if is_date else values


def _stata_times(name: str, values: pd.Series, form: str) -> pd.Series:
    match = re.match(r"%-?(?:t([cCdwmqh])|d)(.*)", form)
    if not match:
        return values
    unit = match[1] or "d"
    if unit in "cC":
        shows_clock_only = re.fullmatch(r"([Hh]{2}|MM|SS|\.s+|[AaPp]\.?[Mm]|[:_.])+", match[2])
        seconds = values / 1000
        if shows_clock_only and not (seconds.abs() > 365 * DAY).any():
            return durations_from(name, seconds)
        return dates_from(name, seconds, _TO_1960)
    if unit == "d":
        return dates_from(name, values * DAY, _TO_1960)
    # A period is read as its first day. Stata's weeks start afresh on each 1 January.
    per_year = {"w": 52, "m": 12, "q": 4, "h": 2}[unit]
    years, part = np.divmod(values.fillna(0).clip(-1e6, 1e6).to_numpy(np.int64), per_year)
    months, days = (0, 7 * part) if unit == "w" else (part * 12 // per_year, 0)
    first = (np.datetime64("1960-01") + 12 * years + months).astype("datetime64[D]") + days
    return dates_from(name, pd.Series(first.astype(float) * DAY).mask(values.isna()))


def _sas_times(name: str, values: pd.Series, form: str) -> pd.Series:
    form = form.upper().rstrip("0123456789.")
    if re.fullmatch(_SAS_TIME, form):
        return durations_from(name, values)
    if re.fullmatch(_SAS_MOMENT, form):
        return dates_from(name, values, _TO_1960)
    return dates_from(name, values * DAY, _TO_1960) if re.fullmatch(_SAS_DAY, form) else values


@dataclass(frozen=True)
class _Program:
    """pyreadstat's function for a format, and how the format's numbers stand for times.

    pyreadstat itself knows only some display formats, and drops the days of a duration.
    """

    name: str
    function: str
    times: Callable[[str, pd.Series, str], pd.Series]

    def __call__(self, source: Source, options: ReadOptions) -> pd.DataFrame:
        reader = getattr(require("pyreadstat", "spss"), self.function)
        read = partial(reader, disable_datetime_conversion=True)
        if self.function == "read_xport" and source.data.count(b"HEADER RECORD*******MEMB") > 1:
            raise GLMMTreeError("The file holds several data sets. Save each in its own file.")
        with reading(self.name):
            encoding = options.encoding or _declared(source.data, read, self.function)
            data = with_utf8_strings(source.data, encoding)
            # The library cuts text short where it is not valid. Latin-1 gives us the bytes.
            frame, meta = read(io.BytesIO(data), encoding="ISO-8859-1")

        def decoded(value: Any) -> Any:
            is_raw = isinstance(value, str)
            return decode_cell(value.encode("latin-1"), encoding) if is_raw else value

        columns = {}
        for key, column in frame.items():
            name, column = decoded(key), column.infer_objects()
            if meta.readstat_variable_types[key] == "string":
                # None of the programs has a missing value for text other than the empty string.
                is_long = self.function == "read_dta" and not meta.variable_storage_width[key]
                texts = {t: t if is_long else decoded(t) for t in column.unique() if t}
                column = column.map(texts).infer_objects()
            else:
                stored = pd.to_numeric(column)
                numbers = mask_codes(stored, self.as_stored(options.na_values, meta, key))
                column = self.times(name, numbers, meta.original_variable_types[key] or "")
                if column.dtype.kind in "mM":
                    _warn_of_coded_times(name, stored[numbers.isna()].dropna())
            labels = meta.variable_value_labels.get(key)
            if labels and column.dtype.kind not in "mM":
                labels = {decoded(code): decoded(label) for code, label in labels.items()}
                ordered = meta.variable_measure.get(key) == "ordinal"
                column = apply_labels(name, column, labels, options, ordered=ordered)
            columns[name] = column
        return pd.DataFrame(columns)

    def as_stored(self, codes: tuple[str, ...], meta: Any, key: str) -> tuple[str, ...]:
        """Stata's floats round a code such as 99.9, and SAS's short numbers cut it off."""
        numbers = np.array(numbers_in(codes))
        if meta.readstat_variable_types[key] == "float":
            numbers = numbers.clip(-1e38, 1e38).astype(np.float32)
        elif self.function == "read_sas7bdat":
            # SAS keeps only the leading bytes of the eight, so the other bits are cleared.
            lost_bits = 8 * max(8 - meta.variable_storage_width[key], 0)
            numbers = (numbers.view(np.int64) >> lost_bits << lost_bits).view(float)
        return tuple(map(repr, numbers.tolist()))


def _warn_of_coded_times(name: str, codes: pd.Series) -> None:
    """Such a number may also be a real date: in Stata, 999 is a day in 1962."""
    if len(codes):
        warn(
            f"Column {name!r} has {len(codes)} dates or times that are stored as a code for "
            f"missing, first {codes.iloc[0]:g} in row {codes.index[0] + 1}. They were read as "
            "missing."
        )


def _declared(data: bytes, read: Any, function: str) -> str | None:
    """The encoding that the file names. Old Stata files and SAS transport files name none."""
    if function == "read_dta":
        return "utf-8" if re.search(rb"<release>1(1[89]|2\d)", data[:40]) else None
    if function == "read_xport":
        return None
    name = usable_encoding(read(io.BytesIO(data), metadataonly=True)[1].file_encoding)
    return name and re.sub(r"^WINDOWS-(?=\d+$)", "cp", name).replace("BIG-", "big")


read_spss = _Program("SPSS", "read_sav", _spss_times)
read_stata = _Program("Stata", "read_dta", _stata_times)
read_sas = _Program("SAS", "read_sas7bdat", _sas_times)
read_transport = _Program("SAS transport", "read_xport", _sas_times)
