"""A whole formula: its response, node model, global part and partitioning variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits
from glmmtree.formula.shapes import SHAPES, global_parts, misshapen
from glmmtree.formula.syntax import Expr, name, parse
from glmmtree.formula.terms import Term, Terms, expand, random_terms, term_label

_NOTHING = Terms(None, ())


@dataclass(frozen=True)
class Grouping:
    """A grouping factor, which crosses `variables`, and its mutually uncorrelated `terms`."""

    variables: Term
    terms: tuple[Terms, ...]

    @property
    def name(self) -> str:
        return term_label(self.variables)


@dataclass(frozen=True)
class Serial:
    """The argument `correlation`: ``ar1(time | subject)``."""

    whole: Expr
    time: Expr
    subject: Grouping


@dataclass(frozen=True)
class CurvePart:
    """A first part that is arithmetic on parameters and `inputs`, the pieces that hold none.

    Each leaf, or each level of `by`, has its `own` parameters. The `random` ones come in
    uncorrelated blocks.
    """

    expression: Expr
    inputs: tuple[Expr, ...]
    own: tuple[str, ...]
    shared: tuple[str, ...]
    random: tuple[tuple[str, ...], ...]
    by: str | None

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.own + self.shared

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(each for block in self.random for each in block)


@dataclass(frozen=True)
class Formula:
    """A parsed formula of `n_parts` parts. `dot` has the columns that '.' stood for.

    `serial` and `stratum` are the arguments `correlation` and `variance`. With a `curve`, `local`
    gives its inputs, and the groupings have no terms.
    """

    whole: Expr
    n_parts: int
    dot: tuple[str, ...]
    response: Expr
    local: Terms
    shared: Terms
    groupings: tuple[Grouping, ...]
    partition: tuple[Expr, ...]
    serial: Serial | None = None
    stratum: Expr | None = None
    curve: CurvePart | None = None

    def names(self) -> list[str]:
        """Every name that may be a column's, apart from those in `serial` and `stratum`."""
        by = [self.curve.by] if self.curve and self.curve.by else []
        return [*self.whole.names(), *self.dot, *by]

    @property
    def has_tallies(self) -> bool:
        """Whether the response is cbind(successes, failures)."""
        return self.response.kind == "call" and self.response.value == "cbind"

    @property
    def outcome(self) -> Expr:
        """The response, or the successes of its tallies."""
        return self.response.parts[0] if self.has_tallies else self.response

    @property
    def offsets(self) -> tuple[Expr, ...]:
        """The offset() terms. One that stands in two parts counts once."""
        return tuple(dict.fromkeys(self.local.offsets + self.shared.offsets))

    def model_variables(self) -> list[Expr]:
        """Everything that the model uses, apart from the partitioning variables."""
        found = [self.response, *self.local.variables, *self.shared.variables, *self.offsets]
        for grouping in self.groupings:
            found += grouping.variables
            found += [variable for terms in grouping.terms for variable in terms.variables]
        return found + self.residual_variables()

    def residual_variables(self) -> list[Expr]:
        """What `correlation` and `variance` use."""
        found = [self.serial.time, *self.serial.subject.variables] if self.serial else []
        return [*found, *self.strata.variables]

    @property
    def strata(self) -> Grouping:
        """The columns that `variance` crosses, if any."""
        if self.stratum is None:
            return Grouping((), ())
        return Grouping(self.stratum.parts or (self.stratum,), ())


def parse_formula(
    text: str,
    n_parts: int,
    spare: Sequence[str] = (),
    correlation: object = None,
    variance: object = None,
) -> Formula:
    """Parse a formula. '.' stands for those of the columns `spare` that it does not use.

    `variance` is a column's name, or a tuple of the names that are crossed.
    """
    given = text, n_parts, tuple(spare), correlation, variance
    is_text = all(isinstance(each, str | None) for each in (text, correlation, variance))
    return _remembered(*given) if is_text else _parse_formula(*given)


def _parse_formula(
    text: str, n_parts: int, spare: Sequence[str], correlation: object, variance: object
) -> Formula:
    whole = parse(text)
    response, parts = split_parts(whole, n_parts)
    # A tree without random effects may still have global fixed effects, in a middle part.
    has_fixed_part = (n_parts, len(parts)) == (2, 3) and not random_terms(parts[1])
    if len(parts) != n_parts + has_fixed_part or (n_parts > 1 and random_terms(parts[0])):
        raise GLMMTreeError(misshapen(response, parts, n_parts))
    serial, stratum = _serial(correlation), _stratum(variance)
    taken = [*(serial.whole.names() if serial else ()), *(stratum.names() if stratum else ())]
    dot = dot_columns(response, parts, [column for column in spare if column not in taken])
    local = expand(parts[0], dot)
    shared = _global_part(parts[1], dot, local) if n_parts == 3 else _NOTHING
    if has_fixed_part:
        shared = expand(parts[1], dot)
    partition = partition_part(parts[-1], dot) if n_parts > 1 else ()
    groupings = parse_groupings(local.bars + shared.bars)
    formula = Formula(
        whole, n_parts, dot, response, local, shared, groupings, partition, serial, stratum
    )
    check_roles(formula)
    return formula


# Simulations fit one formula many times, and a small mixed model takes 7% longer without this.
_remembered = lru_cache(maxsize=32)(_parse_formula)


def _serial(text: object) -> Serial | None:
    if text is None:
        return None
    call = parse(text) if isinstance(text, str) and text.strip() else name("")
    if call.kind == "call" and call.value == "ar1" and len(call.parts) == 1:
        bar = call.parts[0]
        if bar.is_chain("|") and len(bar.parts) == 2 and "." not in bar.names():
            times, groups = expand(bar.parts[0]).terms, expand(bar.parts[1]).terms
            # In 'school/id' the last term, which has both, is the subject.
            nested = groups and all(set(term) <= set(groups[-1]) for term in groups)
            if nested and len(times) == 1 and len(times[0]) == 1:
                return Serial(call, times[0][0], Grouping(groups[-1], ()))
    raise GLMMTreeError(
        f"correlation={text!r} is not possible. Name one time and the subject, as in "
        "'ar1(time | id)'."
    )


def _stratum(variance: object) -> Expr | None:
    if variance is None:
        return None
    columns = variance if isinstance(variance, tuple) else (variance,)
    if not columns or not all(isinstance(column, str) and column for column in columns):
        raise GLMMTreeError(
            "`variance` must be the name of one column, such as 'wave', or an interaction such as "
            "'arm:wave'."
        )
    parts = tuple(map(name, columns))
    if len(parts) == 1:
        return parts[0]
    text = ":".join(part.text for part in parts)
    return Expr(text, "chain", parts=parts, tags=(":",) * (len(parts) - 1))


def dot_columns(response: Expr, parts: tuple[Expr, ...], spare: Sequence[str]) -> tuple[str, ...]:
    """The columns that '.' stands for."""
    dotted = [part for part in parts if "." in part.names()]
    if not dotted:
        return ()
    if len(dotted) > 1:
        raise GLMMTreeError("'.' can stand in one part of the formula only.")
    own = expand(dotted[0], ["."])
    others = [response, *(part for part in parts if part not in dotted), *own.bars, *own.offsets]
    used = {name for expression in others for name in expression.names()}
    return tuple(column for column in spare if column not in used)


def check_roles(formula: Formula) -> None:
    """Raise if a part is lacking, or a variable has two roles that exclude each other."""
    if formula.n_parts == 1 and not formula.groupings:
        raise GLMMTreeError(
            f"The formula has no random term. Add one, as in '{formula.whole.text} + (1 | id)'."
        )
    if formula.n_parts > 1 and not formula.local.with_intercept:
        raise GLMMTreeError("The node model is empty. Write '1' for a constant in each leaf.")
    if formula.response in formula.residual_variables():
        raise GLMMTreeError(
            f"The response '{formula.response.label}' cannot stand in `correlation` or `variance`."
        )
    if formula.response in (*formula.model_variables()[1:], *formula.partition):
        raise GLMMTreeError(
            f"The response '{formula.response.label}' also stands after the '~', where it would "
            "explain itself. Remove it there."
        )
    local = set(map(frozenset, formula.local.terms))
    for term in formula.shared.terms:
        if frozenset(term) in local:
            raise GLMMTreeError(
                f"'{term_label(term)}' is in both the node model and the global part. Keep it in "
                "the node model for an effect in each leaf, or in the global part for one effect."
            )


def split_parts(whole: Expr, n_parts: int) -> tuple[Expr, tuple[Expr, ...]]:
    """The response, and the parts between the top-level bars."""
    if not whole.is_chain("~") or len(whole.parts) != 2:
        raise GLMMTreeError(f"A formula has one '~', as in '{SHAPES[n_parts]}'.")
    response, model = whole.parts
    if not model.is_chain("|", "||"):
        return response, (model,)
    if "||" in model.tags and len(model.parts) == n_parts:
        raise GLMMTreeError("'||' belongs inside a random term's brackets, as in '(time || id)'.")
    return response, model.parts


def _global_part(part: Expr, dot: tuple[str, ...], local: Terms) -> Terms:
    """The middle of three parts, in which a bare group name means a random intercept."""
    terms = expand(part, dot)
    if terms.bars:
        return terms
    if not terms.terms or part.unbracketed().is_chain("+", "-", "*") or "." in part.names():
        names = [term[0].text for term in terms.terms if len(term) == 1]
        guesses = global_parts(names[:3], [variable.text for variable in local.variables])
        raise GLMMTreeError(
            f"The global part '{part.text}' must be one group name or have a random term, as in "
            f"{guesses}."
        )
    return expand(parse(f"(1 | {part.text})"))


def partition_part(part: Expr, dot: tuple[str, ...]) -> tuple[Expr, ...]:
    """The partitioning variables."""
    terms = expand(part, dot)
    if terms.bars or terms.offsets:
        found = (terms.bars + terms.offsets)[0].text
        raise GLMMTreeError(
            f"'{found}' is no partitioning variable; it belongs before the last '|'."
        )
    if not terms.terms:
        raise GLMMTreeError(f"'{part.text}' leaves no partitioning variable. List at least one.")
    # As in R, an interaction only lists its variables: the tree finds interactions itself.
    return tuple(terms.variables)


def parse_groupings(bars: Sequence[Expr]) -> tuple[Grouping, ...]:
    """Gather random terms by grouping factor, with '/' and '||' written out as lme4 does."""
    found: dict[frozenset[Expr], Grouping] = {}
    for bar in bars:
        effects, groups = expand(bar.parts[0]), expand(bar.parts[-1])
        nested = effects.bars + effects.offsets + groups.bars + groups.offsets
        if len(bar.parts) > 2 or nested or not groups.terms or "." in bar.names():
            raise GLMMTreeError(
                f"Cannot read the random term '({bar.text})'. Write the effects, one bar, and the "
                "group, as in '(1 + time | id)'."
            )
        terms = [effects]
        if bar.tags[0] == "||":
            terms = [Terms(False, (t,)) if t else Terms(True, ()) for t in effects.with_intercept]
        for group in groups.terms:
            variables = group[::-1] if bar.parts[-1].unbracketed().is_chain("/") else group
            known = found.get(frozenset(group), Grouping(variables, ()))
            found[frozenset(group)] = replace(known, terms=(*known.terms, *terms))
    if len(found) > limits.GROUPINGS:
        raise GLMMTreeError(
            f"The formula has {len(found):,} grouping factors; the limit is {limits.GROUPINGS}. "
            "Write a random term for each one, as in '(1 | school) + (1 | child)'."
        )
    return tuple(found.values())
