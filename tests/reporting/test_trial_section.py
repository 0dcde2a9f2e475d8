"""The missing-data section of a study report."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from docx.shared import Cm

import isnipy
from isnipy import InputError, IsnipyWarning
from isnipy.datasets import load
from isnipy.display import fonts
from isnipy.display.summary import Table
from isnipy.reporting.document import Text
from isnipy.reporting.trial import section
from isnipy.reporting.trial.documents import for_a_trial
from isnipy.sensitivity.result import Presentation
from tests.trials.cases import btheb, quietly
from tests.trials.endpoints.cases import EXAMPLES, UDCA, example, run

ADSL = load("adsl")
DATA = isnipy.from_adam(load("adqs"), ADSL, parameter="DEPTOT", population="ITTFL == 'Y'")
EVENTS = isnipy.find_events(DATA, "USUBJID", "AVISIT", "CHG", reason="DCTREAS", stopped="TRTEDY")
ROLES = {"id": "USUBJID", "time": "AVISIT", "arm": "TRT01P", "reference": "Placebo"}
MODEL = "CHG ~ BASE*AVISIT + TRT01P*AVISIT"
NUMBER = r"(-?\d[\d.]*\d|-?\d)"


@pytest.fixture(scope="module")
def three_arms():
    return quietly(isnipy.trial, MODEL, DATA, **ROLES, events=EVENTS, better="lower", gamma=False)


@pytest.fixture
def content(monkeypatch):
    """A report's elements, without the cost of drawing its figures."""
    monkeypatch.setattr(section, "picture", lambda *_, **__: Text("figure"))
    return lambda result, **asked: for_a_trial(Presentation.of(result, **asked), None, None, False)


def paragraph(document, label):
    return next(x.text for x in document.elements if getattr(x, "label", "") == label)


def tables(document, words):
    found = (x for x in document.elements if isinstance(x, Table) and words in x.title)
    return [pd.DataFrame(dict(table.columns)) for table in found]


def assert_rounded(printed, wanted):
    decimals = len(printed.partition(".")[2])
    assert abs(float(printed) - wanted) <= 0.5001 * 10**-decimals


@pytest.mark.parametrize("name", [*EXAMPLES, "three arms"])
def test_every_number_in_the_finding_is_the_results_own(name, three_arms, content):
    result = three_arms if name == "three arms" else example(name)
    document, table = content(result), result.tidy()
    pattern = rf"is {NUMBER} \(95% CI {NUMBER} to {NUMBER}; p [=<] {NUMBER}\)"
    printed = re.findall(pattern, paragraph(document, "Primary result"))
    primary = table[table.analysis == "primary"]
    for own, row in zip(printed, primary.itertuples(), strict=True):
        wanted = (row.estimate, row.conf_low, row.conf_high, max(row.p_value, 1e-4))
        for pair in zip(own, wanted, strict=True):
            assert_rounded(*pair)

    points = result.tipping_point().query("change != 'sign'").dropna(subset="delta")
    said = paragraph(document, "Tipping point")
    claims = re.findall(
        rf"(?:were|or) {NUMBER}(%| higher| lower| times as high) in ([\w ]+?)[,.(]", said
    )
    assert claims or said.count("No change") == len(primary)
    for number, kind, arm in claims:
        own = points[[arm.strip().endswith(along) for along in points.along]]
        values = {" higher": own.delta, " lower": -own.delta, " times as high": np.exp(own.delta)}
        values = 100 * own[f"rate_{own.along.iloc[0]}"] if kind == "%" else values[kind]
        assert_rounded(number, values.iloc[np.argmin(np.abs(values - float(number)))])

    (every,) = tables(document, "under each assumption")
    in_order = table.sort_values("term", key=lambda t: t.map(list(t.unique()).index), kind="stable")
    for pair in zip(every.iloc[:, 2], in_order.estimate, strict=True):
        assert_rounded(*pair)


def test_the_estimand_and_the_subjects(three_arms, content):
    document = content(three_arms)
    assert document.title.endswith("Change from baseline in Depression score")
    (estimand,) = tables(document, "The estimand")
    definition = estimand.set_index("Attribute").Definition
    assert definition.Population.startswith("Intention-to-treat")
    assert not re.search("CHG|TRT01P", " ".join(definition))

    (subjects,) = tables(document, "Subjects, by arm")
    subjects, known = subjects.set_index(""), DATA[DATA.BASE.notna()]
    assert subjects.loc["Randomised", "High dose"] == str((ADSL.TRT01P == "High dose").sum())
    assert subjects.loc["Analysed", "Total"] == str(known.USUBJID.nunique())
    adverse = EVENTS.USUBJID[EVENTS.reason == "ADVERSE EVENT"]
    wanted = known[known.USUBJID.isin(adverse) & (known.TRT01P == "Low dose")].USUBJID.nunique()
    assert subjects.loc["Reason: Adverse event", "Low dose"].split()[0] == str(wanted)

    (visits,) = tables(document, "Observed and missing")
    last = known[known.AVISIT == "Week 12"]
    retrieved = (last.CHG.notna() & last.USUBJID.isin(EVENTS.USUBJID)).sum()
    counts = [int(cell.split()[0]) for cell in visits.Total[-3:]]
    assert counts == [last.CHG.count() - retrieved, retrieved, last.CHG.isna().sum()]


def test_the_primary_table_has_every_visit(three_arms, content):
    (table,) = tables(content(three_arms), "the primary analysis, against")
    earlier = quietly(
        isnipy.trial, MODEL, DATA, **ROLES, visit="Week 4", strategies=[], gamma=False
    )
    assert list(table.Visit[::3]) == list(DATA.AVISIT.cat.categories)
    assert_rounded(table.Difference[5], earlier.tidy().estimate[1])
    assert_rounded(table["Least-squares mean (SE)"][3].split()[0], earlier.arms.estimate[0])


@pytest.mark.parametrize("name", ["continuous", "count", "binary"])
def test_a_grid_marks_the_cells_beyond_the_tipping_point(name, content):
    result = example(name)
    grid = tables(content(result), "An asterisk")[0]
    marks = grid.iloc[:, 1:].map(lambda cell: cell.endswith("*")).to_numpy()
    p = grid.iloc[:, 1:].map(lambda cell: float(re.search(r"\(<?(.*)\)", cell)[1])).to_numpy()
    assert 0 < marks.mean() < 1
    assert (marks == ((p < 0.05) != (result.tidy().p_value[0] < 0.05))).all()
    if name != "binary":
        reference, arm = result.arms.arm[:2]
        delta = {
            arm: float(grid.iloc[3, 0].split()[0]),
            reference: float(grid.columns[2].split()[0]),
        }
        assert_rounded(grid.iloc[3, 2].split()[0], result.tipping_map(delta).estimate[0])


def test_the_coefficients_are_those_of_the_model(content):
    import statsmodels.formula.api as smf

    (table,) = tables(content(run("binary", effect="odds_ratio")), "coefficients")
    fit = smf.logit("y ~ treat + age", EXAMPLES["binary"][1]).fit(disp=0)
    for pair in zip([*table.Estimate, *table.SE], [*fit.params, *fit.bse], strict=True):
        assert_rounded(*pair)


def test_only_serious_cautions_stand_on_the_first_page_and_in_words(content):
    rng, arm = np.random.default_rng(1), np.repeat(["A", "B"], [160, 40])
    data = pd.DataFrame({"arm": arm, "y": rng.normal(0, np.where(arm == "B", 3, 1))})
    data["x"] = rng.normal(size=200)
    data.loc[::7, "y"], data.loc[1, "x"] = np.nan, np.nan
    result = quietly(isnipy.trial, "y ~ arm + x", data, arm="arm", reference="A")
    assert len(result.notes) == 2
    (caution,) = (x.text for x in content(result).elements if getattr(x, "style", "") == "caution")
    assert "residual SD" in caution
    assert "covariance=" not in caution


def test_a_null_given_to_the_report_reaches_its_tables(content):
    document = content(btheb(), null=3)
    assert "against 3" in paragraph(document, "Primary result")
    assert "p against 3" in tables(document, "under each assumption")[0]


def test_a_sponsors_template(tmp_path):
    template = docx.Document()
    template.add_paragraph("Old text")
    template.styles["Normal"].font.name = "Garamond"
    template.styles["Caption"].delete()
    page = template.sections[0]
    page.header.paragraphs[0].text, page.left_margin, page.right_margin = "Sponsor", Cm(4), Cm(4)
    template.save(path := tmp_path / "sponsor.docx")
    result = example("survival")
    file = docx.Document(isnipy.report(result, path=tmp_path / "r.docx", template=path))
    assert file.styles["Normal"].font.name == "Garamond"
    assert file.sections[0].header.paragraphs[0].text == "Sponsor"
    assert "Old text" not in [p.text for p in file.paragraphs]
    assert max(shape.width for shape in file.inline_shapes) <= page.page_width - Cm(8) + 10
    assert "PAGE" in file.sections[0].footer.part.element.xml
    (tmp_path / "text.docx").write_text("not Word")
    for target, given, message in (
        ("r.html", path, "for a Word report"),
        ("sponsor.docx", path, "is an input"),
        ("r.docx", tmp_path / "none.docx", "there is no"),
        ("r.docx", tmp_path / "text.docx", "cannot be read"),
    ):
        with pytest.raises(InputError, match=message):
            isnipy.report(result, path=tmp_path / target, template=given)


def labelled(label):
    return run("survival", data=UDCA.assign(trt=UDCA.trt.cat.rename_categories({"UDCA": label})))


def test_labels_in_chinese_get_a_font_that_has_them():
    if fonts._family_with("药") is None:
        pytest.skip("this system has no Chinese font")
    ax = labelled("药物").plot(kind="delta")
    ax.figure.canvas.draw()  # a missing glyph would be a warning, and so an error here


def test_a_report_says_once_that_no_font_has_a_label(tmp_path):
    with pytest.warns(IsnipyWarning) as caught:
        isnipy.report(labelled("\U00016fe1"), path=tmp_path / "r.docx")  # from the Nüshu script
    assert [warning.message.note.code for warning in caught] == ["missing-font"]


def test_an_outcome_that_is_an_expression_is_not_called_by_its_parameter_alone(content):
    options = {**ROLES, "strategies": [], "gamma": False, "effect": "ratio"}
    result = quietly(isnipy.trial, "log(AVAL + 1) ~ TRT01P*AVISIT", DATA, **options)
    assert content(result).title.endswith("Depression score (AVAL + 1)")
