"""Non-linear growth curves as a kind of model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast
from zlib import crc32

import numpy as np

from glmmtree.algorithms.history import History
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula.encoding import fixed_columns
from glmmtree.formula.parts import CurvePart
from glmmtree.inference.averages import Rows
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.models.marginal.iteration import MarginalSearch, settle
from glmmtree.models.marginal.kind import Marginal
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.models.nonlinear.curve import GrowthCurve, Spread, Surface, root_of
from glmmtree.models.nonlinear.estimator import (
    CurveFacts,
    CurveModel,
    linearise,
    resettle,
    surface_of,
)
from glmmtree.models.nonlinear.penalised import Penalised, Position
from glmmtree.partition.grow import grow
from glmmtree.partition.tree import Tree
from glmmtree.results.cautions import remedies, where_in
from glmmtree.results.predictor import Located
from glmmtree.results.record import Record, Training
from glmmtree.storage.json_values import Field, Part, fields

SAVED = {
    "values": Field("values", float, ("coefficients",)),
    "undetermined": Field("undetermined", [int]),
    "unreached": Field("unreached", [int]),
}


@dataclass(frozen=True)
class Nonlinear(Marginal):
    """The marginal method on the linearised model, linearised again after each refit.

    A problem's `local` columns are the curve's inputs, and its random effects have no columns until
    it is `linearised`. Each fit has an instance of its own, with its curve and the user's `start`.
    """

    part: CurvePart | None = None
    start: Mapping[str, float] = field(default_factory=dict, hash=False)

    titles: ClassVar = {
        "nlmer": "Non-linear mixed model",
        "nlmertree": "Non-linear mixed model tree",
    }

    @property
    def curve(self) -> GrowthCurve:
        assert self.part is not None
        return GrowthCurve(self.part)

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        leaf = np.zeros(problem.n, np.intp)
        if not len(problem.variables.values):
            return Solution(Tree.stump(problem.n), leaf, self.estimate(problem, settings, leaf, 1))
        history = History(CurveModel(self.curve, problem, self.start), monitor, first_iteration=0)

        def next_tree(tree: Tree, leaf: Ints) -> tuple[Tree, Ints]:
            search = MarginalSearch(self.linearised(problem, history.latest(), leaf), settings)
            model = search.node_model(search.model.fit(leaf, len(tree.leaves)))
            return grow(model, search.test, search.root, settings.control)

        return settle(history, next_tree, problem.n, settings.maxit)

    def estimate(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Estimates:
        model = CurveModel(self.curve, problem, self.start)
        return model.finish(model.fit(leaf, n_leaves), leaf, n_leaves)

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> MarginalModel:
        linear = self.linearised(problem, self.estimate(problem, settings, leaf, n_leaves), leaf)
        return super().node_model(linear, settings, leaf, n_leaves)

    def linearised(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Problem:
        return linearise(self.curve, problem, estimates, leaf)

    def surface(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Surface:
        return surface_of(self.curve, problem.local, estimates, leaf)

    def relinearised(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Problem:
        return self.linearised(problem, resettle(self.curve, problem, estimates, leaf), leaf)

    def spanned(self, record: Record, training: Training) -> Problem:
        """Numbers in general position stand for each parameter's gradient in this very curve."""
        curve, problem = self.curve, training.problem
        texts = (f"{each} in {curve.part.expression.text}" for each in curve.part.parameters)
        generators = (np.random.default_rng(crc32(text.encode())) for text in texts)
        gradient = np.array([each.standard_normal(problem.n) for each in generators])
        local, shared = curve.columns(problem.local, gradient)
        factor = replace(problem.factors[0], values=gradient[curve.random])
        return replace(problem, local=local, shared=shared, factors=(factor,))

    def predictor(self, record: Record, located: Located) -> Rows:
        curve, group = self.curve, record.encoding.groups[0]
        inputs = fixed_columns(record.encoding.formula, located.evaluator)[0].values
        surface = surface_of(curve, inputs, record.estimates, located.leaf)
        codes, is_seen = _seen_effects(record, located)
        effects = record.estimates.random[0].modes.take(codes, axis=1) * is_seen
        eta, gradient = surface.averaged(effects, ~is_seen & located.integrates)
        is_lacking = np.isnan(surface.typical).any(axis=0)
        if curve.part.by and (count := np.sum(is_lacking & ~np.isnan(inputs).any(axis=0))):
            warn(f"{count} rows have a level of {curve.part.by!r} without estimates, giving NaN.")
        lost = ~np.isfinite(eta) & ~is_lacking
        if lost.any():
            what = "average over the random effects" if located.integrates else "value"
            warn(
                f"The curve has no {what} in {lost.sum()} rows, giving NaN: it is infinite or "
                "undefined there for some subjects. A parameter that must be positive is safer as "
                "exp() of another."
            )
        eta, gradient = np.where(lost, np.nan, eta), np.where(lost, np.nan, gradient)
        z = gradient[curve.random]
        seen = Factor(codes, np.where(is_seen, z, 0), len(group.levels), ())

        warp = Spread(surface, effects, ~is_seen, eta)
        unseen = (np.where(is_seen, 0, z),) if located.averages else ()
        return Rows(eta, *curve.columns(inputs, gradient), located.leaf, (seen,), unseen, warp)

    def modes(
        self, record: Record, located: Located, codes: Ints, residuals: Floats, weights: Floats
    ) -> Floats:
        curve, estimates = self.curve, record.estimates
        inputs = fixed_columns(record.encoding.formula, located.evaluator)[0].values
        surface, modes = (
            surface_of(curve, inputs, estimates, located.leaf),
            estimates.random[0].modes,
        )
        y = residuals + surface.at(modes.take(codes, axis=1))
        present, groups = np.unique(codes, return_inverse=True)
        cells = curve.cells(inputs, located.leaf, len(record.tree.leaves))
        rows = Penalised(curve, inputs, y, weights, groups, *cells, holds_fixed=True)
        u = np.zeros((len(present), len(modes)))
        first = Position(rows, estimates.extra.values, u, root_of(surface.covariance))
        found, converged = rows.minimise(first)
        if not converged:
            warn(
                "The random effects from `history` did not converge. Check its outcomes for errors."
            )
        modes = modes.copy()
        modes[:, present] = found.modes.T
        return modes

    def cautions(self, record: Record) -> list[str]:
        facts, found = cast(CurveFacts, record.estimates.extra), super().cautions(record)
        if facts.unreached:
            found.append(
                f"The data never reach the plateau {_named(record, facts.unreached)}: they end "
                "well before the curve levels off, so the estimate is an extrapolation, and may be "
                "far off. Use a longer follow-up, or a curve without a plateau."
            )
        if facts.undetermined:
            found.append(
                f"The data cannot determine {_named(record, facts.undetermined)}: very different "
                "values fit about as well, so those estimates and intervals mean little. "
                + remedies(record, "use a curve with fewer parameters", "try another `start`")
            )
        return found

    def notes(self, record: Record) -> list[str]:
        return [
            "The parameters are those of a typical subject, whose random effects are 0. The "
            "likelihood and the intervals are those of the model linearised at the estimates "
            "(Lindstrom and Bates, 1990).",
            *super().notes(record),
        ]

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        return [
            *super().search(record, names),
            "The tests were those of the linearised model, which was renewed after each tree.",
        ]

    def saved(self, record: Record) -> dict[str, dict[str, Any]]:
        return {"curve": fields(record.estimates.extra, SAVED)}

    def restored(self, record: Record, file: Part) -> Record:
        size, part = len(record.estimates.fixed), record.encoding.formula.curve
        facts = CurveFacts(**file("curve", Part).sized(coefficients=size).take(SAVED))
        if part is None or not all(0 <= j < size for j in facts.undetermined + facts.unreached):
            raise file.wrong("curve")
        kind = replace(self, part=part, start=record.arguments.get("start") or {})
        return replace(
            record,
            estimates=replace(record.estimates, extra=facts),
            settings=replace(record.settings, algorithm=kind),
        )


def _seen_effects(record: Record, located: Located) -> tuple[Ints, Bools]:
    """Each row's group, or 0 for a new one, and which of its random effects are known, (q, n)."""
    group, n = record.encoding.groups[0], len(located.leaf)
    if 0 not in located.known:
        return np.zeros(n, np.intp), np.zeros((len(group.columns), n), bool)
    codes, grouping = located.known[0]
    asked = list(group.columns)
    if grouping is not record.encoding.formula.groupings[0]:
        asked = [variable.label for terms in grouping.terms for variable in terms.variables]
    if not asked or not set(asked) <= set(group.columns):
        raise GLMMTreeError(
            f"`re_form` asks for {listing(asked) or 'an intercept'}, but the random effects of "
            f"'{group.name}' are {listing(group.columns)}."
        )
    return np.maximum(codes, 0), np.isin(group.columns, asked)[:, None] & (codes >= 0)


def _named(record: Record, positions: tuple[int, ...]) -> str:
    """Some fixed effects, with their leaves."""
    own, found = record.encoding.local_names, []
    for j, name in enumerate(own):
        leaves = [p // len(own) for p in positions if p < record.n_local and p % len(own) == j]
        if leaves:
            found.append(f"{name!r}{where_in(record, leaves)}")
    shared = record.encoding.shared_names
    found += [repr(shared[p - record.n_local]) for p in positions if p >= record.n_local]
    return "; ".join(found)


NONLINEAR = Nonlinear("nonlinear")
