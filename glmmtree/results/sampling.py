"""From a record to the sampling distribution of its estimates."""

from numbers import Real

import numpy as np

from glmmtree.errors import GLMMTreeError
from glmmtree.inference.aliases import assumed_null_space
from glmmtree.inference.rounding import is_nearly_collinear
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
        record.n_named,
        aliases,
        record.sensitivity,
        record.variances.leaf_df(),
        record.calibration,
    )


def check_level(level: float) -> None:
    """Raise unless `level` is an interval's coverage."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise GLMMTreeError(f"level={level!r} is not possible. Give a share, such as 0.95.")


def ignores_search(record: Record) -> bool:
    """Whether the rows chose the leaves, and the intervals do not allow for that."""
    return bool(record.tree.splits) and not record.is_confirmed and record.calibration is None


def provenance(record: Record) -> dict[str, str | bool]:
    """What `pool` must know of a table's fit. `search` is the same for all refits of one tree."""
    tests = record.tree.nodes[0].tests
    cuts = [(i, s.variable, s.threshold, s.branches) for i, s in record.tree.splits.items()]
    search = repr((cuts, tests.statistic.tolist())) if cuts and tests else ""
    return {"search": search, "calibrated": record.calibration is not None}


def why_no_interval(record: Record) -> str:
    """The reason why some estimate of a fit has no standard error or no bounds."""
    estimates = record.estimates
    if doubt := record.variances.doubt():
        return doubt
    if estimates.separated:
        return (
            "There is separation: only one outcome, such as a count of zero, occurs in some rows, "
            "so coefficients there are infinite in truth. Simplify the model."
        )
    is_exact = estimates.factored is not None and record.calibration is None
    if not is_exact and is_nearly_collinear(estimates.vcov):
        return (
            "The regressors are so nearly collinear that rounding error hides the variance. Centre "
            "those that are far from 0, such as calendar years, or use poly()."
        )
    if record.calibration is not None:
        return (
            "No resampled tree could estimate it, so it cannot be calibrated. Use more resamples."
        )
    return "A leaf has too few rows or clusters to estimate its variance."
