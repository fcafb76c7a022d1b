"""What a reader must know of a fit's model and intervals, besides its warnings."""

import numpy as np

from glmmtree.results.record import Record
from glmmtree.results.sampling import sampling_of
from glmmtree.results.tables import name_nodes

_FEW_GROUPS = 5


def interval_notes(record: Record) -> list[str]:
    """Where the degrees of freedom come from, and whether the search is allowed for."""
    notes, sampling = [], sampling_of(record)
    if record.family.is_linear and sampling.sensitivity is not None:
        notes.append("The degrees of freedom are Satterthwaite's.")
    if record.calibration is not None:
        widening = sampling.coefficients().widening[np.isfinite(record.estimates.fixed)]
        notes.append(
            f"Intervals and p-values are calibrated for the tree search on "
            f"{len(record.calibration.replicates)} resamples, which widens those of the "
            f"coefficients {widening.min():.2f} to {widening.max():.2f} times. That cannot rescue "
            "a false split."
        )
    elif record.is_tree and not record.refitted:
        notes.append(
            "These intervals ignore the tree search. For honest ones, use refit() on new data, or "
            "calibrate()."
        )
    return notes


def model_notes(record: Record) -> list[str]:
    """Straight lines through curves, and leaves of a few subjects."""
    where = " within the leaves" * bool(record.tree.splits)
    risk = " A wrong curve can make false subgroups." * record.is_tree
    return _small_leaves(record) + [
        f"The response is curved in {name!r}{where}, but the model is straight.{risk} Try "
        f"poly({name}, 2) in its place, or ns({name}, 3) if it has many values."
        for name in record.curved
    ]


def _small_leaves(record: Record) -> list[str]:
    sizes = () if record.leaf_subjects is None or not record.tree.splits else record.leaf_subjects
    small = [record.tree.leaves[j] for j, size in enumerate(sizes) if 0 < size < _FEW_GROUPS]
    if not small:
        return []
    argument = "minsize" if record.estimates.leaf_variances else "mingroups"
    return [
        f"There are fewer than five groups of {record.subject!r} in {name_nodes(small)}, so "
        f"the estimates there describe those few. Raise `{argument}`."
    ]
