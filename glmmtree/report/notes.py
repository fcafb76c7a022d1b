"""What a reader must know of a fit's model and intervals, besides its warnings."""

import numpy as np

from glmmtree.errors import listing
from glmmtree.formula.facts import FACTS
from glmmtree.formula.terms import term_names
from glmmtree.report.limit_notes import limit_notes
from glmmtree.results.cautions import offset_doubts
from glmmtree.results.curvature import bend_advice
from glmmtree.results.differences import differing_terms
from glmmtree.results.record import Record
from glmmtree.results.regressors import columns_read
from glmmtree.results.rules import branch_has_values
from glmmtree.results.sampling import sampling_of, why_no_interval
from glmmtree.results.tables import name_nodes

_FEW_GROUPS = 5


def uses_satterthwaite(record: Record) -> bool:
    """Whether that is how the degrees of freedom are found."""
    is_linear_mixed = record.family.is_linear and bool(record.encoding.groups)
    return is_linear_mixed and record.sensitivity is not None


def interval_notes(record: Record) -> list[str]:
    """Where the degrees of freedom come from, and whether the search is allowed for."""
    notes, sampling = [], sampling_of(record)
    if uses_satterthwaite(record):
        notes.append("The degrees of freedom are Satterthwaite's.")
    if record.calibration is not None:
        widening = sampling.coefficients().widening
        widening = widening[np.isfinite(record.estimates.fixed[: record.n_named])]
        if np.isnan(widening).any():
            notes.append(f"Some coefficients have no interval. {why_no_interval(record)}")
        widening = widening[np.isfinite(widening)] if np.isfinite(widening).any() else widening
        ends = dict.fromkeys([f"{widening.min():.2f}", f"{widening.max():.2f}"])
        notes.append(
            f"Intervals and p-values are calibrated for the tree search on "
            f"{len(record.calibration.replicates)} resamples, which widens those of the "
            f"coefficients {' to '.join(ends)} times. That cannot rescue a false split."
        )
    elif record.is_tree and not record.is_confirmed:
        notes.append(
            "These intervals ignore the tree search. For honest ones, use refit() on new data, or "
            "calibrate()."
        )
    return notes


def model_notes(record: Record) -> list[str]:
    """A doubtful offset, limits that stopped the tree, unusual leaves, and wrong curves."""
    return [
        *offset_doubts(record.encoding, record.family),
        *limit_notes(record),
        *_small_leaves(record),
        *_shared_subjects(record),
        *_leaves_of_gaps(record),
        *(bend_advice(record, name) for name in record.curved),
        *_level_only(record),
    ]


def _level_only(record: Record) -> list[str]:
    """Most users ask who differs in an effect, and a tree finds who differs in anything."""
    if not (record.tree.splits and record.variances.are_shared) or record.kind.covariates(record):
        return []
    if record.encoding.formula.curve:  # its parameters are no effects of regressors
        return []
    terms = [term for i in record.tree.splits for term in differing_terms(record, i)]
    differing = set().union(*map(term_names, terms))
    regressors = columns_read(record.encoding, record.encoding.formula.local.variables)
    same = [name for name in regressors if name not in differing]
    if not same:
        return []
    opening = "The subgroups differ in level only: no" if terms and not differing else "No"
    return [
        f"{opening} split clearly differs in the effect of {listing(same)}. To look for subgroups "
        f"that differ in an effect, use effect={same[-1]!r}."
    ]


def _n_subjects(record: Record) -> int | None:
    """How many groups of `record.subject` there are. Older files do not count their clusters."""
    counts = {group.name: len(group.levels) for group in record.encoding.groups}
    clusters: int | None = record.encoding.memory.get(FACTS, {}).get("clusters")
    return clusters or counts.get(record.subject or "")


def _small_leaves(record: Record) -> list[str]:
    if record.leaf_subjects is None or not record.tree.splits:
        return []
    sizes = record.leaf_subjects
    small = [record.tree.leaves[j] for j, size in enumerate(sizes) if 0 < size < _FEW_GROUPS]
    if not small:
        return []
    note = (
        f"There are fewer than five groups of {record.subject!r} in {name_nodes(small)}, so "
        "the estimates there describe those few."
    )
    total = _n_subjects(record) or sizes.sum()
    # Two leaves can have the same five groups only if groups can lie in both.
    if total < (_FEW_GROUPS if sizes.sum() > total else 2 * _FEW_GROUPS):
        return [f"{note} The data has only {total} in all."]
    if record.refitted:
        return [note]
    return [f"{note} Raise `{record.kind.size_argument}`."]


def _shared_subjects(record: Record) -> list[str]:
    total = _n_subjects(record)
    if record.leaf_subjects is None or total is None or record.leaf_subjects.sum() <= total:
        return []
    return [
        f"Groups of {record.subject!r} have rows in more than one leaf, because a split's variable "
        f"varies within them. So the leaves' counts add up to {record.leaf_subjects.sum():,}, "
        f"though there are {total:,} groups."
    ]


def _leaves_of_gaps(record: Record) -> list[str]:
    tree, paths = record.tree, record.tree.paths()
    places: dict[str, list[int]] = {}
    for leaf in tree.leaves:
        for node, branch in paths[leaf]:
            split = tree.splits[node]
            if split.missing == branch and not branch_has_values(split, branch):
                places.setdefault(record.encoding.variables[split.variable].name, []).append(leaf)
    return [
        f"{name!r} is missing in every row of {name_nodes(leaves)}. Those rows may be a mixture of "
        "the other subgroups, so do not read them as a subgroup of their own."
        for name, leaves in places.items()
    ]
