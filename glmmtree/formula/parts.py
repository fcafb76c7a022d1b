"""A whole formula: its response, node model, global part and partitioning variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from glmmtree.errors import GLMMTreeError
from glmmtree.formula.syntax import Expr, parse
from glmmtree.formula.terms import Term, Terms, expand

_NOTHING = Terms(None, ())
_SHAPES = {
    1: "y ~ time + (1 | id)",
    2: "y ~ node model | partitioning variables",
    3: "y ~ node model | global part | partitioning variables",
}


@dataclass(frozen=True)
class Grouping:
    """A grouping factor, which crosses `variables`, and its mutually uncorrelated `terms`."""

    variables: Term
    terms: tuple[Terms, ...]

    @property
    def name(self) -> str:
        return ":".join(variable.label for variable in self.variables)


@dataclass(frozen=True)
class Formula:
    """A parsed formula of `n_parts` parts. `dot` has the columns that '.' stood for."""

    whole: Expr
    n_parts: int
    dot: tuple[str, ...]
    response: Expr
    local: Terms
    shared: Terms
    groupings: tuple[Grouping, ...]
    partition: tuple[Expr, ...]

    @property
    def offsets(self) -> tuple[Expr, ...]:
        """The offset() terms. One that stands in two parts counts once."""
        return tuple(dict.fromkeys(self.local.offsets + self.shared.offsets))

    def model_variables(self) -> list[Expr]:
        """Everything that the model uses, apart from the partitioning variables."""
        random = [
            variable
            for grouping in self.groupings
            for variable in (*grouping.variables, *(v for t in grouping.terms for v in t.variables))
        ]
        return [
            self.response,
            *self.local.variables,
            *self.shared.variables,
            *self.offsets,
            *random,
        ]


def parse_formula(text: str, n_parts: int, spare: Sequence[str] = ()) -> Formula:
    """Parse a formula. '.' stands for those of the columns `spare` that it does not use."""
    whole = parse(text)
    response, parts = split_parts(whole, n_parts)
    if len(parts) != n_parts or (n_parts > 1 and _bars(parts[0])):
        raise GLMMTreeError(_misshapen(response, parts, n_parts))
    dotted = [part for part in parts if "." in part.names()]
    if len(dotted) > 1:
        raise GLMMTreeError("'.' can stand in one part of the formula only.")
    used = {name for part in (response, *parts) if part not in dotted for name in part.names()}
    used.update(name for part in dotted for bar in _bars(part) for name in bar.names())
    dot = tuple(column for column in spare if column not in used)
    local = expand(parts[0], dot)
    shared = _global_part(parts[1], dot) if n_parts == 3 else _NOTHING
    partition = _partition_part(parts[-1], dot) if n_parts > 1 else ()
    groupings = parse_groupings(local.bars + shared.bars)
    if n_parts == 1 and not groupings:
        raise GLMMTreeError(
            f"The formula has no random term. Add one, as in '{whole.text} + (1 | id)'."
        )
    if n_parts > 1 and local.intercept is False and not local.terms:
        raise GLMMTreeError("The node model is empty. Write '1' for a constant in each leaf.")
    return Formula(whole, n_parts, dot, response, local, shared, groupings, partition)


def split_parts(whole: Expr, n_parts: int) -> tuple[Expr, tuple[Expr, ...]]:
    """The response, and the parts between the top-level bars."""
    if not whole.is_chain("~") or len(whole.parts) != 2:
        raise GLMMTreeError(f"A formula has one '~', as in '{_SHAPES[n_parts]}'.")
    response, model = whole.parts
    if not model.is_chain("|", "||"):
        return response, (model,)
    if "||" in model.tags and len(model.parts) == n_parts:
        raise GLMMTreeError("'||' belongs inside a random term's brackets, as in '(time || id)'.")
    return response, model.parts


def _bars(part: Expr) -> tuple[Expr, ...]:
    return expand(part, ["."]).bars


def _misshapen(response: Expr, parts: tuple[Expr, ...], n_parts: int) -> str:
    """Say what is wrong with the parts, and show the formula that was probably meant."""
    texts, bars = [part.text for part in parts], _bars(parts[0])
    start = f"The formula must have the form '{_SHAPES[n_parts]}'."
    if n_parts == 1:
        if len(parts) == 2 and not bars:
            return f"{start} Did you mean '{response.text} ~ {texts[0]} + (1 | {texts[1]})'?"
        return f"{start} For a tree, use lmertree or glmertree."
    if n_parts == 2:
        node = _without_bars(parts[0])
        rest = texts[-1] if len(parts) > 1 else "u1 + u2"
        return (
            f"{start} Did you mean '{response.text} ~ {node} | {rest}'? "
            "For random effects, use lmertree or glmertree."
        )
    if bars:
        random = " + ".join([*(f"({bar.text})" for bar in bars), *texts[1:-1]])
        guess = [_without_bars(parts[0]), random, texts[-1] if len(parts) > 1 else "u1 + u2"]
    elif len(parts) == 4:
        guess = [texts[0], f"({texts[1]} | {texts[2]})", texts[3]]
    elif len(parts) == 2 and _bars(parts[1]):
        guess = [*texts, "u1 + u2"]
    elif len(parts) == 2:
        constant, with_group = f"1 | {texts[0]} | {texts[1]}", f"{texts[0]} | GROUP | {texts[1]}"
        return (
            f"{start} Did you mean '{response.text} ~ {constant}' (a constant in each leaf) "
            f"or '{response.text} ~ {with_group}'? Without random effects, use lmtree or glmtree."
        )
    else:
        guess = [texts[0], "(1 | id)", texts[-1] if len(parts) > 1 else "u1 + u2"]
    return f"{start} Did you mean '{response.text} ~ {' | '.join(guess)}'?"


def _without_bars(part: Expr) -> str:
    terms = expand(part, ["."])
    texts = [":".join(variable.text for variable in term) for term in terms.terms]
    texts += [offset.text for offset in terms.offsets]
    return " + ".join(["0"] * (terms.intercept is False) + texts) or "1"


def _global_part(part: Expr, dot: tuple[str, ...]) -> Terms:
    terms = expand(part, dot)
    if terms.bars:
        return terms
    if not terms.terms or part.unbracketed().is_chain("+", "-", "*") or "." in part.names():
        names = [term[0].text for term in terms.terms if len(term) == 1] or ["id"]
        crossed = " + ".join(f"(1 | {name})" for name in names[:3])
        raise GLMMTreeError(
            f"The global part '{part.text}' must be one group name or have a random term, as in "
            f"'{crossed}' or 'age + (1 | {names[-1]})'."
        )
    return expand(parse(f"(1 | {part.text})"))


def _partition_part(part: Expr, dot: tuple[str, ...]) -> tuple[Expr, ...]:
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
            terms = [Terms(True, ())] * (effects.intercept is not False)
            terms += [Terms(False, (term,)) for term in effects.terms]
        for group in groups.terms:
            variables = group[::-1] if bar.parts[-1].unbracketed().is_chain("/") else group
            known = found.get(frozenset(group), Grouping(variables, ()))
            found[frozenset(group)] = replace(known, terms=(*known.terms, *terms))
    return tuple(found.values())
