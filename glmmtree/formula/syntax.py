"""R's expression grammar, parsed into a tree. No text is ever run as code."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    r"(?P<space>\s+|\#[^\n]*|(?:splines|stats|base)::)"
    rf"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?!{_LETTER}))"
    rf"|(?P<name>(?![0-9]){_LETTER}+)"
    r"|(?P<quoted>`[^`]+`)"
    r"""|(?P<string>"[^"]*"|'[^']*')"""
    r"|(?P<sign>%in%|%%|\|\||\*\*|[<>=!]=|[-+*/^:~|&!<>=(),])"
)
# R's precedence, loosest first. The prefix signs `!`, `-` and `+`, and `^`, fall in between.
_LEVELS = {
    "~": 0, "|": 1, "||": 1, "&": 2, "==": 4, "!=": 4, "<": 4, ">": 4, "<=": 4, ">=": 4,
    "+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "%%": 7, ":": 8, "^": 10,
}  # fmt: skip
_PREFIXES = {"!": 3, "-": 9, "+": 9}


@dataclass(frozen=True)
class Expr:
    """A node of the syntax tree. Two are equal if their canonical `text` is.

    Attributes
    ----------
    kind : {"name", "constant", "call", "prefix", "chain", "brackets"}
    value
        The name, the constant, the function or the prefix sign.
    tags
        A chain's signs between its `parts`, or the keyword of each argument ("" for none).
    """

    text: str
    kind: str = field(compare=False)
    value: str | float = field(default="", compare=False)
    parts: tuple["Expr", ...] = field(default=(), compare=False)
    tags: tuple[str, ...] = field(default=(), compare=False)

    @property
    def label(self) -> str:
        """The name in tables: as written, without the backticks of a bare column."""
        return str(self.value) if self.kind == "name" else self.text

    def is_chain(self, *signs: str) -> bool:
        return self.kind == "chain" and self.tags[0] in signs

    def unbracketed(self) -> "Expr":
        return self.parts[0].unbracketed() if self.kind == "brackets" else self

    def names(self) -> list[str]:
        """Every name that is not a function's, in order of appearance."""
        if self.kind == "name":
            return [str(self.value)]
        return [name for part in self.parts for name in part.names()]


def name(column: str) -> Expr:
    """The expression for a column."""
    match = _TOKEN.fullmatch(column)
    return Expr(column if match and match.lastgroup == "name" else f"`{column}`", "name", column)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> Expr:
    """Parse a formula or an expression, or raise an error that points at the fault."""
    if not isinstance(text, str):
        raise GLMMTreeError(
            f"The formula must be text, such as 'y ~ time | id | u1 + u2', not a "
            f"{type(text).__name__}. The formula comes first and the data second."
        )
    if len(text) > limits.FORMULA_LENGTH:
        raise GLMMTreeError(
            f"The formula has {len(text):,} characters; the limit is {limits.FORMULA_LENGTH:,}. "
            "Use '.' to stand for all other columns."
        )
    return _Parser(text).whole()


class _Parser:
    """Precedence climbing. A run of equal signs is one flat chain, so long sums do not recurse."""

    def __init__(self, text: str) -> None:
        self._text, self._depth = text, 0
        tokens, position = [], 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None:
                self._fail(position, f"{text[position]!r} cannot stand here", _BACKTICKS)
            if match.lastgroup != "space":
                token = "^" if match[0] == "**" else match[0]
                tokens.append(_Token(str(match.lastgroup), token, position))
            position = match.end()
        self._tokens = [_Token("end", "", len(text)), *reversed(tokens)]

    def _fail(self, position: int, problem: str, remedy: str = "") -> NoReturn:
        before, after = self._text[max(position - 30, 0) : position], self._text[position:][:20]
        where = " ".join(f"{before} ▶{after}".split())
        raise GLMMTreeError(f"Cannot read the formula at '{where}': {problem}.{remedy}")

    def _accept(self, sign: str) -> bool:
        if self._tokens[-1][:2] != ("sign", sign):
            return False
        self._tokens.pop()
        return True

    def _level(self) -> int:
        token = self._tokens[-1]
        return _LEVELS.get(token.text, -1) if token.kind == "sign" else -1

    def whole(self) -> Expr:
        expression, token = self._expression(0), self._tokens[-1]
        if token.kind != "end":
            self._fail(token.position, f"{token.text!r} is not expected", _BACKTICKS)
        return expression

    def _expression(self, lowest: int) -> Expr:
        self._depth += 1
        if self._depth > limits.NESTING:
            self._fail(self._tokens[-1].position, f"it is nested over {limits.NESTING} levels deep")
        left = self._operand()
        while (level := self._level()) >= lowest:
            parts, signs, texts = [left], [], [left.text]
            while self._level() == level:
                sign = self._tokens.pop().text
                signs.append(sign)
                parts.append(self._expression(level if sign == "^" else level + 1))  # a^(b^c)
                texts += [sign if sign in ("^", ":", "/") else f" {sign} ", parts[-1].text]
            left = Expr("".join(texts), "chain", "", tuple(parts), tuple(signs))
        self._depth -= 1
        return left

    def _operand(self) -> Expr:
        kind, text, position = self._tokens[-1]
        if kind == "end" or (kind == "sign" and text != "(" and text not in _PREFIXES):
            self._fail(position, "a column name or a number is missing")
        self._tokens.pop()
        if kind == "number":
            return Expr(text, "constant", float(text.rstrip("L")))
        if kind == "string":
            return Expr(text, "constant", text[1:-1])
        if kind == "quoted":
            return name(text[1:-1])
        if kind == "name":
            return self._call(text) if self._accept("(") else Expr(text, "name", text)
        if text != "(":
            operand = self._expression(_PREFIXES[text])
            return Expr(text + operand.text, "prefix", text, (operand,))
        inner = self._expression(0)
        self._close()
        return Expr(f"({inner.text})", "brackets", "", (inner,))

    def _close(self) -> None:
        if not self._accept(")"):
            self._fail(self._tokens[-1].position, "a closing ')' or a sign is missing")

    def _call(self, function: str) -> Expr:
        arguments, keywords = [], []
        while self._tokens[-1][:2] != ("sign", ")"):
            keyword = ""
            if self._tokens[-1].kind == "name" and self._tokens[-2][:2] == ("sign", "="):
                keyword = self._tokens.pop().text
                self._tokens.pop()
            keywords.append(keyword)
            arguments.append(self._expression(0))
            if not self._accept(","):
                break
        self._close()
        pairs = zip(keywords, arguments, strict=True)
        inside = ", ".join(f"{key}={value.text}" if key else value.text for key, value in pairs)
        return Expr(f"{function}({inside})", "call", function, tuple(arguments), tuple(keywords))


_BACKTICKS = (
    " A formula holds column names, R's operators and known functions, and is never run as"
    " Python; put a column name with spaces or signs in `backticks`."
)
