"""Prediction for the training rows and for new ones, and residuals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import fixed_predictor
from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError, check_choice, listing, warn
from glmmtree.formula.design import counts_as_offset
from glmmtree.formula.encoding import fixed_columns, formula_offset, group_labels, random_columns
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table, as_frame
from glmmtree.formula.parts import Grouping, parse_groupings
from glmmtree.formula.syntax import parse
from glmmtree.formula.terms import expand
from glmmtree.formula.text import numbers_only
from glmmtree.mixed.families import Ordinal
from glmmtree.mixed.residuals import Noise
from glmmtree.results.arguments import ARRAY
from glmmtree.results.record import Record, Training, need_data

#: For each grouping factor that counts, the terms asked for; None for all of its terms.
Selection = dict[int, Grouping | None]


class Located(NamedTuple):
    """Some rows in their leaves. The training rows have no `evaluator`."""

    index: pd.Index
    leaf: Ints
    evaluator: Evaluator | None
    selection: Selection


def predict(
    record: Record,
    training: Training | None,
    newdata: Any,
    kind: str,
    re_form: str | None,
    allow_new_levels: bool,
    offset: Any,
) -> pd.Series | pd.DataFrame:
    """See `Fit.predict`."""
    check_choice("type", kind, ("response", "link", "node", "probabilities"))
    located = locate(record, training, newdata, re_form, offset)
    if kind == "node":
        return pd.Series(record.leaf_ids.to_numpy().take(located.leaf), located.index, name="node")
    eta = predictor(record, training, located, allow_new_levels, offset)
    if kind == "probabilities":
        return by_category(record, ordinal(record).probabilities(eta), located.index)
    return pd.Series(eta if kind == "link" else mean(record, eta), located.index, name="prediction")


def ordinal(record: Record) -> Ordinal:
    """The family, which must have categories."""
    if not isinstance(record.family, Ordinal):
        raise GLMMTreeError(
            f"type='probabilities' is for the ordinal family, not {record.family}. "
            "Use type='response'."
        )
    return record.family


def by_category(record: Record, shares: Floats, index: pd.Index) -> pd.DataFrame:
    """Probabilities, (K, n), with the categories as columns."""
    labels = pd.Index(record.encoding.response_labels)
    return pd.DataFrame(
        shares.T, index, labels.astype(int) if record.encoding.numbered_categories else labels
    )


def locate(
    record: Record, training: Training | None, newdata: Any, re_form: str | None, offset: Any
) -> Located:
    """The new rows, or without any the training rows."""
    selection = _selection(record, re_form)
    if newdata is None:
        if offset is not None:
            raise GLMMTreeError("`offset` goes with `newdata`; the training rows have their own.")
        training = need_data(training, "Prediction without `newdata`")
        return Located(training.index, training.leaf, None, selection)
    frame = as_frame(newdata)
    evaluator = record.encoding.evaluator(Table(frame))
    return Located(frame.index, find_leaves(record, evaluator), evaluator, selection)


def predictor(
    record: Record, training: Training | None, located: Located, allow_new: bool, offset: Any
) -> Floats:
    """η, with the selected random effects."""
    if (evaluator := located.evaluator) is None:
        assert training is not None
        return training_predictor(record, training, located.selection)
    eta = fixed_part(record, evaluator, located.leaf) + _offset(record, evaluator, offset)
    for j, terms in located.selection.items():
        eta += _random_part(record, evaluator, j, terms, allow_new)
    return eta


def mean(record: Record, eta: Floats) -> Floats:
    """μ, or NaN with a warning where it is outside the family's range."""
    with np.errstate(all="ignore"):
        mu = record.family.mean(eta)
        if record.family.name == "ordinal":
            return mu
        invalid = np.isfinite(eta) & ~(record.family.variance(mu, 1.0) > 0)
    if record.family.name != "gaussian" and (invalid := invalid | (mu < 0)).any():
        warn(
            f"For {invalid.sum()} rows the link '{record.family.link}' gives a mean outside the "
            "family's range. Their predictions are NaN; a log or logit link cannot do this."
        )
        return np.where(invalid, np.nan, mu)
    return mu


def find_leaves(record: Record, evaluator: Evaluator) -> Ints:
    """Each row's position among the leaves. Only variables that were split on are read."""
    used = {split.variable for split in record.tree.splits.values()}
    values = {j: record.encoding.partition_values(evaluator, j) for j in sorted(used)}
    return route(record, values, evaluator.table.n)


def route(record: Record, values: Any, n: int) -> Ints:
    """Send rows down the tree, given each variable's `values`, and warn of any that were lost."""
    leaf, lost = record.tree.route(values.__getitem__, n)
    if lost:
        counts = ", ".join(f"{record.encoding.variables[j].name!r}: {n}" for j, n in lost.items())
        warn(
            f"Rows with a missing value, or a level that the split has not seen, went to the "
            f"larger child ({counts})."
        )
    return leaf


def fixed_part(record: Record, evaluator: Evaluator, leaf: Ints) -> Floats:
    """Xβ + Wγ for rows in the given leaves; NaN in a leaf that `refit` found empty."""
    local, shared = fixed_columns(record.encoding.formula, evaluator)
    eta = fixed_predictor(record.estimates.fixed, local.values, shared.values, leaf)
    if (empty := record.unestimated.take(leaf)).any():
        warn(f"{empty.sum()} rows fall in leaves without estimates; their predictions are NaN.")
    return np.where(empty, np.nan, eta)


def training_predictor(record: Record, training: Training, selection: Selection) -> Floats:
    """η on the training rows, with the selected random effects."""
    problem, estimates = training.problem, record.estimates
    eta = problem.offset + fixed_predictor(
        estimates.fixed, problem.local, problem.shared, training.leaf
    )
    eta[record.unestimated.take(training.leaf)] = np.nan
    for j, terms in selection.items():
        modes = estimates.random[j].modes
        if terms is not None:
            evaluator = record.encoding.evaluator(Table(training.frame, training.rows[:1]))
            modes = modes * _chosen(record, j, random_columns(terms, evaluator)[0].names)[:, None]
        eta += problem.factors[j].times(modes.ravel())
    return eta


def _offset(record: Record, evaluator: Evaluator, given: Any) -> Floats:
    formula = record.encoding.formula
    total = formula_offset(formula, evaluator)
    offset = record.arguments.get("offset") if given is None else given
    if isinstance(offset, str) and offset == ARRAY:
        raise GLMMTreeError(
            "The model was fitted with an array as its offset, so new data needs one too: "
            "predict(newdata, offset=...)."
        )
    if counts_as_offset(formula, offset):
        total += numbers_only(evaluator.table.per_row("offset", offset), "offset").floats
    return total


def _selection(record: Record, re_form: str | None) -> Selection:
    groupings = record.encoding.formula.groupings
    if re_form is None:
        return dict.fromkeys(range(len(record.estimates.random)))
    usage = "Use None for all random effects, '~0' for none, or terms such as '~(1 | school)'."
    if not isinstance(re_form, str):
        raise GLMMTreeError(f"re_form={re_form!r} is not possible. {usage}")
    text = re_form.strip().removeprefix("~").strip()
    terms = expand(parse("0" if text == "NA" else text or "1"))
    if terms.terms or terms.offsets or not (terms.bars or terms.intercept is False):
        raise GLMMTreeError(f"re_form={re_form!r} is not possible. {usage}")
    known = {frozenset(grouping.variables): j for j, grouping in enumerate(groupings)}
    selection: Selection = {}
    for grouping in parse_groupings(terms.bars):
        if frozenset(grouping.variables) not in known:
            raise GLMMTreeError(
                f"`re_form` names the group '{grouping.name}', but the model's groups are "
                f"{listing(g.name for g in groupings) or 'none'}."
            )
        selection[known[frozenset(grouping.variables)]] = grouping
    return selection


def _chosen(record: Record, j: int, names: tuple[str, ...]) -> Bools:
    group = record.encoding.groups[j]
    if unknown := [name for name in names if name not in group.columns]:
        raise GLMMTreeError(
            f"`re_form` asks for {listing(unknown)}, but the random effects of '{group.name}' "
            f"are {listing(group.columns)}."
        )
    return np.isin(group.columns, names)


def group_codes(record: Record, evaluator: Evaluator, j: int, allow_new: bool) -> Ints:
    """Each row's group of factor j; negative for a new one."""
    grouping, group = record.encoding.formula.groupings[j], record.encoding.groups[j]
    if not group.columns:
        return np.full(evaluator.table.n, -1)
    try:
        labels = group_labels(grouping, evaluator)
    except GLMMTreeError as error:
        if allow_new and not all(
            n in evaluator.table.names for v in grouping.variables for n in v.names()
        ):
            return np.full(evaluator.table.n, -1)
        raise GLMMTreeError(
            f"{error} To predict without random effects, use re_form='~0'."
        ) from None
    codes = labels.codes_in(group.levels)
    if (codes < 0).any() and not allow_new:
        new = listing(labels.levels[np.unique(labels.codes[codes == -2])]) or "missing values"
        raise GLMMTreeError(
            f"'{group.name}' has groups that the model has not seen ({new}). Use "
            'allow_new_levels=True to give them no random effect, or re_form="~0" to predict '
            "without random effects."
        )
    return codes


def _random_part(
    record: Record, evaluator: Evaluator, j: int, terms: Grouping | None, allow_new: bool
) -> Floats:
    grouping, group = record.encoding.formula.groupings[j], record.encoding.groups[j]
    codes = group_codes(record, evaluator, j, allow_new)
    if (codes < 0).all() and terms is None:
        return np.zeros(len(codes))
    columns = random_columns(terms or grouping, evaluator)[0]
    _chosen(record, j, columns.names)
    modes = record.estimates.random[j].modes[[group.columns.index(name) for name in columns.names]]
    eta: Floats = (columns.values * np.where(codes < 0, 0, modes[:, np.maximum(codes, 0)])).sum(
        axis=0
    )
    return eta


def residuals(record: Record, training: Training, kind: str | None) -> Floats:
    """As in R, Pearson and deviance residuals are not divided by a "scale" dispersion."""
    family, outcome, estimates = record.family, training.problem.outcome, record.estimates
    check_choice("type", kind, (None, "response", "pearson", "deviance", "normalized"))
    mu = family.mean(training_predictor(record, training, _selection(record, None)))
    raw = outcome.y - mu
    if kind == "response" or (kind is None and family.is_linear):
        return raw
    structure = training.problem.structure_at(estimates)
    noise = structure.noise(outcome.weights) if structure else Noise(outcome.weights)
    if kind == "normalized":
        if not family.is_linear or not estimates.random or estimates.leaf_variances is not None:
            raise GLMMTreeError('type="normalized" is for lmer and lmertree. Use "pearson".')
        return noise.whiten(raw) / float(np.sqrt(estimates.dispersion))
    if structure:
        return np.asarray(raw * np.sqrt(noise.weights))
    phi: Any = estimates.dispersion
    if estimates.leaf_dispersion is not None:
        phi = estimates.leaf_dispersion.take(training.leaf)
    if kind == "pearson":
        return raw * np.sqrt(outcome.total_weights / family.variance(mu, phi))
    deviance = outcome.total_weights * family.unit_deviance(outcome.y, mu, phi)
    return np.sign(raw) * np.sqrt(np.maximum(deviance, 0))
