"""Mixed models without a tree."""

from typing import Any, Unpack

from glmmtree.fit import Fit
from glmmtree.interface.family import family_arguments, read_family
from glmmtree.interface.keywords import LinearKeywords, ModelKeywords, spelled_out
from glmmtree.interface.run import configure_model, run
from glmmtree.mixed.families import LINEAR


@spelled_out
def lmer(formula: str, data: Any, *, REML: bool = True, **keywords: Unpack[LinearKeywords]) -> Fit:
    """Fit a linear mixed model, as lme4's `lmer` does.

    Parameters
    ----------
    formula
        lme4's, such as ``y ~ time + (1 + time | id)``, with nested or crossed factors.
    data
        A pandas or polars data frame, or a dict of columns.
    REML
        Restricted rather than plain maximum likelihood.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import lmer, load_dataset
    >>> fit = lmer("y ~ time * u1 + (time | id)", load_dataset("growth_curve"))
    >>> fit.coef().index.tolist()
    ['Intercept', 'time', 'u1[T.b]', 'time:u1[T.b]']
    """
    return run(lmer, formula, data, 1, LINEAR, {"REML": REML, **keywords}, configure_model)


@spelled_out
def glmer(
    formula: str,
    data: Any,
    *,
    family: Any = "binomial",
    nAGQ: int = 1,
    zero_inflation: bool = False,
    **keywords: Unpack[ModelKeywords],
) -> Fit:
    """Fit a generalized linear mixed model, as lme4's `glmer` does.

    Parameters
    ----------
    formula
        lme4's, such as ``event ~ time + (1 | id)``.
    data
        A pandas or polars data frame, or a dict of columns.
    family, nAGQ, zero_inflation
        As for `glmertree`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import glmer, load_dataset
    >>> fit = glmer("recovered ~ treatment + (1 | clinic)", load_dataset("clinic_trial"), nAGQ=9)
    >>> fit.converged
    True
    """
    chosen = read_family(family, zero_inflation)
    arguments = {**family_arguments(chosen), "nAGQ": nAGQ, **keywords}
    return run(glmer, formula, data, 1, chosen, arguments, configure_model)
