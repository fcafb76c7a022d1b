"""A frame of results as a paper's table: its headings, its rounding, and its subgroups' names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.formula.values import level_key
from glmmtree.report.names import Names
from glmmtree.report.numbers import degrees, minus, number, p_value
from glmmtree.report.subgroups import rule_text, signed_cut
from glmmtree.report.text_table import TextTable

_CAPITALISED = (
    "node other coefficient contrast term measure estimate statistic method model formula "
    "parameter parameters rule variable threshold level missing check advice lower upper "
    "rows subjects"
)
_HEADINGS = {
    **{name: name.capitalize() for name in _CAPITALISED.split()},
    **{name: name.upper() for name in ("se", "aic", "bic", "mse", "fmi")},
    **{"p_value": "p", "loglik": "Log-likelihood", "grp": "Group", "vcov": "(Co)variance"},
    **{"var1": "Effect", "var2": "With", "sdcor": "SD or correlation", "checked_p": "Checked p"},
    **{"left_levels": "Levels on the left", "differs_in": "Differs in"},
}
_P_VALUES = ("p_value", "checked_p")
_FORMATS = {
    **dict.fromkeys(("estimate", "se", "statistic", "lower", "upper", "vcov", "sdcor"), number),
    **dict.fromkeys(("loglik", "aic", "bic"), "{:.2f}".format),
    **dict.fromkeys(_P_VALUES, p_value),
    "df": degrees,
}
_MOST_DECIMALS = 5  # that any of those formats prints
_NAME_COLUMNS = ("variable", "term", "grp", "level")


@dataclass(frozen=True)
class Wording:
    """What a user asks of a written table, and what the table knows of itself, in `attrs`."""

    attrs: Mapping[str, Any]
    names: Names
    digits: int | None

    def subgroup(self, node: Any) -> str:
        """A leaf's rule, or else the text of whatever stands in its place."""
        conditions = self.attrs.get("subgroups", {}).get(level_key(node))
        if conditions is None:
            return level_key(node)
        return rule_text(conditions, self.names, self.digits)

    def number(self, value: float) -> str:
        if self.digits is None or not np.isfinite(value):
            return minus_signs(number(value))
        return minus(f"{round(value, self.digits) + 0.0:.{self.digits}f}")  # + 0 unsigns a -0


def minus_signs(text: str) -> str:
    """A number's text with a true minus sign, and with "∞" for "inf"."""
    return minus(text).replace("inf", "∞")


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With an index that has names or text as columns, and one level of headings."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([", ".join(map(str, parts)) for parts in frame.columns], axis=1)
    if frame.index.inferred_type == "string" and frame.index.name is None:
        return frame.reset_index(allow_duplicates=True, names="")
    return frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame


def result_cells(frame: pd.DataFrame, wording: Wording, title: str) -> TextTable:
    """An estimate and its interval share a cell."""
    frame = flat(frame)
    if "rule" in frame:  # it names the subgroups, so their nodes stay numbers
        nodes = wording.attrs.get("rules", {})
        readable = {rule: wording.subgroup(node) for rule, node in nodes.items()}
        frame = frame.replace({"rule": readable}) if "subgroups" in wording.attrs else frame
        attrs = {key: value for key, value in wording.attrs.items() if key != "subgroups"}
        wording = replace(wording, attrs=attrs)
    roles = [_role(name, frame, wording.attrs) for name in frame]
    header, columns, align = [], [], ""
    for j, (role, suffix) in enumerate(roles):
        name, column = frame.columns[j], frame.iloc[:, j]
        centre = next((c for c in ("estimate", "sdcor") if (c, suffix) in roles), None)
        ends = [("lower", suffix), ("upper", suffix)]
        shares_cell = centre is not None and all(roles.count(end) == 1 for end in ends)
        if (role, suffix) in ends and shares_cell:
            continue
        texts = _texts(role, column, frame, wording)
        heading = _heading(name, role, suffix, wording)
        if role == centre and shares_cell:
            low, high = (_texts(e[0], frame.iloc[:, roles.index(e)], frame, wording) for e in ends)
            cells = zip(texts, low, high, strict=True)
            texts = [_with_interval(*in_step(list(parts))) for parts in cells]
            heading += f" ({_share(wording)}CI)"
        is_rule = role in ("node", "other") and "subgroups" in wording.attrs
        header.append(heading)
        columns.append(texts)
        align += "r" if column.dtype.kind in "iuf" and not is_rule else "l"
    return TextTable(title, header, [list(row) for row in zip(*columns, strict=True)], align)


def _role(name: Any, frame: pd.DataFrame, attrs: Mapping[str, Any]) -> tuple[Any, str]:
    """The name that the package gave a column, and any suffix that a merge added to it."""
    renamed = attrs.get("renamed", {})
    originals = [renamed.get(each, each) for each in frame]
    name = renamed.get(name, name)
    for other in map(str, originals):
        suffix = other.removeprefix("estimate")
        stem = str(name).removesuffix(suffix)
        if suffix != other and stem != str(name) and stem in _HEADINGS | _FORMATS:
            return stem, suffix
    return name, ""


def _share(wording: Wording) -> str:
    return f"{100 * wording.attrs['level']:g}% " if "level" in wording.attrs else ""


def _heading(name: Any, role: Any, suffix: str, wording: Wording) -> str:
    labelled = wording.names.coefficient(str(name))
    if name in wording.attrs.get("renamed", {}) or labelled != str(name):
        return labelled
    heading = _HEADINGS.get(role, str(role))
    if role in ("node", "other") and "subgroups" in wording.attrs:
        heading = "Subgroup" if role == "node" else "Other subgroup"
    elif role in ("lower", "upper") and "level" in wording.attrs:
        heading = _share(wording) + role
    return f"{heading}, {suffix.strip('_')}" if suffix else heading


def in_step(texts: list[str]) -> list[str]:
    """An estimate and its interval. Beside larger numbers, one near 0 needs no more decimals."""
    try:
        values = [float(text.replace("−", "-")) for text in texts]
    except ValueError:  # an end is missing or infinite
        return texts
    largest = texts[int(np.argmax(np.abs(values)))]
    if "e" in largest:
        return texts
    decimals = len(largest.partition(".")[2])
    return [
        minus(f"{value:.{decimals}f}")
        if "e" in text or len(text.partition(".")[2]) > decimals
        else text
        for text, value in zip(texts, values, strict=True)
    ]


def _with_interval(estimate: str, low: str, high: str) -> str:
    return f"{estimate} ({low} to {high})" if estimate and low and high else estimate


def _texts(role: Any, column: pd.Series, frame: pd.DataFrame, wording: Wording) -> list[str]:
    decimals = _decimals(role, column, wording.attrs.get("decimals", {}).get(role))
    variables = frame["variable"] if list(frame).count("variable") == 1 else [""] * len(frame)
    return [
        _cell(role, value, decimals, str(variable), wording)
        for value, variable in zip(column, variables, strict=True)
    ]


def _decimals(role: Any, column: pd.Series, rounded: int | None) -> int | None:
    """The decimals to which a column has been rounded, by `ResultTable.round` or on its own."""
    if role not in _FORMATS or role == "df" or column.dtype.kind != "f":
        return None
    values = column.dropna().to_numpy()
    values = values[np.isfinite(values)]
    tried = [] if rounded is None else [max(rounded, 0)]
    if (values % 1).any() or (role not in _P_VALUES and values.any()):  # a p may be just 0 or 1
        tried += range(_MOST_DECIMALS + 1)
    return next((d for d in tried if (values.round(d) == values).all()), None)


def _cell(role: Any, value: Any, decimals: int | None, variable: str, wording: Wording) -> str:
    """`variable` is the one that the row is about, if there is one."""
    attrs, names = wording.attrs, wording.names
    if isinstance(value, list | tuple):
        return ", ".join(names.level(variable, level) for level in value)
    if pd.isna(value) is True:
        return ""
    if role in ("node", "other"):
        return wording.subgroup(value)
    if isinstance(value, str):
        return _words(role, value, wording)
    if not isinstance(value, float | np.floating) or names.has_level(str(role), value):
        is_count = isinstance(value, int | np.integer) and not names.has_level(str(role), value)
        return minus(str(value)) if is_count else names.level(str(role), value)
    if role == "threshold" and np.isfinite(value):
        short = attrs.get("cuts", {}).get(f"{variable} {float(value)!r}", float(f"{value:.7g}"))
        return signed_cut(short, wording.digits) or ""
    return _number(role, float(value), decimals, wording)


def _words(role: Any, text: str, wording: Wording) -> str:
    names = wording.names
    if role in ("coefficient", "var1", "var2"):
        return names.coefficient(text)
    if role in (*_NAME_COLUMNS, "differs_in"):
        return names(text)
    if role == "contrast" and (effect := wording.attrs.get("effect")):
        if text == f"slope in {effect}":
            return f"slope in {names(effect)}"
        if text.count(" - ") == 1:
            sign = " vs " if wording.attrs.get("ratios") else " - "
            return sign.join(names.level(effect, level) for level in text.split(" - "))
    return names.level(str(role), text) if role not in _HEADINGS else text


def _number(role: Any, value: float, decimals: int | None, wording: Wording) -> str:
    is_measured = role not in (*_P_VALUES, "df") and (role in _FORMATS or value % 1)
    if wording.digits is not None and is_measured:
        return wording.number(value)
    text = _FORMATS.get(role, "{:g}".format)(value)
    if decimals is None or "e" in text or decimals >= len(text.partition(".")[2]):
        return minus_signs(text)
    if role in _P_VALUES and value == 0:
        return f"< {10.0**-decimals:.{decimals}f}"
    return minus(f"{value + 0.0:.{decimals}f}")  # adding 0 drops the sign of a -0
