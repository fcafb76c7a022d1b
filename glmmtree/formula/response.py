"""The response, checked against what its family allows."""

from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.families import Family
from glmmtree.families.outcome import is_count, require
from glmmtree.formula import limits
from glmmtree.formula.text import check_text, numbers_only
from glmmtree.formula.values import Basis, Column, Labels, Numbers, as_labels, level_key


class Response(NamedTuple):
    """`y`, (n,), as a share of `trials` if binomial. `labels` name its categories, if any.

    An ordinal `y` is the category's rank, from 1, and it is `numbered` if the labels are integers.
    """

    y: Floats
    trials: Floats
    weights: Floats
    labels: tuple[str, ...] = ()
    numbered: bool = False


def read_response(
    value: Column | Basis, name: str, family: Family, weights: Floats, labels: tuple[str, ...]
) -> Response:
    """Check the response. `labels` are those of an earlier fit, whose coding must be kept."""
    if family.has_trials:
        return _binomial(value, name, weights, labels)
    if isinstance(value, Basis):
        raise GLMMTreeError(
            f"The response '{name}' has several columns. Give one, or use family='binomial' for "
            "cbind(successes, failures)."
        )
    if family.has_categories:
        return _ordinal(value, name, weights, labels)
    if isinstance(value, Labels) and value.ordered and len(value.levels) > 2:
        raise GLMMTreeError(
            f"The response '{name}' has the ordered categories {listing(value.levels)}. Use glmer "
            "or glmertree with family='ordinal', or convert it to numbers."
        )
    if isinstance(value, Labels) and len(value.levels) == 2:
        raise GLMMTreeError(
            f"The response '{name}' has the two labels {listing(value.levels)}. Use glmertree, "
            "glmtree or glmer with family='binomial', or convert it to numbers."
        )
    y = numbers_only(value, name).floats
    family.check_response(y, name)
    return Response(y, np.ones_like(y), weights)


_ROUNDING = 0.0051  # shares are often stored with two decimals; just over half of the last
_ORDER = (
    "Declare the order by pd.Categorical(..., ordered=True), or in the formula by "
    "ordered(y, levels=c('low', 'middle', 'high'))."
)
_TRIALS = (
    "Give 0/1, two labels, cbind(successes, failures), or shares with the trials as `weights`."
)


def _binomial(
    value: Column | Basis, name: str, weights: Floats, labels: tuple[str, ...]
) -> Response:
    ones = np.ones_like(weights)
    if isinstance(value, Basis):
        if len(value.values) != 2:
            raise GLMMTreeError(f"The response '{name}' must have two columns. {_TRIALS}")
        counts = value.values.ravel()
        require(is_count(counts), counts, name, "counts (0, 1, 2, ...)", _TRIALS)
        trials = value.values.sum(axis=0)
        return Response(value.values[0] / np.maximum(trials, 1), trials, weights)
    if isinstance(value, Labels):
        labels = labels or tuple(map(level_key, value.levels))
        codes = value.codes_in(labels)
        if len(labels) > 2 or (codes < 0).any():
            check_text(value, name)
            raise GLMMTreeError(
                f"The response '{name}' has the labels {listing(value.levels)}, but a binomial "
                f"response has two ({listing(labels[:2])}, say). Recode it."
            )
        return Response(codes.astype(float), ones, weights, labels)
    return _shares(value, name, weights)


def _shares(value: Numbers, name: str, weights: Floats) -> Response:
    y, ones = value.floats, np.ones_like(weights)
    require((y >= 0) & (y <= 1), y, name, "from 0 to 1 for the binomial family", _TRIALS)
    if ((y == 0) | (y == 1)).all():
        labels = ("False", "True") if value.kind == "boolean" else ("0", "1")
        return Response(y, ones, weights, labels)
    whole = is_count(weights) & (np.abs(y * weights - np.round(y * weights)) <= _ROUNDING * weights)
    remedy = f"{_TRIALS} For proportions without trials, use betamertree."
    require(whole, y, name, "a whole number of successes out of `weights` trials", remedy)
    return Response(y, weights, ones)


def _ordinal(value: Column, name: str, weights: Floats, labels: tuple[str, ...]) -> Response:
    found = as_labels(value)
    if len(found.levels) > limits.CATEGORIES:
        raise GLMMTreeError(
            f"The response '{name}' has {len(found.levels):,} values, and the ordinal family takes "
            f"at most {limits.CATEGORIES}. Merge them, or use a family for numbers or counts."
        )
    if isinstance(value, Numbers):
        y = value.floats
        require(y == np.round(y), y, name, "whole numbers or ordered categories", _ORDER)
    elif not (value.ordered or labels or len(found.levels) <= 2):
        raise GLMMTreeError(
            f"The categories of the response '{name}', {listing(found.levels)}, have no order. "
            f"{_ORDER}"
        )
    present = tuple(map(level_key, found.levels))
    if not labels:
        _warn_of_empty(value, name, present)
    elif set(present) != set(labels):
        raise GLMMTreeError(
            f"The response '{name}' has the categories {listing(present, 12)}, but the model's "
            f"thresholds need rows in each of {listing(labels, 12)}, and in no other."
        )
    labels = labels or present
    ranks = found.codes_in(labels).astype(float) + 1
    return Response(ranks, np.ones_like(weights), weights, labels, found.levels.dtype.kind in "iu")


def _warn_of_empty(value: Column, name: str, present: tuple[str, ...]) -> None:
    if isinstance(value, Labels):
        possible = list(map(level_key, value.levels))
    else:
        low, high = int(value.floats.min()), int(value.floats.max())
        # Codes as far apart as 0, 25, ..., 100 are not meant to be filled in.
        dense = value.kind == "number" and high - low < 2 * len(present)
        possible = list(map(str, range(low, high + 1))) if dense else []
    if empty := [label for label in possible if label not in present]:
        warn(
            f"The response '{name}' has no rows in the categories {listing(empty)}. They are left "
            f"out, so the ranks count only {listing(present, 12)}."
        )
