"""A node's mixed model with the variance components held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Floats, Ints, group_sums, orthonormalise, quadratic_forms
from glmmtree.families import Family, Outcome
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.laplace import RIDGE
from glmmtree.mixed.modes import Conditional
from glmmtree.mixed.residuals import Noise, Structure
from glmmtree.mixed.system import Layout, System
from glmmtree.models.marginal.hierarchy import Hierarchy
from glmmtree.models.marginal.precision import Precision, outer_sums
from glmmtree.models.marginal.unit_scores import Tie, UnitScores, sum_stack
from glmmtree.partition.control import MIN_GROUPS
from glmmtree.partition.cuts import Cuts, OrderedCuts
from glmmtree.partition.grow import Untestable
from glmmtree.partition.linear_node import EXACT
from glmmtree.partition.sample import Variables
from glmmtree.partition.tree import ROWS

ZERO_VARIANCE = 1e-10  # where that of all the node's scores is 1


@dataclass(frozen=True)
class MarginalModel:
    """The data, with the covariance factors `roots` and the dispersion `phi` of the last fit.

    `offset` includes the global fixed effects, and `counts` are the rows' case weights. `eta` is
    that fit's linear predictor, from which a node's joint mode is a short way.
    """

    family: Family
    outcome: Outcome
    offset: Floats
    columns: Floats
    factors: Sequence[Factor]
    roots: Sequence[Floats]
    phi: float
    counts: Floats | None
    variables: Variables
    hierarchy: Hierarchy
    structure: Structure | None = None
    eta: Floats | None = None

    def __call__(self, rows: Ints) -> "MarginalNode":
        return MarginalNode(self, rows)


class MarginalNode:
    """Generalized least squares in one node, so that its random effects are predicted anew.

    For other families the same is done on the working response at the joint mode.
    """

    exact_levels = 14

    def __init__(self, model: MarginalModel, rows: Ints) -> None:
        self.model, self.rows, self.n_parameters = model, rows, len(model.columns)
        self.factors = [factor.take(rows) for factor in model.factors]
        self._basis, _, self.kept = orthonormalise(model.columns.take(rows, axis=1))
        self._outcome, self._offset = model.outcome.take(rows), model.offset.take(rows)
        self._precisions: dict[tuple[int, ...], Precision] = {}
        self._units: dict[int, UnitScores] = {}
        self._scale = model.phi if model.family.is_linear else 1.0

    @cached_property
    def _working(self) -> tuple[Floats, Floats]:
        """The working response, less the offset, and its weights."""
        model, outcome, basis = self.model, self._outcome, self._basis
        if model.family.is_linear:
            y = outcome.y - self._offset
            left = y - (basis @ y) @ basis
            left -= (basis @ left) @ basis
            # An exact fit leaves rounding error, which the scale-free tests would take for data.
            is_exact = left @ left <= EXACT * (y @ y)
            return np.zeros_like(left) if is_exact else left, outcome.weights
        start = model.family.start(outcome)
        weights = model.family.derivatives(outcome, start, model.phi).expected
        weights = np.full_like(start, weights.mean())
        fixed = FixedDesign(basis, basis[:0], np.zeros_like(self.rows), 1, weights)
        layout = Layout(self.factors, fixed, RIDGE if model.family.is_discrete else 0.0)
        conditional = Conditional(
            model.family, outcome, layout, model.roots, model.phi, self._offset
        )
        beta = fixed.columns.sums(weights * (start.mean() - self._offset))
        if model.eta is not None and model.family.is_concave:
            start = model.eta.take(self.rows)
        try:
            mode = conditional.mode(start, beta)
        except np.linalg.LinAlgError:
            mode = None
        if mode is None or not mode.converged:
            raise Untestable("the node's model did not converge")
        weights = mode.rows.expected
        if walls := conditional.walls:
            inside = walls.well_inside(mode.eta)
            weights = model.family.derivatives(outcome, inside, model.phi).expected
        return mode.eta - self._offset + mode.rows.score / weights, weights

    @cached_property
    def noise(self) -> Noise:
        """The residuals' covariance on the node's rows."""
        structure, weights = self.model.structure, self._working[1]
        return structure.take(self.rows).noise(weights) if structure else Noise(weights)

    def _is_whole(self, chain: tuple[int, ...]) -> bool:
        """Whether a chain's `Precision` is V⁻¹ itself."""
        return len(chain) == len(self.factors) and self._noise_in(chain) is self.noise

    def _noise_in(self, chain: tuple[int, ...]) -> Noise:
        return self.noise.within(self.factors[chain[0]].codes) if chain else self.noise

    def _precision(self, chain: tuple[int, ...]) -> Precision:
        if chain not in self._precisions:
            factors, roots = [self.factors[f] for f in chain], [self.model.roots[f] for f in chain]
            self._precisions[chain] = Precision(self._noise_in(chain), factors, roots)
        return self._precisions[chain]

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        """V⁻¹X and V⁻¹r, under all the factors."""
        y, noise, chain = self._working[0], self.noise, self.model.hierarchy.chain(ROWS)
        columns = np.concatenate([self._basis, y[None]])
        if self._is_whole(chain):
            solved = self._precision(chain).times(columns)
        else:
            layout = Layout(self.factors, series=noise.series)
            system = System(layout, layout.gram_under(noise), self.model.roots)
            modes = (system.solve(layout.columns.sums(c))[0] for c in noise.times(columns))
            solved = noise.times(columns - np.array([layout.columns.times(b) for b in modes]))
        products = self._basis @ solved.T
        beta = lapack.dgesv(products[:, :-1], products[:, -1])[2]
        return solved[:-1], solved[-1] - beta @ solved[:-1]

    def scores(self) -> Floats | None:
        """Each row's x·(V⁻¹r); None if the node has one outcome or no regressors."""
        y = self._outcome.y
        if not self.kept or (y.min() == y.max() and not self.model.family.is_linear):
            return None
        residuals = self._solved[1]
        return self._basis * residuals if residuals.any() else None

    def per_unit(self, level: int, values: np.ndarray) -> np.ndarray:
        """One value for each unit from `values`, (..., n), that are constant within units."""
        if level == ROWS:
            return values
        return values.take(self.representatives(level), axis=-1)

    def representatives(self, level: int) -> Ints:
        """One row of each unit."""
        rows = np.arange(len(self.rows))
        if level == ROWS:
            return rows
        chosen = np.empty(self.factors[level].n_levels, np.intp)
        chosen[self.factors[level].codes] = rows
        return chosen

    def units(self, level: int) -> UnitScores:
        """The scores and information by unit, on a basis in which X'V⁻¹X = I."""
        if level not in self._units:
            self._units[level] = self._make_units(level)
        return self._units[level]

    def _make_units(self, level: int) -> UnitScores:
        chain = self.model.hierarchy.chain(level)
        precision, whole = self._precision(chain), self._is_whole(chain)
        solved = self._solved[0] if whole else precision.times(self._basis)
        root, failed = lapack.dpotrf(self._basis @ solved.T, 1)
        if failed or not np.isfinite(self._solved[1].sum()):
            raise Untestable("the node's coefficients are not identified")
        whiten = lapack.dtrtri(root, 1)[0]
        x, solved, counts = whiten @ self._basis, whiten @ solved, self.model.counts
        cases = np.ones(len(self.rows)) if counts is None else counts.take(self.rows)
        if level == ROWS:
            links = tuple(Tie(p.codes, p.n_levels, p.values[:, None] * x) for p in precision.parts)
            own = (x * precision.weights)[:, None] * x
            return UnitScores(x * self._solved[1], x[:, None] * solved, own, links, cases)
        codes, size = self.factors[level].codes, self.factors[level].n_levels
        own = shares = outer_sums(x, solved, codes, size)
        links = tuple(
            Tie(self.per_unit(level, p.codes), p.n_levels, outer_sums(p.values, x, codes, size))
            for p in precision.parts[-len(chain) :][chain.index(level) + 1 :]
        )
        for link in links:  # give back what the coarser factors took from `shares`
            totals = sum_stack(link.loadings, link.codes, link.n_groups).take(link.codes, axis=2)
            own = own + np.einsum("qag,qbg->abg", link.loadings, totals)
        scores = group_sums(x * self._solved[1], codes, size)
        return UnitScores(scores, shares, own, links, group_sums(cases[None], codes, size)[0])

    def losses(self, cuts: Cuts) -> Floats:
        """Minus the fall in the generalized RSS when the two sides get their own β."""
        level = int(self.model.hierarchy.levels[cuts.variable])
        units = self.units(level)
        if isinstance(cuts, OrderedCuts):
            values = self.model.variables.values[cuts.variable].take(self.rows)
            by_unit = self.per_unit(level, values)
            order = cuts.order if level == ROWS else by_unit.argsort()
            left = by_unit.take(order).searchsorted(values.take(cuts.order[cuts.ends]), "right")
            scores, variance = (part[..., 0, left - 1] for part in units.along(order[None]))
        else:
            codes, masks = self.per_unit(level, cuts.codes), cuts.masks.astype(float)
            by_level, covariance = units.by_level(codes, len(masks))
            scores, left = by_level @ masks, np.bincount(codes) @ cuts.masks
            variance = np.einsum("albc,lc->abc", covariance @ masks, masks)
        least = 1 if level == ROWS else MIN_GROUPS
        allowed = (left >= least) & (left <= len(units) - least)
        return np.where(allowed, -quadratic_forms(variance, scores), np.inf)

    def objective(self) -> float:
        """The generalized residual sum of squares r'V⁻¹r, on the scale of `gain`."""
        return float(self._working[0] @ self._solved[1]) / self._scale

    def gain(self, children: Sequence[Self], size: float) -> float:
        codes = np.empty(len(self.rows), np.intp)
        for j, child in enumerate(children):
            codes[self.rows.searchsorted(child.rows)] = j
        return joint_form(*self.units(ROWS).by_level(codes, len(children)))[0] / self._scale


def joint_form(scores: Floats, covariance: Floats) -> tuple[float, int]:
    """U'C⁻U and the rank of C, for the levels' scores (r, L) and covariance (r, L, r, L)."""
    values, vectors = np.linalg.eigh(covariance.reshape(scores.size, scores.size))
    kept = values > ZERO_VARIANCE
    return float(((scores.ravel() @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
