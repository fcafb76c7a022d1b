"""A tree from left to right, beside a row for each tip.

An inner node stands on a line of its own, between the rows of its children. No other edge reaches
that line, so its name can run on over the levels below it, and a level costs only the width of its
conditions. Where even that is too much, the conditions move above and below their node.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import inf

from glmmtree.plot.branching import BADGE, Branching, Leaves, TipBlock
from glmmtree.plot.canvas import Canvas, Drawing
from glmmtree.plot.typesetting import Label, height_of, width_of

#: The bare line around a condition, and the space between neighbours.
_STUB, _SPACE = 5.0, 4.0
#: The width of a level: as much as the room allows, and `_STEP` if that is not prescribed.
_STEPS, _STEP = range(110, 9, -4), 44
#: From the most readable to the narrowest: where labels wrap, and whether they leave the edges.
_STYLES = (
    (220.0, False),
    (130.0, False),
    (70.0, False),
    (170.0, True),
    (110.0, True),
    (70.0, True),
)
_TWO_LINES = 42.0  # tips this far apart leave room to stack an inner node's lines
_NONE = Label("")


@dataclass(frozen=True)
class _Words:
    """A tree's labels in one style. The conditions of the nodes in `close` stand beside them."""

    tree: Branching
    boxes: dict[int, list[Label]]
    edges: dict[int, Label]
    close: set[int]
    stacked: bool

    def on_edge(self, parent: int, child: int) -> Label:
        return _NONE if parent in self.close else self.edges[child]

    def box_size(self, node: int) -> tuple[float, float]:
        lines = self.boxes[node]
        if self.stacked:
            return width_of(lines), max(height_of(lines), BADGE)
        return sum(line.width + _SPACE for line in lines), max(BADGE, *(t.height for t in lines))

    def across(self, step: float) -> tuple[dict[int, float], float]:
        """Each node's x, and how far the words reach."""
        tree = self.tree
        x, ends = {tree.root: tree.badges[tree.root] / 2}, [0.0]
        for i, children in tree.children.items():
            ends.append(x[i] + tree.badges[i] / 2 + _SPACE + self.box_size(i)[0])
            for child in children:
                label = self.on_edge(i, child)
                end = x[i] + (label.width + 2 * _STUB + _SPACE if label.text else _STUB)
                ends.append(end if label.text else x[i] + _SPACE + self.edges[child].width)
                x[child] = max(end + tree.badges[child] / 2, x[i] + step)
        return x, max(ends)

    def down(self, pitch: float) -> dict[int, float]:
        """Each node's y, with tips at least `pitch` apart and the first at 0."""
        tree = self.tree
        reach = {i: [0.0, 0.0] for i in [*tree.children, *tree.tips]}  # up and down from its line
        for i, children in tree.children.items():
            for side in (0, 1):
                beside = self.edges[children[side]].height + 2 if i in self.close else 0
                reach[i][side] = max(reach[i][side], self.box_size(i)[1] / 2 + beside)
            for child in children:
                reach[child] = [self.on_edge(i, child).height / 2] * 2
        # An inner node follows the last tip of its middle child.
        after = {}
        for i, children in tree.children.items():
            last = children[(len(children) - 1) // 2]
            while last in tree.children:
                last = tree.children[last][-1]
            after[last] = i
        y, air = {tree.tips[0]: 0.0}, 4.0 if self.stacked else 1.5
        for tip, following in pairwise(tree.tips):
            inner = after.get(tip)
            above, below = reach[tip][1] + air, reach[following][0] + air
            if inner is not None:
                above, below = above + reach[inner][0], below + reach[inner][1]
            gap = max(pitch, above + below)
            y[following] = y[tip] + gap
            if inner is not None:
                y[inner] = y[tip] + min(max(gap / 2, above), gap - below)
        return y

    def paint(self, canvas: Canvas, x: dict[int, float], y: dict[int, float], end: float) -> None:
        tree = self.tree
        for i, children in tree.children.items():
            stroke = tree.stroke(i)
            for side, child in enumerate(children):
                label, stop = self.on_edge(i, child), x[child] if child in self.boxes else end
                corner = [(x[i], y[i]), (x[i], y[child])]
                if label.text:
                    left = x[i] + _STUB + _SPACE / 2
                    canvas.line([*corner, (x[i] + _STUB, y[child])], **stroke)
                    canvas.text(label, left, y[child] - label.height / 2, "left")
                    corner = [(left + label.width + _SPACE / 2, y[child])]
                else:
                    label, half = self.edges[child], self.box_size(i)[1] / 2
                    top = y[i] + half if side else y[i] - half - label.height
                    canvas.text(label, x[i] + _SPACE, top, "left")
                canvas.line([*corner, (stop, y[child])], **stroke)
            tree.paint_badge(canvas, i, x[i], y[i])
            left, lines = x[i] + tree.badges[i] / 2 + _SPACE, self.boxes[i]
            for group in [lines] if self.stacked else [[line] for line in lines]:
                canvas.stack(group, left, y[i] - height_of(group) / 2, "left")
                left += width_of(group) + _SPACE


def _arrange(tree: Branching, room: float, pitch: float) -> tuple[_Words, dict[int, float], float]:
    """The first style that fits in `room`, or else the narrowest; see `_Words.across`."""
    tried = []
    for wrap, tight in _STYLES:
        boxes = {i: [line.wrapped(wrap) for line in lines] for i, lines in tree.boxes.items()}
        edges = {i: label.wrapped(wrap) for i, label in tree.edges.items()}
        close = {i for i, children in tree.children.items() if tight and len(children) == 2}
        for stacked in (True,) if pitch >= _TWO_LINES and not tight else (False, True):
            words = _Words(tree, boxes, edges, close, stacked)
            for step in [_STEP] if room == inf else _STEPS:
                tried.append((words, *words.across(step)))
                if tried[-1][2] <= room:
                    return tried[-1]
    return min(tried, key=lambda each: each[2])


def sideways(tree: Branching, leaves: Leaves, room: float | None) -> Drawing:
    """Lay the tree out, in `room` points if possible."""
    drawing = _beside(tree, leaves.rows(room, 0.0), room)
    if room is not None and not room - 20 <= drawing.width <= room:
        second = _beside(tree, leaves.rows(room, room - drawing.width - _SPACE), room)
        return second if second.width <= room else drawing
    return drawing


def _beside(tree: Branching, block: TipBlock, room: float | None) -> Drawing:
    headings = [
        [label.wrapped(130 if room is None else room / 4) for label in [*tree.titles[tip], *lines]]
        for tip, lines in zip(tree.tips, block.captions, strict=True)
    ]
    beside = 2 * _SPACE + max(map(width_of, headings)) + _SPACE + block.left
    rest = beside + block.width + block.right
    tallest = max(block.height, *map(height_of, headings))
    pitch = max(block.height + block.gap, tallest + _SPACE)
    words, x, reach = _arrange(tree, inf if room is None else room - rest, pitch)
    first, last = (words.edges.get(tree.tips[t], _NONE).height for t in (0, -1))
    start = max(block.above + block.height / 2, tallest / 2, first / 2)
    y = {i: start + at for i, at in words.down(pitch).items()}

    def paint(canvas: Canvas) -> None:
        words.paint(canvas, x, y, reach + _SPACE)
        for tip, heading in zip(tree.tips, headings, strict=True):
            canvas.stack(heading, reach + 2 * _SPACE, y[tip] - height_of(heading) / 2, "left")
        corners = [(reach + beside, y[tip] - block.height / 2) for tip in tree.tips]
        block.paint(canvas, corners, block.width)

    bottom = max(block.height / 2 + block.below, tallest / 2, last / 2)
    return Drawing(reach + rest, y[tree.tips[-1]] + bottom, paint)
