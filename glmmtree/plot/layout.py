"""Where a tree's nodes and edges go, in points.

Leaves stand in equal columns, and a parent is midway between its outer children. An inner node is
then at least one column from either side of its subtree, so labels cannot meet if those of leaves
fit in one column and those of inner nodes in two.
"""

from dataclasses import dataclass

from glmmtree.formula.encoding import Variable
from glmmtree.partition.tree import Split, Tree
from glmmtree.plot.style import FONT, GREY
from glmmtree.plot.text import Label, minus
from glmmtree.report.numbers import p_value
from glmmtree.results import rules
from glmmtree.results.record import Record

#: The height of a node's number, the padding in its box, and the bare line around an edge's label.
BADGE, PAD, STEM = 11.0, 5.0, 7.0
_MOST_LEVELS = 24


@dataclass(frozen=True)
class Branching:
    """The labels of the inner nodes, and of the edge that leads to each node but the root."""

    boxes: dict[int, tuple[Label, Label]]
    edges: dict[int, Label]

    def box_size(self, node: int) -> tuple[float, float]:
        name, test = self.boxes[node]
        return max(name.width, test.width) + 2 * PAD, BADGE / 2 + name.height + test.height + PAD

    def column(self) -> float:
        """The narrowest column that keeps all labels apart."""
        needs = [self.box_size(node)[0] / 2 for node in self.boxes]
        needs += [(e.width + 4) / (1 + (node in self.boxes)) for node, e in self.edges.items()]
        return max(needs, default=0.0)


@dataclass(frozen=True)
class Positions:
    """By node: its centre, its top, and for inner nodes the height at which their edges fork."""

    x: dict[int, float]
    top: dict[int, float]
    fork: dict[int, float]
    height: float


def label_tree(record: Record, column: float) -> Branching:
    """Word the splits, wrapped for leaves that are `column` points wide."""
    boxes, edges, nodes = {}, {}, record.tree.nodes
    for i, split in record.tree.splits.items():
        variable, tests = record.encoding.variables[split.variable], nodes[i].tests
        assert tests is not None
        p = p_value(tests.p_value[split.variable])
        boxes[i] = (
            Label(variable.name, FONT, bold=True).wrapped(2 * column - 2 * PAD),
            Label(f"p {p}" if p.startswith("<") else f"p = {p}", colour=GREY),
        )
        for branch, child in enumerate(nodes[i].children):
            room = column * (2 if nodes[child].children else 1) - 4
            edges[child] = Label(_condition(variable, split, branch)).wrapped(room)
    return Branching(boxes, edges)


def _condition(variable: Variable, split: Split, branch: int) -> str:
    if split.threshold is not None:
        cut = rules.cut_text(variable, split.threshold)
        return f"{'>' if branch else '≤'} {minus(cut) if variable.kind == 'number' else cut}"
    levels = rules.branch_levels(variable, split, branch)
    if len(levels) > _MOST_LEVELS:
        levels[_MOST_LEVELS - 1 :] = [f"and {len(levels) - _MOST_LEVELS + 1} more"]
    return ", ".join(levels)


def place(tree: Tree, branching: Branching, centres: list[float], start: float) -> Positions:
    """Lay the tree out from the height `start`, over leaves with the given `centres`."""
    x = dict(zip(tree.leaves, centres, strict=True))
    for i in reversed(tree.splits):
        children = tree.nodes[i].children
        x[i] = (x[children[0]] + x[children[-1]]) / 2
    top: dict[int, float] = {}
    fork: dict[int, float] = {}
    y = start
    for depth in sorted({tree.nodes[i].depth for i in tree.splits}):
        level = [i for i in tree.splits if tree.nodes[i].depth == depth]
        top |= dict.fromkeys(level, y + BADGE / 2)
        y += BADGE / 2 + max(branching.box_size(i)[1] for i in level) + STEM
        fork |= dict.fromkeys(level, y)
        below = [branching.edges[child] for i in level for child in tree.nodes[i].children]
        y += max(label.height for label in below) + 2 * STEM
    return Positions(x, top | dict.fromkeys(tree.leaves, y), fork, y)
