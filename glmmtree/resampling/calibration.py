"""Intervals that allow for the search, from trees grown on bootstrap samples."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.algorithms.solve import estimate
from glmmtree.arrays import Ints, group_rows, is_constant_within, renumber
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.fit import Fit, contents
from glmmtree.inference.replicates import Calibration, Replicate
from glmmtree.interface.settings import count, seed_of
from glmmtree.resampling.attempts import run_all
from glmmtree.resampling.model import Model, remarks, training_of, warn_of_given_start
from glmmtree.resampling.units import Units, choose_units

_FEWEST_UNITS = 5
_FEWEST_RESAMPLES = 20


def calibrate(
    fit: Fit,
    n: int = 200,
    random_state: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    *,
    by: Any = None,
) -> Fit:
    """Widen a tree's intervals so that they allow for the search that found it.

    Whole subjects are resampled and the tree is grown again. Its estimates are set against those
    of the same splits on the original rows, and the 95% point of those errors replaces Student's
    (Loh, 1987). This cannot rescue a false split, so check the splits first.

    Parameters
    ----------
    fit
        A tree that still has its data.
    n
        The number of resamples.
    random_state, n_jobs, by
        As for `cross_validate`.

    Returns
    -------
    Fit
        The same tree, estimates and standard errors, with wider intervals and larger p-values in
        every table and plot. Its leaves can be compared, and it can be saved.

    Examples
    --------
    >>> from glmmtree import calibrate
    >>> honest = calibrate(fit, n=20, random_state=1)
    >>> bool((honest.confint()["lower"] <= fit.confint()["lower"]).all())
    True
    """
    training, (record, _, function) = training_of(fit, "calibrate()"), contents(fit)
    if not record.is_tree:
        raise GLMMTreeError(
            f"calibrate() allows for the search for splits, and {record.function}() makes none. "
            "Its intervals hold as they are."
        )
    n, rng = count({"n": n}, "n"), np.random.default_rng(seed_of(random_state))
    units = choose_units(record, training, by, _FEWEST_UNITS)
    structure = training.problem.structure
    if structure and structure.series and not structure.series.lies_within(units.codes):
        raise GLMMTreeError(
            f"With `correlation`, calibrate() must resample whole subjects, but the {units} part "
            "them. Name the subjects, or groups of them, in `by`."
        )
    # A resample adds its own chance to the sample's, which doubles the test statistics of noise,
    # and so about squares their p-values. At the fit's own alpha it would split far too readily.
    control = replace(record.settings.control, alpha=record.settings.control.alpha**2)
    model = Model.near(record, training)
    model = replace(model, settings=replace(model.settings, control=control))
    warn_of_given_start([model])
    k, g = len(record.encoding.local_names), len(record.encoding.shared_names)
    tasks = [partial(_replicate, model, units, k, g, seed_of(rng)) for _ in range(n)]
    replicates = [each for each in run_all(tasks, n_jobs, "Calibrating") if each is not None]
    if record.tree.splits:
        # Given that this tree has split, the trees that did not are no guide to its errors.
        replicates = [each for each in replicates if len(each.errors) > k + g]
    if not replicates:
        raise GLMMTreeError(
            "No resampled tree has a split, so there is nothing to calibrate by. Raise `n`, and "
            "see stability() for whether this tree's splits are real."
        )
    if len(replicates) < _FEWEST_RESAMPLES:
        warn(f"Only {len(replicates)} resamples are usable, too few for a 95% point. Raise `n`.")
    calibration = Calibration(tuple(replicates), k, g)
    return Fit(replace(record, calibration=calibration), training, function)


def _replicate(
    model: Model, units: Units, k: int, g: int, seed: int
) -> tuple[Replicate, list[str]]:
    """For k coefficients in each leaf, and g global ones."""
    whole = model.problem
    rows = bootstrap(whole, units, np.random.default_rng(seed))
    drawn = Model(rows, replace(model.settings, standard_errors=True))
    solution = drawn.solve(np.arange(drawn.problem.n), seed)
    found, n_leaves = solution.estimates, len(solution.tree.leaves)
    leaf, _ = solution.tree.route(whole.variables.unfilled, whole.n)
    named = slice(n_leaves * k + g)
    fixed, truth = found.fixed[named], estimate(whole, model.settings, leaf, n_leaves).fixed[named]
    errors = fixed - truth
    # Where a resample lacks a level, the leaf's other coefficients change their meaning.
    unlike = (np.isnan(fixed) != np.isnan(truth))[: n_leaves * k].reshape(-1, k).any(axis=1)
    unlike[[j for j in found.separated if j >= 0]] = True
    errors[: n_leaves * k][unlike.repeat(k)] = np.nan
    return Replicate(errors, found.vcov[named, named]), remarks(solution)


def bootstrap(problem: Problem, units: Units, rng: np.random.Generator) -> Problem:
    """Draw units with replacement, within their strata."""
    strata = np.zeros(units.count, np.intp) if units.strata is None else units.strata
    pools = group_rows(strata, strata.max() + 1)
    return of_units(problem, units, np.concatenate([rng.choice(pool, len(pool)) for pool in pools]))


def of_units(problem: Problem, units: Units, drawn: Ints) -> Problem:
    """The problem on the rows of the units `drawn`. A unit's copies are different groups."""
    members = group_rows(units.codes, units.count)
    rows = np.concatenate([members[unit] for unit in drawn])
    copy = np.arange(len(drawn)).repeat([len(members[unit]) for unit in drawn])

    def apart(codes: Ints) -> Ints:
        size = int(codes.max()) + 1
        if is_constant_within(units.codes, codes, size):
            return renumber(copy * size + codes.take(rows), len(drawn) * size)[0]
        return renumber(codes.take(rows), size)[0]

    sample, factors = problem.take(rows), []
    for factor, old in zip(sample.factors, problem.factors, strict=True):
        codes = apart(old.codes)
        factors.append(replace(factor, codes=codes, n_levels=int(codes.max()) + 1))
    cluster = None if problem.cluster is None else apart(problem.cluster)
    structure = sample.structure
    if structure and problem.structure and problem.structure.subjects is not None:
        structure = replace(structure, subjects=apart(problem.structure.subjects))
    return replace(sample, factors=tuple(factors), cluster=cluster, structure=structure)
