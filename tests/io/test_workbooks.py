import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from isnipy import InputError, IsnipyWarning, read_data
from tests.resources import ROOT

ROWS = [["id", "drug", "y"], ["007", "None", 1.234], ["008", "Low", "#N/A"], ["009", "Low", 2]]
EXPECTED = pd.DataFrame(
    {"id": ["007", "008", "009"], "drug": ["None", "Low", "Low"], "y": [1.234, np.nan, 2]}
)


@pytest.fixture
def save(tmp_path):
    def save_workbook(merge=(), hide=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hide else "visible"
            for row in rows:
                sheet.append(row)
            for span in merge:
                sheet.merge_cells(span)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save_workbook


def rewrite(path, old, new):
    """Change the markup of the first sheet, to what other programs write."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new) if "sheet1" in name else content)
    return path


def test_an_offset_table_with_a_title_and_empty_rows(save):
    rows = [["Results"], [], *([None, *row] for row in ROWS)]
    rows.insert(4, [None, " ", None])
    with pytest.warns(IsnipyWarning, match=r"Left out row 1 \('Results'\)"):
        assert_frame_equal(read_data(save(data=rows)), EXPECTED)


def test_the_only_visible_sheet_with_a_table_is_read(save):
    path = save(notes=[["Read me"], ["Locked"]], old=ROWS[:2], data=ROWS, empty=[], hide=["old"])
    assert_frame_equal(read_data(path), EXPECTED)
    assert len(read_data(path, table="old")) == 1


def test_several_tables_need_a_choice(save):
    path = save(Week4=ROWS[:2], Week8=ROWS)
    with pytest.raises(InputError, match=r"more than one sheet: 'Week4', 'Week8'.*table="):
        read_data(path)
    assert_frame_equal(read_data(path, table="week8"), EXPECTED)
    with pytest.raises(InputError, match="Did you mean 'Week8'"):
        read_data(path, table="Week 8")


def test_stored_numbers_do_not_depend_on_the_decimal_mark(save):
    path = save(data=[["x", "y"], [1.234, "1.234"], ["2,5", "7"], [0.1 + 0.2, "8"]])
    for options in ({}, {"decimal": ","}):
        frame = read_data(path, **options)
        assert list(frame.x) == pytest.approx([1.234, 2.5, 0.3])
        assert list(frame.y) == [1234, 7, 8]


def test_dates_and_truth_values(save):
    moments = [datetime.datetime(2024, 1, 31), datetime.datetime(2024, 2, 1, 10, 30)]
    frame = read_data(save(data=[["day", "seen"], [moments[0], True], [moments[1], False]]))
    assert list(frame.day) == moments
    assert frame.seen.dtype == bool


def test_cells_merged_downwards_repeat(save):
    rows = [["id", "y"], [1, 5], [None, None], [None, 6], [2, 7], [None, 8]]
    frame = read_data(save(data=rows, merge=["A2:A4", "A5:A6"]))
    assert list(frame.id) == [1, 1, 1, 2, 2]
    assert_array_equal(frame.y, [5, np.nan, 6, 7, 8])


def test_a_formula_without_its_value_is_not_a_missing_value(save):
    path = save(data=[["x", "y"], [1, "=A2*2"], [2, 5]])
    with pytest.raises(InputError, match="formula in cell B2"):
        read_data(path)
    with zipfile.ZipFile(path) as archive:
        blank = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    assert list(read_data(rewrite(path, blank, b"<v>2.0</v>")).y) == [2, 5]
    rewrite(path, b"<v>2.0</v>", b"<v></v>")
    assert_array_equal(read_data(rewrite(path, b'r="B2"', b'r="B2" t="str"')).y, [np.nan, 5])


def test_wrongly_stated_dimensions_lose_no_rows(save):
    assert_frame_equal(read_data(rewrite(save(data=ROWS), b"A1:C4", b"A1:B2")), EXPECTED)


def test_the_old_binary_format():
    frame = read_data(ROOT / "tests" / "io" / "files" / "trial.xls")
    assert_frame_equal(frame[list(EXPECTED)], EXPECTED)
    assert list(frame.day) == [pd.Timestamp(2024, 1, 31)] * 3


def test_text_that_is_named_as_a_workbook(read):
    assert list(read("x\ty\n1\t2\n", "export.xls").y) == [2]
