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
        values = estimates.fixed[record.n_named - len(names) : record.n_named].tolist()
        lines.append("Global fixed effects:" if record.is_tree else "Fixed effects:")
        lines += _row(names, values, "  ")
    lines.append(f"Log-likelihood: {number(estimates.loglik)} (df = {record.df})")
    return "\n".join(lines)


def _tree(record: Record) -> list[str]:
    tree, names = record.tree, record.encoding.local_names
    coefficients = record.estimates.fixed[: record.n_local].reshape(len(tree.leaves), -1).tolist()
    lines = []
    for i, path in enumerate(tree.paths()):
        indent, condition = "|   " * len(path), "root"
        if path:
            parent, branch = path[-1]
            split = tree.splits[parent]
            variable = record.encoding.variables[split.variable]
            condition = f"{variable.name} {edge_text(variable, split, branch)}"
        lines.append(f"{indent}[{i + 1}] {condition}")
        if i not in tree.splits:
            leaf = tree.leaves.index(i)
            lines[-1] += f": n = {record.leaf_rows[leaf]}"
            lines += _row(names, coefficients[leaf], indent + "    ")
    return lines


def _row(names: tuple[str, ...], values: list[float], indent: str) -> list[str]:
    pairs = [(name, number(value)) for name, value in zip(names, values, strict=True)]
    return [
        indent + "  ".join(pair[line].rjust(max(map(len, pair))) for pair in pairs)
        for line in (0, 1)
    ]
