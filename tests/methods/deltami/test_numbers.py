"""deltami against R's mice, against its own completed data, and against a known truth."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

import isnipy
from isnipy import deltami
from tests.resources import REFERENCE, read_csv

CASES = json.loads((REFERENCE / "deltami.json").read_text())
FROM_R = json.loads((REFERENCE / "observational.json").read_text())
SURVEY = {"sampling_weights": "weight", "cluster": "psu", "strata": "stratum"}
POOLED = ["estimate", "std_error", "df"]

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")


def assert_like_mice(table, stored):
    estimate, std_error, noise = (
        np.array(stored[k]) for k in ("estimate", "std_error", "mc_error")
    )
    assert (np.abs(table.estimate - estimate) < 4 * noise + 0.05 * std_error).all()
    np.testing.assert_allclose(table.std_error, std_error, rtol=0.08)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_cases(case):
    table = deltami(data=read_csv(case["data"]), m=case["m"], rng=1, **case["args"]).tidy()
    assert list(table.term) == case["names"]
    assert_like_mice(table, case)


@pytest.mark.parametrize("name", ["multinomial", "proportional_odds"])
def test_categories_are_imputed_as_by_mice(name):
    pbc = read_csv("pbc")
    stage = pd.Categorical(pbc.stage.mask(pbc.id % 3 == 0), ordered=name != "multinomial")
    formula = "log(bili) ~ age + factor(stage, ordered = FALSE) | albumin"
    result = deltami(formula, pbc.assign(stage=stage), m=300, iterations=1, rng=1)
    assert name.replace("_", "-") in str(result.summary())
    assert_like_mice(result.tidy(), FROM_R[name])


@pytest.mark.parametrize(
    ("formula", "family", "theirs"),
    [
        ("y ~ bmi*sex + race", "gaussian", "y ~ bmi + sex + race + bmi:sex"),
        (
            "smoker ~ log(bmi) + age | grade",
            "binomial",
            "I(1*(smoker == 'yes')) ~ np.log(bmi) + age",
        ),
        ("I(y > 9) ~ I(bmi/age^2 > 30) | race", "binomial", "I(1*(y > 9)) ~ I(bmi/age**2 > 30)"),
        ("bmi ~ y + offset(age/9)", "Gamma(link='log')", "bmi ~ y"),
    ],
)
def test_the_table_is_rubins_rules_on_the_completed_data(cohort, formula, family, theirs):
    result = deltami(formula, cohort, family, delta={"bmi": -2}, m=12, iterations=3, rng=1)
    kinds = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial()}
    kind = kinds.get(family, sm.families.Gamma(sm.families.links.Log()))
    fits = [
        smf.glm(theirs, d, family=kind, offset=d.age / 9 if "offset" in formula else None).fit(
            tol=1e-12
        )
        for d in result.completed()
    ]
    expected, found = isnipy.pool(fits, barnard_rubin=True), result.tidy()
    in_order = [table.sort_values("estimate")[POOLED] for table in (found, expected)]
    np.testing.assert_allclose(*in_order, rtol=2e-5)


def test_a_survey_is_isniglms_analysis_on_the_designs_df():
    model, nhanes = "high_cholesterol ~ age + female", read_csv("nhanes").query("stratum < 82")
    result = deltami(model, nhanes, "binomial", delta=1, m=3, rng=1, **SURVEY)
    fits = [isnipy.isniglm(model, "binomial", d, **SURVEY) for d in result.completed()]
    expected = isnipy.pool(
        [fit.coef for fit in fits],
        variances=[fit.se**2 for fit in fits],
        complete_df=fits[0].df.iloc[0],
    )
    np.testing.assert_allclose(result.tidy()[POOLED], expected[POOLED], rtol=1e-5)
    cases = isnipy.isniglm(model, "binomial", nhanes, **SURVEY).tidy()
    np.testing.assert_allclose(result.complete_cases()[POOLED], cases[POOLED], rtol=1e-6)
    assert "clusters (psu)" in result.notes[-1] + result.notes[0]


def test_a_surveys_weights_and_strata_predict():
    rng = np.random.default_rng(0)
    weight, stratum = rng.uniform(1, 3, 900), rng.integers(3, size=900)
    y = 2 * weight + 3 * (stratum == 1) + rng.normal(size=900)
    gone = rng.random(900) < expit(2 * weight - 5.5 + 2 * (stratum == 1))
    data = pd.DataFrame({"y": np.where(gone, np.nan, y), "w": weight, "s": stratum})
    # Matching would find few donors among the largest weights.
    result = deltami(
        "y ~ 1", data, delta=0, method="norm", sampling_weights="w", strata="s", m=20, rng=1
    )
    truth = np.average(y, weights=weight)
    assert result.tidy().estimate[0] == pytest.approx(truth, abs=0.1)
    assert result.complete_cases().estimate[0] < truth - 0.5


def test_a_cox_model_with_incomplete_strata():
    model, pbc = "Surv(time, status == 2) ~ trt + protime + strata(stage)", read_csv("pbc")
    result = deltami(model, pbc, delta={"trt": 1}, m=4, iterations=2, rng=1)
    fits = [isnipy.isnisurv(model, d) for d in result.completed()]
    expected = isnipy.pool(
        [fit.coef for fit in fits], variances=[fit.se**2 for fit in fits], complete_df=161 - 2
    )
    np.testing.assert_allclose(result.tidy()[POOLED], expected[POOLED], rtol=1e-6)
    np.testing.assert_allclose(
        result.complete_cases().estimate, isnipy.isnisurv(model, pbc).coef, 1e-6
    )


def test_a_cox_models_times_predict_only_through_their_order():
    model, pbc = "Surv(time, status == 2) ~ age + protime + stage", read_csv("pbc")
    tables = [deltami(model, d, m=4, rng=1).tidy() for d in (pbc, pbc.assign(time=pbc.time**2))]
    pd.testing.assert_frame_equal(*tables)


def test_knots_and_scales_are_the_same_in_every_data_set(air):
    """If scale() were computed afresh, a shift would change the units of its coefficient."""
    options = {"delta": {"solar_r": [0, 300]}, "m": 5, "rng": 1}
    plain, scaled = (
        deltami(f"temp ~ {x}", air, **options).tidy() for x in ("solar_r", "scale(solar_r)")
    )
    ratios = scaled.estimate[1::2] / plain.estimate[1::2]
    np.testing.assert_allclose(ratios, ratios.iloc[0])
    assert ratios.iloc[0] == pytest.approx(air.solar_r.std(), rel=0.01)


@pytest.mark.parametrize("method", ["pmm", "norm"])
def test_a_lone_variable_is_shifted_by_exactly_delta(air, method):
    result = deltami("ozone ~ wind", air, method=method, m=3, rng=1)
    gaps, mar = air.ozone.isna(), result.completed(0)[2].ozone
    np.testing.assert_allclose(result.completed(7.5)[2].ozone - mar, 7.5 * gaps, atol=1e-9)
    assert mar[gaps].isin(air.ozone).all() == (method == "pmm")


def test_the_shift_feeds_the_other_variables():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    both = np.arange(600) < 60
    data = pd.DataFrame({"x": x, "z": 0.5 * x + rng.normal(size=600), "y": rng.normal(size=600)})
    data.loc[both, ["x", "z"]] = np.nan
    result = deltami("y ~ x + z", data, method="norm", m=10, rng=1)
    moved = np.mean(
        [
            (a - b)[both].mean()
            for a, b in zip(result.completed({"x": 1}), result.completed(), strict=True)
        ],
        axis=0,
    )
    seen = data.dropna()
    to_z, to_x = np.polyfit(seen.x, seen.z, 1)[0], np.polyfit(seen.z, seen.x, 1)[0]
    np.testing.assert_allclose(moved[:2], np.array([1, to_z]) / (1 - to_z * to_x), atol=0.03)


@pytest.mark.parametrize(
    ("key", "before", "after"),
    [
        ("smoker", ["no"], ["yes"]),
        ("smoker:no", ["yes"], ["no"]),
        ("race:black", ["asian", "white"], ["black"]),
        ("race:asian", ["black", "white"], ["asian"]),
        ("grade", ["low"], ["mid", "high"]),
        ("grade", ["low", "mid"], ["high"]),
    ],
)
def test_a_categorys_log_odds_move_by_delta(key, before, after):
    rng, name, levels = np.random.default_rng(0), key.split(":")[0], sorted(before + after)
    if name == "grade":
        levels = ["low", "mid", "high"]
    column = pd.Categorical(rng.choice(levels, 12_000), levels, ordered=name == "grade")
    data = pd.DataFrame({"y": rng.normal(size=12_000), name: column})
    data.loc[:5999, name] = np.nan
    result = deltami(f"y ~ {name}", data, m=3, iterations=1, rng=1)
    odds = [
        logit(np.mean([d[name][:6000].isin(after) for d in result.completed({key: size})]))
        for size in (0, 1.2)
    ]
    assert odds[1] - odds[0] == pytest.approx(1.2, abs=0.06)


def test_groups_are_imputed_apart_with_their_own_shifts(cohort):
    grid = {"bmi": {"F": [-2, 0], "M": [0, 3]}}
    result = deltami("y ~ sex*bmi", cohort, by="sex", delta=grid, m=4, iterations=3, rng=1)
    assert not result.notes
    table = result.tidy()
    assert list(table.columns[:3]) == ["term", "delta_F", "delta_M"]
    mar, shifted = result.completed()[0], result.completed({"M": 3})[0]
    women = cohort.sex == "F"
    pd.testing.assert_frame_equal(mar[women], shifted[women])
    assert (shifted.bmi - mar.bmi)[~women & cohort.bmi.isna()].mean() == pytest.approx(3, abs=1.5)
    fits = [smf.ols("y ~ sex*bmi", d).fit() for d in result.completed({"F": -2, "M": 3})]
    own = table.query("delta_F == -2 and delta_M == 3")
    np.testing.assert_allclose(own[POOLED], isnipy.pool(fits, barnard_rubin=True)[POOLED])


def test_the_default_grid_is_one_residual_sd_or_two_in_log_odds(air, cohort):
    values = deltami("ozone ~ wind | temp", air, m=2, rng=1).tidy().delta_ozone.unique()
    sd = np.sqrt(smf.ols("ozone ~ wind + temp", air).fit().scale)
    np.testing.assert_allclose(values, np.linspace(-sd, sd, 9), rtol=0.02)
    binary = deltami("smoker ~ age", cohort, "binomial", m=2, rng=1).tidy()
    assert binary.delta_smoker.unique().tolist() == np.linspace(-2, 2, 9).tolist()


def test_a_point_does_not_depend_on_the_rest_of_the_grid(cohort):
    def run(delta):
        return deltami("y ~ bmi + smoker", cohort, delta=delta, m=4, iterations=2, rng=1).tidy()

    within = run({"y": [-1, 0, 2], "bmi": [0, 1]}).query("delta_y == 2 and delta_bmi == 0")
    np.testing.assert_array_equal(within[POOLED], run(2)[POOLED])


@settings(max_examples=10)
@given(st.integers(-6, 6), st.sampled_from([0, 2000]), st.sampled_from(["pmm", "norm"]))
def test_units_and_origins_change_nothing(power, origin, method):
    air, unit = read_csv("airquality"), 10.0**power
    moved = air.assign(ozone=air.ozone * unit, solar_r=air.solar_r + origin, wind=air.wind / unit)
    first, second = (
        deltami("ozone ~ solar_r + wind", d, delta=size, method=method, m=3, rng=1).tidy().iloc[1]
        for d, size in ((air, 10), (moved, 10 * unit))
    )
    assert second.estimate == pytest.approx(first.estimate * unit, rel=1e-6)
    assert second.std_error == pytest.approx(first.std_error * unit, rel=1e-6)


def test_tied_donors_give_the_right_variance():
    """With only a factor to match on, imputing adds no information to the observed values."""
    rng = np.random.default_rng(0)
    arm = np.repeat([0, 1], 200)
    y = np.where(rng.random(400) < 0.5, np.nan, 3 * arm + rng.gamma(2, size=400))
    result = deltami(
        "y ~ arm", pd.DataFrame({"y": y, "arm": arm}), delta=0, m=400, iterations=1, rng=1
    )
    np.testing.assert_allclose(
        result.tidy().std_error, result.complete_cases().std_error, rtol=0.08
    )


def test_the_true_delta_removes_a_confounders_bias():
    """Those with the confounder have e^2 times the odds of not reporting it."""
    rng, size = np.random.default_rng(0), 40_000
    x = rng.random(size) < 0.5
    exposed = rng.random(size) < expit(-1.5 + 1.5 * x)
    y = rng.random(size) < expit(-1.3 + 0.4 * exposed + 1.3 * x)
    gone = rng.random(size) < expit(-2.3 + 2 * x + 1.3 * exposed)
    data = pd.DataFrame({"y": y * 1, "exposed": exposed * 1, "x": x * 1.0})
    whole = smf.logit("y ~ exposed + x", data).fit(disp=False).params.exposed
    data["x"] = data.x.mask(gone)
    table = deltami(
        "y ~ exposed + x", data, "binomial", delta=[0, 2], m=4, iterations=1, rng=1
    ).tidy()
    mar, true = table.query("term == 'exposed'").itertuples()
    assert abs(true.estimate - whole) < true.std_error
    assert mar.conf_low > whole


def test_memory_does_not_grow_with_the_grid():
    schools = read_csv("schools")

    def peak(points):
        tracemalloc.start()
        deltami("language ~ iq + ses", schools, delta=range(points), m=10, iterations=1, rng=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)
    assert peak(40) < 1.1 * peak(2)


@pytest.mark.parametrize("levels", [["a"], ["a", "b"]])
def test_a_rare_category_stays_rare(levels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 8)), columns=[*"ystuvwxz"])
    data["group"] = ["rare", *rng.choice(levels, 399), *[None] * 200]
    result = deltami("y ~ .", data, m=60, iterations=1, rng=1)
    assert (
        np.mean([(d.group[400:] == "rare").sum() for d in result.completed()]) < 2
    )  # 0.5 expected


@pytest.mark.parametrize("name", ["smoker", "race", "grade"])
def test_a_category_that_a_group_lacks_is_not_imputed_there(cohort, name):
    women, (first, *_, last) = cohort.sex == "F", sorted(cohort[name].dropna().unique())
    data = cohort.assign(**{name: cohort[name].mask(women & (cohort[name] == last), first)})
    result = deltami(f"y ~ sex + age + {name}", data, by="sex", delta=0, m=20, iterations=2, rng=1)
    assert np.mean([(d[name][women] == last).sum() for d in result.completed()]) < 0.2
