"""Permutation importance (Breiman, 2001, section 10), with values moved between whole units."""

from functools import cache, partial

import numpy as np

from glmmtree.arrays import Floats, Ints, group_sums
from glmmtree.models.forest.ensemble import FOLDS, Bag, Ensemble
from glmmtree.models.trend.ridge import Trend
from glmmtree.models.trend.working import Study
from glmmtree.parallel import run_each


def losses(study: Study, eta: Floats) -> Floats:
    """Each row's share of the weighted mean deviance, at η without the offset."""
    problem, weights = study.problem, study.problem.outcome.total_weights
    mu = problem.family.mean(eta + problem.offset)
    deviance = problem.family.unit_deviance(problem.outcome.y, mu, study.phi)
    return deviance * weights / float(weights.sum())


def importance(
    study: Study,
    ensemble: Ensemble,
    units: Ints,
    eta: Floats,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Each variable's rise in the out-of-bag error, and its standard error over units: (m,) each.

    Each round has a permutation of its own, and the change that this makes to the round's
    predictions is added to the whole forest's out-of-bag `eta`.
    """
    count, unit = int(units.max()) + 1, np.empty(study.n_cells, np.intp)
    unit[study.cell] = units
    tasks = []
    for i, bag in enumerate(ensemble.bags):
        if i % FOLDS == 0:
            donors = _donors(unit, count, rng)
        tasks.append(partial(_rises, study, bag, unit, eta, donors))
    rises = np.zeros((len(study.variables.values), count))
    found = run_each(tasks, n_jobs, "Permuting the variables")
    for bag, own in zip(ensemble.bags, found, strict=True):
        rises[:, bag.left_out] += own * FOLDS / len(tasks)
    return rises.sum(axis=1), rises.std(axis=1, ddof=1) * count**0.5


@np.errstate(all="ignore")
def _rises(study: Study, bag: Bag, unit: Ints, eta: Floats, donors: Ints) -> Floats:
    """How much each variable's permutation adds to the loss of each left-out unit: (m, units)."""
    is_out = np.isin(unit, bag.left_out)
    cells, rows = np.flatnonzero(is_out), np.flatnonzero(is_out.take(study.cell))
    held, eta = study.take(rows), eta.take(rows)
    before, rises = losses(held, eta), np.zeros((len(study.variables.values), len(rows)))
    for j, change in _changes(study, bag, cells, donors.take(cells)).items():
        rises[j] = losses(held, eta + held.predictor(change)) - before
    share = held.problem.outcome.total_weights.sum() / study.problem.outcome.total_weights.sum()
    place = bag.left_out.searchsorted(unit.take(cells)).take(held.cell)
    return group_sums(share * rises, place, len(bag.left_out))


def _donors(unit: Ints, count: int, rng: np.random.Generator) -> Ints:
    """For each cell, a random cell of the unit that a permutation gives to its own."""
    sizes, giver = np.bincount(unit), rng.permutation(count).take(unit)
    place: Ints = (sizes.cumsum() - sizes).take(giver) + rng.integers(sizes.take(giver))
    return unit.argsort(kind="stable").take(place)


def _changes(study: Study, bag: Bag, cells: Ints, donors: Ints) -> dict[int, Floats]:
    """For each variable that the bag uses, how the cells' β move with the donors' values."""
    basis, n = study.basis, len(cells)
    changes = {}
    features, columns = study.features.take(cells, axis=1), bag.trend.columns
    for j, own in enumerate(basis.positions):
        uses = ((columns[:2] >= own.start) & (columns[:2] < own.stop)).any(axis=0)
        if uses.any():
            terms = Trend(columns[:, uses], bag.trend.coef[uses])
            features[own] = study.features[own].take(donors, axis=1)
            changes[j] = terms.coefficients(features, basis.n_regressors)
            features[own] = study.features[own].take(cells, axis=1)
            changes[j] -= terms.coefficients(features, basis.n_regressors)
    for grown in bag.trees:
        used = sorted({split.variable for split in grown.tree.splits.values()})
        copies = cache(partial(_copies, study.variables.values, cells, donors, used))
        leaf, _ = grown.tree.route(copies, n * (len(used) + 1))
        *permuted, plain = grown.values[:, leaf.reshape(-1, n)].transpose(1, 0, 2)
        for j, values in zip(used, permuted, strict=True):
            change = changes.setdefault(j, np.zeros((basis.n_regressors, n)))
            change[list(basis.varying)] += values - plain
    return changes


def _copies(values: Floats, cells: Ints, donors: Ints, used: list[int], j: int) -> Floats:
    """Variable j in a copy of the cells for each variable that is permuted, and one for none."""
    column: Floats = values[j].take(
        np.concatenate([donors if k == j else cells for k in [*used, -1]])
    )
    return column
