"""What a cell means: missing, a number, a date or a word."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from isnipy import InputError
from tests.io.expect import note


@pytest.fixture
def column(read):
    """Read cells as the column y of a file."""

    def read_column(*cells, sep=",", name="y", **options):
        lines = [f"row{sep}{name}", *(f'r{i}{sep}"{cell}"' for i, cell in enumerate(cells))]
        return read("\n".join(lines), **options)[name]

    return read_column


@pytest.mark.parametrize(
    "marker", ["", " ", "NA", "na", "N/A", ".", "#N/A", "#NV", "NaN", "NULL", ".a", "._", "Missing"]
)
def test_markers_among_numbers_are_missing(column, marker):
    assert_array_equal(column(1, marker, 3), [1, np.nan, 3])


@pytest.mark.parametrize("marker", ["-", "?", "#DIV/0!"])
def test_doubtful_markers_are_missing_with_a_warning_until_confirmed(column, marker):
    with note("missing-code", r"\(line 3\)"):
        assert_array_equal(column(1, marker, 3), [1, np.nan, 3])
    assert_array_equal(column(1, marker, 3, na_values=marker), [1, np.nan, 3])


def test_levels_that_resemble_markers_stay(column):
    levels = ["None", "Na", "null", "Missing", "-", "F"]
    values = column(*levels, "NA", ".", "#N/A", "")
    assert list(values[:6]) == levels
    assert values[6:].isna().all()


def test_na_may_be_a_region(column):
    with note("missing-code", 'as_text="y"'):
        assert column("EU", "NA", "APAC").isna().sum() == 1
    assert list(column("EU", "NA", "APAC", as_text="Y")) == ["EU", "NA", "APAC"]
    assert column("YES", "NA", "NO").isna().sum() == 1


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "12"],
        ["9007199254740993", "9007199254740992"],
        ["1.1", "1.10", "1.2"],
        ["007", "7", "-1"],
    ],
)
def test_ids_stay_apart(column, ids):
    assert list(column(*ids, name="subject")) == ids


@pytest.mark.parametrize("odd", ["1E3", "12e4", "0E1"])
def test_a_code_like_an_exponent_leaves_padded_codes_as_text(column, odd):
    for name in ("site", "batch"):
        assert list(column("001", "002", "010", odd, name=name)) == ["001", "002", "010", odd]
    assert list(column("1", "20", odd)) == [1, 20, float(odd)]
    with note("column-type", "'08'"):
        assert list(column("12", "08", odd, name="dose")) == ["12", "08", odd]


def test_a_padded_number_that_may_be_no_id_is_warned_of(column):
    with note("column-type", r"'08'.*as.numeric\(age\)"):
        assert list(column("12", "08", name="age")) == ["12", "08"]


def test_infinity_is_not_missing(column):
    assert_array_equal(column(1, "Inf", "-inf"), [1, np.inf, -np.inf])


def test_truth_values(column):
    assert list(column("TRUE", "false", "True")) == [True, False, True]
    assert list(column("TRUE", "NA", "FALSE").astype(float).fillna(-1)) == [1, -1, 0]


@pytest.mark.parametrize(
    ("cells", "sep", "expected"),
    [
        (["1,234.5", "12"], ",", [1234.5, 12]),
        (["1,234,567", "1,234"], ",", [1234567, 1234]),
        (["1.234,5", "1.234"], ";", [1234.5, 1234]),
        (["1\xa0234,5", "0,125"], ";", [1234.5, 0.125]),
        (["1'234.5", "+.5"], ";", [1234.5, 0.5]),
        (["1.234", "2.5"], ";", [1.234, 2.5]),
        (["1.234", "2"], ",", [1.234, 2]),
        (["1.234", "2"], "\t", [1.234, 2]),
    ],
)
def test_decimal_marks_and_thousands(column, cells, sep, expected):
    assert list(column(*cells, sep=sep)) == expected


@pytest.mark.parametrize(("cell", "sep"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_a_mark_that_may_be_either_is_not_guessed(column, cell, sep):
    with pytest.raises(InputError, match=rf"'{cell}' \(line 3\).*decimal="):
        column(12, cell, sep=sep)
    read = {mark: column(12, cell, sep=sep, decimal=mark)[1] for mark in ".,"}
    assert read.pop(cell[1]) == 1.234
    assert list(read.values()) == [1234]


def test_other_columns_settle_the_decimal_mark(read):
    assert read("x;y\n0,5;1.234\n").y[0] == 1234
    assert read("x;y\n0.5;1.234\n").y[0] == 1.234


def test_commas_in_a_comma_separated_file_may_be_lists(column):
    with note("column-type", "decimal comma"):
        assert list(column("1,2", "3")) == [1.2, 3]


def test_words_among_numbers_are_never_made_missing(column):
    with note("column-type", r"3 numbers.*'<5' \(line 3\)"):
        assert list(column(7, "<5", 9, 12)) == ["7", "<5", "9", "12"]
    assert_array_equal(column(7, "<5", 9, na_values="<5"), [7, np.nan, 9])
    with note("column-type", "'60 kg'"):
        column(*(f"{weight} kg" for weight in range(60, 80)))


@pytest.mark.parametrize("other", ["ACTIVE", "Active.", "Ａctive"])
def test_one_level_in_two_spellings(column, other):
    with note("similar-values", f"'Active' and '{other}'"):
        assert column("Active", other, "Placebo").nunique() == 3


@pytest.mark.parametrize(
    "cell", ["2024-01-31", "2024/1/31", "31/01/2024", "1/31/2024", "31.01.2024", "31JAN2024"]
)
def test_dates(column, cell):
    dates = column(cell, "NA")
    assert dates[0] == pd.Timestamp(2024, 1, 31)
    assert pd.isna(dates[1])


def test_dates_that_are_ambiguous_or_impossible_stay_text(column):
    with note("column-type", "'01/02/2024'"):
        assert column("01/02/2024", "03/02/2024")[0] == "01/02/2024"
    assert column("2024-02-30", "2024-02-01")[0] == "2024-02-30"


@pytest.mark.parametrize("codes", [-99, "-99", [-99.0, 999], {"Y": -99}, {None: "-99", "y": []}])
def test_na_values_match_a_number_however_it_is_written(column, codes):
    assert_array_equal(column(1, -99, "-99.0", 3, na_values=codes), [1, np.nan, np.nan, 3])


def test_na_values_by_column_spare_the_others(read):
    frame = read("id,y\n98,5\n99,99\n100,6\n101,7\n97,6\n", na_values={"y": 99})
    assert (frame.id[1], frame.y.count()) == (99, 4)
    with pytest.raises(InputError, match=r"'scor'.*'score'"):
        read("id,score\n1,2\n", na_values={"scor": 99})


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(50), -99], "-99"),
        ([*range(-20, 20), -99, 999], "-99, 999"),
        ([*range(0, 5000, 50), -9], "-9"),
        ([*range(50), 98, 99], "98, 99"),
        ([0, 1, 99], "99"),
        ([1, 2, 3, 4, 5, 9], "9"),
        ([0, 1, 9], "9"),
        ([*range(18, 60), -1], "-1"),
        ([20.5, 31.2, 999.9], "999.9"),
        ([*range(100, 4000, 100), *[999] * 6], "999"),
    ],
)
def test_likely_sentinels_are_warned_of_and_left(column, values, codes):
    with note("missing-code", rf"y holds {codes} in \d+ row"):
        assert list(column(*values)) == values


@pytest.mark.parametrize(
    "values",
    [range(1, 100), range(-12, 12), [0, 3, 6, 9], [-1, 0, 1], range(-1, 15), range(60, 101, 3)],
)
def test_ordinary_values_are_no_sentinels(column, values):
    assert list(column(*values)) == list(values)


def test_a_sentinel_among_words(column):
    with note("missing-code", "y holds -99"):
        assert column("yes", -99, "no", "no").nunique() == 3
    assert column("yes", "-99.0", "no", "no", na_values=-99).nunique() == 2
    assert list(column("007", "099", name="id", na_values=99)) == ["007", "099"]


def test_dates_that_lost_their_format(column):
    with note("column-type", "visit_date.*45322"):
        assert list(column(45322, 45350, name="visit_date")) == [45322, 45350]
    assert list(column(45322, 45350, name="income")) == [45322, 45350]
