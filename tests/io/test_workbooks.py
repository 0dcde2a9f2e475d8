import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from isnipy import InputError, read_data
from tests.io.expect import note
from tests.resources import ROOT

FILES = ROOT / "tests" / "io" / "files"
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
    with note("file-content-left-out", r"row 1 \('Results'\)"):
        assert_frame_equal(read_data(save(data=rows)), EXPECTED)


def test_the_only_visible_sheet_with_a_table_is_read(save):
    path = save(notes=[["Read me"], ["Locked"]], old=ROWS[:2], data=ROWS, empty=[], hide=["old"])
    assert_frame_equal(read_data(path), EXPECTED)
    assert len(read_data(path, table="old")) == 1


def test_several_tables_need_a_choice(save):
    path = save(Week4=ROWS[:2], Week8=ROWS)
    with pytest.raises(InputError, match=r"sheet: 'Week4', 'Week8'.*table="):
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
    frame = read_data(FILES / "trial.xls")
    assert_frame_equal(frame[list(EXPECTED)], EXPECTED)
    assert list(frame.day) == [pd.Timestamp(2024, 1, 31)] * 3


def test_text_that_is_named_as_a_workbook(read):
    assert list(read("x\ty\n1\t2\n", "export.xls").y) == [2]


def test_zeros_that_stand_in_for_results(tmp_path):
    with pytest.raises(InputError, match=r"D2 .* 0 .* recalculate"):
        read_data(FILES / "uncalculated.xlsx")
    for name in ("resaved.xlsx", "resaved.xls"):
        with note("file-layout", "Every formula.* recalculate"):
            read_data(FILES / name)
    assert list(read_data(FILES / "recalculated.xlsx").change) == [-6, -4, 1]

    path = tmp_path / "book.xlsx"
    path.write_bytes((FILES / "uncalculated.xlsx").read_bytes())
    with note("file-layout", "cell D3"):
        assert list(read_data(rewrite(path, b"B2</f><v>0", b"B2</f><v>-6")).change) == [-6, 0, 0]


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="B2" t="str"><f>A2</f></c>',
        "<c t='n' r='B2'>\n<f t='shared' si='0'/>\n<v/></c>",
        '<x:c xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main" r="B2">'
        "<x:f>A2</x:f></x:c>",
    ],
)
def test_formulas_without_values_as_other_programs_write_them(save, cell):
    path = rewrite(
        save(data=[["x", "y"], [1, 7], [2, 5]]), b'<c r="B2" t="n"><v>7</v></c>', cell.encode()
    )
    with pytest.raises(InputError, match=r"B2 .* without its value"):
        read_data(path)


def test_a_formula_on_another_sheet_does_no_harm(save):
    assert_frame_equal(read_data(save(data=ROWS, sums=[["=1+1"]])), EXPECTED)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_what_libreoffice_saves(suffix):
    with note("missing-code", r"ratio holds '#DIV/0!' \(row 3\)"):
        frame = read_data(FILES / f"stays.{suffix}", na_values=-99)
    assert list(frame.id) == ["S1", "S1", "S2", "S2"]
    for name in ("stay", "clock"):
        assert list(frame[name] / pd.Timedelta(hours=1)) == [1, 25, -49, 48]
    days = np.array(["2024-01-31", "2024-02-01T10:30", "NaT", "2024-02-02"], "datetime64[m]")
    assert_array_equal(frame.day, days)
    assert list(frame.double) == [4, 6, 8, 10]


def test_an_error_that_newer_versions_of_excel_give(save):
    path = rewrite(save(data=ROWS), b"#N/A", b"#SPILL!")
    with note("missing-code", "#SPILL!"):
        assert_frame_equal(read_data(path), EXPECTED)


def test_escaped_characters_and_the_strict_form():
    assert list(read_data(FILES / "line_break.xlsx").arm) == ["Active"] * 2 + ["Placebo"] * 2
    assert_array_equal(read_data(FILES / "strict.xlsx").y, [1.5, np.nan, 3.5])


def test_an_id_merged_over_the_last_rows_keeps_its_missed_visits(save):
    frame = read_data(save(data=[["id", "y"], [1, 5], [1, 6], [2, 7]], merge=["A4:A6"]))
    assert (list(frame.id), frame.y.count()) == ([1, 1, 2, 2, 2], 3)


def test_a_merged_box_of_notes_makes_no_rows(save):
    path = save(data=[*ROWS, ["Note: locked in May"]], merge=["A5:C8"])
    with note("file-content-left-out", "row 5 .* notes"):
        assert_frame_equal(read_data(path), EXPECTED)


def test_a_value_merged_across_columns_is_warned_of(save):
    rows = [["id", "left", "right"], [1, 5, 6], [2, 7, None], [3, 8, 9]]
    with note("file-layout", "merged.* row 3"):
        assert read_data(save(data=rows, merge=["B3:C3"])).right.count() == 2


def test_only_values_count_towards_the_size(save):
    far = b'<row r="1048576"><c r="XFD1048576" s="0">%s</c></row></sheetData>'
    assert_frame_equal(read_data(rewrite(save(data=ROWS), b"</sheetData>", far % b"")), EXPECTED)
    with pytest.raises(InputError, match=r"cells.* 17,179,869,184"):
        read_data(rewrite(save(data=ROWS), b"</sheetData>", far % b"<v>1</v>"))


def test_cells_that_do_not_state_their_places(save, monkeypatch):
    path = save(data=ROWS)
    with zipfile.ZipFile(path) as archive:
        markup = archive.read("xl/worksheets/sheet1.xml")
    rewrite(path, markup, re.sub(rb' r="\w+"', b"", markup))
    assert_frame_equal(read_data(path), EXPECTED)
    monkeypatch.setattr("isnipy.io.size.FILE_CELLS", 11)
    monkeypatch.setattr("isnipy.io.workbook.gather", None)  # it must not come to that
    with pytest.raises(InputError, match=r"cells.*: 12,"):
        read_data(path)


@settings(max_examples=10)
@given(minutes=st.lists(st.integers(-9_000, 9_000), min_size=1, max_size=4), early=st.booleans())
def test_durations_under_a_clock_format_in_either_calendar(tmp_path_factory, minutes, early):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1899, 12, 30) if early else datetime.datetime(1904, 1, 1)
    for row in (["id", "stay"], *enumerate(count / 1440 for count in [30, *minutes])):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(path := tmp_path_factory.mktemp("clock") / "book.xlsx")
    assert list(read_data(path).stay / pd.Timedelta(minutes=1)) == [30, *minutes]
