import base64
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import isnipy
from isnipy.caller import Caller, called_by
from isnipy.datasets import load
from isnipy.sensitivity.result import Presentation

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")


class Page(HTMLParser):
    """A report as a browser would take it apart."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    @property
    def figures(self):
        """The text of each figure, which must be well-formed."""
        sources = (value.split(",")[1] for name, value in self.attributes if name == "src")
        return ["".join(ElementTree.fromstring(base64.b64decode(s)).itertext()) for s in sources]


@pytest.fixture
def write(tmp_path):
    return lambda *results, **more: Page(isnipy.report(*results, path=tmp_path / "r.html", **more))


@pytest.fixture(scope="module")
def fit():
    return isnipy.isniglm("ozone ~ wind + temp", data=load("airquality"))


def test_every_kind_of_result_in_one_offline_page(write, fit):
    air, trial, quick = load("airquality"), load("btheb"), {"mc_size": 2, "n_null": 20, "rng": 77}
    visits = {"id": "id", "time": "month"}
    results = [
        isnipy.isnimgm("bdi ~ month", trial, **visits).contrast(late="8*month"),
        fit.profile([-0.01, 0.01]),
        isnipy.nnmi("ozone ~ 1 | temp", air, m=3, rho=[0, 0.2], rng=4321),
        isnipy.heckman("lwage ~ educ | educ + kidslt6", load("mroz")),
        isnipy.ssa("yi ~ 1", load("hackshaw"), se="sei", a=[-2, -1], b=[0.3, 0.6], **quick),
        isnipy.ssa(
            "bdi ~ 1", trial, eta=dict.fromkeys((3, 5, 8), (0, 0.1)), m=2, **visits, **quick
        ),
        isnipy.gmmdm("temp ~ log(ozone)", air, eta=[0, 1], m=3, rng=5),
        isnipy.covariate_bias("temp ~ wind + log(ozone)", air, eta=0.5),
        isnipy.heir("ozone + solar_r ~ 1", air, beta=(0.9, 1), n_resamples=50, rng=6),
        isnipy.missing_patterns("bdi ~ treatment", trial, **visits),
    ]
    page = write(*results)
    for result in results:
        shown = Presentation.of(result)
        with called_by(Caller(frozenset())):  # as report() has none of the methods' options
            meaning = [] if result is results[-1] else shown.sentences()
            assumptions = shown.facts.assumptions
        for words in (result.call, *meaning, *result.notes, *assumptions):
            assert words in page.text
    for words in ("rng=4321", f"numpy {np.__version__}", "treatment TAU (n = 48)", "MAR Est."):
        assert words in page.text
    assert "A plot is left out." in page.text
    assert len(page.figures) >= 14
    assert not page.tags & {"script", "link", "iframe", "object"}
    links = [value for name, value in page.attributes if name in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "url(" not in page.text and "@import" not in page.text


def test_names_and_levels_stay_text(write):
    y, x = "<script>y</script>", "</td>{{7*7}}&amp;"
    level = "<img onerror=1> $\\frac{a$ 治"
    trial = load("btheb").query("month == 8")
    trial[y], trial[x] = trial.bdi, np.where(trial.drug == "No", "0\x01", level)
    formula = f"`{y}` ~ `{x}`"
    page = write(
        isnipy.missing_patterns(f"`{y}` + bdi ~ `{x}`", trial),
        isnipy.isniglm(formula, data=trial),
        isnipy.heir(formula, trial, alpha=(0, 1), n_resamples=20, rng=1),
        title="<b>Title</b>",
    )
    assert not page.tags & {"script", "b"} and "onerror" not in dict(page.attributes)
    assert all(words in page.text for words in (y, x, level, "<b>Title</b>"))
    assert any(level in figure for figure in page.figures)


def test_term_chooses_the_plot(write, fit):
    assert "Estimate of wind" in write(fit).figures[1]
    assert "Estimate of temp" in write(fit, term="temp").figures[1]
    with pytest.raises(isnipy.InputError, match="Did you mean 'temp'"):
        write(fit, term="tmp")


def test_many_patterns_are_cut_short_and_said_to_be(write):
    values = np.where(np.random.default_rng(1).random(1400) < 0.3, np.nan, 1)
    frame = {"y": values, "id": np.arange(1400) // 14}
    patterns = isnipy.missing_patterns("y ~ 1", frame, id="id")
    assert f"The 25 commonest of {len(patterns.tidy())} patterns" in write(patterns).text


def test_the_users_matplotlib_settings_neither_change_nor_matter(write, fit):
    plain = write(fit).attributes
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        assert write(fit).attributes == plain
        assert dict(matplotlib.rcParams) == before


def test_drawing_needs_neither_pyplot_nor_a_display(tmp_path):
    script = (
        "import sys, isnipy\n"
        "fit = isnipy.isniglm('ozone ~ 1', data=isnipy.datasets.load('airquality'))\n"
        "isnipy.report(fit, path='r.html')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    root = str(Path(isnipy.__file__).parents[1])
    environment = {**os.environ, "MPLBACKEND": "TkAgg", "DISPLAY": "", "PYTHONPATH": root}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert len(Page(tmp_path / "r.html").figures) == 3


def test_bad_arguments_write_nothing(fit, tmp_path):
    page, data = tmp_path / "r.html", tmp_path / "trial.csv"
    data.write_text("y\n1\n")
    for results, path, words in [
        ((), page, "needs a result"),
        ((fit,), None, "needs a result and a file"),
        ((fit, "r.html"), None, "Name the file"),
        (([fit],), page, "Unpack it"),
        ((fit.tidy(),), page, "not a DataFrame"),
        ((fit,), 3, "takes the path of a file"),
        ((fit,), data, "ends in .html"),
        ((fit,), tmp_path / "absent" / "r.html", "does not exist"),
    ]:
        with pytest.raises(isnipy.InputError, match=words):
            isnipy.report(*results, path=path)
    assert list(tmp_path.iterdir()) == [data] and data.read_text() == "y\n1\n"


@pytest.mark.parametrize(
    ("method", "name", "paper"), [(isnipy.nnmi, "rho", "Hsu CH"), (isnipy.ssa, "eta", "Yin P")]
)
def test_a_companion_leads_with_its_own_tipping_point_and_cites_its_paper(
    write, method, name, paper
):
    result = method("cesd ~ treat + cesd_0", load("help6m"), by="treat", rng=1)
    points = result.tipping_point("treat", along="apart").query("change == 'significance gained'")
    finding, rest = write(result).text.split("Appendix")[0].split("How the estimate moves")
    stated = re.search(rf"significance is gained at {name} = (\S+) in treat 0", finding)
    assert float(stated[1]) == pytest.approx(points[f"{name}_0"].iloc[0], rel=0.03)  # two digits
    assert paper in rest


def test_an_imputation_by_arm_is_drawn_as_a_map_of_its_own_estimates(write):
    last, rho = load("btheb").query("month == 8"), [-0.4, 0, 0.4]
    grid = {"TAU": rho, "BtheB": rho}
    result = isnipy.nnmi("bdi ~ treatment", last, by="treatment", rho=grid, m=5, rng=1)
    page = write(result)
    assert sum("ρ for TAU" in text and "ρ for BtheB" in text for text in page.figures) == 1
    assert "A plot is left out" not in page.text
    estimates = result.tidy().query("term == 'treatmentBtheB'").estimate
    finding = page.text.split("How much is missing")[0]
    assert f"from {estimates.min():.3g} to {estimates.max():.3g}" in finding


def test_a_meta_analysis_leads_with_the_number_of_unpublished_studies(write):
    quick = {"a": [-2, -1], "b": [0.3, 0.6], "mc_size": 2, "n_null": 20, "rng": 77}
    result = isnipy.ssa("yi ~ 1", load("hackshaw"), se="sei", **quick)
    lost = result.tipping_point().query("change == 'significance lost'").unpublished.iloc[0]
    finding = write(result).text.split("Appendix")[0]
    assert f"lost at {lost:g} unpublished studies" in finding
    assert "Without selection the estimate" in finding
    assert "MAR" not in finding


def test_analyses_with_starting_points_of_their_own_are_told_apart(write):
    arms = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
    model, data = "bdi ~ bdi_pre + treatment*month", load("btheb")
    results = [isnipy.refmi(model, data, **arms, subset=rows) for rows in (None, "bdi_pre > 15")]
    first, second = (re.search(r"is \S+ \(95% CI .*?\)", r.interpret())[0] for r in results)
    said = rf"Analysis 1: [^:]*{re.escape(first)}.*Analysis 2 \(bdi_pre > 15\): [^:]*"
    assert re.search(said + re.escape(second), write(*results).text)


def test_a_main_effect_beside_its_interaction_is_not_called_the_effect(write):
    last = load("btheb").query("month == 8")
    for operator, said in (("*", True), ("+", False)):
        page = write(isnipy.isniglm(f"bdi ~ treatment {operator} drug", data=last))
        assert ("this is the effect only where" in page.text) == said


@pytest.mark.parametrize("method", [isnipy.isniglm, isnipy.nnmi, isnipy.ssa])
def test_one_departure_for_both_arms_draws_one_caution(write, method):
    last, seed = load("btheb").query("month == 8"), {} if method is isnipy.isniglm else {"rng": 1}
    cases = [("treatment", None, 1), ("treatment", "treatment", 0), ("1", None, 0)]
    for term, by, times in cases:
        result = method(f"bdi ~ {term} + bdi_pre", data=last, by=by, **seed)
        finding = write(result).text.split("How the estimate moves")[0]
        for said in (finding, result.interpret()):
            assert said.count("in different ways") == times
        assert result.interpret().count("by=") == times


def test_a_difference_that_is_sensitive_by_group_keeps_its_remedy(write):
    fit = isnipy.isniglm("bdi ~ treatment + bdi_pre", data=load("btheb").query("month == 8"))
    finding = write(fit).text.split("How much is missing")[0]
    assert re.search(r"treatmentBtheB is sensitive \(c = 0.33 .* analysis by group", finding)


def test_a_c_apart_above_one_gets_the_general_caution(write):
    fit = isnipy.isniglm("bdi ~ bdi_pre + treatment", data=load("btheb").query("month == 2"))
    assert "same gamma for all groups" in write(fit).text.split("How the estimate moves")[0]


def test_analyses_of_different_rows_say_whose_counts_and_methods_are_given(write):
    schools, model = load("schools"), "language ~ iq"
    complete_iq = isnipy.isniglm(model, data=schools.dropna(subset="iq"))
    imputed = isnipy.deltami(model, schools, delta=[0, 5], m=2, iterations=2, rng=1)
    amounts, _, rest = write(complete_iq, imputed).text.partition("How the estimate moves")
    assert "These counts are those of analysis 2. 4,106 rows" in amounts
    assert "17 (<1%)" in amounts
    first, second = rest.split("Methods")[1].split("Appendix")[0].split("Analysis 2: ")
    assert "Analysis 1: " in first
    assert ("chained equations" in first, "chained equations" in second) == (False, True)
    assert "These counts" not in write(imputed).text
