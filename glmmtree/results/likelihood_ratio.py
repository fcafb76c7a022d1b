"""Likelihood-ratio tests between nested models of the same rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from glmmtree.algorithms.solve import estimate
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.inference.nesting import has_fixed_within, has_random_within, has_residuals_within
from glmmtree.progress import watched
from glmmtree.results.arguments import ARRAY
from glmmtree.results.record import Record, Training

Model = tuple[Record, Training]


def compare(models: Sequence[Model]) -> pd.DataFrame:
    """See `glmmtree.anova`."""
    for number, model in enumerate(models[1:], 2):
        _check_rows(models[0], model, number)
    trees = [model for model in models if model[0].tree.splits]
    is_searched = any(not record.is_confirmed for record, _ in trees)
    # Leaves from other data are as good as a factor, so a model without any is nested in them.
    if not all(_same_leaves(a[1], b[1]) for a, b in pairwise(models if is_searched else trees)):
        raise GLMMTreeError(
            "These models have other leaves, and a likelihood-ratio test knows nothing of the "
            "search that chose them. Compare them with cross_validate(), or refit() the tree on "
            "new data and test it there against a model without splits."
        )
    same_fixed = all(_same_fixed(a, b) for a, b in pairwise(models))
    if is_searched and not same_fixed:
        warn("These rows chose the leaves, so the test favours what the tree was grown to find.")
    reml = same_fixed and all(record.settings.reml for record, _ in models)
    method = "REML" if reml else "ML"
    n_points = _common_points(models)
    records = [_by_method(record, training, reml, n_points) for record, training in models]
    table = pd.DataFrame(
        {
            "model": np.arange(1, len(records) + 1),
            "formula": _labels(models),
            "method": method if n_points is None else f"{method}, nAGQ={n_points}",
            "parameters": [record.estimates.n_parameters for record in records],
            "loglik": [record.estimates.loglik for record in records],
            "aic": [record.aic for record in records],
            "bic": [record.bic for record in records],
        }
    ).sort_values("parameters", kind="stable", ignore_index=True)
    table["statistic"] = (2 * table["loglik"].diff()).clip(lower=0)
    table["df"] = table["parameters"].diff()
    for row, (i, j) in enumerate(pairwise(table["model"]), 1):
        small, large = models[i - 1], models[j - 1]
        if not _is_nested(small, large):
            reason = f"Model {i} is not a special case of model {j}"
        elif not table["df"][row]:
            reason = f"Model {j} has no more parameters than model {i}"
        else:
            continue
        table.loc[row, "statistic"] = np.nan
        warn(f"{reason}, so there is no likelihood-ratio test between them. Compare their AIC.")
    return table.assign(p_value=chdtrc(table["df"], table["statistic"]))


def _common_points(models: Sequence[Model]) -> int | None:
    """The best nAGQ that all the models can take, if theirs differ."""
    records = [record for record, _ in models if record.is_approximate]
    used = sorted({record.settings.n_points for record in records})
    if len(used) < 2:
        return None
    is_scalar = all(sum(len(g.columns) for g in each.encoding.groups) == 1 for each in records)
    n_points = used[-1] if is_scalar else 1
    warn(
        f"The models differ in nAGQ ({', '.join(map(str, used))}), and the gap between two "
        f"approximations is no evidence. They were refitted and compared at nAGQ={n_points}."
    )
    return n_points


def _labels(models: Sequence[Model]) -> list[str]:
    """Each formula with its residual structure, and whatever else differs between the calls."""
    calls = [_call(model, models) for model in models]
    labels = []
    for (record, _), call in zip(models, calls, strict=True):
        formula = record.encoding.formula
        parts = [formula.whole.text]
        if formula.serial:
            parts.append(f"correlation {formula.serial.whole.text}")
        if formula.stratum:
            parts.append(f"variance by {formula.stratum.label}")
        parts += [text for text in call if not all(text in other for other in calls)]
        labels.append(", ".join(parts))
    return labels


def _call(model: Model, models: Sequence[Model]) -> list[str]:
    """The function and its other arguments. An array is named by the first model that has it."""
    record, training = model
    parts = [f"{record.function}()"]
    for name, value in record.arguments.items():
        if name in training.arrays and value == ARRAY:
            first = next(
                number
                for number, (_, other) in enumerate(models, 1)
                if other is training
                or np.array_equal(other.arrays.get(name, ()), training.arrays[name])
            )
            parts.append(f"{name}=array {first}")
        elif value is not None and name not in ("correlation", "variance"):
            parts.append(f"{name}={value!r}")
    return parts


def _check_rows(first: Model, other: Model, number: int) -> None:
    a, b = first[1].problem.outcome, other[1].problem.outcome
    if len(a.y) != len(b.y):
        raise GLMMTreeError(
            f"Model 1 has {len(a.y):,} rows and model {number} has {len(b.y):,}, so their "
            "likelihoods cannot be compared. Drop the incomplete rows first, and fit both again."
        )
    if not all(map(np.array_equal, (a.y, a.weights, a.trials), (b.y, b.weights, b.trials))):
        raise GLMMTreeError(
            f"Models 1 and {number} have other rows, responses or weights, so their likelihoods "
            "cannot be compared. Fit both to the same data, in the same order."
        )
    if first[0].family.is_discrete != other[0].family.is_discrete:
        raise GLMMTreeError(
            f"The likelihoods of {first[0].family} and {other[0].family} cannot be compared: one "
            "is a probability and the other a density."
        )


def _same_leaves(a: Training, b: Training) -> bool:
    return np.array_equal(pd.factorize(a.leaf)[0], pd.factorize(b.leaf)[0])


def _same_fixed(a: Model, b: Model) -> bool:
    """REML depends on the scale of the columns too, and not only on what they span."""
    first, second = (
        np.vstack([problem.local, problem.shared, problem.offset])
        for problem in (a[0].kind.spanned(*a), b[0].kind.spanned(*b))
    )
    return _same_leaves(a[1], b[1]) and sorted(map(bytes, first)) == sorted(map(bytes, second))


def _by_method(record: Record, training: Training, reml: bool, n_points: int | None) -> Record:
    """The record with the joint maximum of the likelihood, restricted or not, at this nAGQ."""
    settings = replace(record.settings, reml=reml)
    if n_points is not None and record.is_approximate:
        settings = replace(settings, n_points=n_points)
    if settings != record.settings or not settings.joint:
        with watched():
            found = estimate(training.problem, settings, training.leaf, len(record.tree.leaves))
        record = replace(record, estimates=found)
    if not record.estimates.converged:
        warn(f"'{record.encoding.formula.whole.text}' did not converge, so its test may be wrong.")
    return record


def _is_nested(small: Model, large: Model) -> bool:
    def has_own_variances(record: Record) -> bool:
        own = not record.variances.are_shared or record.estimates.leaf_dispersion is not None
        return bool(own and record.family.dispersion and record.tree.splits)

    a, b = small[0], large[0]
    inner, outer = a.kind.spanned(*small), b.kind.spanned(*large)
    return (
        a.family.is_within(b.family)
        and (has_own_variances(b) or not has_own_variances(a))
        and bool(b.occasions or not a.occasions)
        and has_fixed_within(inner, small[1].leaf, outer, large[1].leaf)
        and has_residuals_within(small[1].problem, large[1].problem)
        and has_random_within(inner, outer)
    )
