"""A tree from the top down, over a column for each tip.

The columns are equal, and a parent is midway between its outer children. An inner node is then at
least one column from either side of its subtree, so labels cannot meet if those of tips fit in one
column and those of inner nodes in two.
"""

from glmmtree.plot.branching import BADGE, Branching, Leaves
from glmmtree.plot.canvas import Canvas, Drawing
from glmmtree.plot.style import GREY
from glmmtree.plot.typesetting import height_of, width_of

#: The padding in a node's box, and the bare line around an edge's label.
_PAD, _STEM = 5.0, 7.0


def upright(tree: Branching, leaves: Leaves, room: float | None) -> Drawing:
    """Lay the tree out, in `room` points if possible."""
    block, n = leaves.columns(room), len(tree.tips)
    share = block.width
    if room is not None:
        share = max(share, (room - block.left - block.right + block.gap) / n - block.gap)
    headings = [
        [label.wrapped(share) for label in [*tree.titles[tip], *captions]]
        for tip, captions in zip(tree.tips, block.captions, strict=True)
    ]
    widest = 2 * (share - _PAD)
    boxes = {i: [line.wrapped(widest) for line in lines] for i, lines in tree.boxes.items()}
    spans = {i: 2 if i in boxes else 1 for i in tree.edges}  # in columns
    edges = {i: label.wrapped(share * spans[i]) for i, label in tree.edges.items()}
    sizes = {
        i: (max(width_of(lines), tree.badges[i]) + 2 * _PAD, BADGE / 2 + height_of(lines) + _PAD)
        for i, lines in boxes.items()
    }
    column = max(
        block.width,
        *map(width_of, headings),
        *(width / 2 for width, _ in sizes.values()),
        *(label.width / spans[i] for i, label in edges.items()),
    )
    pitch = max(column, share) + block.gap
    x = {tip: block.left + (t + 0.5) * pitch - block.gap / 2 for t, tip in enumerate(tree.tips)}
    for i, children in reversed(tree.children.items()):
        x[i] = (x[children[0]] + x[children[-1]]) / 2
    top: dict[int, float] = {}
    fork: dict[int, float] = {}
    y = 0.0
    level = [tree.root] if tree.children else []
    while level:
        below = [child for i in level for child in tree.children[i]]
        top |= dict.fromkeys(level, y + BADGE / 2)
        y += BADGE / 2 + max(sizes[i][1] for i in level) + _STEM
        fork |= dict.fromkeys(level, y)
        y += max(edges[child].height for child in below) + 2 * _STEM
        level = [child for child in below if child in tree.children]
    top |= dict.fromkeys(tree.tips, y)
    start = y + 5 + max(map(height_of, headings)) + block.above

    def paint(canvas: Canvas) -> None:
        for i, (width, height) in sizes.items():
            stroke = tree.stroke(i)
            canvas.line([(x[i], top[i] + height), (x[i], fork[i])], **stroke)
            for child in tree.children[i]:
                label, end = edges[child], x[child]
                canvas.line([(x[i], fork[i]), (end, fork[i]), (end, fork[i] + _STEM - 3)], **stroke)
                canvas.text(label, end, fork[i] + _STEM - 1)
                canvas.line([(end, fork[i] + _STEM + label.height), (end, top[child])], **stroke)
            canvas.box(x[i], top[i], width, height, "#F3F5F7", stroke.get("color", GREY))
            canvas.stack(boxes[i], x[i], top[i] + BADGE / 2 + 2)
            tree.paint_badge(canvas, i, x[i], top[i])
        for tip, heading in zip(tree.tips, headings, strict=True):
            canvas.stack(heading, x[tip], y + 2)
        block.paint(canvas, [(x[tip] - column / 2, start) for tip in tree.tips], column)

    width = block.left + n * pitch - block.gap + block.right
    return Drawing(width, start + block.height + block.below, paint)
