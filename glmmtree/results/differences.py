"""The terms in which a split's sides differ. This describes the split, and is no test of it."""

import numpy as np
from scipy.special import chdtrc

from glmmtree.arrays import Floats
from glmmtree.formula.terms import Term, term_names
from glmmtree.results.record import Record
from glmmtree.results.regressors import term_columns

_CLEAR = 0.01  # the nominal p-value below which a difference counts
_RANK = 1e-10  # a direction whose standard error is this share of the largest is rounding error


def differing_terms(record: Record, node: int) -> list[Term]:
    """For an inner node. A side's coefficients are the means of its leaves', weighted by rows.

    Each term is judged as if the sides agreed in the terms that contain it (a test of type II), so
    the answer does not depend on the origin of a number or on the first level of a category.
    """
    by_term, contrasts = term_columns(record.encoding), _contrasts(record, node)
    terms, found = list(by_term), []
    for position, term in enumerate(terms):
        later = terms[position + 1 :]
        above = [
            j for other in later if term_names(term) <= term_names(other) for j in by_term[other]
        ]
        both = _wald(record, contrasts[:, above + by_term[term]])
        statistic, df = both - _wald(record, contrasts[:, above])
        if df and chdtrc(df, max(statistic, 0)) < _CLEAR:
            found.append(term)
    return found


def _contrasts(record: Record, node: int) -> Floats:
    """Each later side's k coefficients less the first's, as weights: (sides - 1, k, p)."""
    tree, k = record.tree, len(record.encoding.local_names)
    sides = [tree.spans[child] for child in tree.nodes[node].children]
    sizes = np.zeros((len(sides), len(tree.leaves)))
    for side, span in enumerate(sides):
        sizes[side, span.start : span.stop] = record.leaf_rows[span.start : span.stop]
    known = np.isfinite(record.estimates.fixed[: record.n_local]).reshape(-1, k)
    shares = sizes[:, None, :] * known.T
    with np.errstate(invalid="ignore"):
        shares = shares / shares.sum(axis=2, keepdims=True)
    weights = np.zeros((len(sizes) - 1, k, len(record.estimates.fixed)))
    for j in range(k):
        weights[:, j, j : record.n_local : k] = shares[1:, j] - shares[0, j]
    return weights


def _wald(record: Record, contrasts: Floats) -> Floats:
    """The χ² and df of some contrasts being 0. Those that a side cannot estimate are left out."""
    weights = contrasts.reshape(-1, contrasts.shape[-1])
    weights = weights[np.isfinite(weights).all(axis=1)]
    root = record.estimates.covariance.root_of(weights)
    lengths = np.linalg.norm(root, axis=1)
    if not lengths.any():
        return np.zeros(2)
    weights, root = (part[lengths > 0] / lengths[lengths > 0, None] for part in (weights, root))
    scores, _, rank, _ = np.linalg.lstsq(
        root, weights @ np.nan_to_num(record.estimates.fixed), _RANK
    )
    return np.array([scores @ scores, rank])
