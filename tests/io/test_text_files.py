"""Delimited text as people save it: each form gives the clean table, or names the cause."""

import codecs

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from isnipy import InputError, read_data
from tests.io.expect import note
from tests.resources import ROOT

HEADER = "id,arm,age,score\n"
BODY = "1,Placébo,41,2.5\n2,Active,52,\n3,Active,38,-1.25\n4,Placébo,60,4\n5,Active,47,6\n"
BODY += "6,Placébo,55,3\n"
CLEAN = HEADER + BODY
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5, 6],
        "arm": ["Placébo", "Active", "Active", "Placébo", "Active", "Placébo"],
        "age": [41, 52, 38, 60, 47, 55],
        "score": [2.5, np.nan, -1.25, 4, 6, 3],
    }
)

SAME = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "combining accent": CLEAN.replace("é", "e\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "separator line": "sep=:\n" + CLEAN.replace(",", ":"),
    "spaces": CLEAN.replace(",", " , ").replace("Active", "\xa0Active\0"),
    "space after a quote": CLEAN.replace("Active", '"Active" '),
    "empty rows": "\n,,,\n" + CLEAN.replace("\n3", "\n\n  \n,,,\n3") + ",,,\n\n",
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "data rows end in a separator": HEADER + BODY.replace("\n", ",\n"),
    "typography": CLEAN.replace("-", "\u2212").replace("41", "４１").replace("2.5", "25E-1"),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_that_give_the_clean_table(read, form):
    assert_frame_equal(read(SAME[form]), EXPECTED)


WARNED = {
    "title": ("Trial 12, final; locked\n\n" + CLEAN, r"line 1 \('Trial 12, final"),
    "details": ("Study:,ABC\nSubjects:,6\n# by hand\n" + CLEAN, "lines 1, 2, 3"),
    "comments": ("# a, b, c, d\n" + "# more\n" * 9 + CLEAN, "lines 1, 2, 3, 4, 5, ..."),
    "mean and SD": (CLEAN + "Mean,,48.8,2.85\nSD,,8.4,2.7\n", "lines 8, 9"),
    "groups": ("Subject,Subject,Values,Values\n" + CLEAN, "above the column names"),
    "units": (HEADER + ",,years,(points)\n" + BODY, "line 2 .* as units"),
    "descriptions": (HEADER + "Number,Group,Age at entry,Total score\n" + BODY, "as units"),
    "total": (CLEAN + "Total,,293,14.25\n", "line 8 .* as totals"),
    "total in German": (CLEAN + "Summe,,293,14.25\n", "line 8 .* as totals"),
    "total unlabelled": (CLEAN + ",,,14.25\n", "line 8 .* as totals"),
    "mean and note": (CLEAN + "Mean,,48.8,2.85\n\n* at week 4\n", "lines 8, 10"),
    "files joined": (CLEAN.replace("\n4", f"\n{HEADER}4"), "line 5 .* repeating"),
    "code page": (CLEAN.encode("cp1252"), "'Placébo' in line 2"),
    "short line": (CLEAN.replace("52,", "52"), "fewer values.* line 3"),
}
CODES = {"code page": "file-encoding", "short line": "file-layout"}


@pytest.mark.parametrize("form", WARNED)
def test_forms_that_give_the_clean_table_and_say_how(read, form):
    content, message = WARNED[form]
    with note(CODES.get(form, "file-content-left-out"), message):
        frame = read(content)
    assert_frame_equal(frame, EXPECTED)


REFUSED = {
    "empty": ("", "is empty"),
    "blank": (" \n,,\n", "is empty"),
    "header only": (HEADER, "no rows of data"),
    "no header": (BODY, "line 1 .* header=1"),
    "bare decimal comma": (CLEAN.replace("2.5", "2,5"), "more values in line 2 "),
    "bare comma before a blank": (CLEAN.replace("2,Active", "2,Active, high"), "in line 3 "),
    "bare decimal commas throughout": ("id,y\n1,2,5\n2,3,5\n3,1,5\n", "more values in lines 2, 3"),
    "open quote": (CLEAN.replace("2,Active", '2,"Active'), "starts in line 3 "),
    "Cyrillic": (CLEAN.replace("Placébo", "Плацебо").encode("cp1251"), "line 2 .*encoding="),
    "Chinese": (CLEAN.replace("Placébo", "男").encode("gbk"), "not in UTF-8: line 2"),
    "stray byte": (CLEAN.encode() + b"7,Plac\xe9bo,1,1\n", "mixes UTF-8 .* line 8"),
    "two decimal marks": ("id;y\n1;2.5\n2;3,5\n", r"'3,5' \(line 3\)"),
    "binary": (bytes(range(256)), "not text"),
    "web page": ("<!DOCTYPE html><p>Sign in</p>", "HTML"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_forms_that_are_refused_with_their_cause(read, form):
    content, message = REFUSED[form]
    with pytest.raises(InputError, match=f"^data.csv: .*{message}"):
        read(content)


def test_options_settle_what_was_refused_or_warned_of(read):
    cyrillic = read(REFUSED["Cyrillic"][0], encoding="cp1251")
    assert cyrillic.arm[0] == "Плацебо"
    assert_frame_equal(read("Title\n\n" + CLEAN, header=3), EXPECTED)
    assert_frame_equal(read(CLEAN.replace(",", "~"), sep="~"), EXPECTED)
    assert_frame_equal(read(CLEAN.replace(",", "\t"), sep="tab"), EXPECTED)
    assert list(read("0,4,8\n1,2,3\n4,5,6\n", header=1)) == ["0", "4", "8"]
    with pytest.raises(InputError, match=r"header=2 .* line 2"):
        read("Title\n\n" + CLEAN, header=2)


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("id,0,4,8\n1,20,21,22\n2,23,24,25\n3,22,21,20\n", ["id", "0", "4", "8"], 3),
        ("sex,smokes\nF,yes\nM,\nF,no\nM,no\n", ["sex", "smokes"], 4),
        ('"","y"\n"1",5\n"2",NA\n"3",6\n', ["y"], 3),
        ('"x" "y"\n"a" 5 1\n"b" NA 2\n"c" 6 3\n', ["column1", "x", "y"], 3),
        ("id,y,z\nP1,,\nP2,4,5\nP3,5,6\nP4,,\n", ["id", "y", "z"], 4),
        ("id,y,\n1,2,\n2,3,called twice\n3,4,\n", ["id", "y", "column3"], 3),
        ("y\n1\n", ["y"], 1),
        ("state,y\nMN,1\nND,2\nRI,4\nSD,3\n", ["state", "y"], 4),
        ("id,tags,y\n1,a;2;3;4,5\n2,b;3;4;5,6\n", ["id", "tags", "y"], 2),
        ("# of visits,y\n1,2\n3,4\n", ["# of visits", "y"], 2),
        ("x,y\n1,a\n-1,b\n1,c\n1,d\n-1,e\n1,f\n", ["x", "y"], 6),
        ('" Week\n4 ",BDI \n1,2\n', ["Week 4", "BDI"], 1),
    ],
)
def test_no_row_of_data_is_taken_for_something_else(read, content, names, rows):
    frame = read(content, "data.txt")
    assert (list(frame), len(frame)) == (names, rows)


def test_columns_of_one_name_all_lose_it(read):
    with note("column-renamed", "'y.2', 'y.3'"):
        assert list(read("y,y.1,y\n1,2,3\n")) == ["y.2", "y.1", "y.3"]


def test_an_empty_line_in_a_single_column_is_ambiguous(read):
    with note("file-content-left-out", 'line 3.*na_values=""'):
        assert list(read("y\n1\n \n3\n").y) == [1, 3]
    assert list(read("y\n1\n\n3\n", na_values="").y.isna()) == [False, True, False]
    assert list(read('y\n1\n""\n3\n').y.isna()) == [False, True, False]


def test_a_row_of_written_missing_values_is_kept_with_a_warning(read):
    with note("file-layout", r"1 row \(index 6\)"):
        assert len(read(CLEAN + "NA,NA,NA,NA\n")) == 7


def test_line_numbers_count_the_breaks_within_values(read):
    with note("missing-code", r"'-' \(line 4\)"):
        frame = read('note,y\n"one,\ntwo",1\nthree,-\n')
    assert frame.note[0] == "one,\ntwo"


@pytest.mark.parametrize("path", sorted((ROOT / "data").glob("*.csv")), ids=lambda path: path.stem)
def test_real_files_read_as_pandas_reads_them_and_raise_no_doubt(path):
    assert_frame_equal(read_data(path), pd.read_csv(path), rtol=1e-14, atol=0)


@given(
    numbers=st.lists(st.floats(-6, 6) | st.just(np.nan), min_size=1, max_size=30),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    marker=st.sampled_from(["", "NA", ".", "#N/A"]),
)
def test_what_pandas_writes_comes_back_exactly(tmp_path_factory, numbers, style, encoding, marker):
    frame = pd.DataFrame({"y": [0.5, *numbers]})
    frame["id"] = [f"{index:03}" for index in frame.index]
    frame["note"] = 'a "b", c; d'
    path = tmp_path_factory.mktemp("round") / "data.csv"
    frame.to_csv(
        path, index=False, sep=style[0], decimal=style[1], encoding=encoding, na_rep=marker
    )
    assert_frame_equal(read_data(path), frame, check_exact=True)


def test_subtotals_amid_the_data_are_warned_of(read):
    with note("file-layout", r"'Total' in 2 rows \(index 2, 5\)"):
        read("id,y\nP1,2\nP2,3\nTotal,5\nP3,4\nP4,6\nTotal,10\n")


ROWS = "id,x,y\n" + "".join(f"P{i},{i % 5},{i * i % 13}\n" for i in range(21))


@pytest.mark.parametrize(
    "labels", [["Mean", "SD", "N"], ["N", "Mean (all)", "Stdev"], ["Min", "Max"], ["Average"]]
)
def test_a_block_of_summaries_is_left_out(read, labels):
    with note("file-content-left-out", "totals"):
        found = read(ROWS + ",,\n" + "".join(f"{label},2.5,60\n" for label in labels))
    assert_frame_equal(found, read(ROWS))


def test_an_unlabelled_row_of_means_is_left_out(read):
    clean = read(ROWS)
    with note("file-content-left-out", "totals"):
        assert len(read(ROWS + f",{clean.x.mean():.8f},{clean.y.mean():.8f}\n")) == len(clean)


def test_other_rows_set_apart_at_the_end_are_warned_of(read):
    with note("file-layout", "line 24"):
        assert len(read(ROWS + ",,\nMittelwert,2.5,60\n")) == 22


def test_initials_and_long_names_are_no_summaries(read):
    assert len(read(ROWS + "SD,2,6\n")) == 22
    assert len(read(ROWS.replace("P", "Ann Lee") + "Ed van der Berg,,\n")) == 22


def test_a_comma_inside_quotes_separates_nothing(read):
    found = read('"y" "band"\n"1" 41 "(5,6]"\n"2" NA "(6,8]"\n"3" 12 "(5,6]"\n', "table.txt")
    assert list(found.columns) == ["y", "band"]
    assert list(found.band) == ["(5,6]", "(6,8]", "(5,6]"]


def test_marks_that_are_lost_from_a_value_are_warned_of(read):
    with note("file-layout", 'line 3.* "5"" tall"'):
        read('note,y\nok,1\n"5" tall",2\n')
    assert read('note,y\nok,1\n"5"" tall",2\n').note[1] == '5" tall'
    assert read('path,y\n"C:\\data\\",1\n"a\\""b",2\n').path.tolist() == ["C:\\data\\", 'a\\"b']


KEYS = ",".join(f'"{{""ImportId"":""{key}""}}"' for key in ("startDate", "QID1", "QID2")) + "\n"


@pytest.mark.parametrize(
    "second",
    [
        "Start Date,Your pain?,Your pain?\n" + KEYS,
        "Begun,1,1\n" + KEYS,
        "Start Date,Rate your pain,Rate your pain\n",
        "Begun,Your pain?,Your pain?\n",
        ",Response,Open-Ended Response\n",
    ],
)
def test_the_further_header_rows_of_a_survey_are_no_people(read, second):
    names, body = "StartDate,Q1,Q2\n", "".join(f"2024-03-1{i},{i % 3},{i}\n" for i in range(5))
    with note("file-content-left-out", "lines? 2.* descriptions"):
        assert_frame_equal(read(names + second + body), read(names + body))


def test_a_survey_of_one_person_who_answered_in_words(read):
    with note("file-content-left-out", "lines 2, 3"):
        frame = read("Start,Q1,Q2\nBegun,Pain?,Pain?\n" + KEYS + "today,None,Mild\n")
    assert frame.to_numpy().tolist() == [["today", "None", "Mild"]]


def test_a_first_person_who_refused_is_no_header(read):
    with note("column-type", "'refused'"):
        assert len(read(ROWS.replace("P0,0,0", "P0,refused,refused"))) == 21
