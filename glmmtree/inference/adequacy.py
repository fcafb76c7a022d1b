"""Score tests of a fitted model's assumptions, calibrated by draws that are not refitted.

Each draw is reduced to its residuals as the data is, with new fixed effects and modes but the
fit's variances. Those variances were chosen to suit the data and not the draws, so each statistic
is regressed on their scores over the draws. What is left does not depend on them to first order:
it is Neyman's (1959) C(α) statistic, with its moments found by simulation.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints, group_sums
from glmmtree.families import Family, Outcome
from glmmtree.inference.simulation import Population
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.residuals import Noise
from glmmtree.mixed.system import Layout, System

_DRAWS = 200  # besides one for each statistic and score
_STEPS = 3  # of Fisher scoring, from the data. The draws get the same, so it need not converge
_NUDGE = 1e-4  # for a derivative by a difference
_CONSTANT = 1e-10  # as a share of its mean: the SD that rounding gives a constant
_NOTHING = 1e-5  # as a share of a statistic's SD: what rounding leaves of one that is explained


class Reduced(NamedTuple):
    """One response's residuals, each (n,), and the `controls` that stand for the estimates.

    `white` are standardised and freed of the model's correlation, and `spread` has the rows' scores
    for the logarithm of their dispersion.
    """

    y: Floats
    white: Floats
    spread: Floats
    controls: Floats


class Reducer:
    """Finds the residuals of any response on the rows of a linearised problem.

    Parameters
    ----------
    phi
        The pooled dispersion.
    cells : (n,)
        Codes of the rows that share an estimated dispersion.
    owners : (n,)
        Codes of the rows that share the random effects' covariance and the residuals' ρ.
    """

    def __init__(
        self, problem: Problem, population: Population, phi: float, cells: Ints, owners: Ints
    ) -> None:
        self.population, self._problem, self._phi = population, problem, phi
        self._cells, self._owners = cells, owners
        leaf, n = population.leaf, problem.n
        self._noise = replace(
            population.noise, weights=population.noise.weights / population.dispersion
        )
        factors = [Factor(b.codes, b.values, b.n_levels, ()) for b in population.loadings]
        # The equations need a factor, so a model without one gets a single effect that is 0.
        factors = factors or [Factor(np.zeros(n, np.intp), np.zeros((1, n)), 1, ())]
        fixed = FixedDesign(problem.local, problem.shared, leaf, int(leaf.max()) + 1, np.ones(n))
        self._layout = Layout(factors, fixed, series=self._noise.series)
        self._roots = [np.eye(len(factor.values)) for factor in factors]
        self._linear = self._system(self._noise) if population.family.is_linear else None

    def _system(self, noise: Noise) -> System:
        return System(self._layout, self._layout.gram_under(noise), self._roots)

    def _smooth(self, system: System, weighted: Floats) -> Floats:
        """Xβ + Zb, given R⁻¹ times the working response."""
        columns = self._layout.columns
        return columns.times(system.solve(columns.sums(weighted))[0])

    def __call__(self, y: Floats) -> Reduced:
        if self._linear:
            white, score, spread, controls = self._of_linear(self._linear, y)
        else:
            white, score, spread, controls = self._of_curved(replace(self._problem.outcome, y=y))
        if self.population.family.dispersion:
            controls.append(np.bincount(self._cells, spread).astype(float))
        # The score of a covariance has the products of the groups' Z'V⁻¹r.
        for factor in self.population.factors:
            sums, owner = factor.sums(score), np.zeros(factor.n_levels, np.intp)
            owner[factor.codes] = self._owners
            first, second = np.triu_indices(len(sums))
            if len(sums):
                products = sums[first] * sums[second]
                controls.append(group_sums(products, owner, int(owner.max()) + 1).ravel())
        return Reduced(y, white, spread, np.concatenate(controls))

    def _of_linear(self, system: System, y: Floats) -> tuple[Floats, Floats, Floats, list[Floats]]:
        noise, y = self._noise, y - self.population.eta
        residual = y - self._smooth(system, noise.times(y))
        score, controls = noise.times(residual), []
        if noise.lags is not None and noise.lags.any():  # the score of ρ has r'V⁻¹(∂R/∂ρ)V⁻¹r
            nudged = replace(noise, lags=noise.lags * np.abs(noise.lags) ** _NUDGE)
            change = nudged.solve(score[None])[0] - residual
            controls.append(np.bincount(self._owners, score * change).astype(float))
        return noise.whiten(residual), score, score * residual, controls

    def _of_curved(self, outcome: Outcome) -> tuple[Floats, Floats, Floats, list[Floats]]:
        family, phi, centre = self.population.family, self._phi, self.population.eta
        eta = family.start(outcome)
        for _ in range(_STEPS):
            rows = family.derivatives(outcome, eta, phi)
            system = self._system(Noise(rows.expected))
            eta = centre + self._smooth(system, rows.expected * (eta - centre) + rows.score)
            if walls := family.walls(outcome, phi):
                eta = walls.clip(eta)
        rows = family.derivatives(outcome, eta, phi)

        def loss(family: Family, phi: float) -> Floats:
            return family.misfit(outcome, eta, phi) + family.constant(outcome, phi)

        spread = np.zeros(len(eta))
        if family.dispersion:
            spread = loss(family, phi) - loss(family, phi * (1 + _NUDGE) + _NUDGE**2)
        moves = _NUDGE * np.eye(len(family.free))
        own = [(loss(family.at(family.free + m), phi) - loss(family, phi)).sum() for m in moves]
        # Under a link the residuals' distribution depends on the level of η too.
        level = [eta.sum(), eta @ (centre - centre.mean()), rows.expected.sum(), system.log_det]
        return rows.score / np.sqrt(rows.expected), rows.score, spread, [np.array(own + level)]


class Verdict(NamedTuple):
    """Of d statistics together: their `observed` values, and what the model expects, each (d,).

    `chi_square` and `p_value` are NaN if the estimates leave the statistics no freedom.
    """

    observed: Floats
    expected: Floats
    sd: Floats
    chi_square: float
    p_value: float

    @property
    def z(self) -> Floats:
        """Each departure in SDs; 0 for a statistic that the estimates determine."""
        return (self.observed - self.expected) / np.where(self.sd > 0, self.sd, np.inf)


Statistic = Callable[[Reduced], Floats]


def judge(
    reducer: Callable[[Floats], Reduced],
    population: Population,
    y: Floats,
    statistics: Mapping[str, Statistic],
    rng: np.random.Generator,
) -> dict[str, Verdict]:
    """Set each statistic of the response `y` against its values in draws from the model.

    Raises `numpy.linalg.LinAlgError` if the residuals cannot be found.
    """

    def measure(response: Floats) -> list[Floats]:
        reduced = reducer(response)
        return [reduced.controls, *(statistic(reduced) for statistic in statistics.values())]

    first = measure(y)
    draws = population.draws(rng, _DRAWS + sum(map(len, first)))
    rows = chain([first], map(measure, draws))
    controls, *values = (np.array(each, float) for each in zip(*rows, strict=True))
    if not all(np.isfinite(each).all() for each in (controls, *values)):
        raise np.linalg.LinAlgError
    mean, sd = controls[1:].mean(axis=0), controls[1:].std(axis=0)
    controls = (controls - mean) / np.where(sd > _CONSTANT * np.abs(mean), sd, np.inf)
    return {name: _verdict(each, controls) for name, each in zip(statistics, values, strict=True)}


def _verdict(values: Floats, controls: Floats) -> Verdict:
    """`values`, (1 + B, d), and centred `controls`, (1 + B, c), start with the data's row."""
    n_draws, raw_sd = len(values) - 1, values[1:].std(axis=0)
    left = values - values[1:].mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(controls[1:], left[1:], rcond=_NOTHING)
    left -= controls @ slopes
    df = n_draws - int(rank) - 1
    sd = np.sqrt((left[1:] ** 2).sum(axis=0) / df)
    sd[sd <= _NOTHING * raw_sd] = 0
    found = Verdict(values[0], values[0] - left[0], sd, np.nan, np.nan)
    if (left[0, raw_sd == 0] != 0).any():  # such as zeros, where no draw has any
        return found._replace(chi_square=np.inf, p_value=1 / (n_draws + 1))
    if not sd.any():
        return found
    scaled = left[:, sd > 0] / raw_sd[sd > 0]
    spread, axes = np.linalg.eigh(scaled[1:].T @ scaled[1:] / df)
    kept = spread > max(_NOTHING**2, _NOTHING * spread.max())
    distance, d = ((scaled @ axes[:, kept]) ** 2 / spread[kept]).sum(axis=1), int(kept.sum())
    # Hotelling's T² reaches beyond the draws, and their own tail guards against skewness.
    smooth = fdtrc(d, df - d + 1, distance[0] * (df - d + 1) / (d * df))
    counted = np.mean(distance[1:] * n_draws / df >= distance[0])
    return found._replace(chi_square=float(distance[0]), p_value=float(max(smooth, counted)))
