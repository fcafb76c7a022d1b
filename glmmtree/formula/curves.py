"""Formulas whose first part is a curve: arithmetic on columns and parameters."""

from collections.abc import Sequence
from dataclasses import replace

from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.parts import (
    CurvePart,
    Formula,
    Grouping,
    check_roles,
    dot_columns,
    parse_groupings,
    partition_part,
)
from glmmtree.formula.syntax import Expr, name, parse
from glmmtree.formula.terms import Term, Terms, expand

_EXAMPLE = "y ~ SSlogis(time, Asym, xmid, scal) | (Asym | id)"


def curve_parts(whole: Expr, n_parts: int) -> tuple[Expr, tuple[Expr, ...]]:
    """The response, and the curve, its random part, and in a tree the partitioning variables."""
    is_tree = n_parts > 1
    if whole.is_chain("~") and len(whole.parts) == 2:
        response, model = whole.parts
        if model.tags == (("|", "|") if is_tree else ("|",)):
            return response, model.parts
    shape = f"{_EXAMPLE} | u1 + u2" if is_tree else _EXAMPLE
    other = "Without partitioning variables, use nlmer" if is_tree else "For a tree, use nlmertree"
    raise GLMMTreeError(f"The formula must have the parts of '{shape}'. {other}.")


def parse_curve(
    text: str, n_parts: int, spare: Sequence[str], parameters: Sequence[str], by: str | None
) -> Formula:
    """Its node model is the curve's inputs, followed by a column for each level of `by`."""
    whole = parse(text)
    response, parts = curve_parts(whole, n_parts)
    inputs = tuple(dict.fromkeys(_inputs(parts[0], parameters)))
    if not inputs or "." in parts[0].names():
        raise GLMMTreeError(f"The curve '{parts[0].text}' must name a column, such as the time.")
    shared, grouping = _random_part(parts[1], parameters)
    if n_parts == 1 and by is None:
        shared = ()  # there is one value of every parameter anyway
    own = tuple(each for each in parameters if each not in shared)
    if not own:
        raise GLMMTreeError(
            "Every parameter is shared, so nothing can differ between subgroups. In "
            f"'{parts[1].text}', leave out some of those that stand alone."
        )
    random = tuple(tuple(term[0].label for term in block.terms) for block in grouping.terms)
    terms = [(parse(f"cbind({', '.join(each.text for each in inputs)})"),)]
    if by is not None:
        terms.append((parse(f"factor({name(by).text})"),))
    dot = dot_columns(response, parts, spare)
    formula = Formula(
        whole,
        n_parts,
        dot,
        response,
        Terms(False, tuple(terms)),
        Terms(None, ()),
        (replace(grouping, terms=()),),
        partition_part(parts[2], dot) if n_parts > 1 else (),
        curve=CurvePart(parts[0], inputs, own, shared, random, by),
    )
    check_roles(formula)
    if response.kind == "name" and response.label in (*parts[0].names(), by):
        raise GLMMTreeError(f"The response '{response.label}' cannot explain itself. Remove it.")
    return formula


def with_parameters(encoding: Encoding, curve: CurvePart) -> Encoding:
    """The same with the curve's parameters as its coefficients and its random effects."""
    local, shared = curve.own, curve.shared
    if curve.by is not None:
        levels = encoding.memory[f"levels of {encoding.formula.local.variables[1].text}"]["levels"]
        local, shared = (*(f"{p}[{level}]" for level in levels for p in local), *shared), ()
    widths = tuple(map(len, curve.random))
    group = replace(encoding.groups[0], columns=curve.effects, widths=widths)
    return replace(encoding, local_names=local, shared_names=shared, groups=(group,))


def _inputs(expression: Expr, parameters: Sequence[str]) -> list[Expr]:
    """The largest pieces that read columns and no parameter."""
    names = set(expression.names()) - {"pi"}
    if names and names.isdisjoint(parameters):
        return [expression]
    return [found for part in expression.parts for found in _inputs(part, parameters)]


def _random_part(part: Expr, parameters: Sequence[str]) -> tuple[tuple[str, ...], Grouping]:
    """The shared parameters, and the one grouping factor with its blocks of random ones."""
    terms = expand(part)
    groupings = parse_groupings(terms.bars)
    blocks = [block for grouping in groupings for block in grouping.terms if block.terms]
    if len(groupings) != 1 or not blocks or terms.offsets:
        raise GLMMTreeError(
            f"The second part, '{part.text}', must name the random parameters of one grouping "
            f"factor, as in '({parameters[0]} | id)'. The parameters are {listing(parameters)}."
        )
    random = [_parameter(term, parameters) for block in blocks for term in block.terms]
    if len(set(random)) < len(random):
        raise GLMMTreeError(f"'{part.text}' makes a parameter random twice. Keep one.")
    shared = tuple(_parameter(term, parameters) for term in terms.terms)
    return shared, replace(groupings[0], terms=tuple(blocks))


def _parameter(term: Term, parameters: Sequence[str]) -> str:
    label = ":".join(variable.label for variable in term)
    if label not in parameters:
        raise GLMMTreeError(
            f"The formula's second part names '{label}', which is not a parameter of the "
            f"curve.{suggest(label, parameters)}"
        )
    return label
