"""Formula expressions in the language of `DataFrame.query`."""

import keyword

from glmmtree.formula.evaluate import SHADOWS
from glmmtree.formula.functions import CONSTANTS, ELEMENTWISE
from glmmtree.formula.syntax import Expr
from glmmtree.formula.values import Memory

_SAME_VALUES = ("I", "factor", "as.factor", "ordered", "as.ordered", "C", "relevel")
_SIGNS = {"^": "**", "%%": "%", "%in%": "in", "!": "~"}
# pandas gives these names a meaning of its own, unless they are in backticks.
_RESERVED = ("Timestamp", "datetime", "list", "tuple")


def to_query(expression: Expr, memory: dict[str, Memory]) -> str:
    """The expression for `query`. One that it cannot compute is quoted as a column's name."""
    if expression.kind == "name":
        return query_name(str(expression.value))
    return _translate(expression, memory) or f"`{expression.text.replace('`', '')}`"


def query_name(name: str) -> str:
    """A column's name, in backticks if it needs them."""
    plain = name.isidentifier() and not keyword.iskeyword(name) and name not in _RESERVED
    return name if plain else "`" + name.replace("`", "``") + "`"


def _translate(expression: Expr, memory: dict[str, Memory]) -> str | None:
    kind, value = expression.kind, str(expression.value)
    if kind == "name":
        is_constant = value in CONSTANTS and value not in memory.get(SHADOWS, {})
        return repr(CONSTANTS[value]) if is_constant else query_name(value)
    if kind == "constant":
        return repr(expression.value)
    inner = [_translate(part, memory) for part in expression.parts]
    if kind == "call":
        return _call(expression, inner, memory.get(expression.text, {}))
    if None in inner or ":" in expression.tags:
        return None
    if kind == "brackets":
        return inner[0]
    if kind == "prefix":
        return f"({_SIGNS.get(value, value)}{inner[0]})"
    pairs = zip(expression.tags, inner[1:], strict=True)
    return f"({inner[0]}{''.join(f' {_SIGNS.get(sign, sign)} {part}' for sign, part in pairs)})"


def _call(call: Expr, arguments: list[str | None], learnt: Memory) -> str | None:
    function = str(call.value).removeprefix("np.")
    if "value" in learnt:
        return f"({learnt['value']!r})"
    if not arguments or arguments[0] is None:
        return None
    if function in _SAME_VALUES and "levels" not in learnt:  # which only `labels=` makes it learn
        return arguments[0]
    if "center" in learnt:
        return f"(({arguments[0]} - {learnt['center']!r}) / {learnt['scale']!r})"
    if function == "c" and None not in arguments:
        return f"[{', '.join(map(str, arguments))}]"
    if function in ELEMENTWISE and function != "log2" and len(arguments) == 1:  # pandas lacks log2
        return f"{function}({arguments[0]})"
    return None
