"""Names and levels stay text in every format."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isnipy.display.frames import as_csv, as_json
from isnipy.display.markup import as_latex, as_markdown

NUMBERS = pd.DataFrame(
    {"term": ["a", "b", "c"], "x": [-1 / 3, np.nan, np.inf], "ok": [True, False, True]}
)


def one(text):
    return pd.DataFrame({"term": [text], "x": [-1.5]})


def test_json_is_strict():
    rows = json.loads(as_json(NUMBERS.assign(eta=[(0.0, np.nan)] * 3)), parse_constant=pytest.fail)
    assert rows[0] == {"term": "a", "x": -1 / 3, "ok": True, "eta": [0.0, None]}
    assert [row["x"] for row in rows[1:]] == [None, None]


def test_each_format_in_full():
    assert as_csv(NUMBERS) == "term,x,ok\na,-0.3333333333333333,TRUE\nb,,FALSE\nc,Inf,TRUE"
    assert as_markdown(NUMBERS).splitlines()[:3] == [
        "| term |       x | ok    |",
        "| :--- | ------: | :---- |",
        "| a    | -0.3333 | True  |",
    ]
    lines = [" ".join(line.split()) for line in as_latex(NUMBERS).splitlines()]
    assert lines[0] == r"\begin{tabular}{lrl}"
    assert lines[4:7] == [
        r"a & $-0.3333$ & True \\",
        r"b & NA & False \\",
        r"c & $\infty$ & True \\",
    ]
    assert r"$1.5 \times 10^{-12}$" in as_latex(pd.DataFrame({"x": [1.5e-12]}))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@SUM(A1)", "\t=1", "  =1", "\r=1", "＝1"])
def test_csv_holds_no_formula(text):
    _, row = csv.reader(io.StringIO(as_csv(one(text)), newline=""))
    assert row == ["'" + text, "-1.5"]


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")))
def test_csv_gives_back_any_text(text):
    _, row = csv.reader(io.StringIO(as_csv(one("a" + text)), newline=""))
    assert row == ["a" + text, "-1.5"]


def test_a_semicolon_starts_no_cell():
    assert as_csv(one("a;=1")).endswith('"a;=1",-1.5')


@pytest.mark.parametrize(
    ("text", "markdown", "latex"),
    [
        ("bdi_pre", "bdi_pre", r"bdi\_pre"),
        ("_a_|*b*", r"\_a\_\|\*b\*", r"\_a\_\textbar{}{*}b{*}"),
        ("<b>&", "&lt;b&gt;&amp;", r"\textless{}b\textgreater{}\&"),
        ("[a](http://b)", r"\[a\](http\://b)", "{[}a{]}(http://b)"),
        (r"\input{x}%", r"\\input\{x\}%", r"\textbackslash{}input\{x\}\%"),
        ("$x^2$--", r"\$x\^2\$--", r"\$x\textasciicircum{}2\$-{}-"),
        ("a\n#b", r"a\\n#b", r"a\textbackslash{}n\#b"),
    ],
)
def test_markup_is_escaped(text, markdown, latex):
    assert as_markdown(one(text)).splitlines()[2].startswith(f"| {markdown} ")
    assert as_latex(one(text)).splitlines()[4].startswith(f"{latex} &")


@given(st.text("\\|&%{}\n\r a"))
def test_no_text_adds_a_cell_or_a_row(text):
    (markdown,), latex = as_markdown(one(text)).splitlines()[2:], as_latex(one(text)).splitlines()
    assert re.sub(r"\\.", "", markdown).count("|") == 3
    bare = re.sub(r"\\.", "", latex[4])
    assert (len(latex), bare.count("&"), bare.count("%")) == (7, 1, 0)
    assert bare.count("{") == bare.count("}")
