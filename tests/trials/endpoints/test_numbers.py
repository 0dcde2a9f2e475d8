"""Each endpoint's numbers, against stored references, other software and invariances."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.miscmodels.ordinal_model import OrderedModel

import isnipy
from tests.resources import REFERENCE, read_csv
from tests.trials.cases import BTHEB, MODEL, assert_same, codes, quietly
from tests.trials.endpoints.cases import BLADDER, EXAMPLES, HELP, LAST, UDCA, example, row, run

CASES = json.loads((REFERENCE / "endpoints.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_stored_cases(case):
    data, options = read_csv(case["data"]), dict(case["args"])
    for name, expression in case["derive"].items():
        data[name] = data.eval(expression).astype(float).where(data.drinkdays.notna())
    result = quietly(isnipy.trial, options.pop("formula"), data, **options)
    table, scale = result.tidy(), np.log if "/" in case["terms"][0] else np.asarray
    assert list(table.analysis.unique()) == list(case["analyses"])
    assert list(table.term.unique()) == case["terms"]
    pairs = [(table[table.analysis == label], own) for label, own in case["analyses"].items()]
    for point in case["points"]:
        pairs.append((result.tipping_map(point["delta"], term=case["terms"][-1]), point))
    for found, wanted in pairs:
        errors = (scale(found.estimate) - scale(wanted["estimate"])) / wanted["std_error"]
        np.testing.assert_allclose(errors, 0, atol=1e-5)
        np.testing.assert_allclose(found.std_error, wanted["std_error"], 1e-5)


def assert_ratio(found, coefficient, error):
    assert (np.log(found.estimate), found.std_error) == pytest.approx((coefficient, error), 2e-5)


def test_under_mar_the_logistic_analysis_is_that_of_the_observed_outcomes():
    fit = smf.logit("y ~ treat + age", HELP).fit(disp=0)
    assert_ratio(row(run("binary", effect="odds_ratio")), fit.params.treat, fit.bse.treat)


def test_so_is_the_ordinal_one():
    seen = LAST.dropna(subset="grade").assign(treated=lambda d: (d.treatment == "BtheB") * 1.0)
    model = OrderedModel(seen.grade, seen[["treated", "bdi_pre"]], distr="logit")
    fit = model.fit(method="newton", disp=0)
    assert_ratio(row(example("ordinal")), fit.params.treated, fit.bse.treated)
    shares = [fit.predict(LAST[["bdi_pre"]].assign(t=t).iloc[:, ::-1]).mean() for t in (0, 1)]
    np.testing.assert_allclose(example("ordinal").arms.estimate, np.ravel(shares), 1e-5)


def test_so_is_that_of_a_count():
    model = smf.negativebinomial(EXAMPLES["count"][0], BLADDER, exposure=BLADDER.months)
    fit, name = model.fit(method="newton", disp=0), "treatment[T.pyridoxine]"
    assert_ratio(row(example("count")), fit.params[name], fit.bse[name])
    rate = np.exp(fit.params.Intercept + fit.params.number * BLADDER.number).mean()
    assert example("count").arms.estimate[0] == pytest.approx(rate, 1e-6)


def test_a_time_to_an_event_has_the_curve_of_isnisurv_and_kaplan_meier_estimates():
    formula, _, options = EXAMPLES["survival"]
    fit = isnipy.isnisurv(formula, UDCA, informative=options["informative"], end="cutoff", by="trt")
    point = {"placebo": [-0.5], "UDCA": [1.0]}
    wanted = fit.profile(point).tidy().query("term == 'trtUDCA' and gamma_UDCA == 1").iloc[0]
    found = example("survival").tipping_map(point).iloc[0]
    assert_ratio(found, wanted.estimate, wanted.std_error)
    own, placebo = example("survival").arms.iloc[0], UDCA[UDCA.trt == "placebo"]
    curve = SurvfuncRight(placebo.time, placebo.status)
    at = np.searchsorted(curve.surv_times, float(own.quantity.split()[-1]), "right") - 1
    assert (own.estimate, own.std_error) == pytest.approx(
        (curve.surv_prob[at], curve.surv_prob_se[at])
    )


def test_one_continuous_visit_is_a_linear_regression_and_then_refmi():
    result, fit = example("continuous"), smf.ols("bdi ~ treatment + bdi_pre", LAST).fit()
    name, found = "treatment[T.BtheB]", row(result)
    assert list(result.tidy().analysis) == ["primary", "JR"]
    np.testing.assert_allclose([found.conf_low, found.conf_high], fit.conf_int().loc[name])
    options = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
    imputed = isnipy.refmi("bdi ~ treatment + bdi_pre", LAST, method="anchored", **options)
    assert row(result, "JR").conf_low == pytest.approx(imputed.tidy().conf_low[0])
    groups = (LAST.bdi[LAST.treatment == arm].dropna() for arm in ("BtheB", "TAU"))
    welch = row(run("continuous", "bdi ~ treatment", covariance="by_arm"))
    assert welch.p_value == pytest.approx(stats.ttest_ind(*groups, equal_var=False).pvalue)


def test_the_arms_own_means_differ_by_the_effect():
    for result in (example("continuous"), example("binary"), run("responder", responder=None)):
        assert np.diff(result.arms.estimate)[0] == pytest.approx(row(result).estimate)


def test_single_imputations_are_plain_differences_of_proportions():
    result = run("binary", "y ~ treat")
    for value in (0, 1):
        groups = HELP.y.fillna(value).groupby(HELP.treat)
        found = row(result, f"as_{value}")
        assert found.estimate == pytest.approx(groups.mean().diff()[1])
        assert found.std_error == pytest.approx(np.sqrt((groups.var() / groups.size()).sum()))


@pytest.mark.parametrize("name", ["binary", "responder"])
def test_the_ends_of_a_binary_map_are_the_single_imputations(name):
    result = example(name)
    towards_failure = -40 if name == "binary" else 400
    for label, delta in (("as_0", towards_failure), ("as_1", -towards_failure)):
        found = result.tipping_map(dict.fromkeys(result.arms.arm, delta)).iloc[0]
        wanted = row(result, label)
        assert (found.estimate, found.std_error) == pytest.approx(
            (wanted.estimate, wanted.std_error)
        )


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_limit_meets_the_null_at_each_tipping_point(name):
    result = example(name)
    primary = row(result)
    null = primary.conf_high + 0.05 * (primary.conf_high - primary.estimate)
    points = result.tipping_point(primary.term, null=null).query("change != 'sign'")
    points = points.dropna(subset="delta").drop_duplicates("along")
    assert len(points) == 2
    for point in points.itertuples():
        found = result.tipping_map({point.along: point.delta}).iloc[0]
        assert found.conf_high == pytest.approx(null, 1e-4)


def test_a_tipping_rate_is_the_share_of_successes_that_gives_that_estimate():
    result = run("binary", "y ~ treat")
    point = result.tipping_point().query("change != 'sign' and along == '1'").iloc[0]
    filled = HELP.y.fillna(HELP.treat.map({0: point.rate_0, 1: point.rate_1}))
    estimate = result.tipping_map({"1": point.delta}).estimate[0]
    assert estimate == pytest.approx(filled.groupby(HELP.treat).mean().diff()[1])
    assert f"{point.rate_1:.0%} in treat 1" in result.interpret()


@settings(max_examples=8)
@given(st.sampled_from([*EXAMPLES]), st.integers(0, 100))
def test_the_order_and_the_labels_of_the_rows_do_not_matter(name, seed):
    data = EXAMPLES[name][1].sample(frac=1, random_state=seed)
    assert_same(run(name, data=data.set_axis(np.arange(len(data)) // 2)), example(name), 1e-5)


@pytest.mark.parametrize(
    "coded",
    [
        HELP.y.astype("boolean"),
        HELP.y.map({0: "N", 1: "Y"}),
        HELP.y.map({0: "no", 1: "Yes"}),
        HELP.y.map({0: "Failure", 1: "Success"}),
        pd.Categorical(HELP.y.map({0: "No", 1: "Yes"}), ["Yes", "No"]),
        pd.Categorical(HELP.y.map({0: "drinks", 1: "abstains"}), ["drinks", "abstains"]),
    ],
)
def test_every_coding_of_a_success(coded):
    result = run("binary", data=HELP.assign(y=coded))
    assert_same(result, example("binary"))
    success = str(pd.Series(coded)[HELP.y == 1].iloc[0]).replace("True", "TRUE")
    assert f"missing as {success})" in str(result.summary())


def test_reversing_an_ordinal_scale_inverts_the_odds_ratio():
    words = LAST.assign(grade=LAST.grade.map(dict(enumerate("dcba"))))
    formula = (
        "factor(grade, levels = c('a', 'b', 'c', 'x', 'd'), ordered = TRUE) ~ treatment + bdi_pre"
    )
    result = run("ordinal", formula, words)
    np.testing.assert_allclose(1 / result.tidy().estimate, example("ordinal").tidy().estimate, 1e-6)
    assert codes(result) == ["category-unused"]


def test_an_ordinal_outcome_with_visits_uses_one_visit():
    data = BTHEB.assign(grade=np.minimum(BTHEB.bdi // 7, 3))
    result = run("ordinal", "grade ~ bdi_pre*month + treatment*month", data, id="id", time="month")
    assert_same(result, example("ordinal"))
    assert "at month 8 alone" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("formula", "condition"),
    [
        (MODEL, "!(bdi >= 9.5)"),
        (MODEL, "100*(bdi - bdi_pre)/bdi_pre < 100*(9.5 - bdi_pre)/bdi_pre"),
        (MODEL, "sqrt(bdi + 100) < sqrt(109.5)"),
        (MODEL.replace("bdi ~", "I(bdi - bdi_pre) ~"), "bdi < 9.5"),
        (MODEL.replace("bdi ~", "I(-3*bdi) ~"), "bdi < 9.5"),
    ],
)
def test_other_ways_to_write_one_response(formula, condition):
    assert_same(run("responder", formula, responder=condition), example("responder"), 1e-5)


def test_a_response_on_a_logged_score():
    data = BTHEB.assign(score=BTHEB.bdi + 1, logged=np.log(BTHEB.bdi + 1))
    right = MODEL.removeprefix("bdi")
    first = run("responder", f"log(score){right}", data, responder="score < 0.5*bdi_pre + 0.01")
    second = run("responder", f"logged{right}", data, responder="logged < log(0.5*bdi_pre + 0.01)")
    assert_same(first, second, 1e-5)


def test_a_count_in_other_units_and_with_arrays():
    days = BLADDER.months * 30.4
    result = run("count", exposure=days, end=np.full(len(days), 36 * 30.4), subset="size > 0")
    assert_same(result, example("count"))


def test_exposure_beyond_the_end_is_kept_and_none_is_imputed_whole():
    assert row(run("count", end=24)).estimate == pytest.approx(row(example("count")).estimate)
    nobody = BLADDER[BLADDER.treatment == "thiotepa"][:9].assign(recurrences=0, months=0)
    blank = nobody.assign(recurrences=np.nan, months=np.nan)
    first, second = (run("count", data=pd.concat([BLADDER, more])) for more in (nobody, blank))
    assert_same(first, second)
    wanted, found = (result.tidy().set_index("analysis") for result in (example("count"), first))
    np.testing.assert_allclose(
        found.loc["primary"].std_error, wanted.loc["primary"].std_error, 1e-6
    )
    assert found.loc["JR"].estimate.iloc[1] > wanted.loc["JR"].estimate.iloc[1] + 0.02


def test_counts_without_overdispersion_have_the_poisson_fit():
    data = BLADDER.assign(recurrences=(BLADDER.months + BLADDER.number) // 14)
    result, name = run("count", data=data), "treatment[T.pyridoxine]"
    fit = smf.poisson(EXAMPLES["count"][0], data, exposure=data.months).fit(disp=0)
    assert_ratio(row(result), fit.params[name], fit.bse[name])
    assert codes(result) == ["boundary"]
    assert np.isfinite(result.tipping_map({"pyridoxine": [-3, 3]}).std_error).all()


def test_events_at_one_visit():
    """Strategies by reason, retrieved dropouts and the hypothetical estimand."""
    stopped = HELP[HELP.y.isna() | (HELP.id % 5 == 0)]
    events = pd.DataFrame({"id": stopped.id, "reason": np.where(stopped.age > 35, "AE", "Other")})
    options = {"id": "id", "events": events}
    result = run("binary", "y ~ treat", **options, strategies={"AE": {"AE": "JR"}, "RD": "RD"})
    is_stopped, older = HELP.id.isin(stopped.id), HELP.age > 35

    def difference(imputed):
        return HELP.y.fillna(imputed).groupby(HELP.treat).mean().diff()[1]

    retrieved = HELP[is_stopped].groupby("treat").y.mean()
    assert row(result, "RD").estimate == pytest.approx(difference(HELP.treat.map(retrieved)))
    on_model = HELP[~(is_stopped & older)].groupby("treat").y.mean()
    imputed = HELP.treat.where(~older, 0).map(on_model)
    assert row(result, "AE").estimate == pytest.approx(difference(imputed))
    hypothetical = run("binary", **options, estimand="hypothetical")
    assert_same(hypothetical, run("binary", data=HELP.assign(y=HELP.y.mask(is_stopped))))


@pytest.mark.parametrize("name", ["count", "survival"])
def test_subjects_whom_the_events_do_not_list_stay_under_mar(name):
    data, options = EXAMPLES[name][1:]
    events = data[data[options["arm"]] == "placebo"][["id"]]
    result = run(name, id="id", events=events)
    assert "events-unlisted" in codes(result)
    assert row(result, "JR").estimate == pytest.approx(row(result).estimate)
    assert "not a test of its robustness" in result.interpret()


def test_a_hypothetical_estimand_sets_aside_an_outcome_made_of_two_columns():
    """NA & FALSE is FALSE, so making one column missing would not do."""
    data = BTHEB.assign(change=BTHEB.bdi - BTHEB.bdi_pre)
    data["y"] = ((data.change < -5) & (data.bdi < 15)).astype(float).where(data.bdi.notna())
    events = pd.DataFrame({"id": data.id.unique()[::3], "month": 5})
    options = {"time": "month", "reference": "TAU", "events": events, "estimand": "hypothetical"}
    first, second = (
        run("repeated", f"{outcome} ~ treatment*month", data, **options)
        for outcome in ("y", "(change < -5 & bdi < 15)")
    )
    assert_same(first, second)


def test_a_count_missed_at_one_visit_is_no_dropout():
    completers = BTHEB[BTHEB.id.isin(LAST.id[LAST.bdi.notna()])]
    data = completers.assign(
        bdi=completers.bdi.mask((completers.month == 3) & (completers.id < 30))
    )
    options = {"id": "id", "time": "month", "visit": 3, "reference": "TAU", "exposure": "one"}
    result = run("count", "bdi ~ treatment*month", data.assign(one=1), end=1, **options)
    assert row(result, "CR").estimate == pytest.approx(row(result).estimate)


def test_a_time_column_with_one_visit_is_one_visit():
    with_time = run("binary", data=HELP.assign(month=6), id="id", time="month")
    assert_same(with_time, example("binary"))
    assert_same(run("continuous", id="id", time="month"), example("continuous"))


def test_a_lower_score_that_is_better_makes_a_response_better():
    result = run("responder", better="lower")
    assert codes(result) == ["direction-of-benefit"]
    assert result.interpret(null=-0.5).count("higher probability") == 1
