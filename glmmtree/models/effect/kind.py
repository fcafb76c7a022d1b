"""The search for moderators as a kind of model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Bools, Ints
from glmmtree.errors import listing
from glmmtree.formula.syntax import Expr
from glmmtree.inference.averages import Rows
from glmmtree.mixed.estimates import Estimates
from glmmtree.models.effect.choice import effect_names
from glmmtree.models.effect.prognosis import Prognosis, find_prognosis
from glmmtree.models.marginal.iteration import fit_marginal
from glmmtree.models.marginal.kind import MARGINAL, Marginal
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.models.trend.inputs import read_interpolants, saved_interpolants, smooth_values
from glmmtree.results.predictor import Located, linear_predictor
from glmmtree.results.record import Record
from glmmtree.storage.json_values import Field, Part, fields

SAVED = {
    "transform": Field("transform", float, ("leaf_terms", "regressors")),
    "terms": Field("terms", int, ("indices", "terms")),
    "loadings": Field("loadings", float, ("columns", "terms")),
    "centres": Field("centres", float, ("leaves", "terms")),
    "predicts_effect": Field("is_assigned", bool),
}


class Effect(Marginal):
    """The marginal method's tests of the coefficients in `parm`, beside a `Prognosis`.

    The prognosis is the estimates' `extra`, and its coefficients follow the global ones.
    """

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        prognosis, search = find_prognosis(problem, _is_effect(problem, settings))
        found = fit_marginal(search, settings, monitor)
        n_leaves = len(found.tree.leaves)
        return replace(
            found, estimates=_estimate(prognosis, problem, settings, found.leaf, n_leaves)
        )

    def estimate(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Estimates:
        if settings.near:  # a calibration asks for the fit's own rows, once for each resample
            return _estimate(settings.near.extra, problem, settings, leaf, n_leaves)
        prognosis, _ = find_prognosis(problem, _is_effect(problem, settings))
        return _estimate(prognosis, problem, settings, leaf, n_leaves)

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> MarginalModel:
        _, search = find_prognosis(problem, _is_effect(problem, settings))
        return super().node_model(search, settings, leaf, n_leaves)

    def linearised(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Problem:
        return cast(Prognosis, estimates.extra).added_to(problem, leaf)

    def covariates(self, record: Record) -> tuple[Expr, ...]:
        return record.encoding.formula.partition

    def predictor(self, record: Record, located: Located) -> Rows:
        prognosis, fixed = cast(Prognosis, record.estimates.extra), record.estimates.fixed
        rows = linear_predictor(record, located)
        columns = np.zeros((len(prognosis.loadings), len(rows.eta)))
        if not located.is_typical:
            fate = "count as average in the prognosis"
            values = smooth_values(record.encoding, located.evaluator, prognosis.tables, fate)
            columns = prognosis.columns(rows.local, values, rows.leaf)
        eta = rows.eta + np.nan_to_num(fixed[record.n_named :]) @ columns
        return replace(rows, eta=eta, shared=np.concatenate([rows.shared, columns]))

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        effect = " and ".join(
            " × ".join(map(names, term.split(":")))
            for term in effect_names(record.arguments["effect"])
        )
        return [
            *super().search(record, names),
            f"The search looked only for differences in the effect of {effect}. The rest of the "
            "fixed part could vary smoothly with all partitioning variables, so that the tree "
            "needed no splits for differences in prognosis.",
        ]

    def notes(self, record: Record) -> list[str]:
        encoding, effect = record.encoding, listing(effect_names(record.arguments["effect"]), 10)
        tested = record.settings.control.parm or ()
        others = [name for j, name in enumerate(encoding.local_names) if j not in tested]
        notes = [
            f"The tree looked for differences in the effect of {effect} only, and adjusted for a "
            f"prognosis: {listing(others)} may vary smoothly with all partitioning variables. A "
            "leaf's coefficients are its averages over that prognosis."
        ]
        if cast(Prognosis, record.estimates.extra).is_assigned:
            notes.append(
                f"The partitioning variables predict {effect}, as they would not after random "
                "assignment. The effects are adjusted for these variables, but not for confounders "
                "that were not measured."
            )
        return notes + super().notes(record)

    def saved(self, record: Record) -> dict[str, dict[str, Any]]:
        prognosis = cast(Prognosis, record.estimates.extra)
        features = saved_interpolants(prognosis.tables)
        return {"prognosis": fields(prognosis, SAVED) | {"features": features}}

    def restored(self, record: Record, file: Part) -> Record:
        part = file("prognosis", Part)
        part = part.sized(
            leaf_terms=len(record.encoding.local_names),
            regressors=len(part("transform", [list])[0]),
            indices=3,
            terms=len(part("terms", [list])[0]),
            columns=len(record.estimates.fixed) - record.n_named,
        )
        prognosis = Prognosis(read_interpolants(part, "features"), **part.take(SAVED))
        return replace(record, estimates=replace(record.estimates, extra=prognosis))


def _is_effect(problem: Problem, settings: Settings) -> Bools:
    return np.isin(np.arange(len(problem.local)), settings.control.parm or ())


def _estimate(
    prognosis: Prognosis, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
) -> Estimates:
    """The leaves and the prognosis, fitted together."""
    prognosis = prognosis.centred(problem, leaf, n_leaves)
    found = MARGINAL.estimate(prognosis.added_to(problem, leaf), settings, leaf, n_leaves)
    return replace(found, extra=prognosis)


EFFECT = Effect("effect")
