"""The Word file, and the order that both formats share."""

import docx
import numpy as np
import pytest

import isnipy
from isnipy.datasets import load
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
    order = ["Finding", "How much is missing", "How the estimate moves", "Methods", "Appendix"]
    assert headings == ["A & <B>", *order]
    assert sorted(order, key=page.text.index) == order
    (finding,) = (p.text for p in file.paragraphs if p.style.name == "Finding")
    assert finding == result.interpret().replace("\x01", "\\x01")
    assert page.text.count(result.interpret()) == 1
    assert "b" not in page.tags
    assert len(file.inline_shapes) == len(page.figures) == 4
    assert "Jump to reference" in page.figures[0]
    assert [cell.text for cell in file.tables[0].rows[1].cells][:3] == [
        "treatment TAU",
        "48",
        "3 (6%)",
    ]
    assert file.element.xml.count("SEQ Figure") == 4
    assert "Carpenter JR" in page.text.partition("Appendix")[0]


@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
def test_many_analyses_share_five_sentences_and_each_caution_stands_once(tmp_path):
    air = load("airquality")
    fit = isnipy.isniglm("ozone ~ temp + solar_r", data=air)
    others = [fit.profile([-x, x]) for x in (0.01, 0.02, 0.03, 0.04, 0.05)]
    file = docx.Document(isnipy.report(fit, *others, path=tmp_path / "r.docx"))
    (finding,) = (p.text for p in file.paragraphs if p.style.name == "Finding")
    assert finding.count(". ") == 4
    assert finding.endswith("The figure shows 2 further analyses.")
    assert "linear" not in finding  # the exact curves take the tangent's place
    text = " ".join(p.text for p in file.paragraphs)
    assert text.count(fit.notes[0]) == 1
    assert "(Intercept) for ozone" not in text
