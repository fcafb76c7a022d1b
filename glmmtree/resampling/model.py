"""A fit reduced to what a worker needs to repeat it on some of its rows."""

from dataclasses import dataclass, replace

from glmmtree.algorithms.problem import Problem, Settings, Solution
from glmmtree.algorithms.solve import solve
from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.fit import Fit, contents
from glmmtree.results.record import Record, Training


def training_of(fit: Fit, purpose: str) -> Training:
    """The data of a fit that can be resampled."""
    if not isinstance(fit, Fit):
        raise GLMMTreeError(
            f"{purpose} takes a fitted model, such as lmertree returns, not a {type(fit).__name__}."
        )
    record, training, _ = contents(fit)
    return resampled_rows(record, training, purpose)


def resampled_rows(record: Record, training: Training | None, purpose: str) -> Training:
    """The `training` rows, if the fit can be repeated on some of them."""
    if record.refitted:
        raise GLMMTreeError(
            f"{purpose} repeats the search for splits, but this model came from refit(), which "
            "made none. Use the original fit, or fit.update(data=...) to search in other data."
        )
    if training is None:
        raise GLMMTreeError(
            f"{purpose} needs the training data, and this model was saved without it. Save with "
            "data=True, or fit it again with fit.update(data=...)."
        )
    if record.pruned:
        warn(
            "Resampling repeats the search for splits, but not prune(), so it describes the tree "
            'before pruning. A tree from method="marginal" needs no pruning.'
        )
    return training


@dataclass(frozen=True)
class Model:
    """Arrays and settings. It holds no formula or data frame, so it travels cheaply."""

    problem: Problem
    settings: Settings

    @classmethod
    def near(cls, record: Record, training: Training) -> "Model":
        """For resamples that may lean on the fit, because none of them is scored on its rows."""
        near = record.estimates if record.estimates.converged else None
        settings = replace(record.settings, rough=True, near=near, standard_errors=False)
        return cls(training.problem, settings)

    def solve(self, rows: Ints, seed: int) -> Solution:
        """Fit on some rows. `seed` drives `mtry`."""
        problem, settings = self.problem.take(rows), self.settings
        check_rows(problem)
        if problem.start is not None:  # see `warn_of_given_start`
            problem, settings = replace(problem, start=None), replace(settings, ranefstart=True)
        if settings.control.mtry is not None:
            settings = replace(settings, control=replace(settings.control, seed=seed))
        return solve(problem, settings)


def warn_of_given_start(models: list[Model]) -> None:
    """Starting offsets usually come from a model of all the outcomes, held-out ones included."""
    if any(model.problem.start is not None for model in models):
        warn(
            "The values given as `ranefstart` may carry information from the rows that a resample "
            "leaves out, so each resample estimates its own, as with ranefstart=True."
        )


def check_rows(problem: Problem) -> None:
    """What the fitting functions check in the whole data, and a part of it may yet lack."""
    if problem.outcome.y.min() == problem.outcome.y.max():
        raise GLMMTreeError("the response is constant in the training rows")
    for factor in problem.factors:
        if factor.n_levels < 2:
            raise GLMMTreeError("a grouping factor has only one group in the training rows")
        if factor.n_levels == problem.n and problem.family.is_normal:
            raise GLMMTreeError("every group of a grouping factor has only one training row")


def remarks(solution: Solution) -> list[str]:
    """The reasons to distrust one resample's fit."""
    found = {
        "the fit did not converge, but cycled between trees": solution.ending == "cycle",
        "the fit did not converge": solution.ending == "maxit" or not solution.estimates.converged,
        "some coefficients are infinite in truth (separation)": solution.estimates.separated,
        "the tests could not run in some node": any(node.note for node in solution.tree.nodes),
    }
    return [remark for remark, applies in found.items() if applies]
