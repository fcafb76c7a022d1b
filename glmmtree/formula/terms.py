"""R's algebra of model terms (Wilkinson & Rogers, 1973): + - * : / ^ and %in%."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits
from glmmtree.formula.syntax import Expr, name

#: The variables that are multiplied in one term.
Term: TypeAlias = tuple[Expr, ...]


@dataclass(frozen=True)
class Terms:
    """One part of a formula, expanded. `intercept` is None unless it was written or removed."""

    intercept: bool | None
    terms: tuple[Term, ...]
    offsets: tuple[Expr, ...] = ()
    bars: tuple[Expr, ...] = ()

    @property
    def variables(self) -> list[Expr]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def with_intercept(self) -> tuple[Term, ...]:
        """The terms, after the empty one that stands for the intercept if there is one."""
        return self.terms if self.intercept is False else ((), *self.terms)


def term_label(term: Term) -> str:
    """A term's name in tables and messages."""
    return ":".join(variable.label for variable in term) or "Intercept"


def expand(expression: Expr, dot: Sequence[str] = ()) -> Terms:
    """Expand one part, with '.' standing for the columns `dot`. Terms come in R's order."""
    expander = _Expander(dot)
    terms = sorted(expander.sum(expression, True), key=len)
    ordered = tuple(tuple(sorted(term, key=lambda each: expander.seen[each])) for term in terms)
    return Terms(expander.intercept, ordered, tuple(expander.offsets), tuple(expander.bars))


def random_terms(part: Expr) -> tuple[Expr, ...]:
    """The terms of a part that have a bar, such as `1 | id`."""
    return expand(part, ["."]).bars if "|" in part.text else ()


_Set: TypeAlias = dict[frozenset[Expr], None]  # a set that keeps its order


class _Expander:
    def __init__(self, dot: Sequence[str]) -> None:
        self._dot, self._work = dot, 0
        self.seen: dict[Expr, int] = {}
        self.intercept: bool | None = None
        self.offsets: dict[Expr, None] = {}
        self.bars: dict[Expr, None] = {}

    def sum(self, expression: Expr, added: bool) -> _Set:
        """Intercepts, offsets and random terms can stand only here, among sums."""
        expression = expression.unbracketed()
        if expression.kind == "prefix" and expression.value != "!":
            keep = expression.value == "+"
            terms = self.sum(expression.parts[0], added == keep)
            return terms if keep else {}
        if expression.is_chain("+", "-"):
            terms = {}
            for sign, part in zip(("+", *expression.tags), expression.parts, strict=True):
                for term in self.sum(part, added == (sign == "+")):
                    _toggle(terms, term, sign == "+")
                _check_size(len(terms), expression)
            return terms
        if expression.kind == "constant" and expression.value in (0, 1):
            self.intercept = added == (expression.value == 1)
        elif expression.is_chain("|", "||"):
            _toggle(self.bars, expression, added)
        elif expression.kind == "call" and expression.value == "offset":
            _toggle(self.offsets, expression, added)
        else:
            return self._product(expression)
        return {}

    def _operand(self, expression: Expr) -> _Set:
        before = len(self.offsets), len(self.bars)
        terms = self.sum(expression, True)
        if before != (len(self.offsets), len(self.bars)) or not terms:
            raise GLMMTreeError(
                f"'{expression.text}' cannot be part of an interaction. Add it with '+', or put "
                "arithmetic inside I(), as in I(2 * time)."
            )
        return terms

    def _product(self, expression: Expr) -> _Set:
        if expression.text == ".":
            self._spend(len(self._dot), expression)
            _check_size(len(self._dot), expression)
            return self._variables(name(column) for column in self._dot)
        if expression.kind == "constant":
            raise GLMMTreeError(
                f"{expression.text} cannot be a term. Write column names without quotes (or in "
                "`backticks`), and arithmetic inside I(), as in I(2 * time)."
            )
        if expression.is_chain("~"):
            raise GLMMTreeError("A formula has one '~', between the response and the model.")
        if expression.is_chain("^"):
            return self._power(expression)
        if not expression.is_chain("*", "/", ":", "%in%") or "%%" in expression.tags:
            return self._variables([expression])
        terms = self._operand(expression.parts[0])
        for sign, part in zip(expression.tags, expression.parts[1:], strict=True):
            right = self._operand(part)
            if sign == "/":
                terms |= self._cross({frozenset().union(*terms): None}, right, expression)
            elif sign == "%in%":
                terms = self._cross(terms, {frozenset().union(*right): None}, expression)
            else:
                crossed = self._cross(terms, right, expression)
                terms = terms | right | crossed if sign == "*" else crossed
        return terms

    def _power(self, expression: Expr) -> _Set:
        base, exponent = expression.parts[0], expression.parts[1].unbracketed()
        power = exponent.value if exponent.kind == "constant" else None
        if not isinstance(power, float) or not power.is_integer() or power < 1:
            raise GLMMTreeError(
                f"In '{expression.text}', '^' crosses terms and needs a whole number. "
                f"For a power, write I({expression.text})."
            )
        terms = first = self._operand(base)
        if len(first) == 1 and power > 1:
            # R reads this as the variable itself, which is never what was meant.
            raise GLMMTreeError(
                f"In a formula '{expression.text}' is just '{base.text}', because '^' crosses "
                f"terms. For a power, write I({expression.text})."
            )
        for _ in range(min(int(power), len(first)) - 1):
            terms = terms | self._cross(first, terms, expression)
        return terms

    def _cross(self, left: _Set, right: _Set, expression: Expr) -> _Set:
        self._spend(len(left) * len(right), expression)
        terms = dict.fromkeys(a | b for a in left for b in right)
        _check_size(len(terms), expression)
        return terms

    def _spend(self, steps: int, expression: Expr) -> None:
        """Bound the work before it is done. Many products are the same term, so allow more."""
        self._work += steps
        _check_size(self._work // 10, expression)

    def _variables(self, variables: Iterable[Expr]) -> _Set:
        terms: _Set = {}
        for variable in variables:
            self.seen.setdefault(variable, len(self.seen))
            terms[frozenset([variable])] = None
        return terms


def _toggle(found: dict[Any, None], member: object, added: bool) -> None:
    if added:
        found[member] = None
    else:
        found.pop(member, None)


def _check_size(count: int, expression: Expr) -> None:
    if count > limits.TERMS:
        raise GLMMTreeError(
            f"'{expression.text[:60]}' expands to more than {limits.TERMS:,} terms, the limit. "
            "Use '+' instead of '*' or '^' to list variables."
        )


def term_names(term: Term) -> set[str]:
    """The names that a term's variables are made from."""
    return {name for variable in term for name in variable.names()}
