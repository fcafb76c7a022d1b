"""Mixed models without a tree."""

from collections.abc import Mapping
from typing import Any, Unpack

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.errors import GLMMTreeError
from glmmtree.families import LINEAR
from glmmtree.fit import Fit
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.family import family_arguments, read_family
from glmmtree.interface.keywords import LinearKeywords, ModelKeywords, spelled_out
from glmmtree.interface.run import node_parameters, run
from glmmtree.interface.settings import read_settings
from glmmtree.models.mixed.kind import MIXED
from glmmtree.results.kind import Kind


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


def configure_model(arguments: Mapping[str, Any], problem: Problem, encoding: Encoding) -> Settings:
    """For `lmer` and `glmer`."""
    return mixed_settings(MIXED, arguments, problem, encoding)


def mixed_settings(
    algorithm: Kind, arguments: Mapping[str, Any], problem: Problem, encoding: Encoding
) -> Settings:
    """For every function that fits a mixed model."""
    if problem.family.is_linear:
        arguments = {"REML": True, **arguments}  # as in lme4, where glmer hands over to lmer
    settings = read_settings(algorithm, arguments, node_parameters(problem, encoding))
    for group in encoding.groups:
        if not group.columns:
            raise GLMMTreeError(
                f"The random term of '{group.name}' has no effects. Write (1 | {group.name}), or "
                "use lmtree or glmtree for a model without random effects."
            )
    if settings.n_points > 1 and sum(len(group.columns) for group in encoding.groups) > 1:
        raise GLMMTreeError(
            f"nAGQ={settings.n_points} needs one scalar random term, such as (1 | id). Use nAGQ=1."
        )
    return settings
