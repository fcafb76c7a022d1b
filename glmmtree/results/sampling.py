"""From a record to the sampling distribution of its estimates."""

from numbers import Real

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.inference.aliases import assumed_null_space
from glmmtree.inference.wald import Sampling
from glmmtree.results.record import Record


def sampling_of(record: Record) -> Sampling:
    """Every test and interval of a fit comes from this."""
    aliases, n_leaves = record.aliases, len(record.tree.leaves)
    if aliases is None:
        unknown = np.isnan(record.estimates.fixed)
        aliases = assumed_null_space(unknown, n_leaves, len(record.encoding.local_names))
    return Sampling(
        record.family,
        record.estimates,
        n_leaves,
        aliases,
        record.sensitivity,
        _leaf_df(record),
        record.calibration,
    )


def _leaf_df(record: Record) -> Floats | None:
    """Where each leaf is fitted on its own: its subjects less one, or its residual df."""
    estimates, subjects, plain = record.estimates, record.leaf_subjects, not record.encoding.groups
    if subjects is not None and (estimates.leaf_variances or (plain and record.refitted)):
        return np.asarray(np.maximum(subjects - 1.0, 1))
    if plain and record.family.dispersion == "scale":
        ranks = np.isfinite(estimates.fixed).reshape(len(record.leaf_rows), -1).sum(axis=1)
        return np.asarray(np.maximum(record.leaf_rows - ranks, 1.0))
    return None


def check_level(level: float) -> None:
    """Raise unless `level` is an interval's coverage."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise GLMMTreeError(f"level={level!r} is not possible. Give a share, such as 0.95.")


def ignores_search(record: Record) -> bool:
    """Whether the rows chose the leaves, and the intervals do not allow for that."""
    return bool(record.tree.splits) and not record.refitted and record.calibration is None
