"""`.mar` predicts from the formula, and agrees with the table."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from isnipy import InputError, isniglm, isniglmmbin, isnilmm, isnimgm

pytestmark = pytest.mark.filterwarnings(
    "ignore:count is overdispersed"
)  # the offsets are arbitrary


@pytest.fixture(scope="module")
def visits():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"id": np.repeat(range(50), 4), "week": np.tile(range(4), 50)})
    data["arm"], data["base"] = np.where(data.id % 2, "b", "a"), rng.uniform(0.5, 1.5, 200)
    data["y"] = 6 + data.base + data.week + rng.normal(size=50)[data.id] + rng.normal(size=200)
    data["count"], data["n"] = rng.poisson(data.y), 5 + data.id % 4
    data["event"], data["share"] = 1.0 * (data.y > 8.5), rng.binomial(data.n, 0.4) / data.n
    gone = (data.id % 3 == 0) & (data.week > data.id % 4)
    data = data.assign(**{y: data[y].mask(gone) for y in ("y", "count", "event", "share")})
    return data.set_axis(data.index[::-1] + 1000)


RIGHT = "poly(week, 2) + arm + offset(base)"
PANEL = {"id": "id", "time": "week"}
MODELS = {
    "gaussian": (isniglm, "y", {}, lambda x: x),
    "gamma": (isniglm, "y", {"family": "Gamma(link='log')", "weights": "n"}, np.exp),
    "poisson": (isniglm, "count", {"family": "poisson"}, np.exp),
    "grouped": (isniglm, "share", {"family": "binomial", "weights": "n"}, special.expit),
    "marginal": (isnimgm, "y", PANEL, lambda x: x),
    "reml": (isnimgm, "y", PANEL | {"reml": True, "df": "kenward-roger"}, lambda x: x),
    "mixed": (isnilmm, "y", PANEL | {"random": "~ 1"}, lambda x: x),
    "logistic": (isniglmmbin, "event", PANEL | {"random": "~ 1"}, special.expit),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request, visits):
    """A fit, its outcome, and the mean of every row, worked out from R's orthogonal polynomials."""
    function, y, options, inverse_link = MODELS[request.param]
    fit = function(f"{y} ~ {RIGHT}", data=visits, **options)
    linear, square = (visits.week - 1.5) / 250**0.5, ((visits.week - 1.5) ** 2 - 1.25) / 200**0.5
    X = np.column_stack([np.ones(200), linear, square, visits.arm == "b"])
    return fit, visits[y].dropna(), inverse_link(X @ fit.coef.iloc[:4] + visits.base)


def test_one_fit_has_one_set_of_figures(case):
    fit, mar = case[0], case[0].mar
    assert_allclose(mar.params.iloc[:4], fit.coef.iloc[:4], rtol=1e-10)
    assert_allclose(mar.bse.iloc[:4], fit.se.iloc[:4], rtol=1e-6)
    assert (mar.llf, mar.aic, mar.bic) == pytest.approx((fit.loglik, fit.aic, fit.bic))
    assert "armb" in str(mar.summary())


SMALL_SAMPLE = [{"df": "satterthwaite"}, {"reml": True, "df": "kenward-roger"}]
WITH_DF = [
    *((isnimgm, "y", PANEL | {"cortype": "AR1"} | df) for df in SMALL_SAMPLE),
    *((isnilmm, "y", PANEL | {"random": "~ 1"} | df) for df in SMALL_SAMPLE),
    (isniglm, "y", {"cluster": "id"}),
    (
        isniglm,
        "event",
        {"family": "binomial", "cluster": "id", "strata": "n", "sampling_weights": "n"},
    ),
]


@pytest.mark.parametrize(("function", "y", "options"), WITH_DF)
def test_tests_and_intervals_keep_the_fit_s_degrees_of_freedom(visits, function, y, options):
    fit = function(f"{y} ~ week + arm", data=visits, **options)
    mar, table = pickle.loads(pickle.dumps(fit.mar)), fit.tidy().set_index("term")[:3]
    limits = table[["conf_low", "conf_high"]]
    assert mar.df_resid == pytest.approx(table.df.min())
    assert_allclose(mar.bse[table.index], table.std_error)
    assert_allclose(mar.pvalues[table.index], table.p_value)
    assert_allclose(mar.conf_int().loc[table.index], limits)

    printed = str(mar.summary())
    assert "P>|t|" in printed
    (row,) = (line.split() for line in printed.splitlines() if line.startswith("armb"))
    assert row[-3:] == [f"{x:.3f}" for x in (table.p_value["armb"], *limits.loc["armb"])]

    weights = np.zeros((2, 3 if function is isnilmm else len(mar.params)))
    weights[:, :3] = [[0, 1, 0], [0, 2, 1]]
    test, expected = mar.t_test(weights), fit.contrast("week", "2*week + armb").tidy()
    assert_allclose(test.pvalue, expected.p_value)
    assert_allclose(test.conf_int(), expected[limits.columns])
    assert_allclose(mar.t_test(weights[1:]).conf_int(), expected[limits.columns][1:])
    if function is not isnilmm and y == "y":
        mean = fit.contrast("(Intercept) + 2*week + armb").tidy()
        found = mar.get_prediction({"arm": "b", "week": 2}).conf_int()
        assert_allclose(found, mean[limits.columns])


def test_without_degrees_of_freedom_the_tests_are_normal_ones(visits):
    for fit in (isnimgm("y ~ arm", visits, **PANEL), isnilmm("y ~ arm", visits, "~ 1", **PANEL)):
        z = fit.coef["armb"] / fit.se["armb"]
        assert fit.mar.pvalues["armb"] == pytest.approx(2 * stats.norm.sf(abs(z)))
        assert "P>|z|" in str(fit.mar.summary())


def test_a_marginal_mean_s_interval_is_that_of_its_contrast(visits):
    fit = isnimgm("y ~ week + arm + offset(base)", visits, **PANEL)
    found = fit.mar.get_prediction({"base": 1, "arm": "b", "week": 2})
    mean = fit.contrast("(Intercept) + 2*week + armb")
    assert_allclose([found.predicted, found.se], [mean.coef + 1, mean.se])


def test_fitted_values_are_on_the_scale_of_the_outcome(case):
    fit, seen, means = case
    mar = fit.mar
    residuals = mar.resid_response if hasattr(mar, "resid_response") else mar.resid
    pd.testing.assert_series_equal(mar.fittedvalues + residuals, seen, check_names=False)
    assert_allclose(mar.predict(), means[seen.index])
    assert abs(mar.fittedvalues.mean() - means[seen.index].mean()) < 0.1


@settings(max_examples=5)
@given(rows=st.lists(st.integers(0, 199), min_size=1, max_size=4), order=st.permutations(range(3)))
def test_any_rows_in_any_order_keep_the_fit_s_basis_and_levels(case, visits, rows, order):
    fit, _, means = case
    new = visits[["week", "arm", "base"]].iloc[rows, order]
    pd.testing.assert_series_equal(fit.mar.predict(new), means.iloc[rows], check_names=False)


def test_a_pickled_fit_predicts(case, visits):
    fit, _, means = case
    assert_allclose(pickle.loads(pickle.dumps(fit.mar)).predict(visits), means)


@pytest.fixture(scope="module")
def plain(visits):
    return isniglm("y ~ log(base) + arm", data=visits)


def test_the_forms_of_new_rows(plain):
    row, expected = {"arm": "b", "base": 2.0}, plain.coef @ [1, np.log(2), 1]
    columns = pd.DataFrame({"armb": [1], "log(base)": [np.log(2)], "(Intercept)": [1]})
    for new in (row, pd.Series(row), pl.DataFrame([row]), columns, np.array([[1, np.log(2), 1]])):
        assert_allclose(plain.mar.predict(new), [expected])
    gaps = pd.DataFrame({"arm": ["b", None, "b"], "base": [2, 2, np.nan]})
    assert_allclose(plain.mar.predict(gaps), [expected, np.nan, np.nan])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"id": [1], "arm": ["a"], "bas": [1]}, "'base'.*'bas'"),
        ({"arm": ["c"], "base": [1]}, "arm has no level 'c'"),
        ({"arm": ["a"], "base": ["high"]}, "base holds numbers in the fit"),
    ],
)
def test_new_rows_that_do_not_fit_are_refused(plain, new, message):
    with pytest.raises(InputError, match=message):
        plain.mar.predict(pd.DataFrame(new))


def test_a_mean_alone_is_predicted_for_each_row(visits):
    assert_allclose(isniglm("y ~ 1", data=visits).mar.predict(visits[:3]), [visits.y.mean()] * 3)


def test_an_offset_given_as_an_argument_must_be_given_again(visits):
    fit = isniglm("count ~ offset(base)", data=visits, family="poisson", offset="log(n)")
    with pytest.raises(InputError, match=r"as offset=, or offset=0"):
        fit.mar.predict(visits)
    rate = np.exp(fit.coef.iloc[0] + visits.base)
    for offset, factor in ((0, 1), ("log(n)", visits.n), (np.log(visits.n), visits.n)):
        assert_allclose(fit.mar.predict(visits, offset=offset), rate * factor)
        assert_allclose(fit.mar.get_prediction(visits, offset=offset).predicted, rate * factor)


def test_a_weighted_mixed_model_keeps_its_offset(visits):
    fit = isnilmm("y ~ offset(base)", visits, random="~ 1", weights="1 + (id < 9)", **PANEL)
    seen = visits.dropna()
    assert_allclose(fit.mar.fittedvalues + fit.mar.resid, seen.y.repeat(1 + (seen.id < 9)))


def test_grouped_trials_as_statsmodels_fits_successes_and_failures(visits):
    mar = isniglm("share ~ base", data=visits, family="binomial", weights="n").mar
    seen = visits.dropna()
    events = (seen.share * seen.n).round()
    counts = np.column_stack([events, seen.n - events])
    theirs = sm.GLM(counts, sm.add_constant(seen.base), sm.families.Binomial()).fit(tol=1e-12)
    assert mar.llf == pytest.approx(stats.binom.logpmf(events, seen.n, mar.fittedvalues).sum())
    for name in ("bse", "aic", "llnull", "deviance", "df_resid", "resid_pearson", "pearson_chi2"):
        assert_allclose(getattr(mar, name), getattr(theirs, name), rtol=1e-6, err_msg=name)
    frames = mar.get_prediction(seen).summary_frame(), theirs.get_prediction().summary_frame()
    assert_allclose(*frames, rtol=1e-6)
    assert list(frames[0].index) == list(seen.index)
    leverages = (results.get_influence().hat_matrix_diag for results in (mar, theirs))
    assert_allclose(*leverages, rtol=1e-6)
