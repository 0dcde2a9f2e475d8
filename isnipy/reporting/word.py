"""A report as a Word file, with headings, tables and captions that can be edited."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Cm, Inches, Pt, RGBColor, Twips

from isnipy.display.summary import Table, display_width, printable
from isnipy.errors import InputError
from isnipy.reporting.document import Document, Heading, Text, caption
from isnipy.reporting.pictures import Picture

_HEIGHT = 4.1  # inches, so that two figures share a page
_ROWS_KEPT = 12  # a page does not break within a table's first rows
_HEAD_UNWRAPPED = 14  # characters; a longer head may wrap
_CELL_UNWRAPPED = 16  # characters; shorter cells, such as intervals, wrap only if they must
_LONGEST_WORD = 24  # characters; a longer word may be broken
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")
_SIZES = {
    "Normal": 10,
    "Title": 18,
    "Heading 1": 13,
    "Heading 2": 11.5,
    "Heading 3": 10.5,
    "Caption": 9,
}
_STYLES = {"": "Normal", "bullet": "List Bullet"}
_OWN_STYLES = {  # the font if not that of Normal, points, and shading
    "finding": (None, 10, "F0F7FB"),
    "caution": (None, 10, "FDF4EC"),
    "quiet": (None, 9, ""),
    "code": ("Courier New", 8, "F4F5F6"),
    "listing": ("Courier New", 8, ""),
    "cell": (None, 8, ""),
}


def as_docx(document: Document, template: Path | None = None) -> bytes:
    file = _blank() if template is None else _from_template(template)
    _start(file, str(document.title))  # the user may give a study's number, or a date
    numbers = Counter[str]()
    for element in document.elements:
        match element:
            case Heading(text, level, new_page):
                heading = file.add_heading(printable(text), level)
                heading.paragraph_format.page_break_before = new_page
            case Text(text, style, label):
                paragraph = file.add_paragraph(style=_STYLES.get(style) or style.title())
                if label:
                    paragraph.add_run(f"{label}. ").bold = True
                _add_text(paragraph, text)
            case Table():
                _table_in_parts(file, element, numbers)
            case Picture():
                _figure(file, element)
                _caption(file, "Figure", element.caption, numbers)
    file.save(written := io.BytesIO())
    return written.getvalue()


def _element(tag: str, **attributes: object) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): str(x) for key, x in attributes.items()})


def _blank() -> Any:
    """A new A4 document."""
    file = docx.Document()
    page = file.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    for name, size in _SIZES.items():
        style = file.styles[name]
        style.font.size, layout = Pt(size), style.paragraph_format
        layout.space_before = Pt(10 if name.startswith("Heading") else 0)
        layout.space_after = Pt(5)
        layout.line_spacing = 1.05
    file.styles["Normal"].font.name = "Arial"
    font = file.styles["Caption"].font
    font.bold, font.color.rgb = False, RGBColor(0x44, 0x44, 0x44)
    return file


def _from_template(template: Path) -> Any:
    """A sponsor's document without its text, and with any style that it lacks."""
    try:
        file = docx.Document(str(template))
        page = file.sections[-1]
    except (
        Exception
    ):  # the libraries raise many kinds for a file that is damaged or of another type
        raise InputError(
            f"The template {template.name} cannot be read as a Word document.",
            "Save it from Word as .docx.",
        ) from None
    body = file.element.body
    for part in list(body):
        if part.tag != qn("w:sectPr"):
            body.remove(part)
    if None in (page.page_width, page.left_margin, page.right_margin):
        page.page_width, page.page_height = Cm(21), Cm(29.7)
        page.left_margin = page.right_margin = Cm(2)
    for name, size in {**_SIZES, "List Bullet": 10}.items():
        if name not in file.styles:
            style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=True)
            style.font.size, style.font.bold = Pt(size), size > _SIZES["Normal"]
            style.paragraph_format.keep_with_next = size > _SIZES["Normal"]
    return file


def _start(file: Any, title: str) -> None:
    """Add the report's own styles, page numbers and the title."""
    about, footer = file.core_properties, file.sections[-1].footer
    about.title, about.author, about.comments = printable(title)[:255], "", ""
    for name, (family, points, shading) in _OWN_STYLES.items():
        if name.title() in file.styles:
            continue
        own = file.styles.add_style(name.title(), WD_STYLE_TYPE.PARAGRAPH)
        own.base_style, own.font.name, own.font.size = file.styles["Normal"], family, Pt(points)
        if shading:
            own.element.get_or_add_pPr().append(_element("shd", val="clear", fill=shading))
        if name in ("cell", "listing"):
            own.paragraph_format.space_before, own.paragraph_format.space_after = Pt(0), Pt(1)
    if not any(
        re.search(r"\bPAGE\b", part.part.element.xml) for part in (footer, file.sections[-1].header)
    ):
        line = (
            footer.add_paragraph()
            if not footer.paragraphs or footer.paragraphs[-1].text
            else footer.paragraphs[-1]
        )
        line.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        _field(line, "PAGE", 1)
    file.add_heading(printable(title), 0)


def _text_width(file: Any) -> float:
    """The inches between the margins."""
    page = file.sections[-1]
    return float(page.page_width.inches - page.left_margin.inches - page.right_margin.inches)


def _text_markup(text: str) -> str:
    """A run's content, in which no line breaks between a minus sign and its number."""
    parts = (f'<w:t xml:space="preserve">{escape(part)}</w:t>' for part in _MINUS.split(text))
    return "<w:noBreakHyphen/>".join(parts)


def _add_text(paragraph: Any, text: str) -> None:
    paragraph._p.append(parse_xml(f"<w:r {nsdecls('w')}>{_text_markup(printable(text))}</w:r>"))


def _field(paragraph: Any, instruction: str, shown: int) -> None:
    """Add a Word field, which displays `shown` until Word updates it."""
    field = _element("fldSimple", instr=instruction)
    field.append(paragraph.add_run(str(shown))._r)
    paragraph._p.append(field)


def _caption(file: Any, kind: str, text: str, numbers: Counter[str]) -> Any:
    """Add a caption. Its number is a field, which Word renumbers if it is pasted elsewhere."""
    numbers[kind] += 1
    paragraph = file.add_paragraph(f"{kind} ", "Caption")
    _field(paragraph, f"SEQ {kind} \\* ARABIC", numbers[kind])
    _add_text(paragraph, f". {text}")
    return paragraph.paragraph_format


def _figure(file: Any, picture: Picture) -> None:
    width, height = picture.size
    paragraph = file.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    # Shrink a tall figure too, but not below 70%, at which its text can still be read.
    scale = min(1.0, _text_width(file) / width, max(_HEIGHT / height, 0.7))
    shape = paragraph.add_run().add_picture(io.BytesIO(picture.content), Inches(scale * width))
    shape._inline.docPr.set("descr", printable(picture.caption))


class _Column(NamedTuple):
    """A column's head and cells, and its widths in inches.

    At the `preferred` width no cell wraps. Below the `least`, a word or a number would be broken.
    """

    cells: list[str]
    is_label: bool
    least: float
    preferred: float


def _measure(head: str, cells: Sequence[str], is_label: bool, unwrapped: int) -> _Column:
    """A column whose cells have at most `unwrapped` characters never wraps."""
    head, *body = (printable(cell).strip() for cell in (head, *cells))
    longest_word = max(display_width(word) for cell in (head, *body) for word in cell.split(" "))
    longest_line = max(longest_word, *map(display_width, (head[:_HEAD_UNWRAPPED], *body)))
    longest_cell = max(map(display_width, body), default=0)
    if longest_cell <= unwrapped:
        longest_word = max(longest_word, longest_cell)
    least = 0.17 + 0.066 * min(longest_word, _LONGEST_WORD)
    return _Column([head, *body], is_label, least, 0.22 + 0.072 * longest_line)


def _parts(table: Table, page: float) -> list[list[_Column]]:
    """The columns, in groups that fit across the page. Each group repeats the rows' labels.

    This also keeps a table well within the 63 columns that Word allows.
    """
    for unwrapped in (_CELL_UNWRAPPED, 0):
        columns = [
            _measure(head, cells, index < table.labels, unwrapped)
            for index, (head, cells) in enumerate(table.columns)
        ]
        if sum(column.least for column in columns) <= page:
            return [columns]
    # In a table of numbers, the first column names the row.
    labels = columns[: max(table.labels, 1)]
    while len(labels) > 1 and sum(column.least for column in labels) > 0.75 * page:
        labels.pop()
    heads = Counter(column.cells[0] for column in columns)
    parts = [list(labels)]
    for column in columns[len(labels) :]:
        part = parts[-1]
        if len(part) > len(labels) and sum(c.least for c in (*part, column)) > page:
            parts.append(list(labels))
            # A head that recurs, such as "%", means nothing without the column before it.
            if heads[column.cells[0]] > 1 and len(part) > len(labels) + 1:
                parts[-1].append(part.pop())
        parts[-1].append(column)
    return parts


def _widths(columns: Sequence[_Column], page: float) -> list[int]:
    """Each column's width in twips (1,440 to the inch): its least, and a share of the room left."""
    room = max(page - sum(column.least for column in columns), 0)
    share = min(room / sum(column.preferred - column.least for column in columns), 1)
    inches = (column.least + share * (column.preferred - column.least) for column in columns)
    return [round(1440 * width) for width in inches]


def _table_in_parts(file: Any, table: Table, numbers: Counter[str]) -> None:
    for index, columns in enumerate(_parts(table, _text_width(file))):
        if table.title and index == 0:
            _caption(file, "Table", caption(table), numbers).keep_with_next = True
        elif index > 0:
            continued = file.add_paragraph("Further columns of the same table.", "Caption")
            continued.paragraph_format.keep_with_next = True
        _table(file, columns)


def _table(file: Any, columns: Sequence[_Column]) -> None:
    widths, style = _widths(columns, _text_width(file)), file.styles["Cell"].style_id
    table = file.add_table(0, len(columns))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Twips(width)
    # python-docx is slow at filling a table cell by cell, so each row is written as markup.
    for place in range(len(columns[0].cells)):
        table._tbl.append(parse_xml(_row_markup(columns, widths, place, style)))
    file.add_paragraph(style="Cell")


def _row_markup(columns: Sequence[_Column], widths: Sequence[int], place: int, style: str) -> str:
    """One row. The head is bold, ruled and repeated on each page; the last row is ruled below."""
    last = len(columns[0].cells) - 1
    rules, bold, repeat = [], "", ""
    if place == 0:
        rules = ["top", "bottom"]
        bold, repeat = "<w:rPr><w:b/></w:rPr>", "<w:trPr><w:tblHeader/></w:trPr>"
    elif place == last:
        rules = ["bottom"]
    borders = "".join(f'<w:{side} w:val="single" w:sz="4"/>' for side in rules)
    keep = "<w:keepNext/>" if place < min(last, _ROWS_KEPT) else ""
    cells = (
        f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/><w:tcBorders>{borders}</w:tcBorders>'
        f'</w:tcPr><w:p><w:pPr><w:pStyle w:val="{style}"/>{keep}'
        f'<w:jc w:val="{"left" if column.is_label else "right"}"/></w:pPr>'
        f"<w:r>{bold}{_text_markup(column.cells[place])}</w:r></w:p></w:tc>"
        for column, width in zip(columns, widths, strict=True)
    )
    return f"<w:tr {nsdecls('w')}>{repeat}{''.join(cells)}</w:tr>"
