"""The response, checked against what its family allows."""

from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Bools, Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula.text import check_text, numbers_only
from glmmtree.formula.values import Basis, Column, Labels, Numbers, level_key


class Response(NamedTuple):
    """`y`, (n,), as a share of `trials` if binomial. `labels` are a binary response's two."""

    y: Floats
    trials: Floats
    weights: Floats
    labels: tuple[str, ...] = ()


def read_response(
    value: Column | Basis, name: str, family: str, weights: Floats, labels: tuple[str, ...]
) -> Response:
    """Check the response. `labels` are those of an earlier fit, whose coding must be kept."""
    if family == "binomial":
        return _binomial(value, name, weights, labels)
    if isinstance(value, Basis):
        raise GLMMTreeError(
            f"The response '{name}' has several columns. Give one, or use family='binomial' for "
            "cbind(successes, failures)."
        )
    if isinstance(value, Labels) and len(value.levels) == 2:
        raise GLMMTreeError(
            f"The response '{name}' has the two labels {listing(value.levels)}. Use glmertree, "
            "glmtree or glmer with family='binomial', or convert it to numbers."
        )
    y = numbers_only(value, name).floats
    if family in ("poisson", "negbin"):
        _require(_is_count(y), y, name, f"counts (0, 1, 2, ...) for the {family} family", _RATES)
    elif family in ("Gamma", "inverse.gaussian"):
        _require(y > 0, y, name, f"above 0 for the {family} family", "Choose another family.")
    elif family == "beta":
        _require((y > 0) & (y < 1), y, name, "strictly between 0 and 1", _SQUEEZE)
    return Response(y, np.ones_like(y), weights)


_RATES = "For a rate, give the count and offset(log(exposure))."
_SQUEEZE = "Rescale it, for instance by (y * (n - 1) + 0.5) / n, or use family='binomial'."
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
        _require(_is_count(counts), counts, name, "counts (0, 1, 2, ...)", _TRIALS)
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
    _require((y >= 0) & (y <= 1), y, name, "from 0 to 1 for the binomial family", _TRIALS)
    if ((y == 0) | (y == 1)).all():
        return Response(
            y, ones, weights, ("False", "True") if value.kind == "boolean" else ("0", "1")
        )
    # Shares are often stored with two decimals.
    whole = _is_count(weights) & (np.abs(y * weights - np.round(y * weights)) <= 0.0051 * weights)
    remedy = f"{_TRIALS} For proportions without trials, use betamertree."
    _require(whole, y, name, "a whole number of successes out of `weights` trials", remedy)
    return Response(y, weights, ones)


def _is_count(values: Floats) -> Bools:
    return (values >= 0) & (np.abs(values - np.round(values)) < 1e-7)


def _require(valid: Bools, y: Floats, name: str, what: str, remedy: str) -> None:
    if not valid.all():
        raise GLMMTreeError(
            f"The response '{name}' must be {what}, but has the value {y[~valid][0]:g} "
            f"({np.count_nonzero(~valid)} such values). {remedy}"
        )
