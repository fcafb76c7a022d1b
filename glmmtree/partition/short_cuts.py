"""For each numeric cut, the shortest number that divides the rows in the same way."""

from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from glmmtree.arrays import Ints
from glmmtree.partition.sample import Variables
from glmmtree.partition.tree import Split, Tree

_DIGITS = 17  # the significant digits that tell any two floats apart


def with_short_cuts(tree: Tree, variables: Variables, leaf: Ints) -> Tree:
    """The tree with `Split.short`, given each row's position among the leaves, (n,)."""
    nodes = list(tree.nodes)
    for i, split in tree.splits.items():
        if split.threshold is None or split.parts_only_gaps:
            continue
        span = tree.spans[i]
        values = variables.unfilled(split.variable)[(span.start <= leaf) & (leaf < span.stop)]
        low = values[values <= split.threshold].max(initial=-np.inf)
        high = values[values > split.threshold].min(initial=np.inf)
        nodes[i] = replace(nodes[i], split=replace(split, short=_shortest(split, low, high)))
    return Tree(tuple(nodes))


def _shortest(split: Split, low: float, high: float) -> float:
    """The number with the fewest decimals in [low, high), and of those the nearest to the cut.

    A tree that is estimated again on other rows keeps its number if that still serves.
    """
    assert split.threshold is not None
    if split.short is not None and low <= split.short < high:
        return split.short
    if not np.isfinite([low, high]).all():  # one side has no rows to bound the number
        return split.threshold
    exact = Decimal(repr(float(split.threshold)))
    for decimals in range(max(_DIGITS - exact.adjusted(), 0)):
        scaled = exact.scaleb(decimals)
        ends = (scaled.to_integral_value(way) for way in (ROUND_FLOOR, ROUND_CEILING))
        for whole in sorted(ends, key=lambda end: abs(end - scaled)):
            if low <= float(whole.scaleb(-decimals)) < high:
                return float(whole.scaleb(-decimals))
    return split.threshold
