"""One report, rendered as text, HTML, Markdown or LaTeX. Users' labels stay text in all."""

import html
import re
import textwrap
from dataclasses import dataclass

from glmmtree.report.latex import latex_note, latex_table
from glmmtree.report.text_table import TextTable

_WIDTH = 100
_WRAP = 48  # characters; a longer cell is broken over lines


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
            parts.append(f"<h4>{html_text(self.title)}</h4>")
            parts.append(html_table(TextTable("", [], [list(fact) for fact in self.facts], "ll")))
        for table in self.tables:
            parts += [f"<p><strong>{html_text(table.title)}</strong></p>", html_table(table)]
        parts += [f"<p><em>{html_text(note)}</em></p>" for note in self.notes]
        return "\n".join([*parts, "</div>"])

    def latex(self) -> str:
        facts = TextTable(self.title, [], [list(fact) for fact in self.facts], "ll")
        tables = [facts, *self.tables] if self.facts else self.tables
        return "\n\n".join([*map(latex_table, tables), *map(latex_note, self.notes)]) + "\n"

    def markdown(self) -> str:
        parts = []
        for table in self.tables:
            parts += [f"**{_markdown(table.title.strip())}**"] if table.title.strip() else []
            parts.append(_markdown_table(table))
        return "\n\n".join([*parts, *(f"*Note.* {_markdown(note)}" for note in self.notes)]) + "\n"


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


def html_text(text: str) -> str:
    """Text that a browser shows as it is."""
    return html.escape(text, quote=False)


def html_table(table: TextTable) -> str:
    """Without its title."""

    def row(cells: list[str], tag: str) -> str:
        sides = ("left" if side == "l" else "right" for side in table.align)
        pairs = zip(cells, sides, strict=True)
        inner = (f'<{tag} style="text-align: {side}">{html_text(c)}</{tag}>' for c, side in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f"<table>{head}<tbody>\n{body}\n</tbody></table>"


def _markdown(text: str) -> str:
    # Inside a word, as in "t_0", an underscore is no markup.
    marks = r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(marks, r"\\\g<0>", " ".join(text.splitlines()))


def _markdown_table(table: TextTable) -> str:
    rule = [":--" if side == "l" else "--:" for side in table.align]
    head, *body = ([_markdown(cell) for cell in row] for row in [table.header, *table.rows])
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, rule, *body])
