"""The public functions for GLMM trees, whose arguments choose the kind."""

from collections.abc import Mapping
from typing import Any, Unpack

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.errors import check_choice
from glmmtree.families import LINEAR, Beta
from glmmtree.fit import Fit
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.family import family_arguments, read_family
from glmmtree.interface.keywords import (
    LinearTreeKeywords,
    MixedTreeKeywords,
    spelled_out,
)
from glmmtree.interface.run import run
from glmmtree.models.effect.calls import marginal_settings
from glmmtree.models.mixed.calls import mixed_settings
from glmmtree.models.offset.kind import OFFSET


@spelled_out
def lmertree(
    formula: str, data: Any, *, REML: bool = True, **keywords: Unpack[LinearTreeKeywords]
) -> Fit:
    """Fit a linear mixed model tree: leaves with their own fixed effects, and global random ones.

    Parameters
    ----------
    formula
        ``y ~ node model | global part | partitioning variables``. The global part is a group's
        name, or lme4's terms with optional global fixed effects: ``age + (1 + time | id)``.
    data
        A pandas or polars data frame, or a dict of columns, with a row for each observation.
    REML
        Restricted rather than plain maximum likelihood.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import lmertree, load_dataset
    >>> data = load_dataset("growth_curve")
    >>> fit = lmertree("y ~ time | (1 + time | id) | u1 + u2 + u3 + u4", data, method="marginal")
    >>> fit.splits()["variable"].tolist()
    ['u1', 'u2', 'u3']
    """
    return run(lmertree, formula, data, 3, LINEAR, {"REML": REML, **keywords}, configure_mixed_tree)


@spelled_out
def glmertree(
    formula: str,
    data: Any,
    *,
    family: Any = "binomial",
    nAGQ: int = 1,
    zero_inflation: bool = False,
    **keywords: Unpack[MixedTreeKeywords],
) -> Fit:
    """Fit a generalized linear mixed model tree, for binary, ordinal, count or positive outcomes.

    Parameters
    ----------
    formula
        As for `lmertree`. A binomial response is 0/1, boolean, two labels,
        ``cbind(successes, failures)``, or a share with the trials as `weights`.
    data
        A pandas or polars data frame, or a dict of columns.
    family
        "binomial", "poisson", "negbin", "Gamma", "inverse.gaussian", "gaussian", "beta" or
        "ordinal", with a link as in ``"binomial(link='probit')"``; or a statsmodels family.
    nAGQ
        1 for the Laplace approximation, 0 for a quicker and rougher one, or more points for
        adaptive quadrature with one scalar random term.
    zero_inflation
        Add one probability of an extra zero to Poisson or negative binomial counts.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import glmertree, load_dataset
    >>> trial = load_dataset("clinic_trial")
    >>> formula = "recovered ~ treatment | clinic | age + anxiety + duration"
    >>> fit = glmertree(formula, trial, method="marginal")
    >>> fit.coef().columns.tolist()
    ['Intercept', 'treatment[T.therapy]']
    """
    chosen = read_family(family, zero_inflation)
    arguments = {**family_arguments(chosen), "nAGQ": nAGQ, **keywords}
    return run(glmertree, formula, data, 3, chosen, arguments, configure_mixed_tree)


@spelled_out
def betamertree(
    formula: str, data: Any, *, REML: bool = True, **keywords: Unpack[MixedTreeKeywords]
) -> Fit:
    """Fit a beta mixed model tree, for proportions strictly between 0 and 1.

    The link is the logit. The tests include each node's precision, "phi" in `parm`; the mixed
    model has one precision for all leaves.

    Parameters
    ----------
    formula
        As for `lmertree`.
    data
        A pandas or polars data frame, or a dict of columns.
    REML
        Integrate over the fixed effects too, as glmmTMB does.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import betamertree, load_dataset
    >>> data = load_dataset("growth_curve").eval("share = 1 / (1 + exp(-y / 5))")
    >>> betamertree("share ~ time | id | u1", data, method="marginal").rules().tolist()
    ["u1 == 'a'", "u1 == 'b'"]
    """
    arguments = {"REML": REML, **keywords}
    return run(betamertree, formula, data, 3, Beta("logit"), arguments, configure_mixed_tree)


def configure_mixed_tree(
    arguments: Mapping[str, Any], problem: Problem, encoding: Encoding
) -> Settings:
    """For `lmertree`, `glmertree` and `betamertree`."""
    method = arguments.get("method", "offset")
    check_choice("method", method, ("offset", "marginal"))
    settings = mixed_settings(OFFSET, arguments, problem, encoding)
    if method == "offset" and arguments.get("effect") is None:
        return settings
    return marginal_settings(settings, arguments, problem, encoding)
