"""The paragraphs of results. Each sentence follows from the fit or from a table beside it."""

import numpy as np
import pandas as pd

from glmmtree.paper.phrases import counted, p_equals, series, spelt
from glmmtree.report.names import Names
from glmmtree.report.result_cells import Wording, in_step
from glmmtree.results.checks import ALPHA
from glmmtree.results.record import Record
from glmmtree.results.sampling import ignores_search
from glmmtree.results.tables import checked

_MOST_LISTED = 6  # estimates or differences in one sentence; more are left to their table


def tree_paragraph(record: Record, names: Names, figure: str) -> str:
    """What the search found, and how far its splits can be trusted."""
    sentences = [*doubts(record)]
    if not record.tree.splits:
        verb = "The pruned tree had" if record.pruned else "The tree had"
        sentences.append(
            f"{verb} no splits, so no subgroups were identified ({figure}). This does not show "
            "that there are none."
        )
        return " ".join(sentences)
    variables = [record.encoding.variables[s.variable].name for s in record.tree.splits.values()]
    sentences.append(
        f"The tree had {counted(len(record.tree.leaves), 'subgroup')}, defined by "
        f"{series(map(names, dict.fromkeys(variables)))} ({figure})."
    )
    if not record.is_confirmed:
        sentences += _checks(record, names)
    return " ".join(sentences)


def doubts(record: Record) -> list[str]:
    """What must be said before any result."""
    if not record.estimates.converged:
        return ["The estimation did not converge, so the results below may be wrong."]
    if not record.converged:
        return ["The search for the tree did not converge, so its splits are uncertain."]
    return []


def _checks(record: Record, names: Names) -> list[str]:
    tree, failed, unchecked = record.tree, [], []
    if not any(node.check for node in tree.nodes):
        return []
    for i, split in tree.splits.items():
        name, p = names(record.encoding.variables[split.variable].name), checked(record, i)[0]
        if i in record.unsupported:
            failed.append(f"{name} (node {i + 1}, {p_equals(p)})")
        elif np.isnan(p):
            unchecked.append(f"{name} (node {i + 1})")
    sentences = []
    if len(failed) == 1:
        sentences.append(f"The split on {failed[0]} failed its check, and may well be false.")
    elif len(failed) > _MOST_LISTED:
        sentences.append(
            f"Of the {len(tree.splits)} splits, {len(failed)} failed their checks, and may well be "
            "false."
        )
    elif failed:
        sentences.append(
            f"The splits on {series(failed)} failed their checks, and may well be false."
        )
    if unchecked:
        noun = "splits" if len(unchecked) > 1 else "split"
        sentences.append(f"The {noun} on {series(unchecked)} could not be checked.")
    whole = "Every split" if len(tree.splits) > 1 else "The split"
    return sentences or [f"{whole} passed its check."]


def estimates_sentence(table: pd.DataFrame, wording: Wording, what: str) -> list[str]:
    """The effects in words, if there is one for each of a few subgroups. `what` names them."""
    nodes = table["node"] if "node" in table else pd.Series([1] * len(table))
    if not nodes.is_unique or len(table) > _MOST_LISTED or table["estimate"].isna().any():
        return []
    parts = []
    for node, row in zip(nodes, table.to_dict("records"), strict=True):
        text, low, high = in_step([wording.number(row[k]) for k in ("estimate", "lower", "upper")])
        if np.isfinite([row["lower"], row["upper"]]).all():
            text += f" (95% CI {low} to {high})"
        parts.append(f"{text} where {wording.subgroup(node)}" if len(table) > 1 else text)
    listed = (
        "; ".join([*parts[:-1], f"and {parts[-1]}"]) if len(parts) > 2 else ", and ".join(parts)
    )
    return [f"{what} was {listed}."]


def interval_sentence(record: Record) -> list[str]:
    """Whether the intervals allow for the search."""
    if record.calibration is not None:
        return [
            "The intervals were calibrated to allow for the search for subgroups. That cannot make "
            "up for a false split."
        ]
    if record.is_confirmed and record.is_tree:
        return ["The intervals come from data that had no part in the search."]
    if ignores_search(record):
        return [
            "The subgroups were found by a search in the same data. The intervals and p-values "
            "ignore that search, so they may overstate the precision."
        ]
    return ["The intervals do not allow for the search for subgroups."] if record.is_tree else []


def differences_sentence(table: pd.DataFrame, where: str) -> str:
    """From `Fit.effects` with `between`, for a fit that may be tested."""
    tested, found = table["p_value"].notna().sum(), table[table["p_value"] < ALPHA]
    if not tested:
        return "The differences between the subgroups could not be tested."
    if len(table) == 1:
        verdict = "differed" if len(found) else "did not differ significantly"
        p = p_equals(table["p_value"].iloc[0])
        return f"This effect {verdict} between the two subgroups ({p}; {where})."
    how_many = spelt(len(found)) if len(found) else "none"
    return (
        f"We made {counted(tested, 'comparison')} of this effect between subgroups, and adjusted "
        f"the p-values for their number (Holm, 1979). Of these, {how_many} "
        f"{'were' if len(found) > 1 else 'was'} significant at {ALPHA} ({where})."
    )


def other_parameters(record: Record, wording: Wording) -> list[str]:
    """The residuals' correlation and the family's shape, which no table has."""
    sentences = []
    if record.encoding.formula.serial and record.estimates.span:
        rhos = np.array(record.variances.autocorrelation(over_span=True), float, ndmin=1)
        where = " in the subgroups, in their order," if len(rhos) > 1 else ""
        sentences.append(
            f"The correlation of residuals{where} over {record.span_text} was "
            f"{series(map(wording.number, rhos))}."
        )
    if record.family.dispersion == "shape" and record.estimates.leaf_dispersion is None:
        name, value = record.family.reported(record.estimates.dispersion)
        sentences.append(f"The family's parameter {name} was {wording.number(value)}.")
    return sentences


def checks_paragraph(table: pd.DataFrame, where: str) -> str:
    """From `Fit.diagnose`."""
    p = table.set_index("check")["p_value"]
    failed = [f"{name} ({p_equals(value)})" for name, value in p.items() if value < ALPHA]
    passed, lost = list(p.index[p >= ALPHA]), list(p.index[p.isna()])
    sentences = [f"{where} has the checks of the model's assumptions."]
    for found, verdict in (
        (failed, "showed a departure from the model"),
        (passed, f"{'was' if len(passed) == 1 else 'were'} not significant at {ALPHA}"),
        (lost, "could not run"),
    ):
        if found:
            sentences.append(
                f"The {'check' if len(found) == 1 else 'checks'} of {series(found)} {verdict}."
            )
    return " ".join(sentences)
