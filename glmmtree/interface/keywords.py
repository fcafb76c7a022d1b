"""The keyword arguments that the fitting functions share, declared and documented once."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, ParamSpec, TypeAlias, TypedDict, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from glmmtree.errors import GLMMTreeError, suggest

#: A column's name, or one value for each row.
PerRow: TypeAlias = "str | ArrayLike | None"


class ModelKeywords(TypedDict, total=False):
    """Keywords of every fitting function."""

    weights: PerRow
    offset: PerRow
    functions: Mapping[str, Callable[..., Any]] | None


class TreeKeywords(ModelKeywords, total=False):
    """Keywords of every tree."""

    cluster: PerRow
    alpha: float
    bonferroni: bool
    minsize: float | None
    minsplit: float | None
    minbucket: float | None
    mingroups: int | None
    missing: Literal["drop", "keep"]
    maxdepth: int | None
    trim: float
    effect: str | Sequence[str] | None
    parm: str | Sequence[str] | None
    prune: Literal["AIC", "BIC"] | None
    mtry: int | None
    numsplit: Literal["left", "center"]
    catsplit: Literal["binary", "multiway"]
    ordinal: Literal["chisq", "max", "L2"]
    vcov: Literal["opg", "info", "sandwich"]
    caseweights: bool
    ties: Literal["rows", "values"]
    dfsplit: bool | float
    random_state: int | np.random.Generator | None


class MixedTreeKeywords(TreeKeywords, total=False):
    """Keywords of the mixed-model trees."""

    method: Literal["offset", "marginal"]
    ranefstart: "bool | str | ArrayLike | None"
    joint: bool
    abstol: float
    maxit: int
    verbose: bool


class CurveTreeKeywords(TreeKeywords, total=False):
    """Keywords of `nlmertree`."""

    maxit: int
    verbose: bool


class ResidualKeywords(TypedDict, total=False):
    """Keywords for the residuals of a linear mixed model."""

    correlation: str | None
    variance: str | None


class LinearKeywords(ModelKeywords, ResidualKeywords):
    """Keywords of `lmer`."""


class LinearTreeKeywords(MixedTreeKeywords, ResidualKeywords):
    """Keywords of `lmertree`."""


# Each keyword's default and its entry in the docstring.
_KEYWORDS: dict[str, tuple[Any, str]] = {
    "weights": (None, "Prior weights, as a column name or an array. Rows of weight 0 are dropped."),
    "offset": (None, "Added to the linear predictor, in fit and prediction."),
    "functions": (None, "Your own transforms by name, for use in the formula."),
    "correlation": (None, 'Such as "ar1(time | id)": residuals correlate by ρ^|Δtime| within id.'),
    "variance": (
        None,
        'A column, or a term such as "arm:time": each value gets a residual variance.',
    ),
    "cluster": (None, "Groups whose scores the tests sum, for variables constant within them."),
    "alpha": (0.05, "A node splits if its adjusted p-value is at most this."),
    "bonferroni": (True, "Adjust p-values for the number of variables tested."),
    "minsize": (None, "The fewest rows in a leaf; by default 10 for each node coefficient."),
    "minsplit": (None, "Another name for `minsize`."),
    "minbucket": (None, "Another name for `minsize`."),
    "mingroups": (
        None,
        "The fewest subjects in a leaf: groups of `cluster`, or the finest factor.",
    ),
    "missing": ("drop", 'With "keep", a row whose only gaps are in partitioning variables stays.'),
    "maxdepth": (None, "The root has depth 1, so 1 means no split and 2 at most one."),
    "trim": (0.1, "The share of rows (above 1: the number) that numeric tests skip at each end."),
    "effect": (
        None,
        'Look only for differences in the effect of this variable or term, such as "time:arm",\n'
        "    adjusted for a smooth prognosis. It uses the marginal method's tests.",
    ),
    "parm": (None, "The names of the terms or coefficients to test; by default all."),
    "prune": (None, "Collapse the splits that do not lower this criterion."),
    "mtry": (None, "Test only this many variables, drawn at random, in each node."),
    "numsplit": ("left", "Cut at an observed value, or midway to the next."),
    "catsplit": ("binary", "Split an unordered variable in two, or into a child for each level."),
    "ordinal": ("chisq", "Test ordered variables as unordered, or by their cumulated scores."),
    "vcov": ("opg", "The tests' covariance: the scores' outer product, the model's, or both."),
    "caseweights": (True, "Whether the tree counts a row of weight w as w rows."),
    "ties": ("rows", "Test at every row as R does, or only where a variable's value changes."),
    "dfsplit": (True, "The degrees of freedom that each split adds to `df` and to pruning."),
    "random_state": (None, "Seeds `mtry`."),
    "method": ("offset", "The paper's algorithm, or tests that keep false splits at `alpha`."),
    "ranefstart": (
        None,
        'Start from the global part fitted alone (True), with the node model ("full"), or from\n'
        "    an array or column of offsets.",
    ),
    "joint": (True, "Re-estimate the leaves' coefficients together with the global part."),
    "abstol": (0.001, "Stop when the log-likelihood changes by no more than this."),
    "maxit": (100, "The most iterations of the alternation."),
    "verbose": (False, "Print each iteration's log-likelihood."),
}
DEFAULTS = {name: default for name, (default, _) in _KEYWORDS.items()}
# Arguments of R, or of another function here, for which the nearest name would mislead.
_ELSEWHERE = {
    "family": "For another family, use glmertree, glmtree or glmer.",
    "cluster": "This function takes its groups from the formula's random term.",
    "correlation": "Only lmer, lmertree and semtree have correlated residuals.",
    "variance": "Only lmer and lmertree have a residual variance for each value of a column.",
    "zero_inflation": "Only glmer and glmertree have extra zeros, for Poisson or negbin counts.",
    "effect": "Only GLMM trees, lmtree and glmtree can search for differences in one effect.",
    "REML": "Only lmer, lmertree and betamertree let you choose it. Leave it out here.",
    "subset": "Select the rows first, as in data.query('age > 18').",
    "na_action": 'Rows with missing values are dropped, with a warning; see missing="keep".',
    "missing": "Only GLMM trees and forests can keep gaps. Here such rows are dropped.",
    "mingroups": "It is for GLMM trees. In semtree and longcart, `minsize` counts subjects.",
    "contrasts": "Choose a coding in the formula, as in C(arm, contr.sum).",
}

P = ParamSpec("P")
R = TypeVar("R")


def spelled_out(function: Callable[P, R]) -> Callable[P, R]:
    """Write a function's ``**keywords`` into its signature and docstring, and check their names."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    hints = get_type_hints(get_args(rest.annotation)[0])
    shared = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=DEFAULTS[name], annotation=_brief(hint))
        for name, hint in hints.items()
    ]
    known = [parameter.name for parameter in (*own, *shared)]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in known:
                hint = _ELSEWHERE.get(name) or suggest(name, known).lstrip()
                raise GLMMTreeError(f"{function.__name__}() has no argument {name!r}. {hint}")
        return function(*args, **kwargs)

    entries = "".join(
        f"\n{p.name} : default {p.default!r}\n    {_KEYWORDS[p.name][1]}" for p in shared
    )
    text = inspect.cleandoc(function.__doc__ or "")
    checked.__doc__ = text.replace("\n\nReturns\n", f"{entries}\n\nReturns\n", 1)
    checked.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return checked


def _brief(hint: Any) -> Any:
    """NumPy's `ArrayLike` prints as a paragraph, so it is shown by name."""
    if "_SupportsArray" not in str(hint) and "ArrayLike" not in str(hint):
        return hint
    return "str | ArrayLike | None"
