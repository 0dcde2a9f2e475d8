"""Dates and durations in both kinds of workbook, and codes that are typed among them."""

import datetime
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from isnipy import IsnipyWarning, read_data
from tests.io.expect import note
from tests.io.workbooks import CODES, FILES, edit_parts, edit_records

SEEN = np.array(["2024-01-31", "NaT", "2024-02-02", "2024-02-03"], "datetime64[D]")


@pytest.fixture
def formatted(tmp_path):
    """Read numbers back from under a number format."""

    def save_and_read(form, values, epoch=None, **options):
        book = openpyxl.Workbook()
        book.epoch = epoch or book.epoch
        for row in (["id", "y"], *enumerate(values)):
            book.active.append(row)
            book.active.cell(book.active.max_row, 2).number_format = form
        book.save(tmp_path / "book.xlsx")
        return read_data(tmp_path / "book.xlsx", **options).y

    return save_and_read


@pytest.mark.parametrize("suffix", ["xls", "xlsx"])
def test_codes_apply_before_dates_and_times_are_converted(suffix, capfd):
    frame = read_data(FILES / f"coded.{suffix}", na_values=CODES)
    assert_array_equal(frame.seen, SEEN)
    assert_array_equal(frame.ended, np.array(["2024-02-08", "NaT", "2024-02-10", "NaT"], "M8[D]"))
    assert_array_equal(frame.stay / pd.Timedelta(hours=1), [1, np.nan, 25, 12])
    assert capfd.readouterr().err == ""  # given -1e20 as a date, calamine prints a panic


@pytest.mark.parametrize("suffix", ["xls", "xlsx"])
def test_codes_among_dates_are_warned_of_and_left(suffix):
    with pytest.warns(IsnipyWarning) as caught:
        frame = read_data(FILES / f"coded.{suffix}")
    seen, stay, ended = (item.message.note for item in caught)
    assert (seen.code, stay.code, ended.code) == ("missing-code", "missing-code", "column-type")
    assert '{"seen": [9999]}' in seen
    assert '{"stay": [99]}' in stay
    assert "'99999999', '-1e+20' (rows 3, 5)" in ended
    assert frame.seen[1] == pd.Timestamp("1927-05-17")


def test_a_code_for_one_column_spares_the_dates_of_another():
    codes = {"ended": [9999, 99999999, -1e20], "stay": 99}
    with note("missing-code", "seen holds 9999"):
        assert read_data(FILES / "coded.xls", na_values=codes).seen.count() == 4


@pytest.mark.parametrize("suffix", ["xls", "xlsx"])
@pytest.mark.parametrize(("date", "time"), [(31, 32), (27, 33), (55, 34), (58, 56), (71, 75)])
def test_east_asian_and_thai_formats_that_are_given_by_number(tmp_path, suffix, date, time):
    path = tmp_path / f"book.{suffix}"
    by_number = {165: date, 167: time}  # LibreOffice's numbers for the formats of seen and stay

    def renumber(kind, body):
        (old,) = struct.unpack_from("<H", body, 2) if kind == 0xE0 else (None,)
        if old in by_number:
            struct.pack_into("<H", body, 2, by_number[old])

    if suffix == "xls":
        edit_records(path, renumber)
    else:
        changes = [
            (f'<xf numFmtId="{old}"', f'<xf numFmtId="{new}"') for old, new in by_number.items()
        ]
        edit_parts(path, changes)
    frame = read_data(path, na_values=CODES)
    assert_array_equal(frame.seen, SEEN)
    assert_array_equal(frame.stay / pd.Timedelta(hours=1), [1, np.nan, 25, 12])


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        *((form, 12.5) for form in ('0.0 "days"', r"0\ \m\g", "[Red]0.0", "0.00E+00", "Standard")),
        *((form, pd.Timedelta(days=12.5)) for form in ("[h]:mm", "mm:ss.0", 'd "d" h:mm')),
        *((form, pd.Timestamp("1900-01-12 12:00")) for form in ("d-mmm", "m/d/yy h:mm", "aaa")),
    ],
)
def test_what_a_format_shows(formatted, form, expected):
    assert formatted(form, [12.5])[0] == expected


def test_both_calendars_to_their_ends(formatted):
    days = ["1900-02-28", "1900-03-01", "2024-01-31"]  # as Excel shows them
    assert list(formatted("d/m/yy", [59, 61, 45322])) == list(map(pd.Timestamp, days))
    assert formatted("d/m/yy", [43860], datetime.datetime(1904, 1, 1))[0] == pd.Timestamp(days[2])
    assert formatted("d/m/yy", [45322, 2958465], na_values="9999-12-31").count() == 1


def test_a_zero_among_dates(formatted):
    with note("column-type", r"'0' \(row 3\)"):
        formatted("d/m/yy", [45322, 0, 45324])
    assert_array_equal(formatted("d/m/yy", [45322, 0, 45324], na_values=0), SEEN[:3])


def test_a_formula_or_a_text_under_a_date_format(tmp_path):
    changes = [("<v>45322<", "<f>45321+1</f><v>45322<"), ('t="n"><v>9999<', 't="str"><v>NA<')]
    frame = read_data(edit_parts(tmp_path / "book.xlsx", changes), na_values=CODES[1:])
    assert_array_equal(frame.seen, SEEN)
