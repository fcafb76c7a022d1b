"""One description of a document, and its files for a browser and for LaTeX."""

import base64
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from glmmtree.errors import listing, warn
from glmmtree.report.latex import latex_note, latex_table, latex_text
from glmmtree.report.render import Report, html_table, html_text
from glmmtree.report.text_table import layouts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The room on a page, in inches, which both A4 and US letter paper have within their margins.
WIDTH, HEIGHT = 6.25, 8.0
#: The size of a table's type in points, and so the ems in a line.
POINTS = 10
EMS = WIDTH * 72 / POINTS
_DPI = 200
_WIDER = 1.07  # LaTeX's small type is that much wider than its size suggests
_STYLE = f"""
body {{ max-width: {EMS + 1:g}em; margin: 2em auto; padding: 0 1em; line-height: 1.45;
  font-family: Georgia, serif; overflow-wrap: break-word; }}
.table {{ overflow-x: auto; }}
table {{ border-collapse: collapse; border-top: 1px solid; border-bottom: 1px solid; }}
th {{ border-bottom: 1px solid; vertical-align: bottom; }}
th, td {{ padding: 0.15em 0.4em; }}
td {{ vertical-align: top; }}
td[style*="right"] {{ white-space: nowrap; }}
figure {{ margin: 1.5em 0; }}
img {{ max-width: 100%; }}
.note {{ font-size: 0.85em; margin: 0.4em 0; }}
"""
_PREAMBLE = rf"""\documentclass[{POINTS}pt]{{article}}
\usepackage[textwidth={WIDTH}in, vmargin=1in]{{geometry}}
\usepackage{{iftex, graphicx, longtable}}
\ifPDFTeX\else\usepackage{{fontspec}}\fi
\setlength{{\parskip}}{{0.6em}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\emergencystretch}}{{3em}}
\raggedbottom"""
# What pdfLaTeX's standard fonts lack: all beyond the Latin letters, dashes and quotation marks.
_FOREIGN = re.compile("[^\x00-\u017f–—‘’“”…€]|[«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ]")


@dataclass(frozen=True)
class Heading:
    """Of a section."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure with its caption."""

    figure: "Figure"
    caption: str

    @property
    def inches(self) -> float:
        """Its width on the page."""
        width, height = self.figure.get_size_inches()
        return float(width * min(1, WIDTH / width, HEIGHT / height))

    def png(self) -> io.BytesIO:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=_DPI)
        return io.BytesIO(image.getvalue())


#: Text is a paragraph, and a report gives its tables and their notes.
Block: TypeAlias = str | Heading | Report | Picture


@dataclass(frozen=True)
class Document:
    """A title, which may be empty, and what follows it."""

    title: str
    blocks: list[Block]


def write_html(document: Document, path: Path) -> None:
    """One file, which holds its pictures."""
    parts = ["<!DOCTYPE html>", '<html lang="en"><head><meta charset="utf-8">']
    parts.append('<meta name="viewport" content="width=device-width, initial-scale=1">')
    parts.append(f"<title>{html_text(document.title or path.stem)}</title>")
    parts.append(f"<style>{_STYLE}</style></head><body>")
    if document.title:
        parts.append(f"<h1>{html_text(document.title)}</h1>")
    for block in document.blocks:
        parts += _html_block(block)
    path.write_text("\n".join([*parts, "</body></html>\n"]), "utf-8")


def _html_block(block: Block) -> list[str]:
    if isinstance(block, str):
        return [f"<p>{html_text(block)}</p>"]
    if isinstance(block, Heading):
        return [f"<h2>{html_text(block.text)}</h2>"]
    if isinstance(block, Picture):
        source = "data:image/png;base64," + base64.b64encode(block.png().read()).decode()
        image = f'<img src="{source}" alt="" style="width: {block.inches / WIDTH:.0%}">'
        return [f"<figure>{image}<figcaption>{html_text(block.caption)}</figcaption></figure>"]
    parts = []
    for layout in (each for table in block.tables for each in layouts(table, EMS)):
        parts.append(f"<p><strong>{html_text(layout.table.title)}</strong></p>")
        size = f'style="font-size: {layout.size:g}em"'
        parts.append(f'<div class="table" {size}>{html_table(layout.table)}</div>')
    return parts + [f'<p class="note">{html_text(note)}</p>' for note in block.notes]


def write_latex(document: Document, path: Path) -> None:
    """A whole article. Each picture is a PDF file beside it, whose name begins as its own."""
    parts = [rf"{{\LARGE {latex_text(document.title)}\par}}"]
    stem, n_pictures = re.sub("[^A-Za-z0-9-]", lambda sign: f"_{ord(sign[0]):x}", path.stem), 0
    for block in document.blocks:
        if isinstance(block, str):
            parts.append(latex_text(block))
        elif isinstance(block, Heading):
            parts.append(rf"\section*{{{latex_text(block.text)}}}")
        elif isinstance(block, Picture):
            n_pictures += 1
            name = f"{stem}-figure-{n_pictures}.pdf"
            block.figure.savefig(path.with_name(name))
            image = rf"\includegraphics[width={block.inches:.2f}in]{{{name}}}\par\smallskip"
            box = rf"\begin{{minipage}}{{\linewidth}}{image} {latex_text(block.caption)}"
            parts.append(box + r"\end{minipage}")
        else:
            parts += [latex_table(table, EMS / _WIDER, long=True) for table in block.tables]
            parts += [*map(latex_note, block.notes), r"\medskip"]
    body = "\n\n".join(parts)
    lines = [_PREAMBLE, *_stand_ins(body), r"\begin{document}", body, r"\end{document}", ""]
    path.write_text("\n".join(lines), "utf-8")


def _stand_ins(body: str) -> list[str]:
    """So that pdfLaTeX prints a code for a character that it lacks, and does not stop."""
    signs = sorted(set(_FOREIGN.findall(body)))
    if not signs:
        return []
    warn(
        f"pdfLaTeX has no {listing(signs)}, and will print their codes. Compile the file with "
        r"LuaLaTeX or XeLaTeX, and add \setmainfont with a font that has them."
    )
    codes = [f"{ord(sign):04X}" for sign in signs]
    return [
        r"\ifPDFTeX",
        *(rf"\DeclareUnicodeCharacter{{{c}}}{{[U+{c}]\allowbreak}}" for c in codes),
        r"\fi",
    ]
