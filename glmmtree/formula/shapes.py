"""The shapes that formulas have, and what a formula of another shape probably meant."""

from glmmtree.formula.syntax import Expr
from glmmtree.formula.terms import Terms, expand, random_terms

SHAPES = {
    1: "y ~ time + (1 | id)",
    2: "y ~ node model | partitioning variables",
    3: "y ~ node model | global part | partitioning variables",
}


def misshapen(response: Expr, parts: tuple[Expr, ...], n_parts: int) -> str:
    """Say that a formula does not have `n_parts` parts, and show the corrected one."""
    guesses, remark = {1: _as_model, 2: _as_tree, 3: _as_mixed_tree}[n_parts](parts)
    shown = " or ".join(f"'{response.text} ~ {guess}'" for guess in guesses)
    question = f" Did you mean {shown}?" if guesses else ""
    return f"The formula must have the form '{SHAPES[n_parts]}'.{question} {remark}".strip()


def _as_model(parts: tuple[Expr, ...]) -> tuple[list[str], str]:
    if len(parts) == 2 and not random_terms(parts[0]) and not random_terms(parts[1]):
        return [f"{parts[0].text} + (1 | {parts[1].text})"], ""
    return [], "For a tree, use lmertree or glmertree."


def _as_tree(parts: tuple[Expr, ...]) -> tuple[list[str], str]:
    guess = f"{_without_bars(parts[0])} | {_partition(parts)}"
    return [guess], "For random effects, use lmertree or glmertree."


def _as_mixed_tree(parts: tuple[Expr, ...]) -> tuple[list[str], str]:
    texts = [part.text for part in parts]
    if bars := random_terms(parts[0]):
        random = " + ".join([*(f"({bar.text})" for bar in bars), *texts[1:-1]])
        return [f"{_without_bars(parts[0])} | {random} | {_partition(parts)}"], ""
    if len(parts) == 4:
        return [f"{texts[0]} | ({texts[1]} | {texts[2]}) | {texts[3]}"], ""
    if len(parts) != 2:
        return [f"{texts[0]} | (1 | id) | {_partition(parts)}"], ""
    if random_terms(parts[1]):
        return [f"{texts[0]} | {texts[1]} | u1 + u2"], ""
    guess = f"{texts[0]} | GROUP | {texts[1]}"
    plain = "Without random effects, use lmtree or glmtree."
    if parts[0].kind != "name":  # then it cannot be the group
        return [guess], plain
    constant = f"1 | {texts[0]} | {texts[1]}"
    return [constant, guess], f"The first has a constant in each leaf. {plain}"


def global_parts(names: list[str], regressors: list[str]) -> str:
    """Global parts that a sum of `names` may have meant, beside the node model's `regressors`."""
    slopes = [name for name in names if name in regressors]
    groups = [name for name in names if name not in regressors] or ["id"]
    effects = " + ".join(["1", *slopes])
    guesses = [" + ".join(f"({effects} | {group})" for group in groups)]
    for group in (groups[0], groups[-1]):
        fixed = [name for name in groups if name != group]
        guesses.append(" + ".join([*fixed, f"({effects} | {group})"]))
    return " or ".join(f"'{guess}'" for guess in dict.fromkeys(guesses))


def with_intercept(response: Expr, parts: tuple[Expr, ...]) -> str:
    """The formula with an intercept in its first part."""
    terms = expand(parts[0], ["."])
    texts = [*_fixed_texts(terms), *(f"({bar.text})" for bar in terms.bars)]
    # What '.' leaves out cannot be written anew, but of '0' and '1' the last counts.
    first = f"{parts[0].text} + 1" if "." in parts[0].names() else " + ".join(texts) or "1"
    return f"{response.text} ~ {' | '.join([first, *(part.text for part in parts[1:])])}"


def _partition(parts: tuple[Expr, ...]) -> str:
    return parts[-1].text if len(parts) > 1 else "u1 + u2"


def _without_bars(part: Expr) -> str:
    terms = expand(part, ["."])
    texts = _fixed_texts(terms)
    return " + ".join(["0", *texts] if terms.intercept is False else texts) or "1"


def _fixed_texts(terms: Terms) -> list[str]:
    texts = [":".join(variable.text for variable in term) for term in terms.terms]
    return texts + [offset.text for offset in terms.offsets]
