"""R's way to change a formula, in which '.' stands for what was there."""

from glmmtree.formula.parts import Formula, split_parts
from glmmtree.formula.syntax import Expr, parse


def update_formula(old: Formula, text: str) -> str:
    """The new formula's text. Each '.' is the old part in its place; parts left out stay."""
    if isinstance(text, str) and text.lstrip().startswith("~"):
        text = f". {text}"
    response, parts = split_parts(parse(text), old.n_parts)
    if response.text != "." and all("." not in part.names() for part in parts):
        return text
    old_parts = split_parts(old.whole, old.n_parts)[1]
    if len(parts) > old.n_parts:
        return text
    new = [_substitute(part, before) for part, before in zip(parts, old_parts, strict=False)]
    new += [before.text for before in old_parts[len(parts) :]]
    return f"{_substitute(response, old.response)} ~ {' | '.join(new)}"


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
    return f"{expression.value}({', '.join(map(str.__add__, keywords, texts))})"
