"""Open an ``.xlsx`` workbook through calamine, and search its markup for what calamine hides."""

import datetime
import io
import re
import string
import zipfile
from collections import Counter
from collections.abc import Mapping
from functools import reduce
from typing import Any
from xml.etree import ElementTree

from isnipy.io import size
from isnipy.io.container import Content
from isnipy.io.grid import CellGrid, Merge
from isnipy.io.request import ReadRequest
from isnipy.io.workbook import ALL_ZERO, Sheet, read_sheet


def _markup(pattern: str) -> re.Pattern[bytes]:
    """A pattern whose tags may have a prefix, and whose quotation marks may be single."""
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
_FIRST_REAL_YEAR = 1905  # a number of hours that is shown as a date falls before it


def read_xlsx(content: Content, request: ReadRequest) -> CellGrid:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    with zipfile.ZipFile(io.BytesIO(content.data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    paths = _sheet_paths(parts)
    for path in paths.values():  # calamine blanks an error; as text, it draws a warning
        parts[path] = _ERROR_TYPE.sub(b't="str"', parts[path])
    shared = next((parts[name] for name in parts if name.lower() == "xl/sharedstrings.xml"), b"")
    lengths = [len(text) for text in _SHARED_TEXT.split(shared)[1:]]
    book = _open(parts)

    def load(name: str) -> Sheet:
        markup = parts[paths[name]]
        _check_size(markup, lengths)
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
        _restore_durations(rows, parts, name)
        spans = sheet.merged_cell_ranges or ()
        merges = [Merge(top + 1, end + 1, left, right) for (top, left), (end, right) in spans]
        return Sheet(rows, merges, *_judge_formulas(markup, parts["xl/workbook.xml"]))

    visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    return read_sheet(visible, load, request)


def _open(parts: Mapping[str, bytes]) -> Any:
    from python_calamine import CalamineWorkbook

    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    stream.seek(0)
    return CalamineWorkbook.from_filelike(stream)


def _sheet_paths(parts: Mapping[str, bytes]) -> dict[str, str]:
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): link.get("Target", "").lstrip("/") for link in links}
    names = {name.lower(): name for name in parts}
    return {
        sheet.attrib["name"]: names["xl/" + targets[value].lower().removeprefix("xl/")]
        for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind("{*}sheets/*")
        for key, value in sheet.items()
        if key.endswith("}id") and value
    }


def _check_size(markup: bytes, lengths: list[int]) -> None:
    """calamine fills the whole rectangle at once, with a copy of a shared text in each cell."""
    places = _FILLED_CELL.findall(markup)
    joined = b" ".join(places)
    letters = set(joined.translate(None, string.digits.encode()).split())
    rows = max(
        map(int, set(joined.translate(None, string.ascii_letters.encode()).split())), default=0
    )
    width = max(
        (reduce(lambda total, letter: 26 * total + letter % 32, name, 0) for name in letters),
        default=0,
    )
    if b"" in places:  # a cell that does not state its place follows the one before
        pieces = _ROW.split(markup)
        rows = reduce(lambda last, stated: max(int(stated or last + 1), last), pieces[1::2], rows)
        width += max(len(re.findall(rb"[<:]c[\s>/]", piece)) for piece in pieces[::2])
    size.check_shape(rows, width)
    if rows * width * max(lengths, default=0) > size.FILE_BYTES:
        uses = Counter(_SHARED_CELL.findall(markup))
        size.check_bytes(sum(lengths[int(index)] * count for index, count in uses.items()))


def _judge_formulas(markup: bytes, workbook: bytes) -> tuple[str | None, str | None]:
    """The error and the warning for formulas whose stored values may not be their results."""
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
        told = f"{formula_in(zeros[0])} is stored as 0 and marked as not calculated."
        return (None, told) if others else (told, None)  # with real values, some may be 0
    if zeros and not others and b'appName="Calc"' in workbook:  # it keeps the 0 and drops the mark
        return None, ALL_ZERO
    if formulas and _BY_HAND.search(workbook):
        return None, "Calculation is turned off, so formulas may be out of date."
    return None, None


def _restore_durations(rows: list[list[Any]], parts: Mapping[str, bytes], name: str) -> None:
    """Under a format such as h:mm, calamine turns 25 hours into a date and drops a minus sign.

    Read without their formats, such cells give their numbers of days.
    """
    days = None
    for place, column in enumerate(zip(*rows, strict=True)):
        if not {datetime.time, datetime.datetime} & set(map(type, column)):
            continue
        years = [value.year for value in column if isinstance(value, datetime.date)]
        dated = max(years, default=0) >= _FIRST_REAL_YEAR
        for number, value in enumerate(column):
            if isinstance(value, datetime.time if dated else datetime.time | datetime.date):
                if days is None:
                    bare = {path: part for path, part in parts.items() if "styles" not in path}
                    days = _open(bare).get_sheet_by_name(name).to_python(skip_empty_area=False)
                if isinstance(count := days[number][place], float):
                    rows[number][place] = count if dated else datetime.timedelta(count)
