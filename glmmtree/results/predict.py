"""Predictions: of the leaf, the predictor or the mean, as averages, and with intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, check_choice, warn
from glmmtree.inference.averages import normal_average, population_mean
from glmmtree.results.earlier import learn, new_rows
from glmmtree.results.forecast import draws_of, modes_of, prediction_bounds
from glmmtree.results.locate import Request, place, selected_terms, with_groups
from glmmtree.results.record import Record, Training
from glmmtree.results.sampling import check_level


def predict(
    record: Record,
    training: Training | None,
    request: Request,
    kind: str = "response",
    average: bool = False,
    interval: str | None = None,
    level: float = 0.95,
) -> pd.Series | pd.DataFrame:
    """See `Fit.predict`."""
    check_arguments(record, kind, average, interval, level)
    index, located = place(record, training, request)
    if kind == "node":
        selected_terms(record, request.re_form)  # it plays no part, but a mistake is refused
        return pd.Series(record.leaf_ids.to_numpy().take(located.leaf), index, name="node")
    family, is_curved = record.family, kind != "link" and not record.family.is_linear
    located = replace(located, integrates=average and kind != "link")
    average = average and is_curved
    past = None if request.history is None else learn(record, request)
    located = with_groups(past.record if past else record, training, request, located)
    located = replace(located, averages=average or interval == "prediction")
    rows, grounds = new_rows(record, training, request, located, past)
    variance = record.variances.of_effects(rows.unseen, rows.leaf) if average else np.zeros(1)
    if average and grounds:
        variance = variance + grounds.outlook.own_variance
    if kind == "probabilities":
        return _by_category(record, normal_average(family.probabilities, rows.eta, variance), index)
    value = mean(record, rows.eta) if is_curved else rows.eta
    if average:
        value = np.where(np.isnan(value), np.nan, population_mean(family, rows.eta, variance))
    if interval is None:
        return pd.Series(value, index, name="prediction")
    rows = replace(rows, eta=np.where(np.isnan(value), np.nan, rows.eta))
    draws = draws_of(record, located) if interval == "prediction" else None
    modes = modes_of(record, training, rows, grounds)
    lower, upper = prediction_bounds(record, modes, rows, grounds, draws, is_curved, level)
    return pd.DataFrame({"fit": value, "lower": lower, "upper": upper}, index)


def check_arguments(
    record: Record, kind: str, average: bool, interval: str | None, level: float
) -> None:
    """Raise unless these arguments of `predict` go together."""
    check_choice("interval", interval, (None, "confidence", "prediction"))
    if interval:
        check_choice("type", kind, ("response", "link"))
        check_level(level)
    elif average:
        check_choice("type", kind, ("response", "link", "probabilities"))
        check_level(level)
    else:
        check_choice("type", kind, ("response", "link", "node", "probabilities"))
    if interval == "prediction" and kind == "link" and not record.family.is_linear:
        raise GLMMTreeError("An observation has no value on the link scale. Use type='response'.")


def mean(record: Record, eta: Floats) -> Floats:
    """μ, or NaN with a warning where it is outside the family's range."""
    with np.errstate(all="ignore"):
        mu = record.family.mean(eta)
        invalid = np.isfinite(eta) & ~record.family.is_valid(mu)
    if invalid.any():
        warn(
            f"For {invalid.sum()} rows the link '{record.family.link}' gives a mean outside the "
            "family's range. Their predictions are NaN; a log or logit link cannot do this."
        )
        return np.where(invalid, np.nan, mu)
    return mu


def _by_category(record: Record, shares: Floats, index: pd.Index) -> pd.DataFrame:
    """Probabilities, (K, n), with the categories as columns."""
    labels = pd.Index(record.encoding.response_labels)
    return pd.DataFrame(
        shares.T, index, labels.astype(int) if record.encoding.numbered_categories else labels
    )
