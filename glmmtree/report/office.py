"""Documents for Word, and tables for Excel."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from glmmtree.files.libraries import require
from glmmtree.report.document import EMS, POINTS, WIDTH, Block, Document, Heading, Picture
from glmmtree.report.render import Report
from glmmtree.report.text_table import SHORT, TableLayout, layouts

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_FONT = "Times New Roman"
_WIDEST = 60  # characters in a column of a worksheet
# As journals have it, rules lie only above and under the headings, and under the last row.
_RULE = 'w:val="single" w:sz="6" w:color="000000"'
_TABLE_STYLE = f"""<w:style xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"
  w:type="table" w:customStyle="1" w:styleId="Results"><w:name w:val="Results"/>
  <w:basedOn w:val="TableNormal"/>
  <w:tblPr><w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>
    <w:tblCellMar><w:left w:w="50" w:type="dxa"/><w:right w:w="50" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow"><w:tcPr><w:tcBorders><w:bottom {_RULE}/></w:tcBorders></w:tcPr>
  </w:tblStylePr></w:style>"""


def word() -> Any:
    """The library that writes Word's files, or an error that says how to install it."""
    return require("docx", "word", "Writing for Word", "python-docx")


def write_word(document: Document, path: Path) -> None:
    """With real styles and tables, so that it can be edited."""
    file = _blank()
    file.core_properties.title = _clean(document.title)[:255]  # the most that the format allows
    if document.title:
        file.add_heading(_clean(document.title), 0)
    for block in document.blocks:
        _add(file, block)
    file.save(str(path))


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _blank() -> Any:
    docx = word()
    file, points = docx.Document(), docx.shared.Pt
    properties = file.core_properties
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC)
    page = file.sections[0]
    page.left_margin = page.right_margin = (page.page_width - docx.shared.Inches(WIDTH)) // 2
    file.styles.element.append(docx.oxml.parse_xml(_TABLE_STYLE))
    for name in ("Table Text", "Table Note"):
        file.styles.add_style(name, docx.enum.style.WD_STYLE_TYPE.PARAGRAPH)
    # Each style's size, and the space before and after it, in points.
    for name, (size, before, after) in {
        "Normal": (11, 6, 6),
        "Title": (18, 0, 12),
        "Heading 1": (13, 14, 4),
        "Caption": (POINTS, 10, 4),
        "Table Text": (POINTS, 1, 1),
        "Table Note": (9, 3, 3),
    }.items():
        style = file.styles[name]
        style.element.get_or_add_rPr()._remove_rFonts()  # a theme's font would overrule ours
        style.font.name, style.font.size = _FONT, points(size)
        style.font.color.rgb = docx.shared.RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after = points(before), points(after)
        spacing.line_spacing = 1.15 if name == "Normal" else 1
    return file


def _add(file: Any, block: Block) -> None:
    if isinstance(block, str):
        file.add_paragraph(_clean(block))
    elif isinstance(block, Heading):
        file.add_heading(_clean(block.text), 1)
    elif isinstance(block, Picture):
        file.add_picture(block.png(), width=word().shared.Inches(block.inches))
        file.paragraphs[-1].paragraph_format.keep_with_next = True
        file.add_paragraph(_clean(block.caption), "Caption")
    else:
        for table in block.tables:
            for layout in layouts(table, EMS):
                _add_table(file, layout)
        for note in block.notes:
            file.add_paragraph(_clean(note), "Table Note")


def _add_table(file: Any, layout: TableLayout) -> None:
    docx, table = word(), layout.table
    file.add_paragraph(_clean(table.title), "Caption").paragraph_format.keep_with_next = True
    grid = file.add_table(0, len(table.align), "Results")
    grid.autofit = False
    size, style = POINTS * layout.size, file.styles["Table Text"]
    widths = [docx.shared.Pt((width + layout.padding) * size) for width in layout.widths]
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    sides = docx.enum.text.WD_ALIGN_PARAGRAPH
    for i, texts in enumerate([table.header, *table.rows]):
        row = grid.add_row()
        for flag in ("w:cantSplit", "w:tblHeader") if i == 0 else ("w:cantSplit",):
            row._tr.get_or_add_trPr().append(docx.oxml.OxmlElement(flag))
        for cell, text, side in zip(row.cells, texts, table.align, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style.style_id  # assigning the style itself searches all styles
            paragraph.alignment = sides.LEFT if side == "l" else sides.RIGHT
            if i < len(table.rows) <= SHORT:
                paragraph.paragraph_format.keep_with_next = True
            run = paragraph.add_run(_clean(text))
            if layout.size < 1:
                run.font.size = docx.shared.Pt(size)


def write_workbook(report: Report, path: Path) -> None:
    """A table under its title, with its notes. A number alone in its cell stays a number."""
    excel = require("openpyxl", "excel", "Writing for Excel")
    book, (table,) = excel.Workbook(), report.tables
    sheet, first = book.active, 3  # the first row of numbers
    lines = [[table.title], table.header, *table.rows, [], *([note] for note in report.notes)]
    for i, texts in enumerate(lines, 1):
        for j, text in enumerate(texts):
            cell = sheet.cell(i, j + 1, _clean(text) or None)
            cell.data_type = "s" if text else "n"  # else "=1+1" would be a formula
            cell.font = excel.styles.Font(bold=i < first)
            if first - 1 <= i < first + len(table.rows) and table.align[j] == "r":
                cell.alignment = excel.styles.Alignment(horizontal="right")
                if i >= first and (number := re.fullmatch(r"−?\d{1,15}(\.\d+)?", text)):
                    cell.value = float(text.replace("−", "-"))
                    cell.number_format = "0" + re.sub(r"\d", "0", number[1] or "")
    for j, column in enumerate(zip(table.header, *table.rows, strict=True), 1):
        letter = excel.utils.get_column_letter(j)
        sheet.column_dimensions[letter].width = min(max(map(len, column)) + 2, _WIDEST)
    book.save(path)
