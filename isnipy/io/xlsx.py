"""Read an ``.xlsx`` workbook through calamine, and search its markup for what calamine omits.

calamine reads an error cell as blank, does not say which cells are formulas, and does not give
the number that is stored under a date format.
"""

import re
import string
from collections import Counter
from functools import cache
from typing import Any
from xml.etree import ElementTree

from isnipy.io import excel_dates, size
from isnipy.io.container import Content
from isnipy.io.excel_dates import Shows
from isnipy.io.grid import CellGrid, Merge
from isnipy.io.request import ReadRequest
from isnipy.io.workbook import ALL_ZERO, Sheet, read_sheet
from isnipy.io.xlsx_parts import find_parts, plain_archive


def _markup(pattern: str) -> re.Pattern[bytes]:
    """Compile a pattern for XML, in which a tag may have a prefix and quotes may be single."""
    pattern = re.sub(r"(?<!\(\?)<(/?)(?=\w)", r"<\1(?:\\w+:)?", pattern)
    return re.compile(pattern.replace('"', "[\"']").encode(), re.S)


_FILLED_CELL = _markup(r'<c(?=[\s>])(?:[^<>]*?\sr="([A-Za-z]+\d+)")?[^<>]*(?<!/)>\s*<[^/]')
_ROW = _markup(r'<row(?=[\s>/])(?:[^<>]*?\sr="(\d+)")?')
_SHARED_CELL = _markup(r't="s"[^<>]*>\s*<v>(\d+)')
_SHARED_TEXT = _markup(r"<si[\s>/]")
_ERROR_TYPE = _markup(r't="e"(?=[^<>]*>)')
_ANY_FORMULA = _markup(r"<f[\s>/]")
_FORMULA = _markup(
    r"<c(\s[^<>]*|)>\s*<f(?:\s[^<>]*)?(?:/>|>[^<]*</f>)\s*(<v\b[^<>]*>|<is>)?([^<]*)"
)
_PLACE = _markup(r'\sr="(\w+)"')
_TEXT_TYPE = _markup(r't="(?:str|inlineStr)"')
_TO_CALCULATE = _markup(r'fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)"')
_BY_HAND = _markup(r'calcOnSave="(?:0|false)"')
_FROM_1904 = _markup(r'<workbookPr\s[^<>]*?date1904\s*=\s*"(?:1|true)"')
_CELL_TYPE = _markup(r'\st\s*=\s*"(\w*)"')
_DATE_MARK = "\ufdd0"  # Unicode reserves this code for a program's own use, so no text has it


def read_xlsx(content: Content, request: ReadRequest) -> CellGrid:
    from python_calamine import CalamineWorkbook

    parts = find_parts(content.data)
    styles = _date_styles(parts.styles)
    from_1904 = _FROM_1904.search(parts.workbook) is not None
    lengths = [len(text) for text in _SHARED_TEXT.split(parts.shared_texts)[1:]]
    sheets = (_errors_and_dates_as_text(markup, styles) for markup in parts.sheets.values())
    book = CalamineWorkbook.from_filelike(plain_archive(sheets, parts.shared_texts))

    def load(name: str) -> Sheet:
        markup = parts.sheets[name]
        _check_size(markup, lengths)
        sheet = book.get_sheet_by_index(list(parts.sheets).index(name))
        rows = sheet.to_python(skip_empty_area=False)
        if styles:
            _convert_dates(rows, from_1904)
        spans = sheet.merged_cell_ranges or ()
        merges = [Merge(top + 1, end + 1, left, right) for (top, left), (end, right) in spans]
        return Sheet(rows, merges, *_judge_formulas(markup, parts.workbook))

    return read_sheet(parts.visible, load, request)


def _date_styles(markup: bytes) -> dict[int, Shows]:
    """The numbers of the cell styles that have a date or time format, and what each shows."""
    root = ElementTree.fromstring(markup.strip() or b"<none/>")
    written = {
        form.get("numFmtId"): form.get("formatCode") for form in root.iterfind("{*}numFmts/*")
    }
    styles = {}
    for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        number = style.get("numFmtId") or "0"
        if shows := excel_dates.shown_by(int(number), written.get(number)):
            styles[index] = shows
    return styles


def _errors_and_dates_as_text(markup: bytes, styles: dict[int, Shows]) -> bytes:
    """Rewrite a sheet so that calamine passes on its errors and its dates' numbers, as text.

    A date's number follows `_DATE_MARK` and one digit for what its format shows.
    """
    markup = _ERROR_TYPE.sub(b't="str"', markup)
    if not styles:
        return markup
    numbers = "|".join(map(str, styles))
    cell_up_to_value = _markup(
        rf'(<c(?=\s)[^<>]*?\ss\s*=\s*"({numbers})"[^<>]*+)(?<!/)'
        r"(>\s*(?:<f(?:\s[^<>]*)?(?:/>|>[^<]*</f>)\s*)?<v(?:\s[^<>]*)?(?<!/)>)(?!<)"
    )
    marks = {
        str(index).encode(): f"{_DATE_MARK}{shows:d}".encode() for index, shows in styles.items()
    }

    def marked(cell: re.Match[bytes]) -> bytes:
        opening, style, rest = cell.groups()
        if stated := _CELL_TYPE.search(opening):
            if stated[1] != b"n":
                return cell[0]
            opening = opening.replace(stated[0], b"")
        return opening + b' t="str"' + rest + marks[style]

    return cell_up_to_value.sub(marked, markup)


def _convert_dates(rows: list[list[Any]], from_1904: bool) -> None:
    """Replace each text that `_errors_and_dates_as_text` marked by its date or duration."""

    @cache
    def converted(text: str) -> Any:
        shows, number = Shows(int(text[1])), text[2:]
        try:
            return excel_dates.convert(float(number), shows, from_1904)
        except ValueError:  # some programs store text without saying that it is text
            return number

    for row in rows:
        for place, value in enumerate(row):
            if type(value) is str and value.startswith(_DATE_MARK):
                row[place] = converted(value)


def _check_size(markup: bytes, lengths: list[int]) -> None:
    """Refuse too large a sheet before calamine allocates it.

    calamine fills the whole rectangle up to the last value, with a copy of a shared text in each
    cell that uses it. `lengths` are those of the shared texts.
    """
    places = _FILLED_CELL.findall(markup)
    joined = b" ".join(places)
    letters = set(joined.translate(None, string.digits.encode()).split())
    digits = set(joined.translate(None, string.ascii_letters.encode()).split())
    rows = max(map(int, digits), default=0)
    width = max(map(_column_number, letters), default=0)
    if b"" in places:  # a cell or row that does not state its place follows the one before
        pieces = _ROW.split(markup)
        for stated in pieces[1::2]:
            rows = max(rows, int(stated)) if stated else rows + 1
        width += max(len(re.findall(rb"[<:]c[\s>/]", piece)) for piece in pieces[::2])
    size.check_shape(rows, width)
    if rows * width * max(lengths, default=0) > size.FILE_BYTES:
        uses = Counter(_SHARED_CELL.findall(markup))
        size.check_bytes(sum(lengths[int(index)] * count for index, count in uses.items()))


def _column_number(letters: bytes) -> int:
    """1 for column A, and 27 for AA."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _judge_formulas(markup: bytes, workbook: bytes) -> tuple[str | None, str | None]:
    """An error and a warning, each or None, about formulas that may not have been calculated."""
    formulas = _FORMULA.findall(markup) if _ANY_FORMULA.search(markup) else []

    def formula_in(attributes: bytes) -> str:
        place = _PLACE.search(attributes)
        return f"The formula in cell {place[1].decode()}" if place else "A formula"

    for attributes, opening, value in formulas:
        if not (value.strip() or (opening and _TEXT_TYPE.search(attributes))):
            return f"{formula_in(attributes)} was saved without its value.", None
    zeros = [attributes for attributes, _, value in formulas if value in (b"0", b"0.0")]
    others = sum(value != b"" for _, _, value in formulas) > len(zeros)
    if zeros and (_TO_CALCULATE.search(workbook) or _TO_CALCULATE.search(markup)):
        problem = f"{formula_in(zeros[0])} is stored as 0 and marked as not calculated."
        if others:  # other formulas have results, so this one may really be 0
            return None, problem
        return problem, None
    # LibreOffice keeps such a 0 when it saves the file again, but drops the mark.
    if zeros and not others and b'appName="Calc"' in workbook:
        return None, ALL_ZERO
    if formulas and _BY_HAND.search(workbook):
        return None, "Calculation is turned off, so formulas may be out of date."
    return None, None
