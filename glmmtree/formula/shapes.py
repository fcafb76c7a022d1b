"""The shapes that formulas have, and what a formula of another shape probably meant."""

from glmmtree.formula.syntax import Expr
from glmmtree.formula.terms import expand, random_terms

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
    guesses = [f"1 | {texts[0]} | {texts[1]}", f"{texts[0]} | GROUP | {texts[1]}"]
    return guesses, (
        "The first has a constant in each leaf. Without random effects, use lmtree or glmtree."
    )


def _partition(parts: tuple[Expr, ...]) -> str:
    return parts[-1].text if len(parts) > 1 else "u1 + u2"


def _without_bars(part: Expr) -> str:
    terms = expand(part, ["."])
    texts = [":".join(variable.text for variable in term) for term in terms.terms]
    texts += [offset.text for offset in terms.offsets]
    return " + ".join(["0"] * (terms.intercept is False) + texts) or "1"
