"""The public functions for trees without random effects."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import is_constant_within
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.families import LINEAR, Family
from glmmtree.fit import Fit, contents
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.family import read_family
from glmmtree.interface.keywords import TreeKeywords, spelled_out
from glmmtree.interface.run import node_parameters, run
from glmmtree.interface.settings import read_settings
from glmmtree.models.effect.calls import marginal_settings
from glmmtree.models.plain.kind import LEAST_SQUARES, LIKELIHOOD


@spelled_out
def lmtree(formula: str, data: Any, **keywords: Unpack[TreeKeywords]) -> Fit:
    """Fit a linear model tree, without random effects.

    Parameters
    ----------
    formula
        ``y ~ node model | partitioning variables``. A middle part, as in
        ``y ~ arm | factor(site) | age + sex``, has fixed effects that all leaves share. The leaves
        are then fitted together, and the tree is grown by the marginal method's tests.
    data
        A pandas or polars data frame, or a dict of columns.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from glmmtree import lmtree, load_dataset
    >>> data = load_dataset("growth_curve").query("time == 4")  # one row for each subject
    >>> lmtree("y ~ 1 | u1 + u2 + u3", data, maxdepth=2).rules().tolist()
    ["u1 == 'a'", "u1 == 'b'"]
    """
    return _run(lmtree, formula, data, LINEAR, keywords)


@spelled_out
def glmtree(
    formula: str, data: Any, *, family: Any = "gaussian", **keywords: Unpack[TreeKeywords]
) -> Fit:
    """Fit a generalized linear model tree, without random effects.

    Parameters
    ----------
    formula
        As for `lmtree`.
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
    if (chosen := read_family(family)).has_categories:
        raise GLMMTreeError(
            "family='ordinal' needs glmertree or glmer. Its thresholds are shared by all leaves, "
            "and glmtree fits each leaf on its own."
        )
    return _run(glmtree, formula, data, chosen, {"family": str(chosen), **keywords})


def _run(
    function: Callable[..., Fit],
    formula: str,
    data: Any,
    family: Family,
    keywords: Mapping[str, Any],
) -> Fit:
    fit = run(function, formula, data, 2, family, keywords, configure_tree)
    record, training, _ = contents(fit)
    assert training is not None
    _warn_of_false_splits(training.problem, record.encoding, record.settings)
    return fit


def configure_tree(arguments: Mapping[str, Any], problem: Problem, encoding: Encoding) -> Settings:
    """For `lmtree`, and for `glmtree`, whose arguments name a family."""
    if arguments.get("mingroups") is not None and problem.cluster is None:
        raise GLMMTreeError("`mingroups` counts the groups of `cluster`. Give that, or `minsize`.")
    kind = LIKELIHOOD if "family" in arguments else LEAST_SQUARES
    settings = read_settings(kind, arguments, node_parameters(problem, encoding))
    if not encoding.shared_names and arguments.get("effect") is None:
        return settings
    if problem.cluster is not None:
        raise GLMMTreeError(
            "With `effect` or global fixed effects, this tree takes the rows as independent, so it "
            "cannot use `cluster`. Give the clusters a random effect, in lmertree or glmertree."
        )
    _warn_of_numbered_groups(problem, encoding)
    return marginal_settings(settings, arguments, problem, encoding)


def _warn_of_numbered_groups(problem: Problem, encoding: Encoding) -> None:
    """In lmertree, a bare name in the middle is a grouping factor. Here it is a regressor."""
    variables = encoding.formula.shared.variables
    if (
        len(variables) != 1
        or variables[0].kind != "name"
        or encoding.shared_names != (variables[0].label,)
    ):
        return
    values, name = problem.shared[0], variables[0].text
    if (values % 1 == 0).all() and len(np.unique(values)) > 2:
        warn(
            f"The global part '{name}' is taken as a number with one slope. If it names groups, "
            f"write factor({name}), or use lmertree or glmertree. To confirm, write I({name})."
        )


def _warn_of_false_splits(problem: Problem, encoding: Encoding, settings: Settings) -> None:
    """These splits have no mixed model to be checked against."""
    if problem.cluster is None or settings.control.maxdepth == 1:
        return
    cluster, columns = problem.cluster, problem.variables.filled().values
    names = [
        variable.name
        for variable, values in zip(encoding.variables, columns, strict=False)
        if not is_constant_within(values, cluster, int(cluster.max()) + 1)
    ]
    if names:
        warn(
            f"False splits are likely: `cluster` is for variables that are constant within "
            f"clusters, but these vary inside them: {listing(names)}. Use lmertree or glmertree "
            'with method="marginal", which tests each variable at its own level.'
        )
