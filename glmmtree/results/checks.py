"""The checks of a model's assumptions, and what to do when one fails."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.formula import limits
from glmmtree.inference.adequacy import Reduced, Reducer, Statistic, Verdict, judge
from glmmtree.mixed.residuals import Series
from glmmtree.results.curvature import bend_advice, bends
from glmmtree.results.raw_columns import RawColumns, Regressor, find_time
from glmmtree.results.record import Record, Training
from glmmtree.results.simulate import generator, linear_population, population_of

ALPHA = 0.05
_STRETCHES = 8  # of time, in which a curve is checked: twice the parameters of the usual ones
_FITTED, _LEAF = "the fitted value", "the leaf"
_NO_REMEDY = "The model has the usual remedies already, so report this as a limitation."


class FollowUp(NamedTuple):
    """The rows' time, and the name and codes, (n,), of the subjects that are followed over it."""

    time: Regressor
    subject: str
    subjects: Ints

    def pairs(self, rows: Ints, most: int) -> list[tuple[Ints, Ints]]:
        """For lags of 1 to `most` visits: the later and the earlier of pairs of the `rows`."""
        times = self.time.values.take(rows)
        alone = -1 - np.arange(len(rows))
        subjects = np.where(np.isnan(times), alone, self.subjects.take(rows))
        order = Series.of(subjects, np.nan_to_num(times)).order
        ends = ((order[lag:], order[:-lag]) for lag in range(1, most + 1))
        pairs = [(a[subjects[a] == subjects[b]], b[subjects[a] == subjects[b]]) for a, b in ends]
        return [pair for pair in pairs if len(pair[0])]


def follow_up(record: Record, training: Training, time: str | None) -> FollowUp | None:
    """With the named column as time, or that of `correlation`, or the likeliest regressor."""
    columns, serial = RawColumns(record, training), record.encoding.formula.serial
    subject, subjects = columns.subject, columns.subjects
    if time is not None and not isinstance(time, str):
        raise GLMMTreeError(f"time={time!r} is not possible. Give a column's name.")
    if time is not None and subjects is None:
        raise GLMMTreeError("`time` needs subjects with several rows. Fit with cluster=...")
    if serial and training.problem.structure:
        subject, subjects = serial.subject.name, training.problem.structure.subjects
        time = time or columns.evaluator.columns_of(serial.time)[0]
    time = time or find_time(columns, columns.regressors + columns.slopes)
    return None if time is None or subjects is None else FollowUp(columns[time], subject, subjects)


def estimated_rows(record: Record, training: Training) -> Ints:
    """The rows that have fitted values."""
    return np.flatnonzero(~record.unestimated.take(training.leaf))


def lag_correlations(pairs: list[tuple[Ints, Ints]]) -> Statistic:
    """The residuals' correlation in each set of `FollowUp.pairs`."""

    def correlations(reduced: Reduced) -> Floats:
        white = reduced.white
        return np.array([(white[a] * white[b]).mean() / (white**2).mean() for a, b in pairs])

    return correlations


def verdicts(
    record: Record,
    training: Training,
    rows: Ints,
    statistics: Mapping[str, Statistic],
    rng: np.random.Generator,
) -> dict[str, Verdict]:
    """Judge statistics of some training rows. An error says why that is not possible."""
    problem, leaf = training.problem.take(rows), training.leaf.take(rows)
    if problem.weights is not None and not record.family.is_normal:
        raise GLMMTreeError("a row with a weight stands for several, which cannot be simulated")
    population = population_of(record, problem, leaf)
    if not (population.dispersion > 0).all() and record.family.dispersion == "scale":
        raise GLMMTreeError("a residual variance is not above 0")
    # Rows share an estimated dispersion where they have the same one.
    cells = np.unique(population.dispersion, return_inverse=True)[1]
    owners = np.zeros_like(leaf) if record.variances.are_shared else leaf

    def reducer_for(y: Floats) -> Reducer:
        given = replace(problem, outcome=replace(problem.outcome, y=y))
        columns = record.kind.relinearised(given, record.estimates, leaf)
        linear = linear_population(record, columns, leaf)
        return Reducer(columns, linear, record.estimates.dispersion, cells, owners)

    try:
        with np.errstate(all="ignore"):
            y = problem.outcome.y
            # A non-linear curve has other columns for each draw, as it would if it were refitted.
            reduce = (lambda y: reducer_for(y)(y)) if population.shift else reducer_for(y)
            return judge(reduce, population, y, statistics, rng)
    except np.linalg.LinAlgError:
        raise GLMMTreeError("the model cannot be fitted to its own simulations") from None


class _Check(NamedTuple):
    """A statistic, and the advice for the departures, in SDs, with which it fails."""

    statistic: Statistic
    advice: Callable[[Floats], str]


def diagnose(
    record: Record, training: Training, time: str | None, random_state: Any
) -> pd.DataFrame:
    """See `Fit.diagnose`."""
    rng, rows, table = generator(random_state), estimated_rows(record, training), []
    line = follow_up(record, training, time)
    if not record.estimates.converged:
        warn("The estimation did not converge, so the checks may be wrong.")
    if found := bends(record, training):
        name = min(found, key=lambda name: found[name].p_value)
        table.append(("curvature", *found[name], bend_advice(record, name)))
    possible = {
        "curvature": _shape(record, training, line, rows),
        "serial correlation": _serial(record, training, line, rows, found),
        "equal variances": _variances(record, training, line, rows),
        "dispersion": _dispersion(record, training),
        "zeros": _zeros(record),
    }
    checks = {name: check for name, check in possible.items() if check}
    statistics = {name: check.statistic for name, check in checks.items()}
    try:
        judged = verdicts(record, training, rows, statistics, rng) if checks else {}
    except GLMMTreeError as error:
        warn(f"The checks of {' and '.join(checks)} could not run: {error}.")
        judged = {}
        table += [(name, np.nan, np.nan, "") for name in checks]
    for name, verdict in judged.items():
        if np.isnan(verdict.p_value) and name == "zeros":  # the data has none, as no draw has
            table.append((name, 0.0, 1.0, ""))
        elif np.isfinite(verdict.p_value):
            sign = np.sign(verdict.observed - verdict.expected)
            z = verdict.z if len(sign) > 1 else sign * verdict.chi_square**0.5
            value = verdict.chi_square if name in ("curvature", "equal variances") else z[0]
            table.append((name, value, verdict.p_value, checks[name].advice(z)))
    frame = pd.DataFrame(table, columns=["check", "statistic", "p_value", "advice"])
    frame["advice"] = frame["advice"].where(frame["p_value"] < ALPHA, "")
    return frame.astype({"statistic": float, "p_value": float})


def _written(name: str) -> str:
    """A column as a formula names it."""
    return name if name.isidentifier() else f"`{name}`"


def _shape(record: Record, training: Training, line: FollowUp | None, rows: Ints) -> _Check | None:
    """For a non-linear curve: whether the residuals' mean differs between stretches of time."""
    if not record.encoding.formula.curve:
        return None
    columns = RawColumns(record, training)
    column = line.time if line else columns[columns.local[0]]
    ranks = column.codes.take(rows)
    stretch = ranks * _STRETCHES // (ranks.max() + 1)
    weights = np.array([stretch == j for j in np.unique(stretch)], float)
    advice = f"The curve misses the response at some values of {column.name!r}. Try another curve."
    if record.is_tree:
        advice += " A wrong curve can make false subgroups."
    return _Check(lambda reduced: weights @ reduced.white, lambda z: advice)


def _serial(
    record: Record, training: Training, line: FollowUp | None, rows: Ints, straight: Collection[str]
) -> _Check | None:
    """`straight` names the regressors that the model has as straight lines."""
    if line is None:
        return None
    # With two visits, their one correlation is the random intercept's.
    pairs = line.pairs(rows, 2)
    if len(pairs) < (2 if record.encoding.groups else 1):
        return None
    time, subject = _written(line.time.name), line.subject
    correlation = f'correlation="ar1({time} | {subject})"'
    columns, lacking = RawColumns(record, training), []
    if line.time.name not in columns.slopes:
        lacking.append(f"a random slope, (1 + {time} | {subject})")
    if line.time.name in straight or line.time.name not in columns.regressors:
        lacking.append(f"a curve in {time}")
    terms = ", or ".join(lacking)
    if not record.encoding.groups:
        remedy = f"Use lmertree or glmertree, with (1 | {subject}) in the formula."
    elif record.encoding.formula.curve:
        remedy = "Make another parameter random, or try another curve."
    elif record.encoding.formula.serial or not record.family.is_linear:
        remedy = f"Give the formula {terms}." if terms else _NO_REMEDY
    elif not record.variances.are_shared:
        remedy = f'Give {correlation} to lmertree, or to semtree with method="lrt".'
    else:
        remedy = f"Add {correlation}" + (f", or give the formula {terms}." if terms else ".")

    def advice(z: Floats) -> str:
        how = "more" if z[0] > 0 else "less"
        return f"Neighbouring visits are {how} alike than the model expects. {remedy}"

    return _Check(lag_correlations(pairs[:1]), advice)


def _variances(
    record: Record, training: Training, line: FollowUp | None, rows: Ints
) -> _Check | None:
    """Whether the dispersion changes with time, a regressor, the fitted value or the leaf."""
    if record.family.is_discrete:
        return None
    columns, leaf = RawColumns(record, training), training.leaf.take(rows)
    names = dict.fromkeys(([line.time.name] if line else []) + columns.regressors)
    directions: list[tuple[str, Any]] = []
    for column in (columns[name] for name in names):
        if not column.is_factor:  # by rank, so that no far value decides
            directions.append((column.name, column.codes.take(rows)))
        elif len(column.levels) <= limits.STRATA:
            codes = column.codes.take(rows)
            directions += [(column.name, codes == code) for code in np.unique(codes)]
    directions += [(_LEAF, leaf == j) for j in np.unique(leaf)]
    eta = population_of(record, training.problem, training.leaf).eta.take(rows)
    directions.append((_FITTED, eta))
    weights = np.array([values for _, values in directions], float)
    weights -= weights.mean(axis=1, keepdims=True)

    def advice(z: Floats) -> str:
        # The first of equals: with one regressor, the fitted value only repeats it.
        name = directions[int(np.abs(z).round(2).argmax())][0]
        if name == _FITTED and line and np.abs(z[0]) > np.abs(z).max() - 1:
            name = line.time.name
        column = None if name in (_FITTED, _LEAF) else columns[name]
        return _variance_advice(record, name, column, float(training.problem.outcome.y.min()))

    return _Check(lambda reduced: weights @ reduced.spread, advice)


def _variance_advice(record: Record, name: str, column: Regressor | None, least: float) -> str:
    """What to do about a spread that changes with `name`, if the `least` response is as given."""
    found = f"The residuals' spread changes with {name if column is None else repr(name)}."
    formula = record.encoding.formula
    is_transformed = formula.response.kind == "call" and record.family.is_linear
    if is_transformed and (formula.curve or name == _FITTED):
        return f"{found} Try another transform of the response, or report this as a limitation."
    if any(name in variable.names() for variable in formula.strata.variables):
        return f"{found} {_NO_REMEDY}"
    if formula.curve:
        return f"{found} Transform both sides, as in log(y) ~ log(curve), or give weights=."
    if not record.family.is_linear:
        return f"{found} Try another family=, or transform the response and use lmertree."
    if name == _FITTED:
        return f"{found} {_transform_advice(least)}"
    if column is None:
        return f"{found} Name a column that marks the leaves as variance=, or use semtree."
    variance = f'variance="{_written(name)}"'
    if not record.variances.are_shared:
        return f'{found} Use lmertree with {variance}, or semtree with residual="occasion".'
    where = "Add" if record.encoding.groups else "Give weights=, or use lmertree with"
    rounded = ", after rounding it to a few values" if column.codes.max() >= limits.STRATA else ""
    return f"{found} {where} {variance}{rounded}."


def _transform_advice(least: float) -> str:
    if least > 0:
        return "Take the log() of the response, or use glmertree with family=\"Gamma(link='log')\"."
    shift = "" if least == 0 else ", after adding enough to make none of its values negative"
    return f"Take the sqrt() of the response{shift}."


def _dispersion(record: Record, training: Training) -> _Check | None:
    """For counts and tallies whose family has no dispersion of its own."""
    family = record.family
    is_tally = family.has_trials and training.problem.outcome.trials.max() > 1
    if family.dispersion or not (is_tally or family.has_counts):
        return None
    more = 'Use family="negbin".'
    if is_tally:
        more = "Give each row a label, and add it to the formula of a mixed model as (1 | row)."

    def advice(z: Floats) -> str:
        if z[0] > 0:
            return f"The counts vary more than the model allows. {more}"
        return 'The counts vary less than the model expects. Try family="ordinal".'

    return _Check(lambda reduced: np.array([reduced.white @ reduced.white]), advice)


def _zeros(record: Record) -> _Check | None:
    if not record.family.has_counts or record.family.has_extra_zeros:
        return None

    def advice(z: Floats) -> str:
        if z[0] > 0:
            where = "" if record.encoding.groups else " in glmer or glmertree"
            return f"There are more zeros than the model expects. Add zero_inflation=True{where}."
        return 'There are fewer zeros than the model expects. Try family="ordinal".'

    return _Check(lambda reduced: np.array([np.count_nonzero(reduced.y == 0)], float), advice)
