"""Every part of a trial runs on the same subjects, and no column misleads the imputations."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isnipy
from isnipy import InputError, refmi, trial
from isnipy.design.analysis_set import read_analysis_set
from isnipy.design.covariates import Covariates
from isnipy.design.made_from_arm import refuse_columns_made_from_arm
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from tests.trials.cases import ARMS, BTHEB, MODEL, assert_same, btheb, codes, quietly

TREATED = 1 * (BTHEB.treatment == "BtheB")
LACKING = BTHEB.assign(bdi_pre=BTHEB.bdi_pre.mask(BTHEB.id.isin([1, 3, 60])))


def test_subjects_without_a_baseline_leave_every_analysis():
    found = btheb(LACKING, gamma=True)
    (note,) = found.notes
    assert (note.code, note.advises) == ("subjects-left-out", ("missing_covariates",))
    assert "id 1, 3, 60" in note
    wanted = btheb(LACKING.dropna(subset="bdi_pre"), gamma=True)
    assert_same(found, wanted)
    pd.testing.assert_frame_equal(found.tipping_point(), wanted.tipping_point())
    text = " ".join(str(found.summary()).split())
    in_table = sum(map(int, re.findall(r"treatment (?:TAU|BtheB) (\d+) ", text)))
    assert in_table == 97
    assert ("97 subjects at" in text, "100 subjects in all" in text) == (True, True)


def test_the_mean_or_the_commonest_level_fills_in():
    data = LACKING.assign(drug=LACKING.drug.mask(LACKING.id == 8))
    found = btheb(data, f"{MODEL} + drug", missing_covariates="mean")
    assert codes(found) == ["covariates-filled"]
    first = data.query("month == 2")
    filled = data.fillna({"bdi_pre": first.bdi_pre.mean(), "drug": first.drug.mode()[0]})
    assert_same(found, btheb(filled, f"{MODEL} + drug"))


def test_no_verdict_where_the_missing_outcomes_leave_with_the_baseline():
    left = BTHEB.groupby("id").bdi.transform("count") < 3
    found = btheb(BTHEB.assign(bdi_pre=BTHEB.bdi_pre.mask(left)))
    assert codes(found) == ["missing-outcomes-dropped"]
    assert "cannot be judged" in found.interpret()
    assert "cannot be judged" in " ".join(str(found.summary()).split())


def with_sites(**small):
    site = np.where(BTHEB.id % 2, "North", "South")
    for name, ids in small.items():
        site = np.where(BTHEB.id.isin(ids), name, site)
    return BTHEB.assign(site=site)


@pytest.mark.parametrize(
    "small", [{"Alone": [7]}, {"Zed": [7], "Pair": [2, 91]}, {"Absent": [91, 97]}], ids=str
)
def test_the_jackknife_with_small_sites_is_that_of_plain_refits(small):
    """Subjects 91 and 97 have no outcome at all."""
    data = with_sites(**small).query("id <= 22 or id in (91, 97)").query("month <= 3")
    formula, term = "bdi ~ bdi_pre + site + treatment*month", "term == 'BtheB - TAU' and visit == 3"

    def jump(frame):
        return quietly(refmi, formula, frame, **ARMS).tidy().query(term)

    refits = np.array([jump(data[data.id != i]).estimate.item() for i in data.id.unique()])
    assert jump(data).std_error.item() == pytest.approx(
        refits.std() * np.sqrt(len(refits) - 1), 1e-5
    )


@pytest.mark.parametrize("name", ["Absent", "Zero"])
def test_a_site_without_outcomes_keeps_its_subjects(name):
    formula = f"{MODEL} + site"
    found = btheb(with_sites(**{name: [91, 97]}), formula, gamma=True)
    assert set(codes(found)) == {"level-unobserved"}
    assert len(found.delta._study.plan.layout.y) == 100
    without = btheb(with_sites().query("id not in (91, 97)"), formula)
    np.testing.assert_allclose(found.tidy().estimate[0], without.tidy().estimate[0])
    assert found.tipping_point().gamma.notna().any()


def test_a_subject_whom_the_comparison_needs_still_stops_the_jackknife():
    last = BTHEB.query("month == 8 and treatment == 'BtheB'").dropna().index[1:]
    data = BTHEB.assign(bdi=BTHEB.bdi.mask(BTHEB.index.isin(last)))
    with pytest.raises(InputError, match=r"jackknife.*id 2\b"):
        refmi(MODEL, data, **ARMS)


@pytest.mark.parametrize("function", [trial, refmi])
def test_a_covariate_that_changes_in_one_subject_names_them(function):
    data = with_sites().dropna(subset="bdi")
    data.loc[(data.id == 7) & (data.month == 8), "site"] = "South"
    with pytest.raises(InputError, match=r"site changes.*id 7\)"):
        function(f"{MODEL} + site", data, **ARMS)


@pytest.mark.parametrize("function", [trial, refmi])
@pytest.mark.parametrize("index", [None, "id", "month"])
def test_messages_name_the_subject_whatever_the_index(function, index):
    data = BTHEB.sort_values(["month", "id"]).reset_index(drop=True).eval("bdi = bdi + 1")
    data.loc[(data.id == 21) & (data.month == 3), "bdi"] = 0
    data = data if index is None else data.set_index(index, drop=False)
    with pytest.raises(InputError, match=r"\(id 21 at month 3\)"):
        function("log(bdi) ~ treatment*month", data, **ARMS)


def test_rows_under_a_repeated_index_are_named_by_position():
    data = BTHEB.assign(bdi_pre=BTHEB.bdi_pre.mask(BTHEB.index == 5)).set_index("month")
    with pytest.warns(isnipy.IsnipyWarning, match=r"position 5\b"):
        isnipy.isniglm("bdi ~ bdi_pre", data=data)


MADE = {
    "arm by visit": TREATED * (BTHEB.month == 8),
    "dose": TREATED * BTHEB.month,
    "baseline by arm": TREATED * BTHEB.bdi_pre,
    "centred coding": (TREATED - 0.5) * (BTHEB.bdi_pre - 20),
    "codes 1 and 2": (TREATED + 1) * BTHEB.bdi_pre,
    "square by arm": TREATED * BTHEB.bdi_pre**2,
    "factor by arm": TREATED * (BTHEB.drug == "Yes"),
    "signed factor": (2 * TREATED - 1) * np.where(BTHEB.drug == "Yes", 1, -1),
    "groups": BTHEB.treatment.astype(str) + BTHEB.drug.astype(str),
}


@pytest.mark.parametrize("function", [trial, refmi])
@pytest.mark.parametrize("name", MADE)
def test_a_column_made_from_the_arm_is_refused_by_name(function, name):
    formula = "bdi ~ bdi_pre + drug + month + treatment + made"
    with pytest.raises(InputError, match=r"made\b.*(determined by the arm|aliased)"):
        quietly(function, formula, BTHEB.assign(made=MADE[name]), **ARMS)


def test_under_mar_nobody_changes_arms_so_such_dummies_are_right():
    dummies = {f"tx{month}": TREATED * (BTHEB.month == month) for month in (3, 5, 8)}
    by_hand = "bdi ~ bdi_pre + month + treatment + tx3 + tx5 + tx8"
    found = refmi(by_hand, BTHEB.assign(**dummies), **ARMS, strategy="MAR")
    assert_same(
        found, refmi("bdi ~ bdi_pre + treatment*month", BTHEB, **ARMS, strategy="MAR"), 1e-5
    )


@given(st.integers(0, 10_000), st.integers(10, 60), st.integers(2, 4))
def test_baseline_values_are_not_taken_for_such_columns(seed, size, arms):
    rng = np.random.default_rng(seed)
    base = rng.integers(10, 30, size)
    columns = {
        "id": np.arange(size),
        "arm": rng.permutation(np.arange(size) % arms),
        "base": base,
        "severe": 1 * (base > 20),
        "rare": 1 * (rng.random(size) < 0.1),
        "site": rng.choice(list("ABCDEFGH"), size),
    }
    data = pd.DataFrame(columns).merge(pd.DataFrame({"visit": [1, 2]}), how="cross")
    source = Source(data.assign(y=rng.normal(size=len(data))))
    formula = parse_formula("y ~ base + severe + rare + site + arm*visit")
    subjects = read_analysis_set(source, formula, "id", "visit", "arm", 0, None)
    covariates = Covariates.of(source, subjects, formula)
    assert covariates.baseline == ["base", "severe", "rare", "site"]
    refuse_columns_made_from_arm(covariates, covariates.columns)
