"""What a user must be told about a fit. Each caution is a warning, and a note in the summary."""

import numpy as np

from glmmtree.errors import listing
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.facts import FACTS
from glmmtree.mixed.families import Family, ZeroInflated
from glmmtree.partition.marginal.hierarchy import ROWS
from glmmtree.partition.marginal.node import MIN_GROUPS
from glmmtree.results.record import Record
from glmmtree.results.tables import name_nodes

# A gap between thresholds that leaves a row in its middle about a 1e-6 chance to lie outside.
_APART = {"logit": 28.0, "probit": 10.0}


def cautions(record: Record) -> list[str]:
    """Every reason to distrust a part of the fit."""
    found = [*_convergence(record), *_missing_estimates(record), *_separation(record)]
    found += _boundary(record) + _improper_variances(record) + _vanished_variances(record)
    found += _own_parameters(record)
    if record.estimates.singular:
        verdict = (
            "The estimates are valid, but a simpler random part would describe the data as well."
        )
        if found or offset_doubts(record.encoding, record.family):
            verdict = "That may come from the other trouble with this fit, so mend that first."
        found.append(
            f"The fit is singular: a random-effect variance is 0 or a correlation is ±1. {verdict}"
        )
    if record.refitted:
        return _reuse(record) + found
    return _checks(record) + found + _search(record) + _unbounded(record)


def _reuse(record: Record) -> list[str]:
    if not record.n_reused:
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


def _remedies(record: Record, *others: str) -> str:
    """A sentence of advice, with larger leaves first if the call that was made can give them."""
    remedies = list(others)
    if record.tree.splits:
        remedies.insert(0, "prune the tree" if record.refitted else "raise `minsize`")
    text = ", or ".join(remedies)
    return f"{text[0].upper()}{text[1:]}."


def _checks(record: Record) -> list[str]:
    found, reasons = [], dict[str, list[int]]()
    if failed := record.unsupported:
        found.append(
            f"False splits are likely: the check by the marginal method's test does not support "
            f"{name_nodes(failed, len(failed))}; see `checked_p` in splits(). Remove "
            f'{"those splits" if failed[1:] else "that split"} with prune("unsupported"), or grow '
            'the tree with method="marginal".'
            + " The check does not look for a change in the precision."
            * (record.family.name == "beta")
        )
    for i in record.tree.splits:
        if (check := record.tree.nodes[i].check) and np.isnan(check.p_value):
            reasons.setdefault(check.note or _too_few(record, check.units), []).append(i)
    return found + [
        f"The check for false splits could not run in {name_nodes(nodes)}: {reason}. Do not rely "
        f"on {'those splits' if nodes[1:] else 'that split'}."
        for reason, nodes in reasons.items()
    ]


def _too_few(record: Record, units: int) -> str:
    if units == ROWS:
        return "there are too few distinct rows on one side of every cut"
    return (
        f"the variable is constant within {record.encoding.groups[units].name!r}, and there are "
        f"too few such groups; the test needs {MIN_GROUPS} on each side of a cut"
    )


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
        where = _where(record, list(record.estimates.unsettled))
        found.append(
            f"The estimation did not converge{where}, so the estimates may be wrong. "
            + _to_converge(record)
        )
    return found


def _to_converge(record: Record) -> str:
    if offset_doubts(record.encoding, record.family):
        return "The offset is the likely cause."
    remedies = ["simplify the model"]
    if not record.family.is_linear:
        if record.encoding.formula.offsets or record.arguments.get("offset") is not None:
            remedies.append("check that the offset is on the scale of the link")
        if record.family.links[1:] and record.function != "betamertree":
            remedies.append("choose another link")
    return _remedies(record, *remedies)


def _where(record: Record, leaves: list[int]) -> str:
    if not (record.is_tree and leaves):
        return ""
    return f" in {name_nodes([record.tree.leaves[j] for j in leaves])}"


def _missing_estimates(record: Record) -> list[str]:
    found, encoding = [], record.encoding
    unknown, empty = np.isnan(record.estimates.fixed), record.leaf_rows == 0
    if empty.any():
        found.append(
            f"The new data leaves the tree empty{_where(record, np.flatnonzero(empty).tolist())}: "
            "no rows fall there, and those estimates are NaN."
        )
    if not unknown.any():
        return found
    local = unknown[: record.n_local].reshape(len(empty), -1) & ~empty[:, None]
    if (scant := record.unestimated & ~empty).any():
        where = _where(record, np.flatnonzero(scant).tolist())
        found.append(f"There is too little data for the model{where}, so those estimates are NaN.")
        local[scant] = False
    aliased = [
        f"{name!r}{_where(record, np.flatnonzero(column).tolist())}"
        for name, column in zip(encoding.local_names, local.T, strict=True)
        if column.any()
    ]
    shared = np.array(encoding.shared_names)[unknown[record.n_local :]]
    aliased += [f"the global {listing(shared)}"] * bool(len(shared))
    if aliased:
        found.append(
            f"Some regressors are constant or collinear, so their coefficients are NaN: "
            f"{'; '.join(aliased)}. Predictions leave them out."
        )
    if len(shared) and record.tree.splits and record.settings.algorithm == "offset":
        found[-1] += (
            " If the tree split on a global regressor, start from the global effects with "
            'ranefstart=True or method="marginal".'
        )
    return found


def _improper_variances(record: Record) -> list[str]:
    if (own := record.estimates.leaf_variances) is None:
        return []
    variances = own.covariance.diagonal(axis1=1, axis2=2)
    negative = (variances < 0).any(axis=1) | (own.residual < 0).any(axis=1)
    indefinite = (np.linalg.eigvalsh(np.nan_to_num(own.covariance)) < 0).any(axis=1) & ~negative
    problems = [
        f"{what}{_where(record, np.flatnonzero(leaves).tolist())}"
        for what, leaves in (
            ("a negative variance", negative),
            ("a correlation beyond ±1", indefinite),
        )
        if leaves.any()
    ]
    if not problems:
        return []
    simpler = "remove a random effect" if own.covariance.size else "simplify the model"
    return [
        f"There is {', and '.join(problems)}; see varcorr(). SEM estimates are unbounded, so this "
        "is common where a true variance is small. Do not interpret those components or their "
        f"random effects. {_remedies(record, simpler)}"
    ]


def _boundary(record: Record) -> list[str]:
    if not record.estimates.on_boundary:
        return []
    family, where = record.family, _where(record, list(record.estimates.on_boundary))
    bound, link = {
        "binomial": ("probabilities are " + "0 or " * (family.link == "identity") + "1", "logit"),
        "inverse.gaussian": ("means are infinite", "log"),
    }.get(family.name, ("means are 0", "log"))
    return [
        f"The optimum is on the boundary of what the {family.link} link allows{where}: some fitted "
        f"{bound}. Standard errors and tests do not hold there. The {link} link has no boundary."
    ]


def _vanished_variances(record: Record) -> list[str]:
    labels = [record.encoding.strata[k] for k in record.estimates.floored]
    if not labels or (column := record.encoding.formula.stratum) is None:
        return []
    return [
        f"The residual variance is practically 0 where '{column.label}' is {listing(labels)}: the "
        "other terms explain those rows fully, and the variance shown is the least allowed. Merge "
        "values of `variance`, or remove a random effect."
    ]


def _own_parameters(record: Record) -> list[str]:
    family = record.family
    if isinstance(family, ZeroInflated) and family.own[0] < 1e-5:
        return [
            "The probability of an extra zero is estimated as 0, on its boundary: the counts "
            "account for all the zeros. Leave out `zero_inflation`."
        ]
    if family.name == "ordinal" and (np.diff(family.own) > _APART[family.link]).any():
        return [
            "There is separation between two neighbouring categories: the model tells them apart "
            "perfectly. The thresholds and coefficients are infinite in truth, so their size and "
            "standard errors mean nothing. Merge categories or simplify the model."
        ]
    return []


def _separation(record: Record) -> list[str]:
    separated = list(record.estimates.separated)
    if not separated:
        return []
    where = " by the global effects" if separated == [-1] else _where(record, separated)
    remedy = "Simplify the model." if separated == [-1] else _remedies(record, "simplify the model")
    return [
        f"There is separation{where}: only one outcome occurs, or a regressor predicts it "
        "perfectly. Those coefficients are infinite in truth, so their size and standard errors "
        f"mean nothing. {remedy}"
    ]


def _unbounded(record: Record) -> list[str]:
    if record.settings.algorithm != "sem-lrt":
        return []
    names = np.array([variable.name for variable in record.encoding.variables])
    other = "leave out `correlation`" if record.encoding.formula.serial else 'use method="score"'
    return [
        f"{listing(names[failed])} could not be tested in {name_nodes([i])}: at every cut, a "
        "child's likelihood has no maximum. Look for a subgroup with a constant response or a "
        f"rarely attended occasion, or {other}."
        for i, node in enumerate(record.tree.nodes)
        if node.tests is not None and (failed := np.isinf(node.tests.statistic)).any()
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
    root, settings = record.tree.nodes[0].tests, record.settings
    if settings.algorithm == "marginal" and root and settings.control.mtry is None:
        pairs = zip(record.encoding.variables, root.log_p, strict=True)
        if names := [variable.name for variable, log_p in pairs if np.isnan(log_p)]:
            found.append(
                f"The test could not run for {listing(names)}: no cut leaves `minsize` rows, and "
                "for a group-level variable five groups, on each side."
            )
    if rough := {i: split for i, split in record.tree.splits.items() if not split.exact}:
        many = dict.fromkeys(record.encoding.variables[s.variable].name for s in rough.values())
        found.append(
            f"{listing(many)} has too many levels to try every grouping in "
            f"{name_nodes(list(rough))}. A heuristic search was used, and may have missed the best "
            "one. Merge or order the levels for an exact search."
        )
    return found
