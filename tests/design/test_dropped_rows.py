"""Rows that are left out must not take the missing values with them unnoticed."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import isnipy
from isnipy import InputError, datasets, isniglm, isniglmmbin, isnilmm, isnimgm, isnisurv
from isnipy.design.missing_values import MissingValues
from isnipy.design.panel import panel_design
from isnipy.design.regression import continuous_design
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from tests.design.expect import advised_subset, codes_of, noted, recorded
from tests.simulated_trials import assert_same_table, trial

SCHOOLS = datasets.load("schools").dropna(subset=["iq", "ses"])
AIR = datasets.load("airquality")
SURVEY = {"sampling_weights": "weight", "cluster": "psu", "strata": "stratum"}
VISITS = {"id": "id", "time": "time"}
HIDDEN = "missing-outcomes-dropped"


def hides_missing(fit):
    return fit._details.design.sample.hides_missing


def blank_when_missed(data, *columns):
    """The export of a trial whose rows for missed visits hold little but the id and the visit."""
    known = data.y.notna() | (data.time == 0)
    return data.assign(**{name: data[name].where(known) for name in columns})


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (partial(isnimgm, by="arm"), "I(y - base) ~ scale(base) + arm * time"),
        (isnimgm, "y ~ . - id"),
        (isnimgm, "y ~ time + offset(base) | arm"),
        (partial(isnilmm, random="~ 1"), "y ~ poly(base, 2) + arm | base + yp_"),
        (partial(isniglmmbin, random="~ 1"), "I(y > 5) ~ base + arm"),
    ],
)
def test_a_baseline_that_is_blank_at_missed_visits_is_carried(model, formula):
    data = trial()[["id", "time", "arm", "base", "y"]].assign(arm=lambda d: d.arm.astype(str))
    export = blank_when_missed(data, "base", "arm").sample(frac=1, random_state=0)
    before = export.copy()
    with noted("values-carried", rf"base \({export.base.isna().sum()} rows\)"):
        found = model(formula, export, **VISITS)
    assert_same_table(found, model(formula, data, **VISITS))
    assert not hides_missing(found)
    pd.testing.assert_frame_equal(export, before)


def test_a_baseline_is_found_outside_the_subset_and_within_its_own_endpoint():
    data, model = trial(), partial(isnimgm, "y ~ base", **VISITS)
    with noted("values-carried"):
        once = model(data.assign(base=data.base.where(data.time == 0)), subset="time > 0")
    assert_same_table(once, model(data, subset="time > 0"))
    other = data.assign(test="B", base=data.base + 1)
    both = pd.concat([blank_when_missed(data, "base").assign(test="A"), other])
    with noted("values-carried"):
        assert_same_table(model(both, subset="test == 'A'"), model(data))


@pytest.mark.parametrize(
    "term", ["is.na(x)", "ifelse(is.na(x), 0, x)", "I(x %in% 1)", "pmax(x, 0, na.rm = TRUE)"]
)
def test_a_blank_that_the_formula_gives_a_meaning_is_kept(term):
    data = trial().assign(x=lambda d: (d.id % 2 + 1.0).where(d.time >= d.id % 3))
    assert not isnimgm(f"y ~ {term}", data, **VISITS).notes


@pytest.mark.parametrize(
    "column",
    [
        lambda d: np.where(d.time == 0, np.nan, 1.0),  # a flag
        lambda d: d.base.where(d.time == 3),  # known only at the end
        lambda d: (d.base + d.time).where(d.time > 0),  # it changes
    ],
)
def test_what_is_no_attribute_of_the_subject_is_not_carried(column):
    _, codes = codes_of(lambda: isnimgm("y ~ time | x", trial().assign(x=column), **VISITS))
    assert "values-carried" not in codes


def test_the_subject_who_stops_a_column_from_being_carried_is_named():
    data = trial().assign(site=lambda d: d.id % 3.0)
    data.loc[(data.id == 7) & (data.time == 3), ["y", "site"]] = 9
    with pytest.raises(InputError, match=r"site .*\(id 7\)"):
        isnimgm("y ~ site", data.assign(site=data.site.where(data.y.notna())), **VISITS)


def test_carrying_can_be_switched_off():
    source = Source(blank_when_missed(trial(), "base"))
    with pytest.raises(InputError, match="base is missing"):
        panel_design(source, parse_formula("y ~ base"), **VISITS, carry=False)


def test_a_changing_predictor_that_is_blank_at_missed_visits():
    data = blank_when_missed(trial().eval("dose = base + time"), "dose")
    data.loc[data.y.isna().idxmax(), "dose"] = 0
    with recorded() as notes:
        fit = isnimgm("y ~ dose", data, **VISITS)
    assert [note.code for note in notes] == [HIDDEN]
    assert f"{data.dose.isna().sum()} of the {data.y.isna().sum()} rows" in notes[0]
    assert hides_missing(fit)


def test_rows_after_dropout_are_no_loss():
    data = isnipy.definemissingstatus(trial().eval("dose = base + time"), "id", "time", "y")
    with noted("rows-dropped"):
        fit = isnimgm("y ~ dose", data.assign(dose=data.dose.mask(data.gp_ == "D")), **VISITS)
    assert_same_table(fit, isnimgm("y ~ dose", data, **VISITS))
    assert not hides_missing(fit)


@pytest.mark.parametrize(
    "model",
    [
        partial(isniglm, data=SCHOOLS),
        partial(isnimgm, data=SCHOOLS.query("school < 30"), id="school", ordered=False),
    ],
)
def test_an_auxiliary_variable_does_not_cost_the_missing_outcomes(model):
    with pytest.warns(isnipy.IsnipyWarning, match="arithmetic"):
        fit = model("language ~ iq + ses | iq + ses + arithmetic")
    plain = model("language ~ iq + ses")
    assert_same_table(fit, plain)
    assert_allclose(fit.profile([0.05]).tidy().estimate, plain.profile([0.05]).tidy().estimate)
    assert not hides_missing(fit)


def test_an_auxiliary_variable_with_few_gaps_is_used():
    with noted("rows-dropped", "2 of the 37"):
        fit = isniglm("ozone ~ temp | temp + solar_r", data=AIR)
    assert_same_table(
        fit, isniglm("ozone ~ temp | temp + solar_r", data=AIR.dropna(subset="solar_r"))
    )
    for gaps in (AIR.ozone.isna(), AIR.index % 2 == 0):  # all the missing values, or half the rows
        data = AIR.assign(other=AIR.wind.mask(gaps))
        both, _ = codes_of(partial(isniglm, "ozone ~ temp | temp + other + solar_r", data=data))
        assert_same_table(both, fit)


def test_the_outcome_is_no_auxiliary_variable():
    with pytest.raises(InputError, match=r"log\(ozone\) is missing"):
        isniglm("ozone ~ temp | log(ozone)", data=AIR)


def test_a_predictor_that_takes_the_missing_outcomes_with_it():
    with noted(HIDDEN, "180 of the 187"):
        fit = isniglm("language ~ arithmetic", data=SCHOOLS)
    assert hides_missing(fit)
    with noted(HIDDEN, "180 of the 187"):
        design = continuous_design(
            Source(SCHOOLS), parse_formula("language ~ iq | arithmetic"), None, "nnmi"
        )
    assert design.sample.hides_missing


@pytest.mark.parametrize(("size", "gaps"), [(40, 0.1), (100, 0.3), (2000, 0.5)])
def test_gaps_that_are_unrelated_to_the_outcome_are_seldom_blamed(size, gaps):
    rng, rows = np.random.default_rng(size), np.arange(size)
    losses = [
        MissingValues(rng.random(size) < 0.2, "").loss(rows, rng.random(size) < gaps)
        for _ in range(500)
    ]
    assert np.mean([loss.hides_missing for loss in losses]) < 0.02


def test_a_table_of_counts_is_judged_by_its_frequencies():
    table = {"y": [1, 2, 3, 4, None, None], "x": [0, 1, 0, 1, 0, None]}
    with noted(HIDDEN):
        isniglm("y ~ x | 1", data=table, weights=[20, 20, 20, 20, 2, 30])
    with noted("rows-dropped"):
        isniglm("y ~ x | 1", data=table, weights=[20, 20, 20, 20, 30, 2])


@pytest.mark.parametrize("share", [1, 0.95, 0.5])
@pytest.mark.parametrize("options", [SURVEY, {"weights": "sign(weight)"}])
def test_nonrespondents_without_weight(share, options):
    data = datasets.load("nhanes")
    zero = data.high_cholesterol.isna() & (data.index % 20 < 20 * share)
    with noted(HIDDEN, f"no weight.* {zero.sum()} rows"):
        fit = isniglm(
            "high_cholesterol ~ female",
            "binomial",
            data.assign(weight=data.weight * ~zero),
            **options,
        )
    assert hides_missing(fit)


def test_zero_weights_in_proportion_are_only_counted():
    fit = isniglm("ozone ~ temp", data=AIR, weights="day %% 3")
    lost = (AIR.ozone.isna() & (AIR.day % 3 == 0)).sum()
    assert not fit.notes
    assert f"{lost} of the 37" in " ".join(str(fit.summary()).split())


def test_a_subset_that_is_unknown_where_the_outcome_is_missing():
    data = blank_when_missed(trial().eval("age = 50 + base"), "age")
    fit, codes = codes_of(lambda: isnimgm("y ~ time", data, subset="age > 49", **VISITS))
    assert HIDDEN in codes
    assert hides_missing(fit)
    data = trial().assign(age=lambda d: (50 + d.base).mask(d.id < 12))
    assert HIDDEN not in codes_of(lambda: isnimgm("y ~ time", data, subset="age > 51", **VISITS))[1]


def test_a_predictor_that_the_censored_lack():
    data = datasets.load("udca").eval("lost = (status == 0) & (time < cutoff)")
    data["bili"] = data.bili.mask(data.lost)
    with noted(HIDDEN, "all 24 rows"):
        fit = isnisurv("Surv(time, status) ~ trt + bili", data, informative="lost")
    assert hides_missing(fit)


@pytest.mark.parametrize("formula", ["ozone ~ wind + solar_r", "ozone ~ solar_r + log(gappy)"])
def test_the_advice_on_several_incomplete_variables_can_be_followed(formula):
    data = AIR.assign(gappy=AIR.wind.mask(AIR.index == 0))
    with pytest.raises(InputError, match="Only one variable") as caught:
        isnipy.covariate_bias(formula, data)
    result, _ = codes_of(
        lambda: isnipy.covariate_bias(formula, data, subset=advised_subset(caught.value))
    )
    assert "solar_r" in str(result.summary())


def test_no_subset_is_advised_that_would_hide_the_missing_values():
    with pytest.raises(InputError, match="180 of the 187") as caught:
        isnipy.ssa("language ~ arithmetic", SCHOOLS)
    assert "subset" not in str(caught.value)


def test_an_incomplete_covariate_is_not_sent_to_a_method_that_drops_it():
    with pytest.raises(InputError, match="binary outcome") as caught:
        isnipy.gmmdm("I(temp > 80) ~ wind + ozone", AIR)
    assert "isniglm" not in str(caught.value)
    with recorded() as notes:
        isniglm("I(temp > 80) ~ wind + ozone", "binomial", AIR)
    assert "37 rows" in {note.code: note for note in notes}["nothing-missing"]
