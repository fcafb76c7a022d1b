"""The public functions for non-linear growth curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.families import LINEAR
from glmmtree.fit import Fit
from glmmtree.formula.curves import curve_parts, parse_curve
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.functions import CONSTANTS
from glmmtree.formula.parts import Formula
from glmmtree.formula.syntax import Expr, parse
from glmmtree.interface.keywords import CurveTreeKeywords, ModelKeywords, spelled_out
from glmmtree.interface.run import run, table_of
from glmmtree.interface.settings import number, read_settings
from glmmtree.models.effect.calls import marginal_settings
from glmmtree.models.nonlinear.kind import NONLINEAR
from glmmtree.models.nonlinear.self_starts import self_started
from glmmtree.results.remodel import Kept


@spelled_out
def nlmer(
    formula: str,
    data: Any,
    *,
    start: Mapping[str, float] | None = None,
    by: str | None = None,
    **keywords: Unpack[ModelKeywords],
) -> Fit:
    """Fit a non-linear mixed model by maximum likelihood, as R's `nlme` does.

    Parameters
    ----------
    formula
        ``y ~ curve | (random parameters | id)``; see `nlmertree`.
    data
        A pandas or polars data frame, or a dict of columns.
    start
        As for `nlmertree`.
    by
        A column each of whose levels has its own parameters, apart from the shared ones. `coef`
        and `se` then have a row for each level.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import load_dataset, nlmer
    >>> data = load_dataset("growth_curve")
    >>> start = {"level": 0, "rate": 1}
    >>> fit = nlmer("y ~ level + rate * time | (level | id)", data, start=start, by="u1")
    >>> fit.coef().index.tolist()
    ['a', 'b']
    """
    if not isinstance(by, str | None) or by == "":
        raise GLMMTreeError("`by` must be the name of one column, such as 'diet'.")
    return _run_curve(nlmer, formula, data, 1, {"start": start, "by": by, **keywords})


@spelled_out
def nlmertree(
    formula: str,
    data: Any,
    *,
    start: Mapping[str, float] | None = None,
    **keywords: Unpack[CurveTreeKeywords],
) -> Fit:
    """Fit a tree whose leaves differ in the parameters of a curve: its plateau, timing or rate.

    It uses the tests of ``method="marginal"``. To split on some parameters only, use `parm`.

    Parameters
    ----------
    formula
        ``y ~ curve | (random parameters | id) | partitioning variables``. The curve is arithmetic
        on columns and parameters, or one of SSlogis, SSfpl, SSgompertz, SSasymp, SSmicmen and
        SSbroken. A parameter that stands alone in the second part is shared by all leaves.
    data
        A pandas or polars data frame, or a dict of columns, with a row for each observation.
    start
        A first guess at each parameter, by name. Those of the SS curves need none.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import numpy as np
    >>> from glmmtree import load_dataset, nlmertree
    >>> data, rng = load_dataset("growth_curve"), np.random.default_rng(1)
    >>> top = np.where(data["u1"] == "a", 50, 60) + rng.normal(0, 4, 250).repeat(5)
    >>> data["y"] = top / (1 + np.exp(2 * (1.5 - data["time"]))) + rng.normal(size=1250)
    >>> fit = nlmertree("y ~ SSlogis(time, Asym, xmid, scal) | (Asym | id) | u1 + u2", data)
    >>> fit.coef()["Asym"].round(-1).tolist()
    [50.0, 60.0]
    """
    if keywords.get("effect") is not None:
        raise GLMMTreeError(
            "nlmertree() has no `effect`. To split on some of the curve's parameters only, name "
            "them in `parm`."
        )
    return _run_curve(nlmertree, formula, data, 3, {"start": start, **keywords})


def _run_curve(
    function: Callable[..., Fit], text: str, data: Any, n_parts: int, keywords: dict[str, Any]
) -> Fit:
    _, parts = curve_parts(parse(text), n_parts)
    frame, start = table_of(data).frame, _read_start(keywords["start"])
    if isinstance(data, Kept):  # refit() may have been given a curve with other parameters
        start = {name: value for name, value in start.items() if name in parts[0].names()}
    parameters = _parameters(parts[0], start, frame.columns.tolist())
    for name in parts[2].names() if n_parts > 1 and not isinstance(data, Kept) else ():
        if name not in (*frame.columns, *CONSTANTS, "."):  # even one that a minus removes
            raise GLMMTreeError(f"The data has no column {name!r}.{suggest(name, frame.columns)}")

    def read(spare: Sequence[str]) -> Formula:
        return parse_curve(text, n_parts, spare, parameters, keywords.get("by"))

    arguments = keywords | {"start": start or None}
    return run(function, text, data, n_parts, LINEAR, arguments, _configure, read)


def _read_start(start: Any) -> dict[str, float]:
    if not isinstance(start, Mapping | pd.Series | None):
        raise GLMMTreeError("`start` must be a dict from parameters to values, such as {'k': 0.3}.")
    given = {} if start is None else dict(start)
    what = "a finite number in `start`"
    return {str(name): number(given, name, what, lambda x: True) for name in given}


def _parameters(curve: Expr, start: Mapping[str, float], columns: list[str]) -> list[str]:
    """In the order in which the curve has them."""
    names, declared = list(dict.fromkeys(curve.names())), {*start, *self_started(curve)}
    for name in start:
        if name not in names:
            hint = suggest(name, [each for each in names if each not in columns])
            raise GLMMTreeError(f"`start` names {name!r}, which is not in the curve.{hint}")
    if both := [name for name in names if name in declared and name in columns]:
        raise GLMMTreeError(
            f"{both[0]!r} is both a column of the data and a parameter of the curve. Rename one."
        )
    if "pi" in names and "pi" in columns:
        raise GLMMTreeError("In a curve 'pi' is the number, so rename the column 'pi'.")
    if unknown := [name for name in names if name not in (*declared, *columns, *CONSTANTS)]:
        raise GLMMTreeError(
            f"The curve has {listing(unknown)}, which is neither a column nor a parameter. Give "
            f"each parameter a first guess, as in start={{{unknown[0]!r}: 1}}."
        )
    if not declared:
        raise GLMMTreeError(
            f"The curve '{curve.text}' has no parameters. Name them in `start`, or use a "
            "self-starting curve such as SSlogis(time, Asym, xmid, scal)."
        )
    return [name for name in names if name in declared]


def _configure(arguments: Mapping[str, Any], problem: Problem, encoding: Encoding) -> Settings:
    kind = replace(NONLINEAR, part=encoding.formula.curve, start=arguments["start"] or {})
    settings = read_settings(kind, arguments, encoding.local_names)
    return replace(marginal_settings(settings, arguments, problem, encoding), algorithm=kind)
