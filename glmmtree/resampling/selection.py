"""How often each variable is chosen, and where it is cut, when the data changes a little."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.fit import Fit, contents
from glmmtree.formula.encoding import Variable
from glmmtree.interface.settings import number, seed_of
from glmmtree.partition.tree import Tree
from glmmtree.report.table import ResultTable, titled
from glmmtree.resampling.attempts import run_all
from glmmtree.resampling.model import Model, remarks, training_of, warn_of_given_start
from glmmtree.resampling.units import Resample, choose_units, draw_subsamples
from glmmtree.results.rules import split_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_UNITS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """The trees that `stability` grew, as tables and a plot. Every table is a new copy.

    Attributes
    ----------
    n, n_failed : int
        The resamples that gave a tree, to which all shares refer, and those that did not.
    level : float
        The share of the cuts that an interval holds.

    Examples
    --------
    >>> from glmmtree import stability
    >>> stable = stability(fit, n=5, random_state=1)
    >>> stable.cuts.index.tolist()
    ['u2', 'u3']
    >>> figure = stable.plot()
    """

    n: int
    n_failed: int
    level: float
    _trees: dict[int, Tree]
    _original: Tree
    _variables: tuple[Variable, ...]
    _drawn: str

    @property
    def variables(self) -> ResultTable:
        """A row for each partitioning variable.

        `selected` is the share of trees that split on it, and `root` the share that do so first.
        `mean_splits` is its splits per tree, and `in_fit` whether the fit itself uses it.
        """
        counts = np.zeros((self.n, len(self._variables)))
        first = np.zeros_like(counts, bool)
        for i, tree in enumerate(self._trees.values()):
            for node, split in tree.splits.items():
                counts[i, split.variable] += 1
                if node == 0:
                    first[i, split.variable] = True
        used = {split.variable for split in self._original.splits.values()}
        columns = {
            "selected": (counts > 0).mean(axis=0),
            "root": first.mean(axis=0),
            "mean_splits": counts.mean(axis=0),
            "in_fit": [j in used for j in range(len(self._variables))],
        }
        index = pd.Index([v.name for v in self._variables], name="variable")
        return titled(pd.DataFrame(columns, index), f"Selection in {self.n} resampled trees")

    @property
    def splits(self) -> ResultTable:
        """Every split of every tree, as in `Fit.splits`, with its `resample` and `depth`."""
        rows = []
        for i, tree in self._trees.items():
            for node, split in tree.splits.items():
                variable = self._variables[split.variable]
                rule = split_cells(variable, split)
                rows.append((i + 1, node + 1, tree.nodes[node].depth, variable.name, *rule))
        columns = ["resample", "node", "depth", "variable", "threshold", "left_levels", "missing"]
        table = titled(pd.DataFrame(rows, columns=columns), "Splits of the resampled trees")
        return table if any(v.gaps for v in self._variables) else table.drop(columns="missing")

    @property
    def cuts(self) -> ResultTable:
        """The cut points of each numeric or ordered variable that was selected.

        Each of the `n` trees that split on it gives the cut nearest its root. `lower` and `upper`
        enclose the central `level` of those. An ordered variable's cut is the last level on the
        left.
        """
        rows = {
            variable.name: [len(cuts), *(_shown(variable, cut) for cut in points)]
            for _, variable, cuts, points in self._distributions()
        }
        columns = ["n", "median", "lower", "upper"]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), columns)
        return titled(table, "Cuts of the resampled trees", (), self.level)

    def _distributions(self) -> Iterator[tuple[int, Variable, list[float], list[float]]]:
        """Each variable that was cut: its first cut in each tree, and their median and bounds."""
        shares = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        for j, variable in enumerate(self._variables):
            found = (_cuts(tree, j, variable) for tree in self._trees.values())
            if first := [cuts[0] for cuts in found if cuts]:
                # No interpolation: between two levels or two modes there may be no cut at all.
                yield j, variable, first, np.quantile(first, shares, method="nearest").tolist()

    def plot(
        self, *, width: float | None = None, labels: Mapping[Any, str] | None = None
    ) -> "Figure":
        """Draw each variable's shares, and the cuts of up to six of the most selected.

        `width` and `labels` are as for `Fit.plot`.
        """
        from glmmtree.plot.options import PlotOptions
        from glmmtree.plot.stability import Cuts, draw_stability  # matplotlib is slow to import

        panels = [
            Cuts(variable, cuts, lower, upper, _cuts(self._original, j, variable))
            for j, variable, cuts, (_, lower, upper) in self._distributions()
        ]
        return draw_stability(
            self.variables, panels, self.n, self.level, PlotOptions(width=width, labels=labels)
        )

    def __repr__(self) -> str:
        failed = f" ({self.n_failed} more failed)" if self.n_failed else ""
        text = f"{self.n} trees{failed}, each on {self._drawn}\n\n"
        text += str(self.variables.to_string(float_format="{:.3f}".format))
        cuts = self.cuts
        if len(cuts):
            text += f"\n\nCuts, with their central {100 * self.level:g}%\n\n{cuts.to_string()}"
        return text


def _cuts(tree: Tree, j: int, variable: Variable) -> list[float]:
    """A tree's cuts in variable j, from the root down, and from the larger node at one depth."""
    nodes = [i for i, s in tree.splits.items() if s.variable == j and not s.parts_only_gaps]
    cuts = []
    for i in sorted(nodes, key=lambda i: (tree.nodes[i].depth, -tree.nodes[i].size)):
        split = tree.splits[i]
        if split.threshold is not None:
            cuts.append(split.threshold)
        elif variable.ordered and split.n_children == 2:
            cuts.append(max(c for c in split.seen if split.branches[c] == 0))
    return cuts


def _shown(variable: Variable, cut: float) -> Any:
    return variable.shown(cut) if variable.levels is None else variable.levels[int(cut)]


def _grow(model: Model, resample: Resample) -> tuple[Tree, list[str]]:
    solution = model.solve(resample.train, resample.seed)
    return solution.tree, remarks(solution)


def stability(
    fit: Fit,
    n: int = 200,
    by: Any = None,
    n_jobs: int | None = 1,
    random_state: int | np.random.Generator | None = None,
    *,
    fraction: float = 0.632,
    level: float = 0.95,
) -> Stability:
    """Grow the tree again on subsamples of whole groups, to see which splits recur.

    Groups are drawn without replacement. A bootstrap would repeat some, and the tests would
    take the copies for evidence of subgroups.

    Parameters
    ----------
    fit
        Any fitted tree that still has its data.
    n
        The number of subsamples.
    by, n_jobs, random_state
        As for `cross_validate`.
    fraction
        The share of the groups in each subsample. Larger subsamples have more power, but are
        more alike, and so make a chance split look more stable.
    level
        The share of the cuts that each interval holds.

    Returns
    -------
    Stability
        With the tables `variables`, `cuts` and `splits`, and `plot()`.

    Examples
    --------
    >>> from glmmtree import stability
    >>> stable = stability(fit, n=10, random_state=1)
    >>> float(stable.variables.loc["u1", "selected"])
    1.0
    """
    training, record = training_of(fit, "stability()"), contents(fit).record
    if not record.is_tree:
        raise GLMMTreeError(
            f"stability() counts splits, and a fit of {record.function}() has none. Fit a tree, "
            "with lmertree or glmertree."
        )
    level = number({"level": level}, "level", "between 0 and 1", lambda x: 0 < x < 1)
    units = choose_units(record, training, by, _FEWEST_UNITS)
    resamples = draw_subsamples(units, n, fraction, np.random.default_rng(seed_of(random_state)))
    model = Model.near(record, training)
    warn_of_given_start([model])
    grown = run_all([partial(_grow, model, each) for each in resamples], n_jobs, "Resampling")
    trees = {i: tree for i, tree in enumerate(grown) if tree is not None}
    drawn = f"{resamples[0].kept.sum()} of the {units}"
    variables = record.encoding.variables
    return Stability(
        len(trees), len(grown) - len(trees), level, trees, record.tree, variables, drawn
    )
