"""One report, rendered as text, HTML or LaTeX. Users' labels stay text in all three."""

import html
import re
import textwrap
import unicodedata
from dataclasses import dataclass

_WIDTH = 100
_WRAP = 48  # characters; a longer cell is broken over lines
_CHARACTER = 0.52  # about the mean width of one, in ems
_NARROWEST = 8  # ems that a wrapped column keeps
# LaTeX's sizes: the commands, about how many ems are in a line, and the ems between two columns.
_SIZES = (
    ("", 36, 1.2),
    (r"\footnotesize\setlength{\tabcolsep}{3pt}", 41, 0.7),
    (r"\scriptsize\setlength{\tabcolsep}{2pt}", 44, 0.5),
)
# pdfLaTeX reads accented letters, but these only as mathematics.
_MATHEMATICS = {
    **{"±": "pm", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"},
    **{"λ": "lambda", "Λ": "Lambda"},  # which Unicode spells "lamda"
    **{sign: unicodedata.name(sign).split()[-1].lower() for sign in "αβγδεζηθικμνξπρστυφχψω"},
    **{sign: unicodedata.name(sign).split()[-1].title() for sign in "ΓΔΘΞΠΣΦΨΩ"},
}
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a line break, LaTeX would take "[" and "*" for options
        "]": "{]}",
        "*": "{*}",
        "`": r"\textasciigrave{}",
        **{sign: f"$\\{name}$" for sign, name in _MATHEMATICS.items()},
        "−": "$-$",
        '"': r'\texttt{"}',
        "'": r"\textquotesingle{}",
        "\n": " ",
    }
)


@dataclass(frozen=True)
class TextTable:
    """Formatted cells. `align` has an "l" or an "r" for each column."""

    title: str
    header: list[str]
    rows: list[list[str]]
    align: str


@dataclass(frozen=True)
class Report:
    """A title, labelled facts, tables and notes."""

    title: str
    facts: list[tuple[str, str]]
    tables: list[TextTable]
    notes: list[str]

    def text(self) -> str:
        width = max(len(label) for label, _ in self.facts) + 3
        lines = [self.title, "=" * len(self.title)]
        for label, value in self.facts:
            lines += _wrap(value, f"{label}:".ljust(width))
        for table in self.tables:
            lines += ["", table.title, *_text_table(table)]
        if self.notes:
            lines.append("")
        for note in self.notes:
            lines += _wrap(note, "Note: ")
        return "\n".join(lines)

    def html(self) -> str:
        # The two classes keep a notebook's MathJax from reading $x$ as a formula.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">']
        if self.facts:
            parts.append(f"<h4>{_html(self.title)}</h4>")
            parts.append(_html_table(TextTable("", [], [list(fact) for fact in self.facts], "ll")))
        for table in self.tables:
            parts += [f"<p><strong>{_html(table.title)}</strong></p>", _html_table(table)]
        parts += [f"<p><em>{_html(note)}</em></p>" for note in self.notes]
        return "\n".join([*parts, "</div>"])

    def latex(self) -> str:
        facts = TextTable(self.title, [], [list(fact) for fact in self.facts], "ll")
        tables = [facts, *self.tables] if self.facts else self.tables
        parts = [_latex_table(table) for table in tables]
        parts += [rf"\noindent{{\small {_latex(note)}\par}}" for note in self.notes]
        return "\n\n".join(parts) + "\n"


class Reported:
    """A summary that can be printed, shown in a notebook, or written for a paper."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def as_html(self) -> str:
        """The summary as HTML."""
        return self._report().html()

    _repr_html_ = as_html

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs no packages."""
        return self._report().latex()


def _wrap(text: str, lead: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _text_table(table: TextTable) -> list[str]:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = max(_WIDTH - sum(widths[:-1]) - 2 * len(widths), _WRAP)
    lines = []
    for row in rows:
        cells = zip(row, widths, table.align, strict=True)
        *first, last = (c.ljust(w) if side == "l" else c.rjust(w) for c, w, side in cells)
        lead = "".join(f"  {cell}" for cell in first) + "  "
        pieces = [last] if widths[-1] <= room else textwrap.wrap(last, room) or [""]
        lines += [((" " * len(lead) if i else lead) + p).rstrip() for i, p in enumerate(pieces)]
    return lines


def _html(text: str) -> str:
    return html.escape(text, quote=False)


def _html_table(table: TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ("left" if side == "l" else "right" for side in table.align)
        pairs = zip(cells, sides, strict=True)
        inner = (f'<{tag} style="text-align: {side}">{_html(c)}</{tag}>' for c, side in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f"<table>{head}<tbody>\n{body}\n</tbody></table>"


def _latex(text: str) -> str:
    escaped = text.translate(_LATEX).replace(r"\textless{}=", r"$\leq$")
    escaped = re.sub("-(?=-)", "-{}", escaped)  # else two hyphens become a dash
    return "$-$" + escaped[1:] if text[:1] == "-" and text[1:2].isdigit() else escaped


def _latex_layout(table: TextTable) -> tuple[str, str]:
    """The commands that size a table, and its columns.

    If it is wider than a page, its longest text column wraps in the room that is left. If that is
    too little, the type shrinks.
    """
    columns = zip(*filter(None, [table.header, *table.rows]), strict=True)
    ems = [_CHARACTER * max(map(len, column)) for column in columns]
    sides = list(table.align)
    longest = max(range(len(ems)), key=lambda j: ems[j] if sides[j] == "l" else 0)
    others, least = sum(ems) - ems[longest], min(ems[longest], _NARROWEST)
    for size in _SIZES:
        commands, page, padding = size
        if others + least + padding * len(ems) <= page:
            break
    if sum(ems) + padding * len(ems) > page:
        taken = min(others + padding * len(ems), page - least)
        sides[longest] = rf"p{{\dimexpr\linewidth-{taken:.0f}em\relax}}"
    return commands, "".join(sides)


def _latex_table(table: TextTable) -> str:
    size, spec = _latex_layout(table)
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in table.rows]
    if table.header:
        lines.insert(0, " & ".join(map(_latex, table.header)) + r" \\ \hline")
    body = "\n".join([rf"\begin{{tabular}}{{{spec}}} \hline", *lines, r"\hline", r"\end{tabular}"])
    if size:
        body = "{" + size + body + "}"
    title = rf"\noindent\textbf{{{_latex(table.title)}}}\par\nopagebreak\smallskip"
    return f"{title}\n\\noindent{body}\\par\\bigskip"
