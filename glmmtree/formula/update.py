"""R's way to change a formula, in which '.' stands for what was there."""

from glmmtree.errors import GLMMTreeError
from glmmtree.formula.parts import Formula, split_parts
from glmmtree.formula.syntax import Expr, parse
from glmmtree.formula.terms import random_terms


def update_formula(old: Formula, text: str) -> str:
    """The new formula's text. Each '.' is the old part in its place; parts left out stay."""
    if isinstance(text, str) and text.lstrip().startswith("~"):
        text = f". {text}"
    whole = parse(text)
    response, parts = split_parts(whole, old.n_parts)
    olds = list(split_parts(old.whole, old.n_parts)[1])
    if "." not in whole.names() or len(parts) > len(olds):
        return text
    if old.n_parts == 3 and len(parts) > 1 and parts[1].text != "." and not random_terms(olds[1]):
        olds[1] = parse(f"(1 | {olds[1].text})")  # a bare group name cannot be added to
    for part, before in zip(parts, olds, strict=False):
        _check_removals(part, before, old)
    new = [_substitute(part, before) for part, before in zip(parts, olds, strict=False)]
    new += [before.text for before in olds[len(parts) :]]
    return f"{_substitute(response, old.response)} ~ {' | '.join(new)}"


def _check_removals(part: Expr, before: Expr, old: Formula) -> None:
    """Refuse '. - u3' in a part without u3, which would give the old model in silence."""
    if old.n_parts == 1 or not part.is_chain("+", "-") or part.parts[0].text != ".":
        return
    present = before.names()
    if "." in present:
        present += old.dot
    for sign, term in zip(part.tags, part.parts[1:], strict=True):
        if sign == "-" and term.kind == "name" and term.value not in present:
            dots = " | ".join("." * old.n_parts)
            raise GLMMTreeError(
                f"'{term.label}' cannot be removed from '{before.text}', which does not have it. "
                f"Remove it in its own part, as in '. ~ {dots} - {term.text}' for the last."
            )
        present += term.names()


def _substitute(expression: Expr, old: Expr) -> str:
    """The text of `expression` with `old` in the place of '.'."""
    if expression.text == ".":
        return old.text
    if "." not in expression.names():
        return expression.text
    bracket = expression.kind != "call" and old.kind == "chain"
    texts = [
        f"({old.text})"
        if part.text == "." and bracket and (i or not expression.is_chain("+", "-"))
        else _substitute(part, old)
        for i, part in enumerate(expression.parts)
    ]
    if expression.kind == "chain":
        pairs = zip(expression.tags, texts[1:], strict=True)
        return texts[0] + "".join(f" {sign} {text}" for sign, text in pairs)
    if expression.kind == "prefix":
        return f"{expression.value}{texts[0]}"
    keywords = [f"{tag}=" if tag else "" for tag in expression.tags] or [""]
    inside = ", ".join(keyword + text for keyword, text in zip(keywords, texts, strict=True))
    return f"{expression.value}({inside})"
