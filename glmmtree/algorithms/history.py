"""The partitions that an alternation has been through, and when it should stop."""

from hashlib import blake2b
from typing import Any, Protocol

import numpy as np

from glmmtree.algorithms.problem import Monitor, Problem, Solution
from glmmtree.arrays import Ints
from glmmtree.mixed.estimates import Estimates
from glmmtree.partition.tree import Tree
from glmmtree.progress import stage


def settled(logliks: list[float], abstol: float) -> tuple[str, int] | None:
    """R's rule: stop when the log-likelihood repeats, or on the better side of a two-cycle."""
    before, last, now = logliks[-3:]
    if abs(now - last) <= abstol:
        return "converged", 0
    return ("cycle", 2) if abs(now - before) <= abstol and now > last else None


class Refittable(Protocol):
    """A problem's model, whose fit to each partition has a `loglik`."""

    problem: Problem

    def fit(self, leaf: Ints, n_leaves: int) -> Any: ...

    def finish(self, fit: Any, leaf: Ints, n_leaves: int) -> Estimates: ...


class History:
    """Fits the mixed model to each new tree. Only the latest fit is kept, to save memory."""

    def __init__(self, model: Refittable, monitor: Monitor, first_iteration: int = 1) -> None:
        self._model, self._monitor = model, monitor
        self._trees: list[Tree] = []
        self._keys: list[bytes] = []
        self._logliks: dict[bytes, float] = {}
        self._leaf: Ints = np.zeros(0, np.intp)
        self._fitted: tuple[bytes, Any] | None = None
        self._iteration = first_iteration - 1

    def add(self, tree: Tree, leaf: Ints) -> None:
        """Record the next iteration's tree."""
        self._iteration += 1
        key = blake2b(leaf.astype(np.int32).tobytes(), digest_size=16).digest()
        self._trees.append(tree)
        self._keys.append(key)
        self._leaf = leaf
        if key not in self._logliks:
            self._logliks[key] = self._fit(-1, leaf).loglik
        self._monitor(self._iteration, len(tree.leaves), self._logliks[key])

    def _fit(self, index: int, leaf: Ints) -> Any:
        if self._fitted is None or self._fitted[0] != self._keys[index]:
            stage(f"Iteration {self._iteration}: fitting the mixed model")
            self._fitted = None  # frees the last fit before the next is made
            self._fitted = self._keys[index], self._model.fit(leaf, len(self._trees[index].leaves))
        return self._fitted[1]

    def latest(self) -> Any:
        """The model on the latest partition."""
        return self._fit(-1, self._leaf)

    def period(self) -> int:
        """How many iterations ago the latest partition was last seen; 0 if it is new."""
        earlier = self._keys[-2::-1]
        return earlier.index(self._keys[-1]) + 1 if self._keys[-1] in earlier else 0

    def ending(self, abstol: float) -> tuple[str, int] | None:
        """Why the paper's alternation should stop now, if it should."""
        logliks = [-np.inf, -np.inf, *(self._logliks[key] for key in self._keys)]
        period = self.period()
        return settled(logliks, abstol) or (("cycle", period) if period > 2 else None)

    def solution(self, ending: str, cycle: int) -> Solution:
        """The latest tree, or the best of the last `cycle`."""
        latest_first = range(-1, -1 - max(cycle, 1), -1)
        index = max(latest_first, key=lambda i: self._logliks[self._keys[i]])
        tree, leaf = self._trees[index], self._leaf
        if index != -1:
            leaf, _ = tree.route(self._model.problem.variables.unfilled, len(leaf))
        estimates = self._model.finish(self._fit(index, leaf), leaf, len(tree.leaves))
        return Solution(tree, leaf, estimates, self._iteration, ending, cycle)
