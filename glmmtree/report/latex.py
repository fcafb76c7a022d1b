"""Text and tables as LaTeX. Users' labels stay text."""

import re
import unicodedata

from glmmtree.report.text_table import SHORT, TableLayout, TextTable, layouts

ARTICLE = 34.5  # the ems in a line of LaTeX's standard article
_TYPE = {1.0: "", 0.9: r"\small", 0.8: r"\footnotesize", 0.7: r"\scriptsize"}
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


def latex_text(text: str) -> str:
    """Text that prints as it is."""
    escaped = text.translate(_LATEX).replace(r"\textless{}=", r"$\leq$")
    escaped = re.sub("-(?=-)", "-{}", escaped)  # else two hyphens become a dash
    return "$-$" + escaped[1:] if text[:1] == "-" and text[1:2].isdigit() else escaped


def latex_note(note: str) -> str:
    """A paragraph in small type."""
    return rf"\noindent{{\small {latex_text(note)}\par}}"


def latex_table(table: TextTable, page: float = ARTICLE, long: bool = False) -> str:
    """With its title. If it may be `long` and run over several pages, it needs longtable."""
    # Only the standard article's narrow page calls for the smallest type.
    parts = layouts(table, page) if long else layouts(table, page, min(_TYPE))
    return "\n\n".join(_part(layout, long) for layout in parts)


def _part(layout: TableLayout, long: bool) -> str:
    table = layout.table
    columns = zip(table.align, layout.widths, layout.wraps, strict=True)
    spec = "".join(f"p{{{width:.1f}em}}" if wraps else side for side, width, wraps in columns)
    title = rf"\noindent\textbf{{{latex_text(table.title)}}}"
    head = [r"\hline", _row(table.header, layout) + r" \hline"] if table.header else [r"\hline"]
    body = [*(_row(row, layout) for row in table.rows), r"\hline"]
    size = rf"{_TYPE[layout.size]}\setlength{{\tabcolsep}}{{{layout.padding / 2:g}em}}"
    if long and len(table.rows) > SHORT:
        # The title stands in the table's first head, so that no page can break after it.
        box = rf"\makebox[0pt][l]{{\parbox[b]{{\textwidth}}{{\normalsize{title}\strut}}}}"
        first = [rf"\multicolumn{{{len(table.align)}}}{{@{{}}l}}{{{box}}} \\", *head]
        lines = [rf"\begin{{longtable}}[l]{{{spec}}}", *first, r"\endfirsthead", *head, r"\endhead"]
        return "\n".join(["{" + size, *lines, *body, r"\end{longtable}}"])
    lines = [rf"\noindent{{{size}\begin{{tabular}}{{{spec}}}", *head, *body]
    return "\n".join([rf"{title}\par\nopagebreak\smallskip", *lines, r"\end{tabular}}\par\bigskip"])


def _row(cells: list[str], layout: TableLayout) -> str:
    texts = []
    for cell, side, wraps in zip(cells, layout.table.align, layout.wraps, strict=True):
        text = latex_text(cell)
        ragged = r"\raggedright" if side == "l" else r"\raggedleft"
        texts.append(f"{ragged} {text}" if wraps else text)
    # In a ragged cell, two backslashes would end a line of the cell, and not the row.
    return " & ".join(texts) + (r" \tabularnewline" if layout.wraps[-1] else r" \\")
