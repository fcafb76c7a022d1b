"""The linear model that stands in for every family while a forest grows.

A forest estimates the mean over groups, so this is the working model of generalized estimating
equations (Liang & Zeger, 1986): z = η + (y - μ)/μ', with covariance V = σ²(W⁻¹ + ZΛΛ'Z').
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.algorithms.solve import estimate
from glmmtree.arrays import Floats, Ints, is_constant_within, orthonormalise, renumber
from glmmtree.families import Outcome
from glmmtree.mixed.blocks import Columns, Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.linear import LinearEngine
from glmmtree.mixed.system import Layout, System
from glmmtree.models.mixed.kind import MIXED
from glmmtree.models.plain.kind import LIKELIHOOD
from glmmtree.models.trend.basis import ForestBasis
from glmmtree.partition.control import Control
from glmmtree.partition.sample import Variables

_MOST_SLOPES = 3


def pooled_model(problem: Problem) -> Estimates:
    """The model without subgroups."""
    settings = Settings(MIXED if problem.factors else LIKELIHOOD, Control(1))
    return estimate(problem, settings, np.zeros(problem.n, np.intp), 1)


def distinct(columns: Floats) -> tuple[Ints, Ints]:
    """The first of each distinct column of a (c, n) array, and each column's place among those."""
    keys = np.ascontiguousarray(columns.T, float).view(f"V{8 * len(columns)}").ravel()
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    # Sorted by value and not by bytes, so that neither units nor the rows' order matter.
    order = np.lexsort(columns.take(first, axis=1)[::-1])
    return first.take(order), order.argsort().take(place)


def by_size(problem: Problem) -> list[int]:
    """The factors' positions, from the most groups to the fewest, whatever the formula's order.

    Of crossed factors with as many groups, the one that more variables describe comes first. After
    that any rule will do that looks at the data alone.
    """
    outcome, values = problem.outcome, np.nan_to_num(problem.variables.values, nan=np.inf)
    centred = outcome.total_weights * (outcome.y - outcome.level)

    def key(j: int) -> tuple[float, ...]:
        codes, count = problem.factors[j].codes, problem.factors[j].n_levels
        described = sum(is_constant_within(x, codes, count) for x in values)
        return count, described, float(np.square(np.bincount(codes, centred)).sum())

    return sorted(range(len(problem.factors)), key=key, reverse=True)


@dataclass(frozen=True)
class Study:
    """A problem as a forest sees it. A cell holds the rows of a group that no split can part.

    Attributes
    ----------
    regressors : (a, n)
        ψ.
    cell : (n,)
    variables, features : Variables, (f, cells)
        u and φ, by cell.
    measured : tuple of bool
        For each factor, whether a variable is constant within its groups.
    phi : float
        The dispersion, where it shapes the family's variance.
    factors, roots, scale
        Z, each factor's Λ, and σ².
    """

    problem: Problem
    basis: ForestBasis
    regressors: Floats
    cell: Ints
    variables: Variables
    features: Floats
    measured: tuple[bool, ...]
    phi: float
    factors: Sequence[Factor]
    roots: Sequence[Floats] = ()
    scale: float = 1.0

    @classmethod
    def of(cls, problem: Problem, basis: ForestBasis, units: Ints, phi: float) -> "Study":
        """Without variances as yet. No cell has rows of two `units`."""
        values = np.nan_to_num(problem.variables.values, nan=np.inf)
        measured = tuple(
            any(x.min() < x.max() and is_constant_within(x, f.codes, f.n_levels) for x in values)
            for f in problem.factors
        )
        codes = [problem.factors[j].codes for j in by_size(problem) if measured[j]]
        first, cell = distinct(np.vstack([units, *codes, values]))
        variables = problem.variables.take(first)
        psi, features = (
            basis.regressors(problem.local, problem.shared),
            basis.features(variables.values),
        )
        factors = _with_slopes(problem, psi[list(basis.varying)])
        return cls(problem, basis, psi, cell, variables, features, measured, phi, factors)

    @property
    def n_cells(self) -> int:
        return len(self.features.T)

    @property
    def size(self) -> float:
        """The number of observations, with a tally counted as its trials."""
        return float(self.problem.outcome.trials.sum())

    def take(self, rows: Ints) -> "Study":
        """On some whole cells."""
        cell, present = renumber(self.cell.take(rows), self.n_cells)
        return replace(
            self,
            problem=self.problem.take(rows),
            regressors=self.regressors.take(rows, axis=1),
            cell=cell,
            variables=self.variables.take(present),
            features=self.features.take(present, axis=1),
            factors=[factor.take(rows) for factor in self.factors],
        )

    def predictor(self, coefficients: Floats) -> Floats:
        """η without the offset, (..., n), from each cell's β, (..., a, cells)."""
        by_row = coefficients.take(self.cell, axis=-1)
        eta: Floats = np.einsum("...an,an->...n", by_row, self.regressors)
        return eta

    def linearised(self, eta: Floats | None = None) -> "Working":
        """At η without the offset, or else near the data."""
        problem, family = self.problem, self.problem.family
        if family.is_linear:
            return Working(self, problem.outcome.y - problem.offset, problem.outcome.weights)
        if eta is None:
            eta = family.start(problem.outcome) - problem.offset
        rows = family.derivatives(problem.outcome, eta + problem.offset, self.phi)
        return Working(self, eta + rows.score / rows.expected, rows.expected)

    def with_variances(self, eta: Floats | None) -> "Study":
        """With their maximum likelihood estimates around η, or else around a fit of the ψ."""
        working, n = self.linearised(eta), self.problem.n
        z, weights = working.z if eta is None else working.z - eta, working.weights
        columns = self.regressors if eta is None else self.regressors[:1]
        fixed = FixedDesign(columns, columns[:0], np.zeros(n, np.intp), 1, weights)
        if not self.factors:
            left = z - fixed.columns.times(fixed.columns.sums(weights * z))
            return replace(self, scale=float(weights @ left**2) / self.size)
        engine = LinearEngine(Outcome(z, weights, np.ones(n)), self.factors, False)
        point = engine.fit(fixed, np.zeros(n)).point
        if self.size != n:
            # The sums of squares are those of single trials already, but not their number.
            products = point.problem
            products.df = round(self.size)
            start = products.evaluate(engine.covariance.start).scored()
            point, _ = engine.covariance.search(products.evaluate, start)
        scale = point.rss / point.problem.df
        return replace(self, factors=engine.covariance.factors, roots=point.roots, scale=scale)


def _with_slopes(problem: Problem, regressors: Floats) -> list[Factor]:
    """Give the subjects random slopes, whether the formula has them or not.

    Without them, chance differences between subjects' slopes would count as evidence.
    """
    factors = problem.factors
    if not factors:
        return []
    finest = factors[by_size(problem)[0]]
    codes, count = finest.codes, finest.n_levels
    within = [x for x in regressors if not is_constant_within(x.round(9), codes, count)]
    columns = orthonormalise(np.vstack([finest.values, *within]))[0]
    columns = columns[: min(_MOST_SLOPES, round(problem.outcome.trials.sum()) // count - 1)]
    if len(columns) <= len(finest.values):
        return list(factors)
    sloped = Factor(codes, columns, count, (len(columns),))
    return [sloped if factor is finest else factor for factor in factors]


@dataclass(frozen=True)
class Working:
    """The working response less the offset, `z`, and the diagonal of W, `weights`: (n,) each."""

    study: Study
    z: Floats
    weights: Floats

    @cached_property
    def _system(self) -> System:
        layout = Layout(self.study.factors)
        return System(layout, layout.gram(self.weights), self.study.roots)

    def gram(self, columns: Floats) -> Floats:
        """The products under V⁻¹ of `columns`, (c, n), and z, which comes last."""
        root = np.sqrt(self.weights)
        scaled = np.vstack([columns, self.z])
        scaled *= root
        gram: Floats = scaled @ scaled.T
        if self.study.factors:
            weighted = [replace(f, values=f.values * root) for f in self._system.layout.factors]
            sums = Columns(weighted).matrix.T @ scaled.T
            gram -= sums.T @ self._system.solve(sums)[0]
        return gram / self.study.scale

    def precision_times(self, columns: Floats) -> Floats:
        """V⁻¹ times each of the `columns`, (c, n)."""
        if self.study.factors:
            random = self._system.layout.columns.matrix
            modes = self._system.solve(random.T @ (columns * self.weights).T)[0]
            columns = columns - (random @ modes).T
        return columns * self.weights / self.study.scale

    def effects(self, eta: Floats) -> list[Floats]:
        """Each factor's Zb, (n,), predicted from z - η."""
        if not self.study.factors:
            return []
        layout = self._system.layout
        modes = self._system.solve(layout.columns.sums(self.weights * (self.z - eta)))[0]
        pairs = zip(self.study.factors, layout.by_factor(modes), strict=True)
        return [factor.times(b.ravel()) for factor, b in pairs]
