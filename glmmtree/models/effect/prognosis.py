"""The prognosis: how the coefficients outside the effect vary with the partitioning variables.

Two trends are fitted. One is of each of the effect's columns, whose residual then takes the
column's place in the search. The other is of the response, beside those residuals. An error in
either trend alone then leaves the tests valid (Robinson, 1988).

The search uses the trends as they are, shrunken, which gives it the most power. The final model has
the directions that the shrinkage left standing as global columns of its own, so that the leaves'
standard errors allow for them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Bools, Floats, Ints, group_sums, orthonormalise
from glmmtree.families import LINEAR, Outcome
from glmmtree.models.trend.basis import ForestBasis, Interpolant
from glmmtree.models.trend.ridge import Smooth, fit_smooth
from glmmtree.models.trend.trials import by_outcome
from glmmtree.models.trend.working import Study, distinct, pooled_model

#: The log Bayes factor from which the variables count as predicting one of the effect's columns.
#: Under randomisation it is seldom above 2, and centring on a chance trend would cost power.
_EVIDENCE = 5.0
_KEPT = 0.5  # a direction is fitted if the ridge kept this share of it, and is otherwise left out


@dataclass(frozen=True)
class Prognosis:
    """r global columns, each a sum of p terms c·(φᵢ(u)φⱼ(u) - the leaf's mean of that)·ψₐ(x).

    So a leaf's coefficients are the averages of its rows' own.

    Attributes
    ----------
    tables : tuple of Interpolant
        The φ after the constant, by partitioning variable.
    transform : (k, a)
        From the node model's columns to the ψ.
    terms, loadings : (3, p), (r, p)
        The i, j and a; and the c.
    centres : (L, p)
    is_assigned : bool
        Whether the variables predict the effect's columns, as they do where arms were not drawn.
    """

    tables: tuple[Interpolant, ...]
    transform: Floats
    terms: Ints
    loadings: Floats
    centres: Floats
    is_assigned: bool

    def _products(self, values: Floats) -> tuple[Floats, Ints]:
        """φᵢφⱼ, (p, cells), from the partitioning variables, (m, n); and each row's cell.

        A cell holds the rows with the same values, such as a subject's visits.
        """
        first, cell = distinct(values)
        functions = [table(x) for table, x in zip(self.tables, values[:, first], strict=True)]
        features = np.concatenate([np.ones((1, len(first))), *functions])
        return features[self.terms[0]] * features[self.terms[1]], cell

    def columns(self, local: Floats, values: Floats, leaf: Ints) -> Floats:
        """(r, n), for rows with the node model's columns `local`, (k, n)."""
        products, cell = self._products(values)
        columns = np.zeros((len(self.loadings), len(leaf)))
        for a, regressor in enumerate(self.transform.T @ local):
            own = self.terms[2] == a
            by_cell = self.loadings[:, own] @ products[own]
            by_leaf = self.loadings[:, own] @ self.centres[:, own].T
            columns += (by_cell.take(cell, axis=1) - by_leaf.take(leaf, axis=1)) * regressor
        return columns

    def centred(self, problem: Problem, leaf: Ints, n_leaves: int) -> "Prognosis":
        """With the means of the given leaves."""
        products, cell = self._products(problem.variables.values)
        counts = np.zeros((n_leaves, products.shape[1]))
        np.add.at(counts, (leaf, cell), problem.outcome.trials)
        sizes = counts.sum(axis=1, keepdims=True)
        return replace(self, centres=counts @ products.T / np.maximum(sizes, 1))

    def added_to(self, problem: Problem, leaf: Ints) -> Problem:
        """The problem with these columns after its global ones."""
        columns = self.columns(problem.local, problem.variables.values, leaf)
        return replace(problem, shared=np.concatenate([problem.shared, columns]))


def find_prognosis(problem: Problem, is_effect: Bools) -> tuple[Prognosis, Problem]:
    """The prognosis, not yet centred, and the problem in which to search for splits."""
    trials, rows = by_outcome(problem)
    others = replace(trials, local=trials.local[~is_effect])
    basis = ForestBasis.of(
        others.local, others.shared, others.variables, False, trials.outcome.trials
    )
    units = np.arange(trials.n) if trials.subjects is None else trials.subjects
    study = Study.of(others, basis, units, _dispersion(problem))

    centred, assignments = trials.local.copy(), []
    for j in np.flatnonzero(is_effect):
        smooth = _trend_of(trials.local[j], study, units)
        if smooth is not None and smooth.evidence > _EVIDENCE:
            centred[j] -= smooth.varying
            assignments.append(smooth)
    response = _trend_of_response(study, centred[is_effect])

    transform = np.zeros((len(is_effect), basis.n_local))
    transform[~is_effect] = basis.transform[: len(others.local), : basis.n_local]
    directions = [response.directions(_KEPT), *(each.coef[None] for each in assignments)]
    terms = np.hstack([each.terms for each in (response, *assignments)])
    no_centres = np.zeros((1, terms.shape[1]))
    found = Prognosis(
        basis.tables, transform, terms, block_diag(*directions), no_centres, bool(assignments)
    )

    first = np.unique(rows, return_index=True)[1]
    search = replace(problem, local=centred[:, first])
    if problem.family.link not in problem.family.safe_links:
        # The trend is on another link's scale, so only its directions are of use.
        return found, replace(search, shared=found.added_to(problem, np.zeros_like(first)).shared)
    # The trend is of the mean over groups. As a column it is rescaled for the typical group.
    return found, replace(search, shared=np.vstack([problem.shared, response.varying[first]]))


def _dispersion(problem: Problem) -> float:
    return pooled_model(problem).dispersion if problem.family.dispersion == "shape" else 1.0


def _trend_of(column: Floats, study: Study, units: Ints) -> Smooth | None:
    """That of one of the effect's columns, by least squares; None if there is nothing to explain.

    Where a subject's rows share their arm, they are no more evidence than one row. The residual
    variance is multiplied by that design effect (Kish, 1965).
    """
    problem, trials = study.problem, study.problem.outcome.trials
    root = np.sqrt(trials)
    basis = orthonormalise(study.regressors * root)[0]
    left = column - (basis @ (column * root)) @ basis / root
    variance = np.average(left**2, weights=trials)
    if variance <= np.finfo(float).eps * column.var() or not column.var():
        return None
    scores = study.regressors[: study.basis.n_local] * left
    by_unit = np.square(group_sums(scores * trials, units, int(units.max()) + 1)).sum(axis=1)
    design_effect = max(1.0, float(np.nanmax(by_unit / (scores**2 @ trials))))
    outcome = Outcome(column, trials, np.ones(problem.n))
    plain = replace(problem, family=LINEAR, outcome=outcome, offset=np.zeros(problem.n))
    return fit_smooth(
        replace(study, problem=plain, factors=[], scale=design_effect * variance), "smooth"
    )


def _trend_of_response(study: Study, effect: Floats) -> Smooth:
    """Beside the `effect`'s columns, which are not shrunk, with the variances that it leaves."""
    problem = replace(study.problem, shared=np.concatenate([study.problem.shared, effect]))
    family = problem.family
    if family.link not in family.safe_links:  # its means could leave their range
        safe = replace(family, link=family.safe_links[0])
        problem = replace(problem, family=safe, offset=np.zeros(problem.n))
    basis = study.basis.with_columns(problem.local, problem.shared, problem.outcome.trials)
    regressors = basis.regressors(problem.local, problem.shared)
    study = replace(study, problem=problem, basis=basis, regressors=regressors).with_variances(None)
    return fit_smooth(study.with_variances(fit_smooth(study, "smooth").eta), "smooth")
