"""Formula expressions in the language of `DataFrame.query`."""

import keyword

from glmmtree.formula.functions import ELEMENTWISE, Memory
from glmmtree.formula.syntax import Expr

_SAME_VALUES = ("I", "factor", "as.factor", "ordered", "as.ordered", "C", "relevel")
_SIGNS = {"^": "**", "%%": "%", "%in%": "in", "!": "~"}
# pandas gives these names a meaning of its own, unless they are in backticks.
_RESERVED = ("inf", "Inf", "Timestamp", "datetime", "list", "tuple")


def to_query(expression: Expr, memory: dict[str, Memory]) -> str:
    """The expression for `query`. One that it cannot compute is quoted as a column's name."""
    return _translate(expression, memory) or f"`{expression.text.replace('`', '')}`"


def _translate(expression: Expr, memory: dict[str, Memory]) -> str | None:
    kind, value = expression.kind, expression.value
    if kind == "name":
        name = str(value)
        plain = name.isidentifier() and not keyword.iskeyword(name) and name not in _RESERVED
        return name if plain else "`" + name.replace("`", "``") + "`"
    if kind == "constant":
        return repr(value)
    learnt = memory.get(expression.text, {})
    if "value" in learnt:
        return f"({learnt['value']!r})"
    inner = [_translate(part, memory) for part in expression.parts]
    if (
        kind == "call"
        and "labels" not in expression.tags
        and len(inner) < 3
        and value in _SAME_VALUES
    ):
        return inner[0]
    if kind == "call" and "center" in learnt and inner[0]:
        return f"(({inner[0]} - {learnt['center']!r}) / {learnt['scale']!r})"
    parts = [part for part in inner if part is not None]
    if len(parts) < len(inner) or ":" in expression.tags:
        return None
    if kind == "brackets":
        return parts[0]
    if kind == "prefix":
        return f"({_SIGNS.get(str(value), value)}{parts[0]})"
    if kind == "chain":
        pairs = zip(expression.tags, parts[1:], strict=True)
        return f"({parts[0]}{''.join(f' {_SIGNS.get(sign, sign)} {part}' for sign, part in pairs)})"
    function = str(value).removeprefix("np.")
    if function == "c":
        return f"[{', '.join(parts)}]"
    if function in ELEMENTWISE and function != "log2" and len(parts) == 1:
        return f"{function}({parts[0]})"
    return None
