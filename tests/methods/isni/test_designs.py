"""Surveys, clusters without an order, and overdispersed counts."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from isnipy import (
    InputError,
    IsnipyWarning,
    datasets,
    isniglm,
    isniglmmbin,
    isnilmm,
    isnimgm,
    silence,
)
from tests.design.expect import noted
from tests.methods.isni import brute_force
from tests.methods.isni.cases import errors, run
from tests.resources import REFERENCE
from tests.simulated_trials import assert_same_table

CASES = {case["name"]: case for case in json.loads((REFERENCE / "designs.json").read_text())}
SURVEY = {"sampling_weights": "weight", "cluster": "psu", "strata": "stratum"}


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("name", CASES)
def test_stored_values(name):
    case, fit = CASES[name], run(CASES[name])
    effects = fit.contrast(*case["names"])
    assert max(errors(effects, case).values()) < 1e-4
    np.testing.assert_allclose(effects.c, case["c"], 2e-3)
    assert (effects.df == case.get("design_df", np.inf)).all()


def survey(data, **options):
    return isniglm("high_cholesterol ~ female", "binomial", data, **SURVEY | options)


def test_a_survey_and_its_curves():
    data = datasets.load("nhanes")
    fit = survey(data, by="female")
    assert_same_table(survey(data.eval("weight = weight / 1e9")), fit)
    assert np.isnan(fit.aic)
    assert "AIC" not in repr(fit)
    rows = fit.profile({1: [0, 1]}).tidy().query("term == 'female'")
    half = (rows.conf_high - rows.estimate) / rows.std_error
    np.testing.assert_allclose(half, stats.t.ppf(0.975, 16))
    assert rows.std_error.iloc[0] == fit.se["female"]
    with noted("weights", "sampling_weights="):
        copies = isniglm("high_cholesterol ~ female", "binomial", data, "weight", by="female")
    wanted = copies.profile({1: [1]}).tidy().estimate[1]
    assert rows.estimate.iloc[1] == pytest.approx(wanted, abs=1e-5)
    steps = fit.missingness()
    with pytest.warns(IsnipyWarning, match="No value"):
        same = isniglm("is.na(high_cholesterol) ~ female", "binomial", data, **SURVEY)
    np.testing.assert_allclose([steps.estimate, steps.std_error], [same.coef, same.se], 1e-5)


def test_whole_survey_weights_are_no_frequencies():
    data = datasets.load("nhanes").assign(weight=lambda d: d.weight.round())
    for right, rows in (("1", 100), ("female", 300), ("x", 100), ("age + race + female", 9000)):
        model, part = f"high_cholesterol ~ {right}", data.head(rows).assign(x=lambda d: d.index)
        with noted("weights", "sampling_weights="):
            isniglm(model, "binomial", part, weights="weight")
        assert not isniglm(model, "binomial", part, sampling_weights="weight").notes


def test_large_tables_and_trials_are_frequencies():
    data = datasets.load("nhanes")
    cells = ["age", "race", "female", "high_cholesterol"]
    table = data.groupby(cells, dropna=False).size().mul(100).reset_index(name="n")
    for model in ("high_cholesterol ~ factor(age) + race + female", "high_cholesterol ~ race"):
        fit = isniglm(model, "binomial", table, weights="n")
        np.testing.assert_allclose(10 * fit.se, isniglm(model, "binomial", data).se, 1e-6)
    grouped = datasets.load("sos_grouped")
    assert not isniglm("SAcount/total ~ gender", "binomial", grouped, weights="total").notes
    assert not isniglm("s/m ~ x", "binomial", proportions(100), weights="m").notes


def proportions(trials=3):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.normal(size=120), "w": rng.uniform(5, 50, 120)})
    data["m"], data["psu"] = trials + data.index % 5, data.index // 10
    data["s"] = np.where(rng.random(120) < 0.2, np.nan, rng.binomial(data.m, 0.4))
    return data.assign(st=data.psu // 4, p=data.s / data.m, trials=data.m)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        ("s/m", {"sampling_weights": "w"}),
        ("I(s/m)", {"sampling_weights": "2*w + 0"}),
        ("p", {"sampling_weights": "w"}),
        ("s/m", {"sampling_weights": "w", "weights": "m"}),
        ("s/m", {}),
    ],
)
def test_a_survey_of_proportions_is_that_of_their_trials(y, options):
    data, design = proportions(), {"cluster": "psu", "strata": "st"}
    with silence("few-clusters"), pytest.raises((IsnipyWarning, InputError)) as caught:
        isniglm(f"{y} ~ x", "binomial", data, **design, **options)
    remedy = re.search(r'sampling_weights="(.*)"', str(caught.value))[1]
    with noted("few-clusters"):
        fit = isniglm(f"{y} ~ x", "binomial", data, sampling_weights=remedy, **design)
    each = data.loc[data.index.repeat(data.m)]
    each = each.assign(y=np.sign(each.s - each.groupby(level=0).cumcount()).clip(0))
    weights = "w" if options else None
    with noted("few-clusters"):
        single = isniglm("y ~ x", "binomial", each, sampling_weights=weights, **design)
    assert_same_table(fit, single)


def test_clusters_alone_give_robust_errors():
    data = datasets.load("schools").dropna(subset="iq").assign(language=lambda d: 1e6 * d.language)
    fit, seen = (
        isniglm("language ~ iq", data=data, cluster="school"),
        data.dropna(subset="language"),
    )
    options = {"groups": seen.school, "use_correction": False}
    theirs = smf.ols("language ~ iq", seen).fit(cov_type="cluster", cov_kwds=options)
    clusters = data.school.nunique()
    np.testing.assert_allclose(fit.se, theirs.bse * np.sqrt(clusters / (clusters - 1)))
    np.testing.assert_allclose(fit.isni, isniglm("language ~ iq", data=data).isni)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"psu": lambda d: d.psu.where(d.stratum != 80, 1)}, {}, "Stratum 80 has only one cluster"),
        ({"psu": lambda d: d.psu.mask(d.index == 5)}, {}, r"cluster= is missing in 1 row"),
        ({"weight": -1}, {}, "negative"),
        ({}, {"subset": "psu == 1"}, "one cluster of each stratum"),
        ({}, {"weights": "race"}, "weights= are frequencies"),
        ({}, {"compat": "isni-1.3"}, "has no sampling_weights="),
    ],
)
def test_bad_surveys(change, options, message):
    with pytest.raises(InputError, match=message):
        survey(datasets.load("nhanes").assign(**change), **options)


def test_a_stratum_with_one_cluster_outside_the_domain():
    """The figures are those of R's svyglm on subset(design, stratum > 80)."""
    data = datasets.load("nhanes").query("not (stratum == 75 and psu == 2)")
    fit = survey(data, subset="stratum > 80")
    np.testing.assert_allclose(fit.coef, [-2.0851498775, -0.0097127149], atol=1e-6)
    np.testing.assert_allclose(fit.se, [0.076838582, 0.118228886], rtol=1e-5)
    assert np.isfinite(fit.missingness().std_error).all()
    assert_same_table(survey(data.assign(weight=data.weight * (data.stratum > 80))), fit)
    with pytest.raises(InputError, match="Stratum 75 has"):
        survey(data, subset="female == 1")


def clusters(seed, count=30, gamma=0.0):
    rng = np.random.default_rng(seed)
    school = np.arange(count).repeat(rng.integers(6, 25, count))
    x = rng.normal(size=len(school))
    intercept, slope = rng.normal(size=(2, count))[:, school]
    y = intercept + (1 + 0.6 * slope) * x + rng.normal(size=len(school))
    gone = rng.random(len(y)) < special.expit(-0.8 + 0.5 * x + gamma * y)
    return pd.DataFrame({"school": school, "x": x, "y": np.where(gone, np.nan, y)})


UNORDERED = {
    "mgm": lambda d, **k: isnimgm("y ~ x", d, id="school", **k),
    "lmm": lambda d, **k: isnilmm("y ~ x", d, "~ 1", "school", **k),
    "slope": lambda d, **k: isnilmm("y ~ x", d, "~ 1 + x", "school", **k),
    "glmmbin": lambda d, **k: isniglmmbin("I(y > 0) ~ x", d, "~ 1", "school", **k),
}


@pytest.mark.parametrize("model", UNORDERED)
def test_the_order_of_a_clusters_rows_changes_nothing(model):
    data = clusters(1, 20)
    fits = [UNORDERED[model](d, ordered=False) for d in (data, data.sample(frac=1, random_state=0))]
    assert_same_table(*fits)
    first, second = (fit.profile([-0.01, 0.01]).tidy().estimate.to_numpy() for fit in fits)
    np.testing.assert_allclose(first, second, atol=1e-6)
    slope = np.diff(first.reshape(2, -1), axis=0)[0] / 0.02
    assert (abs(slope - fits[0].isni) < 1e-3 * (fits[0].se + abs(fits[0].isni))).all()
    with pytest.warns(IsnipyWarning, match="taken as time.*ordered=False"):
        UNORDERED[model](data)


def test_the_curve_of_clusters_is_the_maximum_of_a_plain_likelihood():
    data = clusters(2, 12, 0.8)
    (u, outer), (e, inner) = brute_force.normal_nodes(150, 1), brute_force.normal_nodes(20, 1)
    x, y, seen = data.x.to_numpy()[:, None], data.y.to_numpy()[:, None], data.y.notna().to_numpy()
    members = np.eye(12)[data.school].T

    def loglik(p):
        mean, odds = p[0] + p[1] * x + p[2] * u.T, p[4] + p[5] * x
        rows = stats.norm.logpdf(y, mean, p[3]) + special.log_expit(-odds - 0.8 * y)
        unseen = (odds + 0.8 * mean)[~seen, :, None] + 0.8 * p[3] * e[:, 0]
        rows[~seen] = np.log(special.expit(unseen) @ inner)
        return special.logsumexp(members @ rows, b=outer, axis=1).sum()

    with noted("few-clusters"):
        fit, marginal_fit = (UNORDERED[name](data, ordered=False) for name in ("lmm", "mgm"))
    best, curvature = brute_force.climb(loglik, [*fit.coef, -0.8, 0.5])
    rows = fit.profile([0.8]).tidy()
    assert (abs(rows.estimate - best[:4]) < 2e-3 * rows.std_error).all()
    np.testing.assert_allclose(rows.std_error, np.diag(np.linalg.inv(-curvature))[:4] ** 0.5, 2e-3)
    marginal = marginal_fit.profile([0.8]).tidy()
    np.testing.assert_allclose(marginal.estimate[:2], rows.estimate[:2], atol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"time": "x"}, "Leave time= out"),
        ("y ~ x | yp_", {}, "Leave yp_ out"),
        ("y | x ~ 1", {}, "Leave statuses"),
        ("y ~ x", {"misni": True}, "Leave misni= out"),
        ("y ~ x", {"cortype": "AR1"}, 'use cortype="CS"'),
        ("y ~ x", {"compat": "isni-1.3"}, "has no ordered="),
    ],
)
def test_what_needs_an_order(formula, options, message):
    with pytest.raises(InputError, match=message):
        isnimgm(formula, clusters(1), id="school", ordered=False, **options)


def test_quasipoisson_foretells_the_bias_under_a_negative_binomial():
    """The variance is three times the mean. Poisson's ISNI would foretell a third of the bias."""
    rng, size, gamma = np.random.default_rng(0), 400_000, 0.04
    x = (rng.random(size) < 0.3) * 1.0
    mean = np.exp(1 + 0.5 * x)
    y = rng.negative_binomial(mean / 2, 1 / 3)
    gone = rng.random(size) < special.expit(-1 + x + gamma * y)
    data = {"x": x, "y": np.where(gone, np.nan, y)}
    quasi = isniglm("y ~ x", "quasipoisson", data)
    with noted("overdispersion"):
        plain = isniglm("y ~ x", "poisson", data)
    dispersion = plain.mar.pearson_chi2 / plain.mar.df_resid
    np.testing.assert_allclose(
        [quasi.se**2, quasi.isni], [dispersion * plain.se**2, dispersion * plain.isni]
    )
    miss, foretold = [1, 0.5] - quasi.coef, gamma * quasi.isni
    assert (
        abs(miss - foretold) < 3 * quasi.se + 0.1 * foretold
    ).all()  # ISNI is a linear approximation
    assert (miss - gamma * plain.isni > 4 * quasi.se).all()
    with pytest.raises(InputError, match="no likelihood"):
        quasi.profile()
    assert "shift" in quasi.tipping_point()
