"""The GLMM tree algorithm of Fokkema & Zeileis (2024), as R's glmertree runs it.

It alternates between growing a tree with the global part as an offset (step 1), and fitting the
mixed model on that tree's leaves (step 2), until the log-likelihood settles.
"""

from dataclasses import replace

import numpy as np

from glmmtree.algorithms.history import History, settled
from glmmtree.algorithms.leaf_regressions import NodeModel, leaf_estimates, regressions
from glmmtree.algorithms.mixed_model import MixedModel
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution, fixed_predictor
from glmmtree.arrays import Floats, Ints
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.residuals import Structure
from glmmtree.models.offset.whitened_node import whitened_regressions
from glmmtree.partition.grow import grow
from glmmtree.partition.instability import InstabilityTest
from glmmtree.partition.tree import Tree
from glmmtree.progress import stage


def fit_offset(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Run the alternation."""
    model = MixedModel(problem, settings)
    working, root = _first_offset(model, settings), problem.root(settings.control)
    structure: Structure | None = None  # as with the random effects, the first tree knows none
    test = InstabilityTest(settings.control, problem.cluster)

    def step_one(iteration: int) -> tuple[Tree, Ints]:
        stage(f"Iteration {iteration}: growing the tree", problem.n)
        return grow(_nodes(problem, working, structure), test, root, settings.control)

    if settings.joint:
        history = History(model, monitor)
        for iteration in range(1, settings.maxit + 1):
            history.add(*step_one(iteration))
            if ending := history.ending(settings.abstol):
                return history.solution(*ending)
            estimates = history.latest().estimates(standard_errors=False)
            working, structure = model.global_predictor(estimates), problem.structure_at(estimates)
            problem = problem.fitted(estimates)
        return history.solution("maxit", 0)

    logliks = [-np.inf, -np.inf]
    for iteration in range(1, settings.maxit + 1):
        tree, leaf = step_one(iteration)
        estimates = _separate_steps(model, problem, working, structure, leaf, len(tree.leaves))
        monitor(iteration, len(tree.leaves), estimates.loglik)
        working, structure = model.global_predictor(estimates), problem.structure_at(estimates)
        problem = problem.fitted(estimates)
        logliks.append(estimates.loglik)
        if ending := settled(logliks, settings.abstol):
            break
    # The tree's own standard errors would treat the predicted random effects as known.
    joint = model.finish(model.fit(leaf, len(tree.leaves)), leaf, len(tree.leaves))
    estimates = replace(
        estimates,
        vcov=joint.vcov,
        factored=joint.factored,
        n_parameters=joint.n_parameters,
        separated=joint.separated,
        on_boundary=joint.on_boundary,
    )
    return Solution(tree, leaf, estimates, iteration, *(ending or ("maxit", 0)))


def offset_nodes(problem: Problem, settings: Settings, leaf: Ints, n_leaves: int) -> NodeModel:
    """The node model, with the global part of a partition as its offset."""
    model = MixedModel(problem, settings)
    estimates = model.fit(leaf, n_leaves).estimates(standard_errors=False)
    working = model.global_predictor(estimates)
    return _nodes(problem.fitted(estimates), working, problem.structure_at(estimates))


def _nodes(problem: Problem, working: Floats, structure: Structure | None) -> NodeModel:
    """The node model of step 1, where `working` is the global part."""
    offset = problem.offset + working
    if structure:
        return whitened_regressions(problem, offset, structure)
    return regressions(problem, offset, problem.family.is_linear)


def _first_offset(model: MixedModel, settings: Settings) -> Floats:
    """Step 0."""
    problem = model.problem
    if problem.start is not None:
        return problem.start
    if not settings.ranefstart:
        return np.zeros(problem.n)
    stage("Fitting the starting model")
    full = settings.ranefstart == "full"
    columns = problem.local if full else np.ones((1, problem.n))
    estimates = model.fit_pooled(columns, problem.offset).estimates(standard_errors=False)
    return model.global_predictor(estimates) + (0 if full else float(estimates.fixed[0]))


def _separate_steps(
    model: MixedModel,
    problem: Problem,
    working: Floats,
    structure: Structure | None,
    leaf: Ints,
    n_leaves: int,
) -> Estimates:
    """Step 2 for ``joint=False``: the global part alone, with the tree's Xβ as its offset."""
    beta = leaf_estimates(problem, leaf, n_leaves, _nodes(problem, working, structure)).fixed
    offset = problem.offset + fixed_predictor(beta, problem.local, problem.shared[:0], leaf)
    # Global effects that are not centred need an intercept, which then joins the leaves' own.
    n_intercepts = 1 if len(problem.shared) and (problem.local[0] == 1).all() else 0
    fit = model.fit_pooled(problem.local[:n_intercepts], offset)
    estimates = fit.estimates(standard_errors=False)
    beta[:: len(problem.local)] += estimates.fixed[:n_intercepts].sum()
    return replace(estimates, fixed=np.concatenate([beta, estimates.fixed[n_intercepts:]]))
