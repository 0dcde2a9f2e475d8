"""Bad input names its cause, and ordinary variations change nothing."""

import numpy as np
import pandas as pd
import polars
import pytest
import statsmodels.formula.api as smf

from isnipy import ConvergenceError, InputError, IsnipyWarning
from isnipy.methods.refmi import gibbs, reml
from tests.design.expect import noted
from tests.methods.refmi.cases import BTHEB, FORMULA, assert_same, btheb, simulated, trial


def changed(rows, **values):
    data = BTHEB.astype({"bdi_pre": float})
    data.loc[data.eval(rows), list(values)] = list(values.values())
    return data


ONE_SITE = BTHEB.assign(site=np.where(BTHEB.id == 2, "B", "A"))
APART = changed("(month == 5 and id % 2 == 0) or (month == 8 and id % 2 == 1)", bdi=np.nan)
LAST_OF_BTHEB = "month == 8 and treatment == 'BtheB' and id != 2"
ONE_LEFT = changed(LAST_OF_BTHEB, bdi=np.nan)
BARELY = APART.assign(bdi=APART.bdi.mask(APART.id == 2, BTHEB.bdi))
VARYING = BTHEB.assign(dose=(BTHEB.id * BTHEB.month % 7).mask(BTHEB.eval("id == 1 & month == 8")))
EVERYONE = {"id": range(1, 101), "month": [8] * 100}
BAD = [
    ({"data": VARYING, "formula": f"{FORMULA} + dose"}, r"dose is missing.*id 1\b.* 8"),
    ({"data": changed("id == 7", bdi_pre=np.inf)}, r"infinite.*\(id 7\)"),
    ({"data": changed("id == 7", bdi=np.inf)}, r"bdi is infinite.*\(id 7 at month 2"),
    ({"data": changed("id == 1 and month == 8", treatment="BtheB")}, r"varies within.*\(id 1\)"),
    ({"data": changed("id == 1", treatment=np.nan)}, r"treatment, is missing.*\(id 1\)"),
    ({"data": pd.concat([BTHEB, BTHEB[:1]])}, "one row.* id 1 at time 2"),
    ({"data": BTHEB.assign(month=BTHEB.month + BTHEB.id / 200 * BTHEB.month)}, "planned visit"),
    ({"data": changed("month == 2", bdi=0)}, "no variation.* month 2"),
    ({"data": BTHEB.assign(bdi=BTHEB.bdi.mask(BTHEB.month == 2, BTHEB.bdi_pre))}, "no variation"),
    ({"data": changed("month == 8 and treatment == 'TAU'", bdi=np.nan)}, "none for TAU at month 8"),
    ({"data": APART}, "No subject.* month 5 and month 8"),
    ({"data": BARELY}, r"\(id 2\).* month 5 and month 8"),
    ({"data": ONE_LEFT}, r"jackknife.*\(id 2\) a coefficient"),
    ({"formula": "bdi ~ bdi_pre*month"}, "does not .* the arm, treatment"),
    ({"formula": "bdi ~ treatment*month | drug"}, r"no '\|'"),
    ({"formula": "drug ~ treatment*month"}, "must be numeric"),
    ({"formula": f"{FORMULA} + offset(bdi_pre)"}, "cannot be used in an imp"),
    ({"formula": "bdi ~ scale(treatment == 'TAU')*month"}, "no fixed value"),
    ({"formula": f"{FORMULA} + drug", "subset": "drug == 'No'"}, "drug has one level"),
    ({"covariates": "bdi_pre + I(2*bdi_pre)"}, "analysis at month 2.*aliased"),
    ({"covariates": "bdi_pre*month"}, "leave month out"),
    ({"delta": {"TAU": pd.Series([1, 2, 3, 4], [8, 5, 3, 2])}}, "a Series for TAU"),
    ({"covariates": "bdi"}, "also a predictor"),
    ({"covariates": ["bdi_pre"]}, "one-sided formula"),
    ({"subset": "treatment == 'TAU'"}, "only the arm 'TAU'"),
    ({"arm": "treatmnt"}, "Did you mean 'treatment'"),
    ({"arm": "month"}, "three different columns"),
    ({"id": BTHEB.id}, "id= must be.* column"),
    ({"reference": "tau"}, "Did you mean 'TAU'"),
    ({"reference": ["TAU"]}, "takes one of"),
    ({"strategy": "LOCF"}, "Did you mean 'LMCF'"),
    ({"strategy": ["JR", "J2R"]}, "different names"),
    ({"strategy": []}, "different names"),
    ({"strategy": "LMCF"}, r"LMCF.*\(id 91, 97, 100\)"),
    ({"delta": 2}, "Name the arms"),
    ({"delta": {"Btb": 2}}, "Did you mean 'BtheB'"),
    ({"delta": {"BtheB": [1, 2]}}, "2 values for BtheB.*2, 3, 5, 8"),
    ({"delta": {"BtheB": np.nan}}, "finite number"),
    ({"events": {"id": [1, 1], "month": [3, 5]}}, r"\(id 1\) more than once"),
    ({"events": {"id": [1, 200], "month": [3, 5]}}, r"\(id 200\) not in the data"),
    ({"events": {"id": [1, 2], "month": [3, 4]}}, r"month 4 for 1 subject \(id 2\)"),
    ({"events": {"id": [1, 2], "month": [3, None]}}, r"for 1 subject \(id 2\)"),
    ({"events": {"id": [1], "month": [3], "strategy": ["CRR"]}}, "id 1 the unknown strategy 'CRR'"),
    ({"events": {"id": [1], "visit": [3]}}, "id and month.* 'id', 'visit'"),
    ({"events": "events.csv"}, "events= takes a table"),
    ({"events": EVERYONE}, "none for TAU at month 8.*fitted only under MAR"),
    ({"analysis": len}, 'analysis= needs method="bayes"'),
    ({"analysis": len, "method": "bayes", "m": 2}, "statsmodels result"),
    ({"analysis": len, "method": "bayes", "covariates": "drug"}, "analysis= replaces"),
    ({"m": 50}, 'm= needs method="bayes"'),
    ({"m": 1, "method": "bayes"}, "from 2"),
    ({"covariance": "byarm"}, "Did you mean 'by_arm'"),
]


@pytest.mark.parametrize(("options", "message"), BAD, ids=[message for _, message in BAD])
@pytest.mark.filterwarnings("ignore:Only some levels of")
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        btheb(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "bdi ~ treatment + month"}, "no separate mean"),
        ({"data": BTHEB[BTHEB.groupby("id").bdi.transform("count") == 4]}, "No value of bdi"),
        ({"events": {"id": [1], "month": [5]}}, r"does not list 47 subjects \(id 3, 5,"),
        ({"events": BTHEB[:0]}, "does not list 48 subjects"),
        ({"formula": "I(1*(bdi > 10)) ~ treatment*month"}, "only two values"),
    ],
)
def test_warnings_are_given_and_kept(options, message):
    with pytest.warns(IsnipyWarning, match=message):
        result = btheb(**options)
    assert len(result.notes) == 1


def test_a_baseline_left_blank_at_one_visit_is_carried():
    with noted("values-carried", "bdi_pre"):
        assert_same(btheb(data=changed("id == 1 and month == 8", bdi_pre=np.nan)), btheb())


def test_a_site_with_one_subject_in_the_ancova_is_as_leaving_that_subject_out():
    found = btheb(data=ONE_SITE, covariates="bdi_pre + site").tidy().query("term == 'BtheB - TAU'")
    with noted("conditional-means"):
        rest = btheb().completed()[0].query("id != 2")
    fits = (
        smf.ols("bdi ~ bdi_pre + I(1 * (treatment == 'BtheB'))", own).fit()
        for _, own in rest.groupby("month")
    )
    np.testing.assert_allclose(found.estimate, [fit.params.iloc[-1] for fit in fits])
    assert (found.std_error > 0).all()
    assert (btheb(data=ONE_SITE, formula=f"{FORMULA} + site").tidy().std_error > 0).all()


def test_a_likelihood_without_a_maximum_is_an_error():
    data = trial(0, gaps=0)
    data.loc[data.week == 3, "y"] = 2 * data.y[data.week == 2].to_numpy()
    with pytest.raises(ConvergenceError, match="imputation model did not converge"):
        simulated(data)


def test_so_is_a_refit_without_one():
    data = trial(0, gaps=0)
    data.loc[data.week == 3, "y"] = 2 * data.y[data.week == 2].to_numpy() + 5 * (np.arange(60) == 4)
    with pytest.raises(ConvergenceError, match=r"\(id 4\).* not converge"):
        simulated(data)


def test_no_replicate_is_skipped_and_no_chain_cut_short(monkeypatch):
    monkeypatch.setattr(reml, "_MOST_ROUNDS", 2)
    monkeypatch.setattr(gibbs, "_MOST_SWEEPS", 5)
    with pytest.raises(ConvergenceError, match="without any one of 97 subjects"):
        btheb()
    with pytest.raises(ConvergenceError, match="sweeps; the limit is 5"):
        btheb(method="bayes")


def test_other_kinds_of_frame_and_label():
    expected, before = btheb(), BTHEB.copy()
    text = BTHEB.astype({"treatment": str, "drug": str, "length": str})
    for data in (text.convert_dtypes(), polars.from_pandas(text), text.set_axis([0] * 400)):
        assert_same(btheb(data=data), expected)
    coded = BTHEB.assign(treatment=np.where(BTHEB.treatment == "TAU", 10, 2))
    assert_same(btheb(data=coded, reference=10.0, strategy="j2r"), expected)
    ordered = BTHEB.assign(month=pd.Categorical(BTHEB.month, [0, 2, 3, 5, 8], ordered=True))
    assert_same(btheb(data=ordered), expected)
    pd.testing.assert_frame_equal(BTHEB, before)


def test_names_from_a_file_match_in_any_case():
    data = BTHEB.rename(columns=str.upper)
    data.attrs["isnipy.match_case"] = False
    result = btheb(data=data, method="bayes", m=2, rng=0)
    assert_same(result, btheb(method="bayes", m=2, rng=0))
    assert result.completed()[0].BDI.notna().all()


def test_the_default_events_as_a_table():
    events = BTHEB[BTHEB.bdi.isna()].groupby("id").month.min().reset_index()
    assert_same(btheb(events=events), btheb())
    assert_same(btheb(events=events.assign(Strategy="cr")), btheb(strategy="CR"))
    assert_same(btheb(events=events, subset="id > 9"), btheb(data=BTHEB[BTHEB.id > 9]))


def test_a_subject_with_no_outcome_stays_and_one_outside_the_subset_is_named():
    assert "100 subjects at 4 visits" in str(btheb(subset="month == 2 | !is.na(bdi)"))
    with noted("subjects-left-out"):
        printed = " ".join(str(btheb(subset="!is.na(bdi)")).split())
    assert "3 subjects (id 91, 97, 100)" in printed


def test_an_outcome_that_is_an_expression_gets_a_column():
    options = {"method": "bayes", "m": 2, "rng": 0}
    data = BTHEB.query("month == 2 or bdi == bdi")
    change = btheb("I(bdi - bdi_pre) ~ bdi_pre*month + treatment*month", data, **options)
    frame = change.completed()[1]
    np.testing.assert_allclose(
        frame["I(bdi - bdi_pre)"] + frame.bdi_pre, btheb(**options).completed()[1].bdi, atol=1e-6
    )
    assert frame.bdi.isna().sum() == 120


def test_too_many_visits():
    with pytest.raises(InputError, match="Too many visits: 31"):
        simulated(trial(0, visits=31))
