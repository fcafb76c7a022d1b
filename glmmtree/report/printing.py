"""`print(fit)`: R's indented tree."""

from glmmtree.report.numbers import number
from glmmtree.results.record import Record
from glmmtree.results.rules import edge_text


def describe(record: Record) -> str:
    """The title, the formula, and the tree with each leaf's coefficients."""
    encoding, tree, estimates = record.encoding, record.tree, record.estimates
    lines = [record.kind.titles[record.function], "", f"Formula: {encoding.formula.whole.text}"]
    if not record.family.is_linear:
        extra = ", zero-inflated" if record.family.has_extra_zeros else ""
        lines.append(f"Family: {record.family}{extra}")
    lines.append("")
    if record.is_tree:
        lines += _tree(record)
        lines += ["", f"Inner nodes: {len(tree.splits)}", f"Leaves: {len(tree.leaves)}"]
    names = encoding.shared_names if record.is_tree else encoding.local_names
    if names:
        values = estimates.fixed[-len(names) :].tolist()
        lines += [
            f"{'Global fixed' if record.is_tree else 'Fixed'} effects:",
            *_row(names, values, "  "),
        ]
    lines.append(f"Log-likelihood: {number(estimates.loglik)} (df = {record.df})")
    return "\n".join(lines)


def _tree(record: Record) -> list[str]:
    tree, names = record.tree, record.encoding.local_names
    coefficients = record.estimates.fixed[: record.n_local].reshape(len(tree.leaves), -1).tolist()
    leaves = dict(zip(tree.leaves, zip(record.leaf_rows, coefficients, strict=True), strict=True))
    lines = []
    for i, path in enumerate(tree.paths()):
        indent, condition = "|   " * len(path), "root"
        if path:
            split = tree.splits[path[-1][0]]
            variable = record.encoding.variables[split.variable]
            condition = f"{variable.name} {edge_text(variable, split, path[-1][1])}"
        lines.append(f"{indent}[{i + 1}] {condition}")
        if i in leaves:
            lines[-1] += f": n = {leaves[i][0]}"
            lines += _row(names, leaves[i][1], indent + "    ")
    return lines


def _row(names: tuple[str, ...], values: list[float], indent: str) -> list[str]:
    pairs = [(name, number(value)) for name, value in zip(names, values, strict=True)]
    return [
        indent + "  ".join(pair[line].rjust(max(map(len, pair))) for pair in pairs)
        for line in (0, 1)
    ]
