"""The exposure, ratios, standardised risks and the quasibinomial family."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import isnipy
from isnipy import InputError, isniglm
from tests.resources import REFERENCE, read_csv

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

FROM_R = json.loads((REFERENCE / "observational.json").read_text())
SURVEY = {"sampling_weights": "weight", "cluster": "psu", "strata": "stratum"}
CHOLESTEROL = "high_cholesterol ~ age + factor(race) + female"
HELP = read_csv("help6m")
STANDARDISED = {"weights": "proportional", "type": "response"}


@pytest.fixture(scope="module")
def survey():
    return isniglm(CHOLESTEROL, "quasibinomial", read_csv("nhanes"), term="female", **SURVEY)


def assert_as_in_r(table, name):
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(table[column], FROM_R[name][column], rtol=2e-4)


def test_a_quasibinomial_survey_is_the_binomial_one(survey):
    assert_as_in_r(survey.tidy(), "survey")
    binomial = isniglm(CHOLESTEROL, "binomial", read_csv("nhanes"), **SURVEY)
    np.testing.assert_allclose(survey.c, binomial.c)
    np.testing.assert_allclose(*(fit.profile([1]).tidy().conf_low for fit in (survey, binomial)))


def test_quasibinomial_scales_the_errors_of_trials_but_not_their_isni():
    bladder = read_csv("bladder").eval("trials = recurrences + number + 1")
    assert_as_in_r(
        isniglm("recurrences/trials ~ treatment", "quasibinomial", bladder, "trials").tidy(),
        "quasi_trials",
    )
    quasi, plain = (
        isniglm("I(cesd > 20) ~ treat + cesd_0", f, HELP) for f in ("quasibinomial", "binomial")
    )
    assert_as_in_r(quasi.tidy(), "quasi_binary")
    np.testing.assert_allclose(quasi.isni, plain.isni)


def test_the_isni_of_a_share_is_proportional_to_its_own_variance():
    data = HELP.eval("share = drinkdays / 30")
    assert_as_in_r(isniglm("share ~ treat + age", "quasibinomial", data).tidy(), "quasi_share")
    fit, share = isniglm("share ~ 1", "quasibinomial", data), data.share
    moves_the_mean = fit.isni.iloc[0] * share.mean() * (1 - share.mean())
    assert moves_the_mean == pytest.approx(share.isna().mean() * share.var())
    with pytest.raises(InputError, match="no likelihood"):
        fit.profile()


def test_ratios_and_their_limits(survey):
    table, logs = survey.tidy(exponentiate=True, level=0.9), survey.tidy()
    half = stats.t.ppf(0.95, 16) * logs.std_error
    np.testing.assert_allclose(table.estimate, np.exp(logs.estimate))
    np.testing.assert_allclose(table.conf_high, np.exp(logs.estimate + half))
    np.testing.assert_allclose(survey.tidy(level=0.9).conf_low, logs.estimate - half)
    same = ["term", "std_error", "isni", "c", "df", "p_value"]
    assert table[same].equals(logs[same])
    curve = survey.profile([0]).tidy(exponentiate=True, level=0.9)
    np.testing.assert_allclose(curve[["linear", "conf_high"]], table[["estimate", "conf_high"]])


def test_what_is_not_a_log_ratio_is_not_exponentiated():
    with pytest.raises(InputError, match="own scale"):
        isniglm("cesd ~ treat", data=HELP).tidy(exponentiate=True)
    for outcome in ("log(cesd + 1, 10)", "log(cesd + 1)*100"):
        with pytest.raises(InputError, match="own scale"):
            isniglm(f"{outcome} ~ treat", data=HELP).tidy(exponentiate=True)
    logged = isniglm("I(log(cesd + 1)) ~ treat", data=HELP)
    np.testing.assert_allclose(logged.tidy(exponentiate=True).estimate, np.exp(logged.coef))
    with pytest.raises(InputError, match="probit"):
        isniglm("I(cesd > 20) ~ treat", "binomial(link='probit')", HELP).tidy(exponentiate=True)
    fit = isnipy.isniglmmbin("outcome ~ treatment", read_csv("toenail"), "~ 1", "id", nAGQ=1)
    np.testing.assert_allclose(
        fit.tidy(exponentiate=True).estimate, [*np.exp(fit.coef[:2]), fit.coef.iloc[2]]
    )


@pytest.mark.parametrize(
    ("formula", "family", "name"),
    [
        ("I(cesd > 20) ~ treat", "binomial", "odds ratio"),
        ("I(cesd > 20) ~ treat", "binomial(link='log')", "risk ratio"),
        ("drinkdays ~ treat", "quasipoisson", "rate ratio"),
        ("cesd ~ treat", "gaussian", None),
        ("I(cesd > 20) ~ poly(age, 2)", "binomial", None),
        ("I(cesd > 20) ~ 1", "binomial", None),
    ],
)
def test_the_summary_and_the_report_name_the_ratio(formula, family, name, tmp_path):
    fit = isniglm(formula, family, HELP)
    summary = " ".join(str(fit.summary()).split())
    page = isnipy.report(fit, path=tmp_path / "r.html").read_text("utf-8")
    assert ("That is a" in page) == ("Under MAR the" in summary) == bool(name)
    if name:
        assert f"{name} for treat is {np.exp(fit.coef.treat):.3g}" in summary
        assert f"{name} of {np.exp(fit.coef.treat):.3g}" in page


def test_other_methods_give_odds_ratios_too():
    data = HELP.assign(low=(HELP.cesd < 20).mask(HELP.cesd.isna()) * 1.0)
    for result in (
        isnipy.nnmi("low ~ treat", data, rho=0, m=5, rng=1),
        isnipy.ssa("low ~ treat", data, eta=[0, 1], rng=1),
    ):
        np.testing.assert_allclose(
            result.tidy(exponentiate=True, level=0.95).conf_low, np.exp(result.tidy().conf_low)
        )
        assert "an odds ratio of" in result.interpret()


def test_the_exposure_leads_everything(survey, tmp_path):
    page = isnipy.report(survey, path=tmp_path / "r.html").read_text("utf-8")
    finding = page[page.index(">Finding<") : page.index(">Methods<")]
    for words in ("estimate of female", "female is sensitive", "female 1"):
        assert words in finding
    assert "clusters (psu)" in page
    assert "race" not in survey.interpret()
    assert 'by="race"' not in str(survey.summary())
    assert survey.plot(kind="tangent").get_ylabel().startswith("Estimate of female")


@pytest.mark.parametrize(
    ("term", "lead"),
    [("race", "factor(race)2"), ("factor(race)3", "factor(race)3"), ("age", "age20-39")],
)
def test_a_variable_stands_for_its_first_term(term, lead):
    fit = isniglm(CHOLESTEROL, "binomial", read_csv("nhanes"), term=term)
    assert fit.tipping_point().term[0] == fit.tipping_point(term).term[0] == lead


def test_a_cox_model_warns_of_the_exposures_groups():
    udca, model = read_csv("udca"), "Surv(time, status) ~ {} + {}"
    named = isnipy.isnisurv(model.format("stage", "trt"), udca, term="trt")
    assert named.interpret("trtUDCA") == isnipy.isnisurv(
        model.format("trt", "stage"), udca
    ).interpret("trtUDCA")


def test_standardised_prevalences_as_in_r(survey):
    assert_as_in_r(survey.emmeans("female", **STANDARDISED).tidy(), "standardised")


def test_a_standardised_risks_curve_and_isni():
    fit = isniglm("I(cesd > 20) ~ treat*cesd_0", "binomial", HELP)
    difference, gamma = fit.emmeans("treat", **STANDARDISED).differences, [-1e-3, 1e-3, 2]
    curve = difference.profile(gamma).tidy().estimate
    assert (curve[1] - curve[0]) / 2e-3 == pytest.approx(difference.isni.iloc[0], rel=1e-4)
    a, b, c, d = fit.profile([2]).tidy().estimate
    risks = [expit(a + b * arm + (c + d * arm) * HELP.cesd_0).mean() for arm in (0, 1)]
    assert curve[2] == pytest.approx(risks[1] - risks[0])
    assert "odds ratio of being missing" in difference.interpret()
    assert "That is" not in difference.interpret()


def test_equal_weights_back_transform_the_means():
    fit = isniglm("I(cesd > 20) ~ treat + female + cesd_0", "binomial", HELP)
    logits, risks = (
        fit.emmeans("treat", by="female", type=scale) for scale in ("link", "response")
    )
    expected = expit(logits.means.coef.to_numpy())
    np.testing.assert_allclose(risks.means.coef, expected)
    np.testing.assert_allclose(risks.means.se, logits.means.se * expected * (1 - expected))
    np.testing.assert_allclose(risks.differences.coef, expected[1::2] - expected[::2])


def test_standardising_at_a_value_of_a_covariate():
    fit = isniglm("I(cesd > 20) ~ treat + age + cesd_0", "binomial", HELP)
    risks = fit.emmeans("treat", at={"age": 50}, **STANDARDISED).means.coef
    expected = [fit.mar.predict(HELP.assign(treat=arm, age=50)).mean() for arm in (0, 1)]
    np.testing.assert_allclose(risks, expected)


def test_a_group_without_events_has_no_standardised_risk():
    data = HELP.assign(site=np.arange(470) % 3, y=(HELP.cesd > 20).mask(HELP.cesd.isna()) * 1.0)
    data.loc[(data.site == 2) & data.y.notna(), "y"] = 0.0
    fit = isniglm("y ~ treat + factor(site)", "binomial", data)
    assert fit.emmeans("treat", **STANDARDISED).tidy().std_error.lt(0.1).all()
    by_site = fit.emmeans("site", **STANDARDISED).tidy()
    assert by_site.estimate.isna().tolist() == [False, False, True, False, True, True]
    assert by_site.std_error.isna().equals(by_site.estimate.isna())
