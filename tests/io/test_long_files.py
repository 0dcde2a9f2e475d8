"""The quick ways through text give what the slow way gives, and time grows as the file does."""

import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from isnipy import InputError, read_data
from isnipy.io import delimited, missing

NAMES = ["id", "arm", "age", "score", "dose"]
ODD_CELLS = ["", "NA", ".", "na", "-", "#DIV/0!", "007", " 07", "0x1F", "1e5", "nan", "inf", "+5"]
ODD_CELLS += [
    "-99",
    "<5",
    "1.234",
    '"1,5"',
    "12345678901234567",
    " 4 ",
    "４",
    '"a\nb"',
    'a"b',
    '"5"',
]
ODD_CELLS += ["Active ", "ACTIVE", "Total", "1.10", "-0", "1e999", '"a" b', ' "a"', "\xa0"]


def rows():
    arms = ["Active", "Placebo"]
    return [
        [i, arms[i % 2], 20 + i % 47, i * 7 % 31 / 4, f"1.{125 * (1 + i % 7)}"] for i in range(230)
    ]


def write(path, table, sep=",", end="\n"):
    path.write_bytes("".join(sep.join(map(str, row)) + end for row in table).encode())
    return path


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read_data(path, **options), [str(item.message) for item in caught]
        except InputError as error:
            return pd.DataFrame(), [str(error)]


def assert_as_the_slow_way(path, **options):
    frame, said = outcome(path, **options)
    with mock.patch.multiple(
        delimited, read_with_numbers=lambda *_: None, read_regular=lambda *_: None
    ):
        expected, expected_said = outcome(path, **options)
    assert said == expected_said
    assert_frame_equal(frame, expected, check_exact=True)


def test_a_tidy_file_takes_the_quick_way(tmp_path, monkeypatch):
    path = tmp_path / "data.csv"
    frame = pd.DataFrame(rows(), columns=NAMES).astype({"dose": float})
    monkeypatch.setattr(delimited, "read_regular", None)
    for index in (False, True):
        frame.to_csv(path, index=index, quoting=2 * index)
        assert_frame_equal(read_data(path), frame)


@settings(max_examples=10)
@given(
    changes=st.lists(
        st.tuples(st.sampled_from([0, 215, 229]), st.integers(0, 4), st.sampled_from(ODD_CELLS)),
        max_size=2,
    ),
    sep=st.sampled_from(",;\t"),
    end=st.sampled_from(["\n", "\r\n"]),
    options=st.sampled_from([{}, {"na_values": [-99, "<5", 21]}, {"as_text": "age"}]),
)
def test_an_odd_cell_anywhere(tmp_path_factory, changes, sep, end, options):
    table = rows()
    for row, column, cell in changes:
        table[row][column] = cell
    path = write(tmp_path_factory.mktemp("long") / "data.csv", [NAMES, *table], sep, end)
    assert_as_the_slow_way(path, **options)


@pytest.mark.parametrize("cell", ["007", " 07", "0x1F", "12345678901234567", "nan", "inf"])
def test_what_arrow_alone_would_take_for_a_number(tmp_path, cell):
    for column in (2, 3):
        table = rows()
        table[215][column] = cell
        assert_as_the_slow_way(write(tmp_path / "data.csv", [NAMES, *table]))


@pytest.mark.parametrize(
    ("place", "row"),
    [
        (215, NAMES),
        (215, [""] * 5),
        (215, [""]),
        (215, ["NA"] * 5),
        (215, [1, 2]),
        (230, ["", "", sum(row[2] for row in rows()), "", ""]),
        (230, ["", "", "", "", sum(float(row[4]) for row in rows())]),
        (230, ["", "Mean", 40, 3.5, ""]),
        (0, ["", "", "years", "points", "mg"]),
    ],
)
def test_an_odd_row_anywhere(tmp_path, place, row):
    table = rows()
    table.insert(place, row)
    assert_as_the_slow_way(write(tmp_path / "data.csv", [NAMES, *table]))


@given(
    st.lists(st.integers(-12, 120) | st.sampled_from([77, 99, -9, 99.9]), min_size=1, max_size=60),
    st.integers(0, 30),
)
def test_the_screen_for_sentinels_passes_over_none(values, heap):
    column = pd.Series([*values, *[88] * heap], dtype=float)
    with mock.patch.object(missing, "_may_hold_sentinels", lambda _: True):
        expected = missing.likely_sentinels(column)
    assert missing.likely_sentinels(column) == expected


SHAPES = {
    "padding": lambda n: "".join(f"{a:<{60 * n}} {b}\n" for a, b in ["xy", *["12"] * 300]),
    "columns": lambda n: "".join(",".join(f"{c}{j}" for j in range(n)) + "\n" for c in "x123"),
    "backslashes": lambda n: '"x" "y"\n' + '"a\\" b\\"" 1\n' * 50 * n,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
def test_ten_times_the_file_takes_no_hundred_times_as_long(read, shape):
    def seconds(size):
        text, start = SHAPES[shape](size), time.process_time()
        assert np.ptp(read(text, "data.txt").shape) > 0
        return time.process_time() - start

    assert seconds(100) < 30 * seconds(10)
