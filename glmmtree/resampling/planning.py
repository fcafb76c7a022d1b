"""How often a study of some size would find a fitted tree again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.fit import Fit, contents
from glmmtree.interface.settings import count, seed_of
from glmmtree.partition.tree import Tree
from glmmtree.report.table import ResultTable, titled
from glmmtree.resampling.attempts import run_all
from glmmtree.resampling.calibration import of_units
from glmmtree.resampling.model import Model, remarks, training_of, warn_of_given_start
from glmmtree.resampling.units import ROWS, Units
from glmmtree.results.record import Record, Training, subjects
from glmmtree.results.simulate import draw_outcome

_SHARES = ["any_split", "first_split", "same_tree"]


def power(
    fit: Fit,
    subjects: int | Sequence[int] | None = None,
    n: int = 200,
    random_state: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
) -> ResultTable:
    """Estimate how often a study of each size would find this tree, were the fit true.

    Subjects are drawn with replacement, with their covariates and visits. They get new random
    effects and outcomes from the fit, and the tree is grown again with the same settings. A
    pilot's effects are too large on average, so the shares are optimistic.

    Parameters
    ----------
    fit
        A tree that still has its data.
    subjects
        One size or several; by default the fit's own. They count the groups of `cluster`, or else
        those of the finest grouping factor, or else rows. Larger groups, such as schools, stay as
        many as they are.
    n
        The number of simulated studies of each size.
    random_state, n_jobs
        As for `cross_validate`.

    Returns
    -------
    ResultTable
        A row for each number of `subjects`, with the shares of studies that had `any_split`, the
        variable of the fit's `first_split` at the root, and the `same_tree`: the same variables
        in the same places, at any cuts. `studies` counts those that could be fitted.

    Examples
    --------
    >>> from glmmtree import power
    >>> power(fit, subjects=[50, 100], n=5, random_state=1).columns.tolist()
    ['subjects', 'any_split', 'first_split', 'same_tree', 'studies']
    """
    training, record = training_of(fit, "power()"), contents(fit).record
    if not record.is_tree:
        raise GLMMTreeError(
            f"power() says how often splits are found, and {record.function}() seeks none. Give "
            "it a tree."
        )
    units, n = _units(record, training), count({"n": n}, "n")
    sizes, seed = _sizes(units.count if subjects is None else subjects), seed_of(random_state)
    model = Model.near(record, training)
    warn_of_given_start([model])
    truth = replace(record, sensitivity=None, calibration=None)  # which workers do not need
    # A size's studies depend on the seed alone, and not on which other sizes are asked for.
    tasks = [
        partial(_study, truth, model, units, size, (seed, size, i))
        for size in sizes
        for i in range(n)
    ]
    found = run_all(tasks, n_jobs, "Simulating studies", has_by=False)
    rows = []
    for j, size in enumerate(sizes):
        done = [each for each in found[j * n : (j + 1) * n] if each is not None]
        shares = np.mean(done, axis=0) if done else np.full(len(_SHARES), np.nan)
        rows.append((size, *shares, len(done)))
    table = pd.DataFrame(rows, columns=["subjects", *_SHARES, "studies"])
    return titled(table, "Power to find the tree", _notes(record, units, n), None)


def _sizes(given: object) -> list[int]:
    sizes = list(np.ravel(np.array(given, dtype=object)))
    if not sizes:
        raise GLMMTreeError("`subjects` is empty. Give one size or several, such as [100, 200].")
    return [count({"subjects": size}, "subjects", least=2) for size in sizes]


def _units(record: Record, training: Training) -> Units:
    problem = training.problem
    found = subjects(problem, record.encoding, record.arguments.get("cluster"))
    units = Units(*found) if found else Units(ROWS, np.arange(problem.n))
    series = problem.structure and problem.structure.series
    if series and not series.lies_within(units.codes):
        raise GLMMTreeError(
            f"With `correlation`, power() must draw whole subjects, but the {units} part them. "
            "Fit the tree with the subjects as `cluster`."
        )
    if found and not problem.factors:
        warn(
            f"{record.function}() has no random effects, so a cluster's simulated rows are "
            "independent, and the power may be far off. Use lmertree or glmertree."
        )
    return units


def _study(
    record: Record, model: Model, units: Units, size: int, seed: tuple[int, ...]
) -> tuple[tuple[float, ...], list[str]]:
    """Whether one simulated study counts for each of the shares."""
    rng = np.random.default_rng(seed)
    problem = of_units(model.problem, units, rng.integers(units.count, size=size))
    leaf, _ = record.tree.route(problem.variables.unfilled, problem.n)
    problem = replace(problem, outcome=draw_outcome(record, problem, leaf, rng))
    solution = Model(problem, model.settings).solve(np.arange(problem.n), seed_of(rng))
    true, grown = _shape(record.tree), _shape(solution.tree)
    same_root = grown[0][0] == true[0][0] if record.tree.splits else np.nan
    return (bool(solution.tree.splits), same_root, grown == true), remarks(solution)


def _shape(tree: Tree) -> list[tuple[int | None, int]]:
    """Each node's variable and its number of children, depth first."""
    return [
        (node.split.variable if node.split else None, len(node.children)) for node in tree.nodes
    ]


def _notes(record: Record, units: Units, n: int) -> list[str]:
    notes = [
        f"Each size has {n} studies, simulated from the fit and drawn from its {units}. A share's "
        f"standard error is at most {0.5 / n**0.5:.3f}.",
        "A pilot's effects are too large on average, because the search chose the splits that "
        "looked largest. So these shares are optimistic: plan for more subjects than they suggest.",
    ]
    if not record.tree.splits:
        notes[1] = "The fit has no split, so `any_split` is the rate of false splits, and no power."
    return notes
