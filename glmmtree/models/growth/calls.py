"""Growth-model trees, which fit a whole growth model in every node."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import is_constant_within
from glmmtree.errors import GLMMTreeError, check_choice, listing
from glmmtree.families import LINEAR
from glmmtree.fit import Fit
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.keywords import spelled_out
from glmmtree.interface.run import run
from glmmtree.interface.settings import number, read_settings
from glmmtree.models.growth.kind import GROWTH
from glmmtree.models.growth.leaf_variances import time_columns
from glmmtree.results.arguments import SIZES

_TRIM = 0.15
_SEM_MINSIZE, _LONGCART_MINSIZE = 10, 20


class GrowthTreeKeywords(TypedDict, total=False):
    """The shared keywords that apply to growth-model trees."""

    offset: str | ArrayLike | None
    functions: Mapping[str, Callable[..., Any]] | None
    alpha: float
    bonferroni: bool
    minsplit: float | None
    minbucket: float | None
    maxdepth: int | None
    prune: Literal["AIC", "BIC"] | None
    mtry: int | None
    numsplit: Literal["left", "center"]
    dfsplit: bool | float
    random_state: int | np.random.Generator | None


class SemKeywords(GrowthTreeKeywords, total=False):
    """Those of `semtree`."""

    correlation: str | None


@spelled_out
def semtree(
    formula: str,
    data: Any,
    *,
    method: Literal["score", "lrt"] = "score",
    residual: Literal["occasion", "common"] = "occasion",
    minsize: int | None = None,
    trim: float | None = None,
    **keywords: Unpack[SemKeywords],
) -> Fit:
    """Fit an SEM tree: subgroups that differ in their growth curves or in their variances.

    Every node has its own latent growth curve model, fitted by maximum likelihood (Brandmaier et
    al., 2013; Arnold, Voelkle & Brandmaier, 2021).

    Parameters
    ----------
    formula
        ``y ~ time | (1 + time | id) | u1 + u2``, or with ``(1 | id)`` or ``(0 | id)``. The
        partitioning variables must be constant within subject.
    data
        A data frame with a row for each subject and occasion. Occasions may be missing.
    method
        Test by scores, or refit both children at every cut and compare likelihoods. Only
        "lrt" takes `correlation`, and gives each leaf its own ρ.
    residual
        A residual variance for each occasion, or one for all, which allows continuous time.
    minsize
        The fewest subjects in a leaf, by default 10. A node needs more than twice that to split.
    trim
        The share of subjects that numeric score tests skip at each end, by default 0.15.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import load_dataset, semtree
    >>> fit = semtree("y ~ time | (1 | id) | u1 + u2 + u3", load_dataset("growth_curve"))
    >>> fit.varcorr().columns.tolist()
    ['node', 'grp', 'var1', 'var2', 'vcov', 'sdcor']
    """
    own = {"method": method, "residual": residual, "minsize": minsize, "trim": trim}
    return run(semtree, formula, data, 3, LINEAR, {**own, **keywords}, _configure_sem)


@spelled_out
def longcart(
    formula: str, data: Any, *, minsize: int | None = None, **keywords: Unpack[GrowthTreeKeywords]
) -> Fit:
    """Fit a LongCART tree: every node has its own random-intercept model.

    Only the fixed effects are tested (Kundu & Harezlak, 2019). Estimates are by REML.

    Parameters
    ----------
    formula
        ``y ~ time | id | u1 + u2``. The partitioning variables must be constant within subject.
    data
        A data frame with a row for each observation. Time may be continuous.
    minsize
        The fewest subjects in a leaf, by default 20.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import load_dataset, longcart
    >>> fit = longcart("y ~ time | id | u1 + u2 + u3", load_dataset("growth_curve"))
    >>> fit.splits()["variable"].tolist()
    ['u1', 'u2', 'u3']
    """
    arguments = {"minsize": minsize, **keywords}
    return run(longcart, formula, data, 3, LINEAR, arguments, _configure_longcart)


def _configure_sem(arguments: Mapping[str, Any], problem: Problem, encoding: Encoding) -> Settings:
    method, residual = arguments["method"], arguments["residual"]
    check_choice("method", method, ("score", "lrt"))
    check_choice("residual", residual, ("occasion", "common"))
    _check_model("semtree", problem, encoding)
    names = time_columns(encoding)
    if residual == "occasion" and len(names) != 1:
        raise GLMMTreeError(
            "With a residual variance for each occasion, the growth model must be built from one "
            f'column, the time, but it uses {listing(names) or "none"}. Use residual="common".'
        )
    if problem.structure and problem.structure.series:
        if method != "lrt":
            raise GLMMTreeError('semtree takes `correlation` only with method="lrt".')
        if np.isinf(problem.structure.series.gaps).sum() != problem.factors[0].n_levels:
            raise GLMMTreeError(
                f"In semtree, `correlation` must name the subjects, '{encoding.groups[0].name}'."
            )
    trim = _TRIM
    if arguments["trim"] is not None:
        if method == "lrt":
            raise GLMMTreeError('`trim` is for method="score"; with "lrt", use `minsize`.')
        trim = number(
            arguments, "trim", "a share from 0.01 to below 0.5", lambda x: 0.01 <= x < 0.5
        )
    settings = _settings(f"sem-{method}", {**arguments, "trim": trim}, _SEM_MINSIZE)
    return replace(settings, residual=residual)


def _configure_longcart(
    arguments: Mapping[str, Any], problem: Problem, encoding: Encoding
) -> Settings:
    _check_model("longcart", problem, encoding)
    group = encoding.groups[0]
    if group.columns != ("Intercept",):
        raise GLMMTreeError(
            f"longcart's node model has a random intercept and no other random effect. Write "
            f"(1 | {group.name}), or use semtree or lmertree."
        )
    return replace(_settings("longcart", arguments, _LONGCART_MINSIZE), reml=True)


def _settings(algorithm: str, arguments: Mapping[str, Any], minsize: int) -> Settings:
    if all(arguments.get(name) is None for name in SIZES):
        arguments = {**arguments, "minsize": minsize}
    settings = read_settings(GROWTH[algorithm], arguments, ())
    if settings.control.minsize < 2:
        raise GLMMTreeError("`minsize` must be 2 or more: a leaf's variances need two subjects.")
    return settings


def _check_model(function: str, problem: Problem, encoding: Encoding) -> None:
    if len(encoding.groups) > 1:
        raise GLMMTreeError(
            f"{function} takes one grouping factor, the subject, but the formula has "
            f"{listing(group.name for group in encoding.groups)}. For several, use lmertree."
        )
    if encoding.shared_names:
        raise GLMMTreeError(
            f"{function} estimates everything within each leaf, so it cannot have the global "
            f"fixed effects {listing(encoding.shared_names)}. Move them to the node model, or use "
            "lmertree."
        )
    (factor,) = problem.factors
    varying = [
        variable.name
        for variable, values in zip(encoding.variables, problem.variables.values, strict=True)
        if not is_constant_within(values, factor.codes, factor.n_levels)
    ]
    if varying:
        raise GLMMTreeError(
            f"{function} splits whole subjects, but these partitioning variables vary within "
            f"'{encoding.groups[0].name}': {listing(varying)}. Use their baseline values, or "
            "lmertree, which can split a subject's rows."
        )
