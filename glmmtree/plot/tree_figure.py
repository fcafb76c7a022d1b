"""A tree with its leaves and notes, and what to do if it does not fit."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from glmmtree.plot.branching import Branching, Leaves
from glmmtree.plot.canvas import Canvas, Plan
from glmmtree.plot.footer import with_footer
from glmmtree.plot.leaves import TextLeaves
from glmmtree.plot.scene import Scene
from glmmtree.plot.sideways import sideways
from glmmtree.plot.upright import upright


def paint_tree(canvas: Canvas, scene: Scene, fill: Callable[[Scene], Leaves]) -> None:
    """Size the canvas for the tree, and paint it with the leaves that `fill` makes."""
    leaves = fill(scene)

    def advice() -> str:
        helpful = ", or with ".join(_remedies(scene, leaves, fill, canvas.can_hold))
        first = f"It fits with {helpful}. You can also" if helpful else "You can"
        return f"{first} draw one branch with node=, or shorten long names with labels=."

    canvas.show(_plan(scene, leaves), advice)


def _plan(scene: Scene, leaves: Leaves) -> Plan:
    tree = Branching(scene)
    layout = sideways if scene.options.orientation == "horizontal" else upright
    notes = tree.notes + leaves.notes
    return with_footer(lambda room: layout(tree, leaves, room), leaves.keys, notes)


def _remedies(
    scene: Scene, leaves: Leaves, fill: Callable[[Scene], Leaves], fits: Callable[[Plan], bool]
) -> Iterator[str]:
    """The options that were tried and found to fit."""
    options = scene.options
    other = "horizontal" if options.orientation == "vertical" else "vertical"
    turned = replace(scene, options=replace(options, orientation=other))
    if options.panel is None and fits(_plan(turned, leaves)):
        yield f'orientation="{other}"'
    elif fits(_plan(scene, TextLeaves(scene))):
        yield 'type="simple"'
    elif fits(_plan(turned, TextLeaves(turned))):
        yield f'type="simple" and orientation="{other}"'
    if options.panel is not None:  # the user's function is not to be called on trial
        return
    nodes, best = scene.record.tree.nodes, None
    deepest = max(nodes[tip].depth for tip in scene.tips) - nodes[scene.root].depth + 1
    for depth in range(2, deepest):
        top = replace(scene, options=replace(options, depth=depth))
        if not fits(_plan(top, fill(top))):
            break
        best = depth
    if best:
        yield f"depth={best}"
