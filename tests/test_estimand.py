"""The null value, the level and a term's names reach every output of every method alike."""

import html
import re
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import isnipy
from isnipy import datasets
from isnipy.cli.main import main
from isnipy.sensitivity.result import Presentation

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

BTHEB, NULL, LEVEL = datasets.load("btheb"), 2.75, 0.8
LAST = BTHEB.query("month == 8")
MODEL, VISITS = "bdi ~ bdi_pre + treatment", {"id": "id", "time": "month", "level": LEVEL}
ARMS = {**VISITS, "arm": "treatment", "reference": "TAU"}
INCOMPLETE = ("bdi_pre ~ treatment + bdi", LAST)
FEW = {"eta": [-0.1, 0, 0.1], "rng": 1, "level": LEVEL}
BINARY = BTHEB.assign(low=(BTHEB.bdi < 10).where(BTHEB.bdi.notna()).astype(float))
TIMES = LAST.assign(time=LAST.bdi_pre, status=LAST.bdi.notna())
METHODS = {
    "isniglm": lambda: isnipy.isniglm(MODEL, data=LAST, level=LEVEL),
    "by arm": lambda: isnipy.isniglm(MODEL, data=LAST, by="treatment", level=LEVEL),
    "profile": lambda: result("isniglm").profile([-0.1, 0, 0.1]),
    "map": lambda: result("by arm").profile({"TAU": [-0.1, 0.1], "BtheB": [-0.1, 0.1]}),
    "emmeans": lambda: result("isniglm").emmeans("treatment"),
    "isnimgm": lambda: isnipy.isnimgm(MODEL, BTHEB, **VISITS),
    "isnilmm": lambda: isnipy.isnilmm(MODEL, BTHEB, "~ 1", **VISITS),
    "isniglmmbin": lambda: isnipy.isniglmmbin("low ~ treatment", BINARY, "~ 1", nAGQ=3, **VISITS),
    "isnisurv": lambda: isnipy.isnisurv("Surv(time, status) ~ treatment", TIMES, level=LEVEL),
    "nnmi": lambda: isnipy.nnmi(MODEL, LAST, m=5, groups=2, rng=1, level=LEVEL),
    "heckman": lambda: isnipy.heckman(
        f"{MODEL} | bdi_pre + length", LAST, method="twostep", level=LEVEL
    ),
    "ssa": lambda: isnipy.ssa(MODEL, LAST, mc_size=2, n_null=19, **FEW),
    "gmmdm": lambda: isnipy.gmmdm(*INCOMPLETE, m=2, **FEW),
    "covariate_bias": lambda: isnipy.covariate_bias(*INCOMPLETE, level=LEVEL),
    "heir": lambda: isnipy.heir(
        "bdi ~ treatment", LAST, alpha=(-2, 2), n_resamples=20, rng=1, level=LEVEL
    ),
    "refmi": lambda: isnipy.refmi("bdi ~ treatment*month", BTHEB, **ARMS),
    "trial": lambda: isnipy.trial("bdi ~ treatment*month", BTHEB, **ARMS, gamma=False),
}


@cache
def result(name):
    return METHODS[name]()


def words(path):
    page = path.read_text(encoding="utf-8").split("<body", 1)[1]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def levels(text):
    return set(re.findall(r"(\d+)% (?:CI|low|high|from|limits|interval|confidence)", str(text)))


def marks(ax):
    """The places of the straight lines in a plot, and all its words."""
    places = [np.unique(np.asarray(x, float)) for line in ax.lines for x in line.get_data()]
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    return {x[0] for x in places if len(x) == 1}, " ".join(text.get_text() for text in legend)


@pytest.mark.parametrize("name", METHODS)
def test_the_null_and_the_level_reach_every_output(name, tmp_path):
    found = result(name)
    page = words(isnipy.report(found, path=tmp_path / "r.html", null=NULL))
    finding = page.partition("How much is missing")[0]
    for text in (str(found.summary(null=NULL)), found.interpret(null=NULL), finding):
        assert "2.75" in text
        assert not re.search(r"(cludes?|against) zero|changes sign|its sign\b", text)
    assert re.search(r"zero|sign\b|\b0\b", found.interpret()) or name == "heckman"
    assert "2.75" not in found.interpret()
    assert levels(f"{page} {found.summary()} {found.interpret()}") == {"80"}
    lines, legend = marks(found.plot(Figure().subplots(), term="treatmentBtheB", null=NULL))
    assert NULL in lines or "2.75" in legend
    assert levels(legend) <= {"80"}
    for verb in (found.summary, found.interpret, found.plot):
        with pytest.raises(isnipy.InputError, match="finite number"):
            verb(null="two")


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"heckman", "emmeans", "heir", "trial"}))
def test_the_sentences_give_the_tipping_point_of_that_null(name):
    found = result(name)
    shown = Presentation.of(found)
    null, surface = NULL, shown.facts.surface
    if surface is not None:
        _, low, high = surface.mar[:, shown.estimand.index]
        null = high + 1e-4 * (high - low)  # just significant
        if name in ("gmmdm", "covariate_bias"):  # their limits fall on both sides of MAR
            null = high - 0.01 * (high - low)
    points = found.tipping_point("treatmentBtheB", null=null)
    value = points[points.change != "sign"].iloc[:, 2].dropna()
    nearest = abs(value.iloc[value.abs().argmin()])
    printed = re.findall(r"= -?(\d[\d.]*(?:e-\d+)?)", found.interpret("treatmentBtheB", null=null))
    assert any(
        abs(float(x.rstrip(".")) - nearest) <= max(0.01 * nearest, 0.005 * (name == "nnmi"))
        for x in printed
    )


@pytest.mark.parametrize("name", METHODS)
def test_a_term_answers_to_every_methods_name_for_it(name):
    spellings = ["treatmentBtheB", "BtheB - TAU", "treatment[T.BtheB]"]
    assert len({result(name).interpret(term) for term in spellings}) == 1


def test_a_coefficient_in_an_interaction_is_not_the_difference():
    fit = isnipy.isniglm("bdi ~ bdi_pre*treatment", data=LAST)
    with pytest.raises(isnipy.InputError, match="no term"):
        fit.summary("BtheB - TAU")
    assert fit.interpret("Intercept") == fit.interpret("(Intercept)")


@pytest.mark.parametrize("name", ["isniglm", "by arm", "isnimgm", "isnisurv", "profile"])
def test_isni_tables_have_limits_and_p_values(name):
    from scipy import stats

    rows = result(name).tidy()
    z = rows.estimate / rows.std_error
    np.testing.assert_allclose(rows.p_value, 2 * stats.norm.sf(abs(z)))
    np.testing.assert_allclose(
        (rows.conf_high - rows.estimate) / rows.std_error, stats.norm.ppf(0.9)
    )
    assert rows.columns[-1] == "p_value"


def headings(path):
    page = path.read_text(encoding="utf-8").partition("How much is missing")[0]
    return re.findall(r"<h3[^>]*>(.*?)</h3>", page)


def test_a_report_groups_results_by_estimand(tmp_path):
    model = "bdi ~ treatment*factor(month)"
    means = isnipy.isnimgm(model, BTHEB, **VISITS).emmeans("treatment", by="month")
    path = isnipy.report(result("trial"), result("refmi"), means, path=tmp_path / "r.html")
    assert headings(path) == []
    alike = (result(name) for name in ("isniglm", "emmeans", "nnmi", "heir"))
    assert headings(isnipy.report(*alike, path=path)) == []
    usual = isnipy.isniglm(MODEL, data=LAST)
    found = headings(isnipy.report(result("isniglm"), usual, result("refmi"), path=path))
    assert [levels(heading) for heading in found] == [{"80"}, {"95"}, {"80"}]


def test_a_trials_margin_holds_for_the_other_analyses_of_its_estimand(tmp_path):
    margin = isnipy.trial("bdi ~ treatment*month", BTHEB, **ARMS, gamma=False, null=NULL)
    path = isnipy.report(result("refmi"), margin, path=tmp_path / "r.html")
    assert headings(path) == []
    points = result("refmi").tipping_point(null=NULL).query("change != 'sign'").delta
    assert f"{points.iloc[points.abs().argmin()]:.3g}" in words(path)[:2500]


def test_the_command_and_its_report_test_one_null(tmp_path, capsys):
    line = ["refmi", "bdi ~ treatment*month", "btheb", "--id", "id", "--time", "month", "--arm"]
    line += ["treatment", "--reference", "TAU", "--null", str(NULL), "--level", str(LEVEL)]
    assert (
        main([*line, "--visit", "5", "--tipping-point", "--report", str(tmp_path / "r.html")]) == 0
    )
    points = result("refmi").tipping_point(null=NULL, visit=5).query("change != 'sign'").delta
    nearest = f"{points.iloc[points.abs().argmin()]:.3g}"
    assert nearest in capsys.readouterr().out
    assert nearest in words(tmp_path / "r.html").partition("How much is missing")[0]


@pytest.mark.parametrize("kind", ["ordered", "polars"])
def test_an_arm_is_compared_level_by_level(kind):
    import polars as pl

    data = LAST.assign(treatment=LAST.treatment.cat.as_ordered())
    if kind == "polars":
        data = pl.from_pandas(LAST[["bdi", "bdi_pre"]].assign(treatment=LAST.treatment.astype(str)))
        data = data.with_columns(pl.col("treatment").cast(pl.Enum(["TAU", "BtheB"])))
    fit = isnipy.isniglm(MODEL, data=data, by="treatment", level=LEVEL)
    assert fit.tidy().equals(result("by arm").tidy())
    plain = isnipy.isniglm(MODEL, data=data)
    assert ("treatment.L" in plain.coef) == (kind == "ordered")
    assert [note.code for note in plain.notes] == (["ordered-factor"] if kind == "ordered" else [])


def test_the_warning_on_groups_depends_on_no_order_and_follows_the_term():
    data, design = datasets.load("nhanes"), {"family": "binomial"}
    for terms in ("age + factor(race) + female", "female + factor(race) + age"):
        fit = isnipy.isniglm(f"high_cholesterol ~ {terms}", data=data, **design)
        own = isnipy.isniglm(f"high_cholesterol ~ {terms}", data=data, by="female", **design)
        for text in (str(fit.summary()), fit.interpret("female")):
            assert f"c = {own.c_apart['female']:.2f}" in text
            assert 'by="female"' in text
