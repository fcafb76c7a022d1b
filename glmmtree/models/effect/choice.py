"""The argument `effect`: which of the node model's coefficients it names."""

from typing import Any

from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.syntax import parse
from glmmtree.formula.terms import expand, term_names
from glmmtree.results.regressors import columns_read, term_columns


def effect_names(effect: Any) -> list[str]:
    """The variables and terms that were given."""
    names = list(effect) if isinstance(effect, list | tuple) else [effect]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise GLMMTreeError(
            f"effect={effect!r} is not possible. Give a variable of the node model, a term such "
            "as 'time:arm', or a list of them."
        )
    return names


def effect_columns(effect: Any, encoding: Encoding) -> tuple[int, ...]:
    """The positions of the coefficients whose terms involve all the variables of some name."""
    formula, by_term = encoding.formula, term_columns(encoding)
    if formula.local.intercept is False:
        raise GLMMTreeError(
            "`effect` needs an intercept in the node model, to tell a subgroup's level from its "
            "effect. Leave out '0 +' or '- 1'."
        )
    regressors = columns_read(encoding, formula.local.variables)
    chosen: set[int] = set()
    for name in effect_names(effect):
        for variables in _variables(name, regressors):
            _check(name, variables, regressors, encoding)
            terms = [term for term in by_term if variables <= term_names(term)]
            if not terms:
                raise GLMMTreeError(
                    f"`effect` names {name!r}, but no term of the node model involves "
                    f"{listing(sorted(variables))} together. Add their interaction, with '*'."
                )
            chosen.update(j for term in terms for j in by_term[term])
    return tuple(sorted(chosen))


def _variables(name: str, regressors: list[str]) -> list[set[str]]:
    """Those of each term that a name stands for."""
    try:
        terms = () if name in regressors else expand(parse(name)).terms
    except GLMMTreeError:
        terms = ()
    return [term_names(term) or {name} for term in terms] or [{name}]


def _check(name: str, variables: set[str], regressors: list[str], encoding: Encoding) -> None:
    known = {each for variable in encoding.formula.local.variables for each in variable.names()}
    if unknown := sorted(variables - known):
        hint = suggest(unknown[0], regressors) or " Put it in the formula's first part."
        raise GLMMTreeError(f"`effect` names {unknown[0]!r}, which is not in the node model.{hint}")
    if both := sorted(variables.intersection(columns_read(encoding, encoding.formula.partition))):
        raise GLMMTreeError(
            f"`effect` names {both[0]!r}, which is a partitioning variable too, so its effect "
            "cannot be told from the prognosis. Remove it from the formula's last part."
        )
