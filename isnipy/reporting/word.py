"""A report as a Word file, with headings, tables and captions that can be edited."""

import io
from collections import Counter
from html import escape
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Cm, Inches, Pt, RGBColor, Twips

from isnipy.display.summary import Table, printable
from isnipy.reporting.document import Document, Heading, Text, caption
from isnipy.reporting.pictures import Picture

_WIDTH, _HEIGHT = 17 / 2.54, 4.1  # inches: across the text, and so that two figures share a page
_ROWS_KEPT = 12  # on one page
_STYLES = {"": "Normal", "bullet": "List Bullet"}
_OWN_STYLES = {  # font, points, and shading
    "finding": ("Arial", 10, "F0F7FB"),
    "caution": ("Arial", 10, "FDF4EC"),
    "quiet": ("Arial", 9, ""),
    "code": ("Courier New", 8, "F4F5F6"),
    "cell": ("Arial", 8, ""),
}


def as_docx(document: Document) -> bytes:
    file, numbers = _blank(document.title), Counter[str]()
    for element in document.elements:
        match element:
            case Heading(text, level, new_page):
                heading = file.add_heading(printable(text), level)
                heading.paragraph_format.page_break_before = new_page
            case Text(text, style):
                file.add_paragraph(printable(text), _STYLES.get(style) or style.title())
            case Table():
                if element.title:
                    _caption(file, "Table", caption(element), numbers).keep_with_next = True
                _table(file, element)
            case Picture():
                _figure(file, element)
                _caption(file, "Figure", element.caption, numbers)
    file.save(written := io.BytesIO())
    return written.getvalue()


def _element(tag: str, **attributes: object) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): str(x) for key, x in attributes.items()})


def _blank(title: str) -> Any:
    """A4, with the styles and a page number."""
    file = docx.Document()
    about, page = file.core_properties, file.sections[0]
    about.title, about.author, about.comments = printable(title)[:255], "", ""
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    sizes = {"Normal": 10, "Title": 18, "Heading 1": 13, "Heading 2": 11.5, "Caption": 9}
    for name, size in sizes.items():
        style = file.styles[name]
        style.font.size, layout = Pt(size), style.paragraph_format
        layout.space_before, layout.space_after = Pt(10 * name.startswith("Heading")), Pt(5)
        layout.line_spacing = 1.05
    file.styles["Normal"].font.name = "Arial"
    font = file.styles["Caption"].font
    font.bold, font.color.rgb = False, RGBColor(0x44, 0x44, 0x44)
    for name, (family, points, shading) in _OWN_STYLES.items():
        own = file.styles.add_style(name.title(), WD_STYLE_TYPE.PARAGRAPH)
        own.base_style, own.font.name, own.font.size = file.styles["Normal"], family, Pt(points)
        if shading:
            own.element.get_or_add_pPr().append(_element("shd", val="clear", fill=shading))
    file.styles["Cell"].paragraph_format.space_after = Pt(1)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    _field(footer, "PAGE", 1)
    file.add_heading(printable(title), 0)
    return file


def _field(paragraph: Any, instruction: str, shown: int) -> None:
    field = _element("fldSimple", instr=instruction)
    field.append(paragraph.add_run(str(shown))._r)
    paragraph._p.append(field)


def _caption(file: Any, kind: str, text: str, numbers: Counter[str]) -> Any:
    """Numbered by a field, so that Word renumbers it in the study report."""
    numbers[kind] += 1
    paragraph = file.add_paragraph(f"{kind} ", "Caption")
    _field(paragraph, f"SEQ {kind} \\* ARABIC", numbers[kind])
    paragraph.add_run(f". {printable(text)}")
    return paragraph.paragraph_format


def _figure(file: Any, picture: Picture) -> None:
    width, height = picture.size
    paragraph = file.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    scale = min(1.0, _WIDTH / width, max(_HEIGHT / height, 0.7))
    shape = paragraph.add_run().add_picture(io.BytesIO(picture.content), Inches(scale * width))
    shape._inline.docPr.set("descr", printable(picture.caption))


def _table(file: Any, table: Table) -> None:
    """Ruled above, below and under its head, which repeats on each page."""
    columns = [
        [printable(cell).strip() for cell in (head, *cells)] for head, cells in table.columns
    ]
    widths = [
        0.22 + 0.072 * max(map(len, (*own[0].split(), *own[1:], own[0][:14]))) for own in columns
    ]
    sizes = [round(1440 * width * min(1.0, _WIDTH / sum(widths))) for width in widths]  # in twips
    lines, style = list(zip(*columns, strict=True)), file.styles["Cell"].style_id

    def row(place: int) -> str:
        rules = ["top", "bottom"] if place == 0 else ["bottom"] * (place == len(lines) - 1)
        borders = "".join(f'<w:{side} w:val="single" w:sz="4"/>' for side in rules)
        keep = "<w:keepNext/>" * (place < min(len(lines) - 1, _ROWS_KEPT))
        bold = "<w:rPr><w:b/></w:rPr>" * (not place)
        cells = (
            f'<w:tc><w:tcPr><w:tcW w:w="{size}" w:type="dxa"/><w:tcBorders>{borders}</w:tcBorders>'
            f'</w:tcPr><w:p><w:pPr><w:pStyle w:val="{style}"/>{keep}'
            f'<w:jc w:val="{"left" if index < table.labels else "right"}"/></w:pPr>'
            f"<w:r>{bold}<w:t>{escape(text)}</w:t></w:r></w:p></w:tc>"
            for index, (text, size) in enumerate(zip(lines[place], sizes, strict=True))
        )
        head = "<w:trPr><w:tblHeader/></w:trPr>" * (not place)
        return f"<w:tr {nsdecls('w')}>{head}{''.join(cells)}</w:tr>"

    words = file.add_table(0, len(columns))
    words.autofit = False
    for column, size in zip(words.columns, sizes, strict=True):
        column.width = Twips(size)
    words._tbl.extend(parse_xml(row(place)) for place in range(len(lines)))  # cell by cell is slow
    file.add_paragraph(style="Cell")
