import pickle
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from isnipy import ConvergenceError, InputError, IsnipyWarning, heckman, silence
from isnipy.display.summary import Table
from isnipy.sensitivity.result import Presentation
from tests.resources import ROOT, read_csv

SELECTION = "educ + exper + expersq + nwifeinc + age + kidslt6 + kidsge6"
WAGES = f"lwage ~ educ + exper + expersq | {SELECTION}"
both_methods = pytest.mark.parametrize("method", ["ml", "twostep"])


@pytest.fixture
def mroz():
    return read_csv("mroz")


@both_methods
def test_the_mroz_values(mroz, method):
    expected = pd.read_csv(ROOT / "vignettes" / "published" / "nnmi_heckman_mroz.csv")
    expected = expected[expected.method == method].set_index("term")[["estimate", "std_error"]]
    fit = heckman(WAGES, mroz, method=method)
    ours = fit.tidy().query("equation != 'selection'").set_index("term")
    assert_allclose(ours.loc[expected.index, expected.columns], expected, atol=1e-5, rtol=0)
    assert_allclose([*fit.coef, fit.sigma, fit.rho], ours.estimate[:-1])
    assert_allclose(fit.se, ours.std_error[:4])


def test_the_likelihood_ratio_is_against_a_probit_and_least_squares(mroz):
    probit = smf.probit(f"inlf ~ {SELECTION}", mroz).fit(disp=0)
    apart = probit.llf + smf.ols("lwage ~ educ + exper + expersq", mroz).fit().llf
    fit, two_step = heckman(WAGES, mroz), heckman(WAGES, mroz, method="twostep")
    assert fit.loglik == pytest.approx(-832.8851, abs=1e-4)
    assert fit.rho_statistic == pytest.approx(2 * (fit.loglik - apart), abs=1e-8)
    assert_allclose(two_step.selection_coef, probit.params, rtol=1e-6)
    assert_allclose(two_step.selection_se, probit.bse, rtol=1e-6)
    assert two_step.rho_p_value == pytest.approx(two_step.tidy().p_value.iloc[-1])


def test_the_higher_of_two_peaks_is_found_and_the_other_reported(mroz):
    selection = "age + I(age^2) + faminc + I(kidslt6 + kidsge6 > 0) + educ"
    with pytest.warns(IsnipyWarning):
        fit = heckman(f"wage ~ exper + expersq + educ + city | {selection}", mroz)
    assert [note.code for note in fit.notes] == ["non-normal", "local-maximum"]
    assert "rho = -0.132 (log-likelihood -1581.258" in fit.notes[1]
    assert (fit.loglik, fit.rho) == pytest.approx((-1479.654, 0.993), abs=5e-4)
    assert fit.tidy().set_index("term").conf_high["rho"] < 1
    assert "small values of wage" in fit.interpret()


@both_methods
@pytest.mark.parametrize("scale", [1e-6, -1e6])
def test_units_do_not_matter(mroz, method, scale):
    moved = mroz.assign(lwage=scale * (mroz.lwage + 100), age=(mroz.age + 1950) / scale)
    before, after = (heckman(WAGES, data, method=method) for data in (mroz, moved))
    assert_allclose(after.coef[1:], scale * before.coef[1:], rtol=1e-6)
    assert_allclose(after.se, abs(scale) * before.se, rtol=1e-6)
    assert after.rho == pytest.approx(np.sign(scale) * before.rho, abs=1e-7)


def test_an_offset_shifts_its_coefficient(mroz):
    plain = heckman(WAGES, mroz)
    shifted = heckman(WAGES.replace("|", "+ offset(educ) |"), mroz)
    assert_allclose(shifted.coef, plain.coef - [0, 1, 0, 0])


@silence("local-maximum")
@pytest.mark.parametrize("formula", ["lwage ~ educ", "lwage ~ educ + exper | I(educ - exper)"])
def test_selection_that_adds_nothing_is_warned_of(mroz, formula):
    with pytest.warns(IsnipyWarning):
        assert heckman(formula, mroz).notes[0].code == "weak-identification"


@silence("weak-identification")
def test_two_steps_need_a_mills_ratio_of_its_own(mroz):
    with pytest.raises(InputError, match="inverse Mills ratio is a combination"):
        heckman("lwage ~ city", mroz, method="twostep")


def test_an_impossible_two_step_rho_is_warned_of(mroz):
    with pytest.warns(IsnipyWarning):
        fit = heckman("lwage ~ 1 | city", mroz, method="twostep")
    assert [(note.code, note.advises) for note in fit.notes] == [("boundary", ("method",))]
    assert abs(fit.rho) > 1
    assert (fit.se > 0).all()


@both_methods
def test_a_group_that_is_never_observed_leaves_the_other_estimates_alone(mroz, method):
    mroz["barred"] = (mroz.lwage.isna() & (mroz.index % 9 == 0)).astype(int)
    with pytest.warns(IsnipyWarning, match="estimate of barred"):
        fit = heckman(f"{WAGES} + barred", mroz, method=method)
    assert [note.code for note in fit.notes] == ["separation"]
    rest = heckman(WAGES, mroz, method=method, subset="barred == 0")
    assert np.isnan(fit.selection_coef["barred"])
    table = fit.tidy().query("term != 'barred'")[["estimate", "std_error"]]
    assert_allclose(table, rest.tidy()[["estimate", "std_error"]], atol=1e-6)


@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("lwage ~ educ | inlf + age", {}, ConvergenceError, "predict exactly"),
        ("hours ~ educ | age", {}, InputError, "hours is missing"),
        ("I(lwage > 1) ~ educ | age", {}, InputError, "binary.*isniglm"),
        ("lwage ~ educ | age + I(2 * age)", {}, InputError, "aliased"),
        ("lwage ~ educ | 0", {}, InputError, "no terms"),
        ("I(0 * lwage + educ) ~ educ | age", {}, InputError, "fit the observed outcomes exactly"),
        (WAGES, {"method": "2step"}, InputError, "Did you mean 'twostep'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(mroz, formula, options, error, message):
    with pytest.raises(error, match=message):
        heckman(formula, mroz, **options)


def test_the_printout(mroz):
    fit = heckman("lwage ~ educ + exper | educ + exper + kidslt6 + age", mroz)
    expected = Path(__file__).with_name("printout.txt").read_text(encoding="utf-8")
    assert f"{fit.summary()}\n\n{textwrap.fill(fit.interpret(), 80)}\n" == expected


@both_methods
def test_the_result_prints_plots_and_pickles(mroz, method):
    fit = pickle.loads(pickle.dumps(heckman(WAGES, mroz, method=method)))
    text = " ".join(str(fit.summary()).split())
    assert f"educ {fit.coef['educ']:.7f} {fit.se['educ']:.7f}" in text
    assert f"p = {fit.rho_p_value:.4f}" in text
    marker = fit.plot(term="exper").containers[-1].lines[0]
    assert_allclose(marker.get_xydata(), [[fit.rho, fit.coef["exper"]]])
    assert Presentation.of(fit).facts.ranges[1].low == fit.coef["educ"]


def test_only_maximum_likelihood_has_a_likelihood_to_plot(mroz):
    fit = heckman(WAGES, mroz)
    assert fit.plot(kind="likelihood").lines[0].get_ydata().max() == fit.loglik
    with pytest.raises(InputError, match="no likelihood"):
        heckman(WAGES, mroz, method="twostep").plot(kind="likelihood")


def test_skewness_is_warned_of_where_two_steps_are_too_imprecise_to_show_it():
    rng = np.random.default_rng(3)
    x, z, own = rng.normal(size=(3, 400))
    y = np.where(
        0.3 + 0.8 * x + 0.3 * z + own > 0, 1 + x + rng.lognormal(0, 0.5, 400) / 0.6, np.nan
    )
    with pytest.warns(IsnipyWarning, match="rho is 0.9[0-9]+, [a-z ]+[.]"):
        fit = heckman("y ~ x | x + z", {"y": y, "x": x, "z": z})
    assert fit.notes[0].code == "non-normal"
    assert fit.coef["x"] > 1 + 3 * fit.se["x"]


def test_skewness_that_passes_for_selection_is_warned_of():
    rng = np.random.default_rng(8)
    x, z, own, normal = rng.standard_normal((4, 4000))

    def fit(errors):
        y = np.where(0.3 + 0.8 * x + 0.3 * z + own > 0, 1 + x + errors, np.nan)
        return heckman("y ~ x | x + z", {"y": y, "x": x, "z": z})

    with pytest.warns(IsnipyWarning):
        skewed = fit((rng.gamma(3, size=4000) - 3) / np.sqrt(3))
    assert skewed.coef["x"] > 1.3
    assert skewed.notes[0].code == "non-normal"
    assert not fit(normal).notes


@both_methods
def test_the_null_value_and_the_level_reach_every_output(mroz, method):
    fit = heckman(WAGES, mroz, method=method, level=0.9)
    moved = heckman(WAGES.replace("|", "+ offset(0.1 * educ) |"), mroz, method=method, level=0.9)
    ours, expected = (
        [dict(block.columns) for block in summary.blocks if isinstance(block, Table)]
        for summary in (fit.summary("educ", null=0.1), moved.summary("educ"))
    )
    assert (ours[0]["z"], ours[0]["p vs 0.1"]) == (expected[0]["z"], expected[0]["p"])
    assert ours[1]["p vs 0"] == expected[1]["p"]
    assert float(ours[0]["90% low"][0]) == pytest.approx(fit.tidy().conf_low[1], abs=1e-4)
    assert "includes the null value 0.1" in fit.interpret("educ", null=0.1)
    assert "excludes the null value 0.2" in fit.interpret("educ", null=0.2)
    assert [0.2, 0.2] in [list(line.get_ydata()) for line in fit.plot(null=0.2).lines]
    for view in Presentation.of(fit, null=0.2).facts.views:
        assert view.shows_null == (view.options.get("kind") != "likelihood")


@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
def test_the_methods_and_the_caveat_say_what_was_fitted(mroz):
    def facts(formula, method):
        return Presentation.of(heckman(formula, mroz, method=method)).facts

    joint, in_steps = facts(WAGES, "ml"), facts("lwage ~ educ + exper", "twostep")
    assert ["likelihood" in own.procedure for own in (joint, in_steps)] == [True, False]
    assert ["Mills ratio" in own.procedure for own in (joint, in_steps)] == [False, True]
    assert ["entirely" in own.caveats[0] for own in (joint, in_steps)] == [False, True]
