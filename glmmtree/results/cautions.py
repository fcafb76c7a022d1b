"""What a user must be told about a fit. Each caution is a warning, and a note in the summary."""

from dataclasses import replace

import numpy as np

from glmmtree.errors import listing
from glmmtree.families import Family
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.facts import FACTS
from glmmtree.results.record import Record
from glmmtree.results.tables import name_nodes


def cautions(record: Record) -> list[str]:
    """Every reason to distrust a part of the fit."""
    found = _convergence(record) + _missing_estimates(record) + _separation(record)
    found += _boundary(record) + _vanished_variances(record) + record.family.cautions()
    if record.estimates.singular:
        verdict = (
            "The estimates are valid, but a simpler random part would describe the data as well."
        )
        if found or offset_doubts(record.encoding, record.family):
            verdict = "That may come from the other trouble with this fit, so mend that first."
        found.append(
            f"The fit is singular: a random-effect variance is 0 or a correlation is ±1. {verdict}"
        )
    found += _reuse(record) if record.refitted else _search(record)
    # Another model of the same rows does nothing to clear a doubtful split.
    searched = replace(record, refitted=False) if record.same_rows else record
    return record.kind.cautions(searched) + found


def _reuse(record: Record) -> list[str]:
    if record.same_rows or not record.n_reused:
        return []
    return [
        f"{record.n_reused:,} of these {record.nobs:,} rows also grew the tree, so they cannot "
        "confirm it: the intervals ignore the search, and the leaves are not tested against each "
        "other. Give refit() only rows that had no part in the search, or use calibrate() on the "
        "original fit."
    ]


def offset_doubts(encoding: Encoding, family: Family) -> list[str]:
    """For an offset that is not on the link's scale. It is known, and said, before the fit."""
    if "doubtful_offset" not in encoding.memory.get(FACTS, {}):
        return []
    low, high = encoding.memory[FACTS]["doubtful_offset"]
    if family.link in ("log", "cloglog"):
        remedy = "Give an exposure as its log, as in offset(log(days))"
    elif family.link in ("logit", "probit"):
        remedy = "Put it on that scale, or make it a regressor"
    else:
        return []
    return [
        f"The offset runs from {low:.4g} to {high:.4g} and does not suit the response, so the "
        f"estimates are probably wrong. An offset is added on the scale of the {family.link} "
        f"link. {remedy}."
    ]


def remedies(record: Record, *others: str) -> str:
    """A sentence of advice, with larger leaves first if the call that was made can give them."""
    advice = list(others)
    if record.tree.splits:
        advice.insert(0, "prune the tree" if record.refitted else "raise `minsize`")
    text = ", or ".join(advice)
    return f"{text[0].upper()}{text[1:]}."


def _convergence(record: Record) -> list[str]:
    found = []
    if record.ending == "maxit":
        found.append(
            f"The algorithm did not converge in maxit={record.settings.maxit} iterations; the last "
            "tree is shown. Raise `maxit`."
        )
    if record.ending == "cycle":
        found.append(
            f"The algorithm did not converge: it cycles between {record.cycle} trees, and the best "
            "of them is shown. The splits in which they differ are uncertain; see `stability`."
        )
    if not record.estimates.converged:
        where = where_in(record, list(record.estimates.unsettled))
        found.append(
            f"The estimation did not converge{where}, so the estimates may be wrong. "
            + _to_converge(record)
        )
    return found


def _to_converge(record: Record) -> str:
    if offset_doubts(record.encoding, record.family):
        return "The offset is the likely cause."
    advice = ["simplify the model"]
    if record.encoding.formula.curve:
        advice.append("give better values in `start`")
    if not record.family.is_linear:
        if record.encoding.formula.offsets or record.arguments.get("offset") is not None:
            advice.append("check that the offset is on the scale of the link")
        if len(record.family.links) > 1 and record.function != "betamertree":
            advice.append("choose another link")
    return remedies(record, *advice)


def where_in(record: Record, leaves: list[int]) -> str:
    """Words such as " in node 3" for some positions among the leaves, if any."""
    if not (record.is_tree and leaves):
        return ""
    return f" in {name_nodes([record.tree.leaves[j] for j in leaves])}"


def _missing_estimates(record: Record) -> list[str]:
    found, encoding = [], record.encoding
    unknown, empty = np.isnan(record.estimates.fixed[: record.n_named]), record.leaf_rows == 0
    if empty.any():
        where = where_in(record, np.flatnonzero(empty).tolist())
        found.append(
            f"The new data leaves the tree empty{where}: "
            "no rows fall there, and those estimates are NaN."
        )
    if not unknown.any():
        return found
    local = unknown[: record.n_local].reshape(len(empty), -1) & ~empty[:, None]
    scant = record.unestimated & ~empty
    if scant.any():
        where = where_in(record, np.flatnonzero(scant).tolist())
        found.append(f"There is too little data for the model{where}, so those estimates are NaN.")
        local[scant] = False
    aliased = [
        f"{name!r}{where_in(record, np.flatnonzero(column).tolist())}"
        for name, column in zip(encoding.local_names, local.T, strict=True)
        if column.any()
    ]
    shared = np.array(encoding.shared_names)[unknown[record.n_local :]]
    if len(shared):
        aliased.append(f"the global {listing(shared)}")
    if aliased:
        found.append(
            f"Some regressors are constant or collinear, so their coefficients are NaN: "
            f"{'; '.join(aliased)}. Predictions leave them out."
        )
    return found


def _boundary(record: Record) -> list[str]:
    if not record.estimates.on_boundary:
        return []
    family, where = record.family, where_in(record, list(record.estimates.on_boundary))
    return [
        f"The optimum is on the boundary of what the {family.link} link allows{where}: some fitted "
        f"{family.boundary()}. Standard errors and tests do not hold there. The "
        f"{family.safe_links[0]} link has no boundary."
    ]


def _vanished_variances(record: Record) -> list[str]:
    labels = [record.encoding.strata[k] for k in record.estimates.floored]
    column = record.encoding.formula.stratum
    if not labels or column is None:
        return []
    return [
        f"The residual variance is practically 0 where '{column.label}' is {listing(labels)}: the "
        "other terms explain those rows fully, and the variance shown is the least allowed. Merge "
        "values of `variance`, or remove a random effect."
    ]


def _separation(record: Record) -> list[str]:
    separated = list(record.estimates.separated)
    if not separated:
        return []
    if separated == [-1]:  # which stands for no leaf
        where, remedy = " by the global effects", "Simplify the model."
    else:
        where, remedy = where_in(record, separated), remedies(record, "simplify the model")
    return [
        f"There is separation{where}: only one outcome occurs, or a regressor predicts it "
        "perfectly. Those coefficients are infinite in truth, so their size and standard errors "
        f"mean nothing. {remedy}"
    ]


def _search(record: Record) -> list[str]:
    notes: dict[str, list[int]] = {}
    for i, node in enumerate(record.tree.nodes):
        if node.note:
            notes.setdefault(node.note, []).append(i)
    found = [
        f"The tests could not run in {name_nodes(nodes)}, so no split was sought there: {note}."
        for note, nodes in notes.items()
    ]
    if rough := {i: split for i, split in record.tree.splits.items() if not split.exact}:
        many = dict.fromkeys(record.encoding.variables[s.variable].name for s in rough.values())
        found.append(
            f"{listing(many)} has too many levels to try every grouping in "
            f"{name_nodes(list(rough))}. A heuristic search was used, and may have missed the best "
            "one. Merge or order the levels for an exact search."
        )
    return found
