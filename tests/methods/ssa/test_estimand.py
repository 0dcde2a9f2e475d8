"""The null value and the confidence level reach every table, sentence and plot."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import isnipy
from isnipy.sensitivity.result import Presentation
from tests.methods.ssa.designs import QUICK, Shift

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

TRIAL, STUDIES, HELP = map(isnipy.datasets.load, ("btheb", "hackshaw", "help6m"))
FINAL = TRIAL.query("month == 8")
VISITS = {"id": "id", "time": "month", "m": 3}
GRID = [-0.1, 0, 0.1]
INCOMPLETE = "cesd_0 ~ cesd + treat"


def ssa(formula="bdi ~ treatment", data=FINAL, **options):
    return isnipy.ssa(formula, data, **{"level": 0.8, **QUICK, **options})


def meta(formula="yi ~ 1", **options):
    return ssa(formula, STUDIES, **{"se": "sei", "a": [-2, -1], "b": 0.3, **options})


RESULTS = {
    "outcome": lambda: ssa(eta=GRID),
    "binary": lambda: ssa("I(bdi < 10) ~ treatment"),
    "one level": lambda: ssa(by="treatment", eta={"TAU": GRID}),
    "map": lambda: ssa(by="treatment"),
    "one visit": lambda: ssa(data=TRIAL, eta={8: GRID}, **VISITS),
    "two visits": lambda: ssa(data=TRIAL, eta={5: GRID, 8: GRID}, **VISITS),
    "meta": meta,
    "custom": lambda: isnipy.ssa_custom(Shift(), eta={"mean": GRID}, level=0.8, **QUICK),
    "gmmdm": lambda: isnipy.gmmdm(INCOMPLETE, HELP, eta=GRID, m=3, level=0.8, rng=1),
    "covariate_bias": lambda: isnipy.covariate_bias(INCOMPLETE, HELP, level=0.8),
}


@pytest.fixture(scope="module", params=RESULTS)
def result(request):
    return RESULTS[request.param]()


def legend(ax):
    return (
        " ".join(text.get_text() for text in ax.get_legend().get_texts()) if ax.get_legend() else ""
    )


def test_no_output_speaks_of_zero_or_of_another_level(result):
    of_zero = re.compile(r"\bzero\b|\bsign\b")
    assert of_zero.search(result.interpret())
    shown = Presentation.of(result, null=0.123)
    headline = shown.headline()
    for text in (result.interpret(null=0.123), " ".join([headline.effect, *headline.further])):
        assert "0.123" in text
        assert "80%" in text
        assert not of_zero.search(text.replace(shown.estimand.null_statement, ""))
    summary = " ".join(str(result.summary(null=0.123)).split())
    assert re.search(r"excludes? 0.123", summary)
    assert "80%" in summary
    assert "95%" not in summary
    assert "0.123" in legend(result.plot(null=0.123))
    assert (shown.facts.estimand.null, shown.facts.estimand.level) == (0.123, 0.8)


def test_a_view_shows_the_null_value_if_it_says_so(result):
    for view in Presentation.of(result).facts.views:
        assert ("0.123" in legend(result.plot(null=0.123, **view.options))) == view.shows_null


def test_the_p_value_comes_last_and_agrees_with_the_interval(result):
    table = result.tidy()
    assert table.columns[-1] == "p_value"
    assert ((table.p_value < 0.2) == (table.conf_low * table.conf_high > 0)).all()


def test_the_p_value_of_a_mean_is_that_of_the_t_test():
    table = ssa("I(bdi - 10) ~ 1", eta=0).tidy()
    assert table.p_value[0] == pytest.approx(stats.ttest_1samp(FINAL.bdi.dropna(), 10).pvalue)


@pytest.mark.parametrize("name", ["outcome", "map", "one visit", "covariate_bias"])
def test_the_sentences_give_the_tipping_point_against_the_null(name):
    result = RESULTS[name]()
    term = Presentation.of(result).estimand.term
    rows = result.tidy().query("term == @term")
    null = (rows.conf_high.iloc[0] + rows.conf_high.iloc[len(rows) // 2]) / 2
    points = result.tipping_point(term, null=null).query("change != 'sign'")
    assert f"{points.eta.abs().min():.3g}" in result.interpret(null=null)


def test_any_name_of_a_term_serves():
    result = RESULTS["map"]()
    for name in ("BtheB - TAU", "treatment[T.BtheB]"):
        assert result.interpret(name) == result.interpret("treatmentBtheB")
        assert set(result.tipping_point(name).term) == {"treatmentBtheB"}
    moderators = meta("yi ~ I(year > 1990) + I(vi > 0.1)")
    assert Presentation.of(moderators, "TRUE - FALSE (I(vi > 0.1))").estimand.index == 2
    assert set(meta().tipping_point("Intercept").term) == {"(Intercept)"}


def test_the_least_favourable_fit_follows_the_null():
    result = meta()
    below, above = (result.by_unpublished(10, null=null).iloc[0] for null in (0, 0.5))
    assert above.conf_high > below.conf_high
    assert above.conf_low > below.conf_low
    curve = result.plot(kind="unpublished", null=0.5).lines[0]
    assert curve.get_ydata()[10] == pytest.approx(above.estimate)


def test_the_funnels_intervals_have_the_level():
    bars = np.array(meta().plot(kind="funnel").collections[0].get_segments())
    assert_allclose(bars[:, 1, 1] - STUDIES.yi, stats.norm.ppf(0.9) * STUDIES.sei)
    assert not Presentation.of(meta("yi ~ year")).facts.views[-1].shows_null


def test_a_tipping_table_is_not_printed_twice():
    result = RESULTS["map"]()
    shown = Presentation.of(result, "treatmentBtheB", null=-1)
    assert shown.tipping_table(result.tipping_point("treatmentBtheB", null=-1)) is None
    assert shown.tipping_table(result.tipping_point("treatmentBtheB", null=-1, along="TAU"))
    studies = meta()
    table = Presentation.of(studies).tipping_table(studies.tipping_point())
    assert "unpublished" in dict(table.columns)


@pytest.mark.parametrize(
    ("options", "advised"),
    [
        ({}, True),
        ({"lam": 0}, False),
        ({"recipe": "paper"}, False),
        ({"by": "treatment"}, False),
        ({"data": TRIAL, "eta": {5: GRID, 8: GRID}, **VISITS}, False),
    ],
)
def test_the_caution_on_one_eta_advises_by_only_where_that_serves(options, advised):
    result = ssa(**{"eta": GRID, **options})
    for text in (result.interpret(), " ".join(str(result).split())):
        assert text.count("for all groups") == 1
        assert ("by= gives" in text) == advised
    assert "for all groups" not in result.interpret("(Intercept)")
