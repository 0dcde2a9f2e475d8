"""REML, degrees of freedom, further structures and LS-means, against R and SAS."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from isnipy import InputError, datasets, isniglm, isniglmmbin, isnilmm, isnimgm
from tests.methods.isni.cases import run
from tests.resources import REFERENCE
from tests.simulated_trials import assert_same_table, trial

STORED = json.loads((REFERENCE / "mmrm.json").read_text())
PAIRS = [(case, method) for case in STORED["cases"] for method in case["se"]]
MMRM = {"cortype": "UN", "heteroscedastic": True, "id": "id", "reml": True, "df": "kenward-roger"}


def close(found, wanted, allowed):
    assert (np.abs(np.asarray(found) - wanted) <= allowed).all(), (found, wanted)


def check_rows(result, rows, wanted, se, df):
    close(result.coef[rows], wanted, 1e-4 * np.array(se))
    close(result.se[rows], se, 1e-4 * np.array(se))
    np.testing.assert_allclose(result.df[rows], df, 1e-4)


def check_sas(result, rows, wanted, sas):
    allowed = 2e-3 * np.array(sas["se"])
    close(result.coef[rows], wanted, allowed + 5e-5)  # it prints four decimals
    close(result.se[rows], sas["se"], allowed + 5e-5)
    close(result.df[rows], sas["df"], 0.6)


@pytest.mark.parametrize(("case", "method"), PAIRS, ids=[f"{c['name']}-{m}" for c, m in PAIRS])
def test_stored_fits(case, method):
    fit, df = run(case, df=method), "df_expected" if "expected" in method else "df"
    check_rows(fit, case["names"], case["coef"], case["se"][method], case[df])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    variance = case["variance"]
    check_rows(fit, variance["names"], variance["coef"], variance["se"], np.inf)
    assert list(fit.coef.index) == case["names"] + variance["names"]
    if exact := case.get("exact"):
        close(fit.isni, exact["isni"], 1e-4 * (fit.se + np.abs(exact["isni"])))
        close(fit.isnivec.abs().sum(axis=1), exact["misni"], 1e-4 * (fit.se + exact["misni"]))
    sas = case["sas"] if case.get("sas", {}).get("method") == method else {}
    if sas:
        check_sas(fit, case["names"], sas["coef"], sas)
        assert fit.loglik == pytest.approx(sas["loglik"], abs=1e-4)
    for stored in case.get("emmeans", ()):
        found = fit.emmeans(**stored["args"])
        for part in ("means", "differences"):
            result, own, every = getattr(found, part), stored[part], slice(None)
            check_rows(result, every, own["estimate"], own["se"][method], own[df])
            if "isni" in own:
                close(result.isni, own["isni"], 1e-4 * (result.se + np.abs(own["isni"])))
            if part in sas:
                check_sas(result, every, sas[part]["estimate"], sas[part])


@pytest.mark.parametrize("case", STORED["sas_kenward_roger"], ids=lambda case: case["name"])
def test_kenward_roger_as_sas_prints_it(case):
    for method, se in case["se"].items():
        fit, sas = run(case, df=method), case["sas"]
        check_rows(fit, case["term"], case["estimate"], se, case["df"])
        check_sas(fit, case["term"], sas["estimate"], sas | {"se": sas["se"][method]})
        assert fit.loglik == pytest.approx(sas["loglik"], abs=1e-4)


def complete_pairs(seed, subjects):
    rng = np.random.default_rng(seed)
    arm = np.arange(subjects) % 3 > 0
    y = rng.exponential(size=(subjects, 1)) + rng.normal(size=(subjects, 2)) * (1 + arm[:, None])
    ids = np.arange(subjects).repeat(2)
    return pd.DataFrame({"id": ids, "time": [0, 1] * subjects, "arm": arm[ids], "y": y.ravel()}), y


@pytest.mark.filterwarnings("ignore:No value of y is missing")
@given(seed=st.integers(0, 1000), subjects=st.integers(15, 40))
def test_the_paired_t_test_and_welch(seed, subjects):
    data, y = complete_pairs(seed, subjects)
    paired, row = stats.ttest_rel(*y.T[::-1]), isnimgm("y ~ time", data, **MMRM).tidy().iloc[1]
    assert (row.p_value, row.df) == pytest.approx((paired.pvalue, paired.df), rel=1e-5)
    assert (row.conf_low, row.conf_high) == pytest.approx(paired.confidence_interval(), abs=1e-5)
    arm = data.arm[::2].to_numpy()
    welch = stats.ttest_ind(y[arm, 0], y[~arm, 0], equal_var=False)
    row = isnimgm("y ~ arm*time", data, covariance_by="arm", **MMRM).tidy().iloc[1]
    assert (row.p_value, row.df) == pytest.approx((welch.pvalue, welch.df), rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"covariance_by": "arm"},
        {"cortype": "POW", "heteroscedastic": False},
        {"cortype": "ANTE"},
    ],
)
def test_the_curve_starts_from_the_primary_interval_with_the_slope_isni(options):
    fit = isnimgm("y ~ arm*time", trial(2, 80), time="time", **MMRM | options)
    below, at, above = (rows for _, rows in fit.profile([-1e-3, 0, 1e-3]).tidy().groupby("gamma"))
    columns = ["estimate", "std_error", "conf_low", "conf_high"]
    assert (at[columns].to_numpy() == fit.tidy()[columns].to_numpy()).all()
    close(
        (above.estimate.to_numpy() - below.estimate) / 2e-3,
        fit.isni.to_numpy(),
        1e-4 * at.std_error.to_numpy(),
    )
    np.testing.assert_allclose(above.std_error, at.std_error, 1e-3)
    half = (above.conf_high - above.estimate) / above.std_error
    np.testing.assert_allclose(half, stats.t.ppf(0.975, np.minimum(fit.df, 1e12)))


def test_weights_are_copies_under_reml():
    data = trial(2, 50).assign(w=lambda d: 1 + d.id % 2)
    copies = pd.concat([data, data[data.w == 2].eval("id = id + 100")])
    weighted, plain = (
        isnimgm("y ~ time", data, weights="w", **MMRM),
        isnimgm("y ~ time", copies, **MMRM),
    )
    assert_same_table(weighted, plain)
    np.testing.assert_allclose([*weighted.df, weighted.bic], [*plain.df, plain.bic], 1e-5)


def test_information_criteria_and_mar_under_reml():
    data = trial(2, 80)
    fit = isnilmm("y ~ arm*time", data, "~ 1", "id", reml=True)
    seen = data.dropna()
    theirs = smf.mixedlm("y ~ arm*time", seen, groups=seen.id).fit(reml=True)
    assert (fit.loglik, fit.mar.llf) == pytest.approx((theirs.llf,) * 2, abs=1e-5)
    assert (fit.aic, fit.bic) == pytest.approx(-2 * fit.loglik + np.array([4, 2 * np.log(80)]))
    np.testing.assert_allclose(fit.mar.bse_fe, fit.se[:4])
    assert np.isinf(fit.df).all()
    marginal = isnimgm("y ~ arm*time", data, **MMRM)
    np.testing.assert_allclose(marginal.mar.bse, marginal.se)


def test_power_and_range_are_one_model_in_any_units_of_time():
    data = trial(2, 80).assign(days=lambda d: 28.0 * d.time)
    ar1, power, in_days = (
        isnimgm("y ~ arm*time", data, cortype, "id", time=time, reml=True)
        for cortype, time in (("AR1", "time"), ("POW", "time"), ("EXP", "days"))
    )
    assert_same_table(ar1, power)
    assert np.exp(-28 / in_days.coef["range"]) == pytest.approx(ar1.coef["rho"])
    own = data.assign(days=data.days + np.random.default_rng(0).uniform(0, 1e-4, len(data)))
    assert_same_table(
        isnimgm("y ~ arm*time", own, "EXP", "id", time="days", reml=True), in_days, 1e-4
    )


def test_a_variance_of_zero_leaves_the_degrees_of_freedom_of_least_squares():
    data = trial(2, 40, intercept_sd=0, slope_sd=0)
    data["y"] -= 0.5 * (data.y - 0.5 * data.base).groupby(data.id).transform("mean")
    with pytest.warns(match="boundary"):
        fit = isnilmm("y ~ base + arm*time", data, "~ 1", "id", reml=True, df="kenward-roger")
    plain = smf.ols("y ~ base + arm*time", data).fit()
    np.testing.assert_allclose(fit.se[:5], plain.bse, 1e-5)
    np.testing.assert_allclose(fit.df[:5], plain.df_resid, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"df": "kenward-roger"}, "Add reml=True"),
        ({"df": "kr", "reml": True}, 'df="kr" is not available'),
        ({"reml": True, "compat": "isni-1.3"}, "has no reml="),
        ({"cortype": "ANTE", "compat": "isni-1.3"}, "not available for this covariance"),
        ({"cortype": "POW"}, "needs the distances"),
        ({"cortype": "EXP", "time": "factor(time)"}, "needs the distances"),
        ({"covariance_by": "time"}, 'covariance_by="time" varies'),
        ({"covariance_by": "id < 2", "cortype": "UN"}, r"cannot identify .*\[TRUE\]"),
    ],
)
def test_bad_options(options, message):
    data = trial(2, 40).assign(y=lambda d: d.y.mask((d.id < 2) & (d.time == 3)))
    with pytest.raises(InputError, match=message):
        isnimgm("y ~ time", data, id="id", **options)


@pytest.mark.parametrize(
    "term",
    [
        "log(age)",
        "scale(age)",
        "poly(age, 2)",
        "ns(age, 3)",
        "bs(age, 4)",
        "I(age - mean(age))",
        "cut(age, 3)",
    ],
)
def test_means_use_the_bases_of_the_fit(term):
    """At the value of a row, the mean is that row's prediction. Far values move no knot."""
    data = datasets.load("help6m")
    fit = isniglm(f"cesd ~ treat*{term}", data=data)
    row = data.dropna(subset="cesd").query("treat == 1").iloc[0]
    ages = [row.age, 35] + [90] * ("cut" not in term)
    found = fit.emmeans("treat", "age", at={"age": ages}).means.coef
    assert found[f"treat 1 | age {row.age:g}"] == pytest.approx(fit.mar.fittedvalues[row.name])


def test_means_of_a_saturated_model_are_those_of_its_cells():
    data = datasets.load("sos").dropna().assign(yes=lambda d: d.sexact == "yes")
    fit = isniglm("sexact ~ gender*faculty", "binomial", datasets.load("sos"))
    shares = data.groupby(["faculty", "gender"], observed=True).yes.mean().unstack()
    logits = np.log(shares / (1 - shares))
    np.testing.assert_allclose(fit.emmeans(["gender", "faculty"]).means.coef, logits.stack())
    np.testing.assert_allclose(fit.emmeans("gender").means.coef, logits.mean())
    counts = data.faculty.value_counts(normalize=True)[logits.index]
    weighted = fit.emmeans("~ gender", weights="proportional")
    np.testing.assert_allclose(weighted.means.coef, counts @ logits)
    assert "in proportion to" in str(weighted)
    assert "logit scale" in str(weighted)
    assert list(fit.emmeans("gender | faculty").differences.coef.index) == [
        "female - male | faculty other",
        "female - male | faculty mdv",
    ]


def test_means_are_full_results():
    fit = isniglmmbin("y ~ arm*time + base", trial(3, binary=True), "~ 1", "id", by="arm")
    means = fit.emmeans("arm", at={"time": 3})
    same = fit.contrast("arm + 3*arm:time")
    np.testing.assert_allclose(means.differences.tidy().iloc[:, 1:], same.tidy().iloc[:, 1:])
    assert list(means.tidy().term) == ["arm 0", "arm 1", "arm 1 - arm 0"]
    assert "Means are at time = 3 and base = " in str(means)
    assert "estimate of arm 1 - arm 0" in means.interpret().split(". ")[0]
    assert fit.emmeans([]).differences is None


def test_a_function_of_the_user_is_used_only_if_it_ignores_other_rows():
    data = datasets.load("help6m")
    context = {"half": lambda x: x / 2, "centre": lambda x: x - x.mean()}
    fit = isniglm("cesd ~ treat + half(age)", data=data, context=context)
    plain = isniglm("cesd ~ treat + age", data=data)
    assert_same_table(fit.emmeans("treat").means, plain.emmeans("treat").means)
    assert_same_table(pickle.loads(pickle.dumps(fit)), fit)
    with pytest.raises(InputError, match="depends on the other rows"):
        isniglm("cesd ~ treat + centre(age)", data=data, context=context).emmeans("treat")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"specs": "arms"}, "not a variable.*Did you mean 'arm'"),
        ({"specs": "arm", "by": "arm"}, "arm is both compared"),
        ({"specs": "arm", "at": {"time": 7}}, "time has no level '7'"),
        ({"specs": "arm", "at": {"base": "high"}}, "finite number"),
        ({"specs": "arm", "at": {"base": -9}}, "undefined"),
        ({"specs": "arm", "weights": "cells"}, "not available"),
        ({"specs": 3}, "takes the name of a variable"),
    ],
)
def test_bad_means(arguments, message):
    fit = isnimgm("y ~ arm*factor(time) + log(base + 8)", trial(2, 40), id="id")
    with pytest.raises(InputError, match=message):
        fit.emmeans(**arguments)
