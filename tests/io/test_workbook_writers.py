"""Workbooks that Excel opens, but that are not laid out as Excel would write them."""

import struct

import docx
import pytest
from pandas.testing import assert_frame_equal

from isnipy import InputError, read_data
from tests.io.workbooks import CODES, FILES, edit_parts, edit_records


def assert_as_the_original(path):
    expected = read_data(FILES / "coded.xlsx", na_values=CODES)
    assert_frame_equal(read_data(path, na_values=CODES), expected)


def moved(old, new):
    """Rename some parts, and the links to them."""
    return [(f'(Target="[^"]*){old}', rf"\1{new}")], lambda name: name.replace(old, new)


LAYOUTS = {
    "backslashes": ([], lambda name: name.replace("/", "\\")),
    "backslashes in links": ([('"worksheets/', r'"worksheets\\')], str),
    "capitals": ([], str.upper),
    "leading slashes": ([], lambda name: f"/{name}"),
    "no folder": moved("xl/", ""),
    "no folder, with stale links": ([], lambda name: name.removeprefix("xl/")),
    "another folder": moved("xl/", "book/data/"),
    "another main part": moved("workbook.xml", "book2.xml"),
    "other texts": moved("sharedStrings", "texts"),
    "other styles": moved("styles", "formats"),
    "a space": (
        [("sheet1.xml", "my%20sheet.xml")],
        lambda name: name.replace("sheet1", "my sheet"),
    ),
    "links from the top": ([('Target="worksheets', 'Target="/xl/worksheets')], str),
    "links through the top": ([('Target="worksheets', 'Target="../xl/worksheets')], str),
    "UTF-16": ([('encoding="UTF-8"', 'encoding="UTF-16"')], str, "utf-16"),
    "too many texts": ([(r'uniqueCount="\d+"', 'uniqueCount="99"')], str),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_parts_of_an_xlsx_file_may_lie_anywhere(tmp_path, layout):
    assert_as_the_original(edit_parts(tmp_path / "book.xlsx", *LAYOUTS[layout]))


@pytest.mark.parametrize("count", [0, 3, 7, 100_000])
def test_an_xls_file_with_a_wrong_count_of_its_five_texts(tmp_path, count):
    def miscount(kind, body):
        if kind == 0xFC:
            struct.pack_into("<I", body, 4, count)

    assert_as_the_original(edit_records(tmp_path / "book.xls", miscount))


@pytest.mark.parametrize("record", [0x18, 0x1B8, 0x1C], ids=["defined name", "link", "comment"])
def test_what_xlrd_cannot_parse_outside_the_cells_does_no_harm(tmp_path, record):
    def garble(kind, body):
        if kind == record:
            body[6:] = b"\xd8" * (len(body) - 6)

    assert_as_the_original(edit_records(tmp_path / "book.xls", garble))


def test_real_damage_is_still_refused(tmp_path, read):
    def point_past_the_texts(kind, body):
        if kind == 0xFD:
            struct.pack_into("<I", body, 6, 50)

    lost = edit_parts(tmp_path / "book.xlsx", rename=lambda name: name.replace("sheet1", "lost"))
    for path in (lost, edit_records(tmp_path / "book.xls", point_past_the_texts)):
        with pytest.raises(InputError, match="damaged"):
            read_data(path)
    with pytest.raises(InputError, match="damaged"):
        read((FILES / "coded.xls").read_bytes()[:4000], "short.xls")


def test_another_kind_of_office_file(tmp_path):
    docx.Document().save(tmp_path / "protocol.xlsx")
    with pytest.raises(InputError, match="kind of office file"):
        read_data(tmp_path / "protocol.xlsx")
