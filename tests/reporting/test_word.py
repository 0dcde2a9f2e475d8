"""The Word file, and the order that both formats share."""

import datetime
import io
import re

import docx
import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy.datasets import load
from isnipy.display.summary import Table
from isnipy.reporting.document import Document
from isnipy.reporting.word import as_docx
from tests.reporting.test_report import Page

ARMS = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}


@pytest.fixture(scope="module")
def result():
    odd = "<b>{{7*7}}&amp; $x\x01"
    data = load("btheb").assign(treatment=lambda d: np.where(d.treatment == "TAU", "TAU", odd))
    return isnipy.trial("bdi ~ bdi_pre*month + treatment*month", data, **ARMS)


def test_a_trial_in_both_formats(result, tmp_path):
    file = docx.Document(isnipy.report(result, path=tmp_path / "r.docx", title="A & <B>"))
    page = Page(isnipy.report(result, path=tmp_path / "r.html", title="A & <B>"))
    headings = [p.text for p in file.paragraphs if p.style.name in ("Title", "Heading 1")]
    order = ["Finding", "The estimand", "Subjects and missing data", "The primary analysis"]
    order += ["Sensitivity analyses", "Methods", "Appendix"]
    assert headings == ["A & <B>", *order]
    assert sorted(order, key=lambda heading: page.text.index(f"\n{heading}\n")) == order
    findings = [p.text for p in file.paragraphs if p.style.name == "Finding"]
    labels = [finding.partition(".")[0] for finding in findings]
    assert labels == ["Primary result", "Other assumptions", "Tipping point"]
    assert "<b>{{7*7}}&amp; $x\\x01 against TAU" in findings[0]
    assert [page.text.count(finding) for finding in findings] == [1, 1, 1]
    assert "b" not in page.tags
    assert len(file.inline_shapes) == len(page.figures) == 3
    assert "Jump to reference" in page.figures[0]
    assert [cell.text for cell in file.tables[1].rows[1].cells] == ["Randomised", "48", "52", "100"]
    assert file.element.xml.count("SEQ Figure") == 3
    assert "Carpenter JR" in page.text.partition("Appendix")[0]


@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
def test_many_analyses_share_five_sentences_and_each_caution_stands_once(tmp_path):
    air = load("airquality")
    fit = isnipy.isniglm("ozone ~ temp + solar_r", data=air)
    others = [fit.profile([-x, x]) for x in (0.01, 0.02, 0.03, 0.04, 0.05)]
    file = docx.Document(isnipy.report(fit, *others, path=tmp_path / "r.docx"))
    (finding,) = (p.text for p in file.paragraphs if p.style.name == "Finding")
    assert finding.count(". ") == 4
    assert "2 further analyses" in finding
    assert "linear approximation" not in finding  # the exact curves replace it
    text = " ".join(p.text for p in file.paragraphs)
    assert text.count(fit.notes[0]) == 1
    assert "temp for ozone, on" in text
    assert "(Intercept) for ozone, on" not in text


def columns_of(table):
    return [[cell.text for cell in column.cells] for column in table.columns]


@pytest.mark.parametrize("name", ["S", "Site no. ", "Hospital"])
def test_a_table_of_40_sites_is_split_across_the_page(tmp_path, name):
    y = np.where(np.arange(800) % 7 == 0, np.nan, 1.0)
    data = pd.DataFrame({"y": y, "site": [f"{name}{i % 40:02}" for i in range(800)]})
    path = isnipy.report(isnipy.missing_patterns("y ~ site", data), path=tmp_path / "r.docx")
    parts = [table for table in docx.Document(path).tables if table.cell(0, 0).text == "y"]
    counts = []
    for table in parts:
        assert sum(column.width.cm for column in table.columns) < 17.1
        label, *others = columns_of(table)
        assert label == ["y", "P", "A"]
        assert [column[0] for column in others[1::2]] == ["%"] * len(others[::2])
        counts += [int(column[1]) for column in others[::2]]
    assert counts == list(data.groupby("site").y.count())


@pytest.mark.parametrize("labels", [0, 2, 70, 150])
def test_no_table_has_more_columns_than_word_allows(labels):
    table = Table.of({str(place): ["x"] for place in range(150)}, title="Wide", labels=labels)
    file = docx.Document(io.BytesIO(as_docx(Document("Report", (table,)))))
    heads = [[cell.text for cell in part.rows[0].cells] for part in file.tables]
    assert max(map(len, heads)) <= 63
    assert {own[0] for own in heads} == {"0"}
    assert list(dict.fromkeys(head for own in heads for head in own)) == list(map(str, range(150)))
    assert file.element.xml.count("SEQ Table") == 1


@pytest.mark.parametrize("character", "\xa0\u202f\u2009\u3000\u200b\u200c\u200d\u2060\xad\u200f")
def test_spaces_and_joiners_stay_as_they_are(character):
    text = f"a{character}b"
    table = Table.of({"arm": [text, "abc"], "n": [1, 2]})
    file = docx.Document(io.BytesIO(as_docx(Document(text, (table,)))))
    assert file.paragraphs[0].text == file.tables[0].cell(1, 0).text == text
    _, first, second = table.text().splitlines()
    assert first.startswith(text)
    assert len(first) - len(second) == {"\xa0": 0, "\u202f": 0, "\u2009": 0, "\u3000": -1}.get(
        character, 1
    )


@pytest.mark.parametrize("title", [3001, np.float64(2.5), datetime.date(2024, 1, 31)])
def test_a_title_that_is_not_text(tmp_path, title):
    patterns = isnipy.missing_patterns("ozone ~ 1", load("airquality"))
    file = docx.Document(isnipy.report(patterns, path=tmp_path / "r.docx", title=title))
    assert file.paragraphs[0].text == file.core_properties.title == str(title)


def test_control_codes_are_written_as_escapes_in_html(tmp_path):
    odd = "a\x00\x0b\x1b\x7f\x85\u202e"
    air = load("airquality").assign(wind=lambda d: np.where(d.wind > 9, odd, "0"))
    patterns = isnipy.missing_patterns("ozone ~ wind", air)
    fit = isnipy.isniglm("ozone ~ wind", data=air, subset=f"wind != '{odd[2:]}'")
    page = isnipy.report(fit, patterns, path=tmp_path / "r.html", title=odd).read_text("utf-8")
    for html in (page, fit.summary()._repr_html_(), patterns.summary()._repr_html_()):
        assert not re.search(f"[{odd[1:]}]", html)
        assert r"\x1b\x7f\x85\u202e" in html
