"""What R itself writes, by `files/write.R`."""

import lzma
import re

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from isnipy import InputError, IsnipyWarning, read_data
from tests.io.expect import note
from tests.resources import ROOT

FILES = ROOT / "tests" / "io" / "files"


@pytest.mark.parametrize("name", ["mixed.RData", "ascii.RData", "native.rds"])
def test_a_frame_after_models_code_and_environments(name):
    frame = read_data(FILES / name)
    assert list(frame.x) == list(range(1, 9))
    assert_array_equal(frame.y, [0, 1, 0, np.nan, 1, 0, 1, 1])
    assert list(frame.note.fillna("gap")) == ["a b?\\n", '"', "gap", *"abcde"]


@settings(max_examples=8)
@given(name=st.sampled_from(["mixed.RData", "ascii.RData"]), share=st.floats(0.001, 0.9999))
def test_a_workspace_cut_short_anywhere_is_refused(tmp_path_factory, name, share):
    data, path = lzma.decompress((FILES / name).read_bytes()), tmp_path_factory.mktemp("r") / name
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="cut short"):
        read_data(path)


def test_compact_forms_give_what_r_makes_of_them():
    shown = pd.read_csv(FILES / "compact.csv", dtype=str, keep_default_na=False, na_values="")
    assert_frame_equal(read_data(FILES / "compact.rds"), shown.astype({"sorted": float}))


def test_time_zones_and_row_names():
    with pytest.warns(IsnipyWarning) as caught:
        data = read_data(FILES / "zones.rds")
    no_zone, no_date = (item.message.note for item in caught)
    assert (no_zone.code, no_date.code) == ("time-zone", "column-type")
    assert no_zone.startswith("zones.rds: unnamed ")
    assert re.match("zones.rds: last .* inf", no_date)
    remedied = eval(no_zone.partition("as in ")[2].rstrip("."))
    for moments in (data.new_york, remedied):
        clock = moments.dt.strftime("%Y-%m-%d %H:%M").fillna("gap")
        assert list(clock) == ["2024-01-31 22:30", "gap", "2024-07-01 08:00"]
    assert list(data.column1) == ["P01", "P02", "P03"]


def test_frames_in_a_list_without_names():
    with pytest.raises(InputError, match=r'table="\[\[1\]\]"'):
        read_data(FILES / "list.rds")
    assert list(read_data(FILES / "list.rds", table="[[1]]").column1) == ["P03", "P01"]
    assert list(read_data(FILES / "list.rds", table="[[2]]")) == ["x", "y"]  # rows 2, 2.1, 5


@given(
    texts=st.lists(st.text("aé试\\?\"'", min_size=1, max_size=5) | st.none(), max_size=6),
    form=st.sampled_from(["xdr", "ascii"]),
)
def test_what_another_library_writes_comes_back(tmp_path_factory, texts, form):
    frame = pd.DataFrame({"text": ["a", *texts]}, dtype=object)
    frame["y"] = np.sin(frame.index)
    path = tmp_path_factory.mktemp("r") / "data.rds"
    rdata.write_rds(path, frame, file_format=form)
    found = read_data(path)
    assert list(found.text.fillna("")) == list(frame.text.fillna(""))
    assert list(found.y) == pytest.approx(list(frame.y), rel=1e-14)


@pytest.mark.parametrize("path", sorted(FILES.glob("*.txt")), ids=lambda path: path.stem)
def test_what_write_table_writes(path):
    notes = ['said "no"', '5" tall', "C:\\data\\", 'a", "b', '12"']
    expected = pd.DataFrame({"note": notes, "y": [1.5, np.nan, 3, 4, np.nan]})
    assert_frame_equal(read_data(path), expected)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('"y"\n"1" 1.5\n"2" NA\n"3" 3\n', "a.txt"),
        ('"y"\n"1" 1.5\n"2" \n"3" 3\n', "a.csv"),
        ('"y"\n"1"\t1.5\n"2"\tNA\n"3"\t3\n', "a.txt"),
        ('"y"\n"Ann" 1.5\n"Bo" NA\n"Cy" 3\n', "a.txt"),
        ("y\n1 1.5\n2 NA\n3 3\n", "a.txt"),
        ('"y"\t"z"\n"1"\t1.5\t\n"2"\t\t\n"3"\t3\t\n', "a.txt"),
        ('"x" "y"\n"1"  1.5\n"2" 5 \n"3"  3\n', "a.txt"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Every value is missing")
def test_row_names_shift_no_column(read, text, name):
    assert_array_equal(read(text, name).y, [1.5, np.nan, 3])


def test_row_names_that_cannot_be_told_from_a_fault(read):
    unquoted = "x\ty\n1\t31\t1.5\n2\t42\t\n3\t53\t3\n"
    with pytest.raises(InputError, match=r"lines 2, 4 .* row names"):
        read(unquoted)
    assert list(read("row\t" + unquoted).x) == [31, 42, 53]
    blank = '"x"\t"y"\n"Ann"\t31\t\n"Bo"\t42\t\n'
    with note("file-layout", "row names"):
        read(blank)
    assert list(read("row\t" + blank).x) == [31, 42]
