"""`trial` for a repeated continuous outcome: its numbers, and that every sentence is true."""

import re

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy import ConvergenceError, InputError, isnimgm, refmi, trial
from isnipy.datasets import load
from isnipy.sensitivity.result import Presentation
from isnipy.trials.finding import Finding
from tests.resources import REFERENCE, outside_file, read_csv
from tests.trials.cases import (
    ARMS,
    BTHEB,
    MODEL,
    NUMBERS,
    SIMULATED,
    assert_same,
    btheb,
    codes,
    quietly,
    simulate,
)


@pytest.fixture(scope="module")
def result():
    return trial(MODEL, BTHEB, **ARMS)


def finding(result, null=None):
    return Finding(result._analyses, result._ask(None, null))


def methods(result):
    return Presentation.of(result).facts.procedure


def test_the_antidepressant_export():
    """The primary figures are mmrm's, and those of JR rbmi's."""
    export = read_csv("antidepressant").dropna(subset="change")
    columns = {"id": "patient", "time": "week", "arm": "therapy", "reference": "PLACEBO"}
    found = trial("change ~ basval*week + therapy*week", export, **columns, gamma=False)
    rows = found.tidy().set_index("analysis")
    assert (set(rows.term), set(rows.visit)) == ({"DRUG - PLACEBO"}, {6})
    np.testing.assert_allclose(rows.estimate[["primary", "JR"]], [-2.802, -2.126], atol=1e-3)
    assert rows.std_error["JR"] == pytest.approx(1.123, abs=1e-3)
    holds, fails = finding(found).other_assumptions()[0].split(", but ")
    assert ("copy reference" in holds, "jump" in fails) == (True, True)


def test_the_fev_data_against_the_documentation_of_mmrm():
    """mmrm's introduction gives 4.40 with 132 degrees of freedom, at the last visit."""
    roles = {"id": "USUBJID", "time": "AVISIT", "arm": "ARMCD", "reference": "PBO"}
    found = trial("FEV1 ~ RACE + SEX + ARMCD*AVISIT", load("fev"), **roles, gamma=False)
    row = found.primary.tidy().iloc[0]
    assert row.estimate == pytest.approx(4.398, abs=2e-3)
    assert row.df == pytest.approx(133, abs=1.5)


def test_it_is_the_public_functions(result):
    fit = isnimgm(
        "bdi ~ (bdi_pre + treatment)*factor(month) | treatment + factor(month) + bdi_pre + yp_",
        BTHEB,
        "UN",
        "id",
        heteroscedastic=True,
        reml=True,
        df="kenward-roger",
        by="treatment",
    )
    last = fit.emmeans("treatment", at={"month": 8}).differences
    strategies = ["JR", "CR", "CIR", "MAR"]
    imputed = refmi(MODEL, BTHEB, **ARMS, strategy=strategies, method="anchored").tidy()
    wanted = pd.concat([last.tidy(), imputed.query("visit == 8 and term == 'BtheB - TAU'")])
    assert list(result.tidy()) == ["analysis", "term", "visit", *NUMBERS, "p_null"]
    assert list(result.tidy().analysis) == ["primary", *strategies]
    np.testing.assert_allclose(result.tidy()[NUMBERS], wanted[NUMBERS])
    points = result.tipping_point()
    np.testing.assert_allclose(
        points.query("parameter == 'gamma'").gamma, last.tipping_point(exact=True).gamma, 1e-3
    )
    own = refmi(MODEL, BTHEB, **ARMS, strategy="MAR", method="anchored")
    shifted = points.query("parameter == 'delta' and along == 'BtheB'").delta
    np.testing.assert_allclose(shifted, own.tipping_point(delta=(-110, 110)).delta, 1e-6)
    grid = {"TAU": [-1, 2], "BtheB": [0, 3]}
    theirs = own.tipping_map(grid)
    pd.testing.assert_frame_equal(result.tipping_map(grid)[list(theirs)], theirs)


@pytest.mark.parametrize(
    ("sign", "null", "now", "then"),
    [
        (1, 0, "includes 0", "would lie below 0"),
        (-1, -4, "lies above -4", "would include -4"),
    ],
)
def test_the_finding_says_what_a_new_analysis_finds(sign, null, now, then):
    data = BTHEB.assign(bdi=sign * BTHEB.bdi)
    found = btheb(data, null=null, gamma=True)
    said = finding(found)
    assert now in said.primary()
    assert f"still {now}" in said.other_assumptions()[0]
    delta, gamma = " ".join(said.tipping.by_delta()), said.tipping.by_gamma()[-1]
    assert then in delta
    assert then in gamma

    def shifts(sentence):
        parts = re.findall(r"([\d.]+) (higher|lower) in (\w+)", sentence)
        return {arm: float(x) * (1 if way == "higher" else -1) for x, way, arm in parts}

    def holds_null(row):
        return bool(row.conf_low < null < row.conf_high)

    start, per_gamma = holds_null(found.tidy().iloc[0]), found.primary._sweep().parameter.shifts
    assert len(shifts(delta)) == len(shifts(gamma)) == 2
    for share, changed in ((0.95, False), (1.05, True)):
        for arm, x in shifts(delta).items():
            rows = refmi(MODEL, data, **ARMS, strategy="MAR", delta={arm: share * x}).tidy()
            assert (holds_null(rows.iloc[-3]) != start) == changed
        point = {
            arm: share * shifts(gamma)[arm] / v
            for arm, v in zip(("TAU", "BtheB"), per_gamma, strict=True)
        }
        assert (holds_null(found.primary.profile(point).tidy().iloc[0]) != start) == changed


def test_the_snapshot(result):
    expected = (REFERENCE.parent / "trials" / "btheb_summary.txt").read_text(encoding="utf-8")
    assert f"{result.summary()}\n" == expected


def first_tipping_points(result, parameter):
    points = result.tipping_point().query("parameter == @parameter and change != 'sign'")
    return points.dropna(subset=parameter).drop_duplicates("along").set_index("along")


@pytest.mark.parametrize(
    ("visit", "options"),
    [
        (4, {"effect": (1, 2, 3, 3), "hazards": (0, 0, 0, 0.4)}),
        (2, {"effect": (0.5, 1, 2, 3), "hazards": (0, 0.2, 0.2, 0.2), "by_visit": (3, 4, 7, 10)}),
    ],
)
def test_where_only_one_visit_bears_the_shift_of_gamma_is_delta(visit, options):
    data = simulate(1, (200, 200), **options)
    found = quietly(trial, "y ~ base*visit + arm*visit", data, **SIMULATED, visit=visit)
    point = first_tipping_points(found, "gamma").loc["apart"]
    row = found.tipping_map({"PBO": point.shift_PBO, "TRT": point.shift_TRT}).iloc[0]
    at_gamma = found.primary.profile({"PBO": [point.gamma_PBO], "TRT": [point.gamma_TRT]})
    # The shift that a gamma implies is computed to first order, as is the column `linear`.
    assert abs(row.estimate - at_gamma.tidy().linear.iloc[0]) < 0.05 * row.std_error


def test_a_model_of_missingness_without_the_visit_is_warned_of():
    assert "missingness-lacks-visit" in codes(btheb(formula=f"{MODEL} | treatment", gamma=True))
    assert not codes(btheb(formula=f"{MODEL} | treatment + month", gamma=True))


def test_no_tipping_point_in_range(result):
    assert result.tipping_point(null=500).note.eq("none in range").all()
    said = finding(result, 500)
    assert "up to 110" in said.tipping.by_delta()[-1]
    assert "still lies below 500" in said.tipping.by_gamma()[-1]


@pytest.mark.parametrize("beyond", [-0.05, -0.001, 0.001, 0.05, 0.5])
def test_the_finding_agrees_with_the_whole_map_in_gamma(result, beyond):
    """The null value is put `beyond` standard errors above the highest limit on the map."""
    whole = result.gamma["BtheB - TAU"].tidy()
    assert len(whole) == 81
    null = whole.conf_high.max() + beyond * result.tidy().std_error.iloc[0]
    sentence = finding(result, null).tipping.by_gamma()[-1]
    assert ("at every gamma examined" in sentence) == (beyond > 0)


def test_imputation_that_starts_on_the_other_side(result):
    rows = result.tidy().set_index("analysis").conf_high
    said = finding(result, rows[["primary", "MAR"]].mean())
    assert "before any value" in said.tipping.by_delta()[0]
    assert not said.tipping.delta_points


def test_nothing_missing(tmp_path):
    found = btheb(BTHEB.groupby("id").filter(lambda own: own.bdi.notna().all()), gamma=True)
    assert codes(found) == ["nothing-missing"]
    assert "complete_visits" not in found.notes[0]
    assert (list(found.tidy().analysis), len(found.tipping_point())) == (["primary"], 0)
    assert isnipy.report(found, path=tmp_path / "r.html").exists()


def test_no_robustness_is_claimed_where_nothing_was_changed():
    complete = BTHEB.groupby("id").filter(lambda own: own.bdi.notna().all())
    gap = complete.assign(bdi=complete.bdi.mask((complete.month == 3) & (complete.id % 3 == 0)))
    found = btheb(gap, visit=3)
    assert set(found.tipping_point().note) == {"no missing value to shift"}
    assert "nothing to shift" in finding(found).tipping.by_delta()[0]
    assert "not a test" in finding(found).other_assumptions()[0]

    only_controls = BTHEB[(BTHEB.treatment == "TAU") | BTHEB.id.isin(complete.id)]
    (said,) = finding(btheb(only_controls)).other_assumptions()
    assert ("not a test" in said, "still" in said) == (True, False)
    assert "not a test" in refmi(MODEL, only_controls, **ARMS).interpret()
    assert "still" in finding(btheb()).other_assumptions()[0]


def test_a_part_that_cannot_run_is_listed_and_the_rest_reported():
    data = BTHEB.assign(weight=(70 + BTHEB.id % 9 + BTHEB.index % 5).mask(BTHEB.index == 11))
    found = btheb(data, f"{MODEL} + weight", gamma=True)
    (note,) = (note for note in found.notes if note.code == "not-run")
    assert "weight" in note
    assert "id 3" in note
    assert (found.reference_based, found.delta, found.gamma) == (None, None, {})
    assert list(found.tidy().analysis) == ["primary"]
    with pytest.raises(InputError, match="weight"):
        found.plot(kind="delta")


def test_three_arms_with_the_reference_in_the_middle():
    options = {"id": "cow", "time": "week", "arm": "diet", "reference": "barley+lupins"}
    milk = load("milk").query("week in (1, 10, 16, 19)")
    found = quietly(trial, "protein ~ diet*week", milk, **options, visit=16, level=0.9)
    rows = found.tidy()
    assert list(rows.analysis) == ["primary", "JR", "CR", "CIR"] * 2 + ["MAR"] * 2
    primary = rows.query("analysis == 'primary'")
    assert list(primary.term) == ["barley - barley+lupins", "lupins - barley+lupins"]
    np.testing.assert_allclose(primary.estimate, rows.estimate[-2:], atol=1e-6)
    np.testing.assert_allclose(primary.conf_low, found.primary.tidy().conf_low)
    assert "90% CI" in found.interpret("dietlupins")
    assert "for lupins" in found.plot(kind="delta", term="lupins - barley+lupins").get_ylabel()


def test_the_forms_of_an_export():
    """Enrolment values written once, a baseline row, named visits and no row for a missed one."""
    baseline = BTHEB[BTHEB.month == 2].assign(month=0, bdi=np.nan)
    later = BTHEB.dropna().assign(treatment=None, bdi_pre=np.nan)
    export = pd.concat([baseline.astype({"treatment": object}), later], ignore_index=True)
    export["visit"] = np.where(export.month > 0, "Month " + export.month.astype(str), "Baseline")
    found = btheb(export, MODEL.replace("month", "visit"), time="visit")
    assert codes(found) == ["values-carried", "visit-unattended"]
    assert_same(found, btheb())


@pytest.mark.parametrize(
    "changed",
    [
        {"month": pd.to_timedelta(30 * BTHEB.month, unit="D")},
        {"treatment": BTHEB.treatment.cat.as_ordered()},
        {"bdi_pre": BTHEB.bdi_pre.where(BTHEB.bdi.notna() | (BTHEB.month == 2))},
    ],
    ids=["durations", "ordered arm", "baseline blank at missed visits"],
)
def test_other_forms_of_the_same_data(changed, result):
    found = btheb(BTHEB.assign(**changed).set_index("id", drop=False), gamma=True)
    assert_same(found, result)
    np.testing.assert_allclose(found.tipping_point().gamma, result.tipping_point().gamma, 1e-3)
    assert str(found.summary())


def test_a_visit_by_another_name_is_held_at_the_visit():
    data = BTHEB.assign(label="M" + BTHEB.month.astype(str))
    assert_same(btheb(data, "bdi ~ (bdi_pre + treatment)*label"), btheb())


def test_as_numeric_gives_the_numbers_that_the_data_hold():
    """nlme's gls gives -1.0547."""
    found = btheb(formula="bdi ~ bdi_pre + treatment*as.numeric(month)")
    assert found.tidy().estimate[0] == pytest.approx(-1.05467, abs=1e-3)
    assert_same(found, btheb(BTHEB.assign(t=BTHEB.month), "bdi ~ bdi_pre + treatment*t"))
    milk = load("milk").query("week in (1, 10, 19)")
    milk = milk.assign(dose=milk.diet.map({"barley": 10, "barley+lupins": 0, "lupins": 40}))
    options = {"id": "cow", "time": "week", "arm": "dose", "reference": 0, "gamma": False}
    linear = quietly(
        trial, "protein ~ as.numeric(dose)*week", milk.astype({"dose": int}), **options
    )
    first, second = linear.primary.coef
    assert second == pytest.approx(4 * first)


def test_values_carried_forward_in_the_cdisc_file():
    data = isnipy.read_data(outside_file("formats/adqscibc.xpt"))
    columns = {"id": "USUBJID", "time": "AVISIT", "arm": "TRTP", "reference": "Placebo"}
    chosen = "ANL01FL %in% 'Y' & TRTPN < 60"
    carried = quietly(trial, "AVAL ~ TRTP*AVISIT", data, **columns, subset=chosen, gamma=False)
    assert "derived-rows" in codes(carried)
    observed = f"{chosen} & is.na(DTYPE)"
    found = trial("AVAL ~ TRTP*AVISIT", data, **columns, subset=observed, gamma=False)
    assert (found.notes, set(found.tidy().visit)) == ((), {"Week 24"})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("bdi ~ month", {}, r"Add treatment\*month"),
        (MODEL, {"reference": "tau"}, "Did you mean 'TAU'"),
        (MODEL, {"visit": 7}, "visit= names 7"),
        (MODEL, {"visit": [5, 5]}, "different visits"),
        (MODEL, {"arm": "month"}, "three different columns"),
        (MODEL, {"subset": "month != 3 | id < 6"}, "unscheduled"),
        (MODEL, {"effect": "ratio"}, "logarithm"),
        ("log(bdi + 1) ~ treatment*month", {"effect": "ratio", "null": 0}, "is a ratio"),
        (MODEL, {"estimand": "hypothetical"}, "no events"),
        (MODEL, {"tipping_from": "RD"}, "names no analysis"),
        (MODEL, {"strategies": {"Mine": {"AE": "JR"}}}, "no reasons"),
        (MODEL, {"strategies": {"MAR": "JR"}}, "'MAR'"),
        (MODEL, {"rng": 1}, "bayes"),
        (MODEL, {"better": "smaller"}, "lower"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(InputError, match=message):
        trial(formula, BTHEB, **ARMS | options)


def test_an_unstructured_fit_that_fails_is_not_replaced():
    data = BTHEB.copy()  # the last visit repeats the one before, so no UN covariance has full rank
    data["bdi"] = data.bdi.mask(data.month == 8, data.bdi.shift() + 1)
    with pytest.raises(ConvergenceError, match=r'cortype="UN".*AR1'):
        trial(MODEL, data, **ARMS)
    assert "not-run" in codes(btheb(data, cortype="CS"))


def test_a_covariate_that_moves_with_time_is_held_at_the_visits_own_mean():
    data = BTHEB.assign(day=30 * BTHEB.month + BTHEB.id % 7)
    found = btheb(data, "bdi ~ bdi_pre + treatment*day")
    assert codes(found) == ["mean-structure"]
    coef, day = found.fit.coef, data.query("month == 8").day.mean()
    own = coef["treatmentBtheB"] + day * coef["treatmentBtheB:day"]
    assert found.tidy().estimate[0] == pytest.approx(own)


def test_a_factor_that_changes_the_effect_is_said_to_be_averaged_in_two_ways():
    assert codes(btheb(formula=f"{MODEL} + treatment*drug")) == ["arm-interaction"]


def test_strategies_in_events_give_one_row_and_leave_the_shifts_at_mar(result):
    left = BTHEB[BTHEB.bdi.isna()].groupby("id").month.min()
    events = pd.DataFrame({"id": left.index, "month": left.to_numpy(), "strategy": "JR"})
    rows = btheb(events=events).tidy().set_index("analysis")[NUMBERS]
    assert list(rows.index) == ["primary", "From events", "MAR"]
    wanted = result.tidy().set_index("analysis").loc[["primary", "JR", "MAR"], NUMBERS]
    np.testing.assert_allclose(rows, wanted)
    assert "column-ignored" in codes(btheb(events=events.rename(columns={"strategy": "ICE"})))
    repeated = quietly(refmi, MODEL, BTHEB, **ARMS, events=events, strategy=["CR", "CIR"])
    assert codes(repeated) == ["column-ignored"]
    assert "copy" not in repeated.interpret()
    assert "copy" in refmi(MODEL, BTHEB, **ARMS, strategy="CR").interpret()


def test_a_margin(result):
    found = btheb(null=4, better="lower")
    assert codes(found) == ["non-inferiority"]
    assert "shows that BtheB is non-inferior" in found.interpret()
    assert "does not show" in found.interpret(null=2)
    assert "better than TAU" in found.interpret(null=-1)
    rows = found.tidy()
    np.testing.assert_array_equal(rows.p_value, result.tidy().p_value)
    at_limit = btheb(null=rows.conf_high[0]).tidy()
    assert at_limit.p_null[0] == pytest.approx(0.05)
    assert not codes(btheb(null=4, strategies=[]))


@pytest.mark.parametrize(("better", "favoured"), [("higher", "TRT"), ("lower", "PBO")])
def test_the_arm_that_is_favoured(better, favoured):
    data = simulate(1, (60, 60), (2, 4, 6, 8), (0, 0.1, 0.1, 0.1))
    found = quietly(trial, "y ~ base + arm*visit", data, **SIMULATED, better=better, gamma=False)
    assert f"favours {favoured}" in found.interpret()


def test_a_ratio_is_the_difference_of_logarithms():
    formula = "log(bdi + 1) ~ bdi_pre*month + treatment*month"
    logs = btheb(formula=formula, null=np.log(1.5), gamma=True)
    ratios = btheb(formula=formula, null=1.5, effect="ratio", gamma=True)
    assert "null-scale" in codes(logs)
    assert "null-scale" not in codes(ratios)
    assert set(ratios.tidy().term) == {"BtheB / TAU"}
    limits, same = ["estimate", "conf_low", "conf_high"], ["std_error", "p_value", "p_null"]
    np.testing.assert_allclose(ratios.tidy()[limits], np.exp(logs.tidy()[limits]))
    np.testing.assert_allclose(ratios.tidy()[same], logs.tidy()[same])
    for name in ("delta", "gamma"):
        np.testing.assert_allclose(ratios.tipping_point()[name], logs.tipping_point()[name], 1e-3)
    assert ratios.plot().get_xscale() == "log"


def test_the_mean_over_visits_has_the_standard_error_of_the_mean():
    """With nothing missing at those visits, it is an ANCOVA of each subject's mean."""
    import statsmodels.formula.api as smf

    data = simulate(2, (40, 60), (1, 2, 3, 3), (0, 0, 0, 0.3))
    model = "y ~ base*visit + arm*visit"
    options = {**SIMULATED, "visit": [2, 3], "gamma": False}
    each = data.query("visit in (2, 3)").groupby(["id", "arm", "base"], as_index=False).y.mean()
    ancova = smf.ols("y ~ base + arm", each).fit()
    wanted = [ancova.params["arm[T.TRT]"], ancova.bse["arm[T.TRT]"]]
    pooled = trial(model, data, **options, method="bayes", m=5, rng=1).tidy()
    np.testing.assert_allclose(pooled[["estimate", "std_error"]][1:], [wanted] * 4)
    np.testing.assert_allclose(pooled[["estimate", "std_error"]][:1], [wanted], 0.02)
    jackknife = smf.ols("y ~ base + arm", each).fit(cov_type="HC3").bse["arm[T.TRT]"]
    assert trial(model, data, **options).tidy().std_error[1] == pytest.approx(jackknife, 0.01)


def test_a_covariance_for_each_arm():
    data = simulate(3, (60, 180), (1, 2, 3, 4), (0, 0.1, 0.1, 0.1), by_arm=(1.5, 4 / 6))
    options = {**SIMULATED, "gamma": False, "strategies": ["JR"]}
    common = quietly(trial, "y ~ base*visit + arm*visit", data, **options)
    (note,) = common.notes
    assert (note.code, note.advises) == ("unequal-variances", ("covariance",))
    own = trial("y ~ base*visit + arm*visit", data, **options, covariance="by_arm")
    errors = own.tidy().set_index("analysis").std_error
    assert errors["primary"] == pytest.approx(errors["MAR"], 0.05)
    assert common.tidy().std_error[0] < 0.8 * errors["primary"]


def test_rubins_rules_on_request():
    found = btheb(method="bayes", m=50, rng=3, strategies=["JR"])
    own = refmi(MODEL, BTHEB, **ARMS, method="bayes", m=50, rng=3).tidy().iloc[-3]
    np.testing.assert_allclose(
        found.tidy().loc[1, NUMBERS].astype(float), own[NUMBERS].astype(float)
    )
    assert found.seed == 3
    assert "Rubin" in methods(found)


def test_the_methods_say_when_copy_reference_fills_earlier_gaps(result):
    gap = (BTHEB.month == 2) & BTHEB.id.isin(BTHEB.query("month == 3").dropna().id[::2])
    data = BTHEB.assign(bdi=BTHEB.bdi.mask(gap))
    mar, copied = (refmi(MODEL, data, **ARMS, strategy=name) for name in ("MAR", "CR"))
    assert not np.allclose(*(r.tidy().query("visit == 2").estimate for r in (mar, copied)))
    assert ["applies to gaps" in methods(r) for r in (copied, mar, result)] == [True, False, False]


def test_the_methods_name_terms_and_not_their_columns():
    said = methods(btheb(formula=f"{MODEL} + factor(length)", gamma=True))
    assert "month, treatment, factor(length), bdi_pre:month" in said
    assert "on treatment, month, bdi_pre, factor(length)," in said
    assert ">6m" not in said


@pytest.mark.parametrize(
    "options", [{"visit": [3, 4]}, {"method": "conditional_mean", "covariance": "by_arm"}]
)
def test_the_jackknife_from_cross_products_is_the_plain_one(options, monkeypatch):
    from isnipy.methods.refmi.cross_products import CrossProducts

    data, found = BTHEB.assign(bdi=BTHEB.bdi.mask(BTHEB.index % 17 == 1)), []
    data["month"] = data.month.rank(method="dense").astype(int)
    for use_sums in (True, False):
        monkeypatch.setattr(CrossProducts, "are_cheaper", lambda *_, use=use_sums: use)
        found.append(btheb(data, **options))
    assert_same(*found, 1e-9)
