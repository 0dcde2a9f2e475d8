"""One call from a trial's export to its sensitivity section. Every sentence must be true."""

import re

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy import ConvergenceError, InputError, IsnipyWarning, isnimgm, refmi, trial
from isnipy.datasets import load
from tests.resources import outside_file, read_csv

MODEL = "bdi ~ bdi_pre*month + treatment*month"
ARMS = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
BTHEB = load("btheb")


@pytest.fixture(scope="module")
def result():
    return trial(MODEL, BTHEB, **ARMS)


def sentences(result):
    return re.split(r"(?<=\.) (?=[A-Z])", result.interpret().partition(" Caution:")[0])


def test_the_antidepressant_export():
    """The primary figures are mmrm's, and those of JR rbmi's."""
    export = read_csv("antidepressant").dropna(subset="change")
    columns = {"id": "patient", "time": "week", "arm": "therapy", "reference": "PLACEBO"}
    found = trial("change ~ basval*week + therapy*week", export, **columns)
    rows = found.tidy().set_index("analysis")
    assert (set(rows.term), set(rows.visit)) == ({"DRUG - PLACEBO"}, {6})
    np.testing.assert_allclose(rows.estimate[["primary", "JR"]], [-2.802, -2.126], atol=1e-3)
    assert rows.std_error["JR"] == pytest.approx(1.123, abs=1e-3)
    assert (
        "below 0 under copy reference and copy increments in reference, but includes 0 under jump"
        in found.interpret()
    )


def test_it_is_the_public_functions(result):
    fit = isnimgm(
        "bdi ~ bdi_pre*factor(month) + treatment*factor(month) | treatment + bdi_pre + yp_",
        BTHEB,
        "UN",
        "id",
        heteroscedastic=True,
        reml=True,
        df="kenward-roger",
        by="treatment",
    )
    last = fit.emmeans("treatment", at={"month": 8}).differences
    imputed = refmi(MODEL, BTHEB, **ARMS, strategy=["JR", "CR", "CIR"], method="anchored").tidy()
    wanted = pd.concat([last.tidy(), imputed.query("visit == 8 and term == 'BtheB - TAU'")])
    assert list(result.tidy()) == ["analysis", "term", "visit", *NUMBERS]
    np.testing.assert_allclose(result.tidy()[NUMBERS], wanted[NUMBERS])
    points = result.tipping_point()
    np.testing.assert_allclose(
        points.query("parameter == 'gamma'").gamma, last.tipping_point(exact=True).gamma, 1e-3
    )
    assert set(points.query("parameter == 'delta'").along) == {"TAU", "BtheB"}


@pytest.mark.parametrize(
    ("sign", "null", "now", "then"),
    [
        (1, 0, "includes 0", "would lie below 0"),
        (-1, 0, "includes 0", "would lie above 0"),
        (1, 4, "lies below 4", "would include 4"),
        (-1, -4, "lies above -4", "would include -4"),
    ],
)
def test_the_finding_says_what_a_new_analysis_finds(sign, null, now, then):
    data = BTHEB.assign(bdi=sign * BTHEB.bdi)
    found = trial(MODEL, data, **ARMS, null=null)
    effect, strategies, delta, gamma = sentences(found)
    assert effect.endswith(f"so the interval {now}.")
    assert ("p = " in effect) == (null == 0)
    assert f"still {now} under jump to reference, copy reference and" in strategies
    assert then in delta
    assert then in gamma

    def shifts(sentence):
        parts = re.findall(r"([\d.]+) (higher|lower) in (\w+)", sentence)
        return {arm: float(x) * (1 if way == "higher" else -1) for x, way, arm in parts}

    def holds_null(row):
        return bool(row.conf_low < null < row.conf_high)

    start, per_gamma = holds_null(found.tidy().iloc[0]), found.primary._sweep().parameter.shifts
    for share, changed in ((0.95, False), (1.05, True)):
        for arm, x in shifts(delta).items():
            rows = refmi(MODEL, data, **ARMS, strategy="MAR", delta={arm: share * x}).tidy()
            assert (holds_null(rows.iloc[-3]) != start) == changed
        point = {
            arm: share * shifts(gamma)[arm] / v
            for arm, v in zip(("TAU", "BtheB"), per_gamma, strict=True)
        }
        assert (holds_null(found.primary.profile(point).tidy().iloc[0]) != start) == changed


def test_no_tipping_point_in_range():
    found = trial(MODEL, BTHEB, **ARMS, null=500)
    assert found.tipping_point().note.eq("none in range").all()
    _, _, delta, gamma = sentences(found)
    assert delta.startswith("No shift of either arm's values missing after dropout, by up to 110")
    assert "still lies below 500 at every point of the map" in gamma


def test_imputation_that_starts_on_the_other_side(result):
    limits = result.tidy().conf_high[0], result.delta.tidy().conf_high.iloc[-3]
    found = trial(MODEL, BTHEB, **ARMS, null=np.mean(limits))
    assert sentences(found)[2].endswith("before any value is shifted.")


def test_nothing_missing(tmp_path):
    data = BTHEB.groupby("id").filter(lambda own: own.bdi.notna().all())
    with pytest.warns(IsnipyWarning, match="No value of bdi is missing"):
        found = trial(MODEL, data, **ARMS)
    assert sentences(found)[1:] == ["No value of bdi is missing, so no assumption can matter."]
    assert (list(found.tidy().analysis), len(found.tipping_point())) == (["primary"], 0)
    assert isnipy.report(found, path=tmp_path / "r.html").exists()


def test_a_part_that_cannot_run_is_listed_and_the_rest_reported():
    with pytest.warns(IsnipyWarning) as said:
        found = trial(MODEL, BTHEB.assign(bdi_pre=BTHEB.bdi_pre.mask(BTHEB.id == 3)), **ARMS)
    assert [str(warning.message) for warning in said] == list(found.notes)
    assert "Not run: reference-based imputation. bdi_pre is missing for 1 subject" in found.notes[1]
    assert found.reference_based is None
    assert set(found.tipping_point().parameter) == {"gamma"}
    with pytest.raises(InputError, match="That map was not run"):
        found.plot(kind="delta")


def test_three_arms_with_the_reference_in_the_middle():
    options = {"id": "cow", "time": "week", "arm": "diet", "reference": "barley+lupins"}
    milk = load("milk").query("week in (1, 10, 16, 19)")
    found = trial("protein ~ diet*week", milk, **options, visit=16, level=0.9)
    primary = found.tidy().query("analysis == 'primary'")
    assert list(primary.term) == ["barley - barley+lupins", "lupins - barley+lupins"]
    imputed = found.delta.tidy().query("visit == 16").estimate.iloc[:2]
    np.testing.assert_allclose(primary.estimate, imputed, atol=1e-6)
    assert len(sentences(found)) == 5
    assert "90% CI" in found.interpret("lupins - barley+lupins")
    assert "for lupins" in found.plot(kind="map", term="lupins - barley+lupins").get_ylabel()


def test_the_forms_of_an_export(result):
    """Enrolment values written once, a baseline row, named visits and no row for a missed one."""
    baseline = BTHEB[BTHEB.month == 2].assign(month=0, bdi=np.nan)
    later = BTHEB.dropna().assign(treatment=None, bdi_pre=np.nan)
    export = pd.concat([baseline.astype({"treatment": object}), later], ignore_index=True)
    export["visit"] = np.where(export.month > 0, "Month " + export.month.astype(str), "Baseline")
    with pytest.warns(IsnipyWarning) as said:
        found = trial(MODEL.replace("month", "visit"), export, **ARMS | {"time": "visit"})
    assert [str(w.message)[:22] for w in said] == [
        "Carried treatment, bdi",
        "Nobody has a value of ",
    ]
    np.testing.assert_allclose(found.tidy()[NUMBERS], result.tidy()[NUMBERS], 1e-6)


def test_a_visit_by_another_name_is_held_at_the_visit(result):
    found = trial(
        "bdi ~ (bdi_pre + treatment)*label",
        BTHEB.assign(label="M" + BTHEB.month.astype(str)),
        **ARMS,
    )
    np.testing.assert_allclose(found.tidy()[NUMBERS], result.tidy()[NUMBERS], 1e-6)


def test_values_carried_forward_in_the_cdisc_file():
    data = isnipy.read_data(outside_file("formats/adqscibc.xpt"))
    columns = {"id": "USUBJID", "time": "AVISIT", "arm": "TRTP", "reference": "Placebo"}
    chosen = "ANL01FL %in% 'Y' & TRTPN < 60"
    with pytest.warns(IsnipyWarning, match=r"DTYPE is 'LOCF'.*subset=.is.na\(DTYPE\)"):
        trial("AVAL ~ TRTP*AVISIT", data, **columns, subset=chosen)
    found = trial("AVAL ~ TRTP*AVISIT", data, **columns, subset=f"{chosen} & is.na(DTYPE)")
    assert (found.notes, set(found.tidy().visit)) == ((), {"Week 24"})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("bdi ~ month", {}, r"Add treatment\*month"),
        (MODEL, {"reference": "tau"}, "Did you mean 'TAU'"),
        (MODEL, {"visit": 7}, "visit= names 7"),
        (MODEL, {"arm": "month"}, "three different columns"),
        (MODEL, {"subset": "month != 3 | id < 6"}, "visit 3, which looks unscheduled"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(InputError, match=message):
        trial(formula, BTHEB, **ARMS | options)


def test_an_unstructured_fit_that_fails_is_not_replaced():
    data = BTHEB.copy()  # the last visit repeats the one before, so no UN covariance has full rank
    data["bdi"] = data.bdi.mask(data.month == 8, data.bdi.shift() + 1)
    with pytest.raises(ConvergenceError, match=r"cortype='UN'.*nothing was put.*AR1"):
        trial(MODEL, data, **ARMS)
    with pytest.warns(IsnipyWarning, match="Not run"):
        assert "with CS correlation" in str(trial(MODEL, data, **ARMS, cortype="CS"))


def test_a_covariate_that_moves_with_time_is_held_at_the_visits_own_mean():
    data = BTHEB.assign(day=30 * BTHEB.month + BTHEB.id % 7)
    with pytest.warns(IsnipyWarning, match="no separate mean"):
        found = trial("bdi ~ bdi_pre + treatment*day", data, **ARMS)
    coef, day = found.fit.coef, data.query("month == 8").day.mean()
    own = coef["treatmentBtheB"] + day * coef["treatmentBtheB:day"]
    assert found.tidy().estimate[0] == pytest.approx(own)


def test_another_coding_of_the_arm_is_not_averaged_over():
    data = BTHEB.assign(dose=(BTHEB.treatment == "BtheB") * BTHEB.month)
    with pytest.raises(InputError, match="dose goes with the arm"):
        trial("bdi ~ month + treatment + dose", data, **ARMS)


def test_a_factor_that_changes_the_effect_is_said_to_be_averaged_in_two_ways():
    with pytest.warns(IsnipyWarning, match="interacts with drug.*equally"):
        trial(f"{MODEL} + treatment*drug", BTHEB, **ARMS)


def test_strategies_in_events_are_owned_up_to_and_leave_the_shifts_at_mar(result):
    left = BTHEB[BTHEB.bdi.isna()].groupby("id").month.min()
    events = {"id": left.index, "month": left.to_numpy(), "strategy": ["JR"] * len(left)}
    found = trial(MODEL, BTHEB, **ARMS, events=events)
    assert "the strategy shown applies to no subject" in sentences(found)[1]
    np.testing.assert_allclose(found.delta.tidy().estimate, result.delta.tidy().estimate)


def test_the_methods_say_when_copy_reference_fills_earlier_gaps(result):
    gap = (BTHEB.month == 2) & BTHEB.id.isin(BTHEB.query("month == 3").dropna().id[::2])
    data = BTHEB.assign(bdi=BTHEB.bdi.mask(gap))
    mar, copied = (refmi(MODEL, data, **ARMS, strategy=name) for name in ("MAR", "CR"))
    assert not np.allclose(*(r.tidy().query("visit == 2").estimate for r in (mar, copied)))
    said = ["also applies to gaps" in r._facts().procedure for r in (copied, mar, result)]
    assert said == [True, False, False]


def test_the_methods_name_terms_and_not_their_columns():
    model = f"{MODEL} + factor(length)"
    said = trial(model, BTHEB, **ARMS)._facts().procedure
    assert "terms bdi_pre, month, treatment, factor(length), bdi_pre:month and" in said
    assert "depended on treatment, bdi_pre, factor(length), the last observed value" in said
    with pytest.warns(IsnipyWarning, match="treatment was added"):
        said = trial(f"{model} | factor(length)", BTHEB, **ARMS)._facts().procedure
    assert "depended on factor(length), the arm and the unseen value" in said
