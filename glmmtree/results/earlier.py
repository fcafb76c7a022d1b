"""`predict(history=)`: random effects from earlier outcomes, with all parameters as fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from glmmtree.arrays import Bools, Floats, Ints, consecutive
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.families import Outcome
from glmmtree.formula.encoding import group_labels
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.text import numbers_only
from glmmtree.formula.values import level_key
from glmmtree.inference.averages import Rows
from glmmtree.inference.posterior import Outlook, Posterior, Timeline, bridge
from glmmtree.inference.prediction_error import covariance_root
from glmmtree.mixed.blocks import Factor, Matrix
from glmmtree.mixed.modes import Conditional
from glmmtree.mixed.residuals import Noise
from glmmtree.mixed.system import Layout
from glmmtree.results.arguments import ARRAY
from glmmtree.results.locate import Request, place, rows_of, with_groups
from glmmtree.results.outcomes import has_outcome, outcome_in
from glmmtree.results.predictor import Located
from glmmtree.results.record import Record, Training

#: Gives the part of some rows' η that the record does not hold.
Beside = Callable[[Located, Rows], Floats]


@dataclass(frozen=True)
class Past:
    """The h usable rows of a history, and what was learnt from them.

    Attributes
    ----------
    record
        The fit's, with the history's new groups after its own, and with the effects found.
    free : list of (G,)
        For each factor, the groups whose effects come from the history.
    rows, located
        The η of the `rows` has those effects.
    residuals, weights : (h,)
        In a linear model: y - η, and its precision.
    """

    record: Record
    free: list[Bools]
    rows: Rows
    located: Located
    residuals: Floats
    weights: Floats
    posterior: Posterior

    def kept(self, rows: Rows, fitted: Record) -> Rows:
        """The rows as the `fitted` record knows them: without the effects from the history."""
        seen = tuple(
            replace(_only(factor, ~free), n_levels=len(group.levels))
            for factor, free, group in zip(
                rows.seen, self.free, fitted.encoding.groups, strict=True
            )
        )
        return replace(rows, seen=seen)

    def forecast(self, located: Located, rows: Rows, carries: bool) -> tuple[Rows, Outlook]:
        """New rows of `record`, with the residuals that `correlation` `carries` over to them."""
        n = len(rows.eta)
        carry, share = sparse.csr_array((n, len(self.weights))), np.ones(n)
        if carries and self.record.encoding.formula.serial:
            carry, share = self._carry(located)
            rows = replace(rows, eta=rows.eta + carry @ self.residuals)
        return rows, self.posterior.outlook(rows.seen, carry, share)

    def _carry(self, located: Located) -> tuple[Matrix, Floats]:
        earlier, new = (_timeline(self.record, x, self.located) for x in (self.located, located))
        slopes, share = bridge(earlier, new)
        slopes = sparse.coo_array(slopes)
        ratios = _dispersion(self.record, located)[slopes.row] * self.weights[slopes.col]
        unknown = np.isnan(ratios)
        if unknown.any():
            warn(
                f"{len(np.unique(slopes.row[unknown]))} rows have a residual variance that is not "
                "known. To carry residuals forward, it was taken to be that of the earlier rows."
            )
        slopes.data *= np.sqrt(np.where(unknown, 1, ratios))
        return slopes.tocsr(), share


class Grounds(NamedTuple):
    """The earlier `rows`, as the fit knows them, and how some forecasts lean on them."""

    rows: Rows
    outlook: Outlook


def new_rows(
    record: Record, training: Training | None, request: Request, located: Located, past: Past | None
) -> tuple[Rows, Grounds | None]:
    """`rows_of`, given the `past` if there is one. Only the fit's own effects count as `seen`."""
    rows = rows_of(past.record if past else record, training, request, located)
    if past is None:
        return rows, None
    rows, outlook = past.forecast(located, rows, carries=request.re_form is None)
    return past.kept(rows, record), Grounds(past.kept(past.rows, record), outlook)


def learn(
    record: Record,
    request: Request,
    beside: Beside | None = None,
    centres: Sequence[Floats] | None = None,
) -> Past:
    """Read `request.history`. `centres`, a (q,) for each factor, are prior means other than 0."""
    if not (record.encoding.formula.serial or any(g.columns for g in record.encoding.groups)):
        raise GLMMTreeError(
            "`history` serves to estimate a subject's random effects, and this model has none. "
            "Leave it out, or fit a model with a term such as (1 | id)."
        )
    offset = request.offset if isinstance(request.offset, str) else None
    if offset is None and (request.offset is not None or record.arguments.get("offset") == ARRAY):
        raise GLMMTreeError(
            "With `history`, give `offset` as the name of a column that both tables have."
        )
    try:
        return _learn(record, Request(request.history, None, True, offset), beside, centres)
    except GLMMTreeError as error:
        raise GLMMTreeError(f"In `history`: {error}") from None


def _learn(
    record: Record, request: Request, beside: Beside | None, centres: Sequence[Floats] | None
) -> Past:
    _, located = place(record, None, request)
    record, free = _opened(record, located.evaluator, centres)
    located = with_groups(record, None, request, located)
    rows = rows_of(record, None, request, located)
    if beside:
        rows = replace(rows, eta=rows.eta + beside(located, rows))
    covariances = _covariances(record, located, free)
    usable, whole, is_warped = _usable(record, located, rows), located, rows.warp is not None
    evaluator = record.encoding.evaluator(located.evaluator.table.take(usable))
    rows, located = rows.take(usable), Located(evaluator, located.leaf[usable])
    outcome = outcome_in(record, evaluator)
    if is_warped:  # the modes come first, because the rows' columns depend on them
        weights, codes = outcome.weights / _dispersion(record, located), rows.seen[0].codes
        modes = record.kind.modes(record, located, codes, outcome.y - rows.eta, weights)
        found = (replace(record.estimates.random[0], modes=modes),)
        record = replace(record, estimates=replace(record.estimates, random=found))
        rows, moves = rows_of(record, None, request, whole).take(usable), [np.zeros_like(modes)]
        posterior = Posterior(rows.seen, free, covariances, Noise(weights))
    elif record.family.is_linear:
        weights = outcome.weights / _dispersion(record, located)
        is_serial = record.encoding.formula.serial is not None
        noise = _timeline(record, located, located).noise(weights) if is_serial else Noise(weights)
        posterior = Posterior(rows.seen, free, covariances, noise)
        effects = posterior.effects(outcome.y - rows.eta)
        moves = [effects[part] for part in consecutive(factor.size for factor in rows.seen)]
    else:
        moves, weights = _modes(record, rows, free, outcome)
        posterior = Posterior(rows.seen, free, covariances, Noise(weights))
    eta = rows.eta + sum(f.times(move.ravel()) for f, move in zip(rows.seen, moves, strict=True))
    random = tuple(
        replace(each, modes=each.modes + move.reshape(each.modes.shape))
        for each, move in zip(record.estimates.random, moves, strict=True)
    )
    record = replace(record, estimates=replace(record.estimates, random=random))
    return Past(record, free, replace(rows, eta=eta), located, outcome.y - eta, weights, posterior)


def _opened(
    record: Record, evaluator: Evaluator, centres: Sequence[Floats] | None
) -> tuple[Record, list[Bools]]:
    """The record with the history's new groups, and which groups start again from their prior.

    The subjects are the groups of the factor that has most. Known ones start again, or rows that
    the fit saw would count twice. One that occurs only beside new groups, as a known item does
    beside a new rater, has no such rows and keeps its effects, like the other factors' groups.
    """
    encoding = record.encoding
    labels = [group_labels(grouping, evaluator) for grouping in encoding.formula.groupings]
    codes = [own.codes_in(g.levels) for own, g in zip(labels, encoding.groups, strict=True)]
    is_familiar = (np.array(codes) >= 0).all(axis=0)
    subjects = np.argmax([len(group.levels) for group in encoding.groups])
    groups, random, free = [], [], []
    for j, (group, effects) in enumerate(
        zip(encoding.groups, record.estimates.random, strict=True)
    ):
        new = labels[j].unmatched(codes[j])
        is_free = np.arange(len(group.levels) + len(new)) >= len(group.levels)
        if j == subjects:
            is_free[codes[j][is_familiar]] = True
        centre = 0.0 if centres is None else centres[j][:, None]
        modes = np.where(is_free, centre, np.pad(effects.modes, ((0, 0), (0, len(new)))))
        variances = np.pad(effects.variances, ((0, 0), (0, 0), (0, len(new))))
        levels = pd.Index([*map(level_key, group.levels.tolist()), *new], dtype=object)
        groups.append(replace(group, levels=levels))
        random.append(replace(effects, modes=modes, variances=variances))
        free.append(is_free)
    estimates = replace(record.estimates, random=tuple(random))
    encoding = replace(encoding, groups=tuple(groups))
    return replace(record, encoding=encoding, estimates=estimates), free


def _usable(record: Record, located: Located, rows: Rows) -> Ints:
    is_usable = has_outcome(record, located.evaluator) & np.isfinite(rows.eta)
    is_usable &= np.isfinite(_dispersion(record, located))
    for j, known in located.known.items():
        if record.encoding.groups[j].columns:
            is_usable &= known.codes >= 0
    if record.encoding.formula.serial:
        subjects, times, _ = _timeline(record, located, located)
        is_usable &= (subjects >= 0) & np.isfinite(times)
    reasons = "a missing value, no weight, or an occasion whose variance is not known"
    if not is_usable.any():
        raise GLMMTreeError(
            f"there is no row without {reasons}. For subjects without earlier outcomes, leave it "
            "out and use allow_new_levels=True."
        )
    if not is_usable.all():
        warn(
            f"Dropped {(~is_usable).sum()} of the {len(is_usable)} rows of `history` for {reasons}."
        )
    return np.flatnonzero(is_usable)


def _dispersion(record: Record, located: Located) -> Floats:
    """Each row's residual variance or φ; NaN if the fit has none for it."""
    strata = record.variances.strata(located.evaluator)
    return np.where(strata < 0, np.nan, record.variances.dispersions()[located.leaf, strata])


def _covariances(record: Record, located: Located, free: list[Bools]) -> list[Floats]:
    """As `Posterior` takes them."""
    found = []
    for j, by_leaf in enumerate(record.variances.covariances()):
        leaf, codes = np.zeros(len(free[j]), np.intp), located.known[j].codes
        leaf[codes[codes >= 0]] = located.leaf[codes >= 0]
        prior = np.nan_to_num(by_leaf)[leaf].transpose(1, 2, 0)
        found.append(np.where(free[j], prior, record.estimates.random[j].variances))
    return found


def _timeline(record: Record, located: Located, history: Located) -> Timeline:
    """With the subjects numbered as in the `history`, and negative if they are not there."""
    serial = record.encoding.formula.serial
    assert serial is not None
    levels = group_labels(serial.subject, history.evaluator).levels
    subjects = group_labels(serial.subject, located.evaluator).codes_in(levels)
    column = located.evaluator.column(serial.time, "the time in `correlation`")
    times = numbers_only(column, serial.time.label).floats
    rho, span = record.variances.correlations()
    return Timeline(subjects, times / span, rho[located.leaf])


def _only(factor: Factor, groups: Bools) -> Factor:
    """A factor's columns in some `groups`, with 0 in the others."""
    inside = groups[factor.codes]
    return replace(factor, codes=np.where(inside, factor.codes, 0), values=factor.values * inside)


def _modes(
    record: Record, rows: Rows, free: list[Bools], outcome: Outcome
) -> tuple[list[Floats], Floats]:
    """Beyond the linear model: the free effects' modes, and each row's information there."""
    family, random = record.family, record.estimates.random
    factors = [_only(factor, own) for factor, own in zip(rows.seen, free, strict=True)]
    layout = Layout([factor.take(np.arange(len(rows.eta))) for factor in factors])
    roots = [covariance_root(each.covariance) for each in random]
    model = Conditional(family, outcome, layout, roots, record.estimates.dispersion, rows.eta)
    try:
        with np.errstate(all="ignore"):
            mode = model.mode(family.start(outcome), np.zeros(0))
    except np.linalg.LinAlgError:
        raise GLMMTreeError(
            f"the link '{family.link}' gives some rows a mean outside the family's range. A log or "
            "logit link cannot do this."
        ) from None
    if not mode.converged:
        warn("The random effects from `history` did not converge. Check its outcomes for errors.")
    moves = [np.zeros_like(each.modes) for each in random]
    for move, factor, found in zip(moves, factors, layout.by_factor(mode.effects), strict=True):
        move[:, np.unique(factor.codes)] = found
    return moves, mode.rows.expected
