"""Trees whose leaves hold regressions, with and without global random effects."""

from typing import Any, Unpack

from glmmtree.errors import GLMMTreeError
from glmmtree.fit import Fit
from glmmtree.interface.family import family_arguments, read_family
from glmmtree.interface.keywords import (
    LinearTreeKeywords,
    MixedTreeKeywords,
    TreeKeywords,
    spelled_out,
)
from glmmtree.interface.run import configure_mixed_tree, configure_tree, run
from glmmtree.mixed.families import LINEAR, Beta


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
    >>> fit = lmertree("y ~ time | (1 + time | id) | u1 + u2 + u3 + u4", data, cluster="id")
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
    >>> fit = glmertree("recovered ~ treatment | clinic | age + anxiety + duration", trial)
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
    >>> betamertree("share ~ time | id | u1", data, cluster="id").rules().tolist()
    ["u1 == 'a'", "u1 == 'b'"]
    """
    arguments = {"REML": REML, **keywords}
    return run(betamertree, formula, data, 3, Beta("logit"), arguments, configure_mixed_tree)


@spelled_out
def lmtree(formula: str, data: Any, **keywords: Unpack[TreeKeywords]) -> Fit:
    """Fit a linear model tree, without random effects.

    Parameters
    ----------
    formula
        ``y ~ node model | partitioning variables``.
    data
        A pandas or polars data frame, or a dict of columns.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import lmtree, load_dataset
    >>> data = load_dataset("growth_curve")
    >>> lmtree("y ~ time | u1 + u2 + u3", data, cluster="id", maxdepth=2).rules().tolist()
    ["u1 == 'a'", "u1 == 'b'"]
    """
    return run(lmtree, formula, data, 2, LINEAR, keywords, configure_tree)


@spelled_out
def glmtree(
    formula: str, data: Any, *, family: Any = "gaussian", **keywords: Unpack[TreeKeywords]
) -> Fit:
    """Fit a generalized linear model tree, without random effects.

    Parameters
    ----------
    formula
        ``y ~ node model | partitioning variables``.
    data
        A pandas or polars data frame, or a dict of columns.
    family
        As for `glmertree`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import glmtree, load_dataset
    >>> trial = load_dataset("clinic_trial")
    >>> fit = glmtree("recovered ~ treatment | anxiety + duration", trial, family="binomial")
    >>> bool(fit.predict().between(0, 1).all())
    True
    """
    if (chosen := read_family(family)).name == "ordinal":
        raise GLMMTreeError(
            "family='ordinal' needs glmertree or glmer. Its thresholds are shared by all leaves, "
            "and glmtree fits each leaf on its own."
        )
    return run(
        glmtree, formula, data, 2, chosen, {"family": str(chosen), **keywords}, configure_tree
    )
