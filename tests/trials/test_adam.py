"""From ADSL and a BDS file to the estimand."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isnipy
from isnipy import InputError, complete_visits, find_events, from_adam
from isnipy.cli.main import main
from isnipy.datasets import load
from isnipy.trials import adam_trial
from tests.resources import REFERENCE, ROOT, outside_file
from tests.trials.cases import assert_same, codes, quietly

CASES = json.loads((REFERENCE / "estimands.json").read_text())
ADQS, ADSL = load("adqs"), load("adsl")
ITT = {"parameter": "DEPTOT", "population": "ITTFL == 'Y'"}
DATA = from_adam(ADQS, ADSL, **ITT)
KEYS = ("USUBJID", "AVISIT", "CHG")
STOPPED = {"reason": "DCTREAS", "stopped": "TRTEDY"}
EVENTS = find_events(DATA, *KEYS, **STOPPED)
MODEL = "CHG ~ BASE*AVISIT + TRT01P*AVISIT + REGION"
ROLES = {"id": "USUBJID", "time": "AVISIT", "arm": "TRT01P", "reference": "Placebo"}


def run(arguments, data=ADQS, subjects=ADSL):
    arguments = {**arguments, "subjects": subjects, "gamma": False}
    formula = arguments.pop("formula")
    frame, arguments = adam_trial.prepare(formula, data, arguments)
    return quietly(isnipy.trial, formula, frame, **arguments)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_stored_cases(case):
    result = run(case["args"])
    plan = result.delta._study.plan
    assert (len(plan.layout.y), plan.events.happened.sum()) == (case["n"], case["events"])
    table = result.tidy().set_index(["analysis", "term"])
    assert set(table.index.levels[0]) == set(case["analyses"])
    for label, wanted in case["analyses"].items():
        rows = table.loc[label].loc[case["terms"]]
        for name, numbers in wanted.items():
            np.testing.assert_allclose((rows[name] - numbers) / rows.std_error, 0, atol=1e-5)
    for point in case.get("points", ()):
        row = result.tipping_map(point["delta"], term=case["terms"][-1]).iloc[0]
        found, wanted = (row.estimate, row.std_error), (point["estimate"], point["std_error"])
        assert found == pytest.approx(wanted, abs=1e-5)


def test_sas_transport_copies_through_the_command(tmp_path, capsys):
    import pyreadstat

    labels = {"CHG": "Change from Baseline"}
    for name in ("adqs", "adsl"):
        frame = pd.read_csv(ROOT / "data" / f"{name}.csv")
        own = {key: label for key, label in labels.items() if key in frame}
        pyreadstat.write_xport(
            frame, tmp_path / f"{name}.xpt", column_labels=own, file_format_version=5
        )
    words = ["trial", MODEL, str(tmp_path / "adqs.xpt"), "--subjects", str(tmp_path / "adsl.xpt")]
    words += ["--parameter", "DEPTOT", "--population", "ITTFL == 'Y'", "--arm", "TRT01P"]
    words += ["--reference", "Placebo", "--reason", "DCTREAS", "--stopped", "TRTEDY", "--no-gamma"]
    words += ["--strategies", "By reason=adverse event:JR, LACK OF EFFICACY:CIR"]
    words += ["--strategies", "JR", "--strategies", "Retrieved=RD", "--format", "json"]
    assert main([*words, "--report", str(tmp_path / "r.html")]) == 0
    rows = pd.DataFrame(json.loads(capsys.readouterr().out))
    for label, wanted in next(c for c in CASES if c["name"] == "policy")["analyses"].items():
        np.testing.assert_allclose(rows[rows.analysis == label].estimate, wanted["estimate"], 1e-5)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Depression score", "Change from Baseline", "LOCF"))


def test_every_row_is_counted():
    import re

    steps = DATA.attrs["isnipy.steps"]
    first = [
        int(re.search(r"[\d,]+(?= rows?)", s)[0].replace(",", "")) for s in steps if " rows " in s
    ]
    assert first[0] - sum(first[1:-1]) + first[-1] == len(DATA) == 296 * 4
    assert list(DATA.TRT01P.cat.categories) == ["Placebo", "Low dose", "High dose"]
    assert DATA.groupby("USUBJID").size().eq(4).all()
    assert DATA.PARAMCD.eq("DEPTOT").all()
    assert DATA.attrs is not ADQS.attrs


def test_the_rows_are_those_of_pandas():
    own = ADQS[(ADQS.PARAMCD == "DEPTOT") & ADQS.USUBJID.isin(ADSL.USUBJID[ADSL.ITTFL == "Y"])]
    kept = own[(own.ANL01FL == "Y") & own.DTYPE.isna() & (own.AVISITN > 0)]
    columns = ["USUBJID", "AVISITN", "CHG", "BASE"]
    found, wanted = (
        x.dropna(subset="AVAL").sort_values(columns[:2])[columns] for x in (DATA, kept)
    )
    np.testing.assert_array_equal(found, wanted)
    only_baseline = DATA[~DATA.USUBJID.isin(kept.USUBJID) & DATA.USUBJID.isin(own.USUBJID)]
    assert only_baseline.BASE.notna().all()
    assert only_baseline[["AVAL", "CHG", "ADY", "ABLFL"]].isna().all().all()


@given(st.randoms(use_true_random=False))
def test_the_order_of_the_rows_does_not_matter(random):
    ids = random.sample(list(ADSL.USUBJID), 40)
    data, subjects = ADQS[ADQS.USUBJID.isin(ids)], ADSL[ADSL.USUBJID.isin(ids)]
    shuffled = (x.sample(frac=1, random_state=random.randrange(1000)) for x in (data, subjects))
    found, wanted = from_adam(*shuffled, **ITT), from_adam(data, subjects, **ITT)
    pd.testing.assert_frame_equal(found, wanted)


def test_another_trials_labels():
    visits = {"Baseline": "Day 1", "Week 2": "Cycle B", "Week 4": "Cycle A", "Week 12": "Close"}
    data = ADQS.assign(AVISIT=ADQS.AVISIT.astype(object).replace(visits), AVISITN=ADQS.AVISITN + 10)
    screening = data[data.AVISIT == "Day 1"].assign(AVISIT="Visit 0", AVISITN=1, ABLFL=None, CHG=3)
    data = pd.concat([screening, data.replace({"DTYPE": {"LOCF": "wocf", "LOV": "ENDPOINT"}})])
    found = from_adam(data.rename(columns=str.lower), ADSL.rename(columns=str.lower), **ITT)
    assert list(found.AVISIT.cat.categories) == ["Cycle B", "Cycle A", "Week 8", "Close"]
    np.testing.assert_array_equal(found.CHG, DATA.CHG)
    case = CASES[0]["args"]
    assert_same(run(case, data), run(case))


def test_a_subset_of_subjects_is_a_population_and_another_flag_replaces_the_first():
    women = from_adam(ADQS, ADSL, parameter="DEPTOT", subset="SEX == 'F' & AVISITN <= 8")
    assert (set(women.SEX), women.AVISITN.max()) == ({"F"}, 8)
    flagged = ADQS.assign(ANL02FL=ADQS.ANL01FL, ANL01FL=None)
    found = from_adam(flagged, ADSL, **ITT, subset="ANL02FL == 'Y'")
    np.testing.assert_array_equal(found.CHG, DATA.CHG)
    averaged = ADQS.assign(DTYPE=ADQS.DTYPE.astype(object).fillna("AVERAGE"))
    np.testing.assert_array_equal(from_adam(averaged, ADSL, **ITT).CHG, DATA.CHG)


def test_a_file_without_visits_gives_one_row_a_subject():
    times = pd.DataFrame({"USUBJID": ADSL.USUBJID[5:], "PARAMCD": "OS", "AVAL": 9.0, "CNSR": 0})
    found = from_adam(times, ADSL)
    assert list(found.USUBJID) == list(ADSL.USUBJID)
    assert (found.AVAL.isna().sum(), found.TRT01P.isna().sum()) == (5, 0)
    with pytest.raises(InputError, match=r"several rows.*id 106-006"):
        from_adam(pd.concat([times, times[:1]]), ADSL)


def test_the_cdisc_pilot():
    data = isnipy.read_data(outside_file("formats/adqscibc.xpt"))
    frame = from_adam(data, population="EFFFL == 'Y'")
    assert list(frame.AVISIT.cat.categories) == ["Week 8", "Week 16", "Week 24"]
    assert (frame.USUBJID.nunique(), len(frame)) == (234, 3 * 234)
    observed = data.query("EFFFL == 'Y' and ANL01FL == 'Y'").pipe(lambda x: x[x.DTYPE.isna()])
    assert (frame.AVAL.count(), frame.AVAL.sum()) == (len(observed), observed.AVAL.sum())


@pytest.mark.parametrize(
    ("data", "subjects", "options", "message"),
    [
        (ADQS, ADSL, {"parameter": None}, r"DEPTOT \(Depression score\), SEVERITY"),
        (ADQS, ADSL, {"parameter": "DEPTOTAL"}, "Did you mean 'DEPTOT'"),
        (ADQS, ADSL, {"population": "AGE > 200"}, "No subject has"),
        (ADQS, ADSL, {"population": "AGE"}, "not a condition"),
        (ADQS, ADSL[1:], {}, "id 101-001.*not in the table"),
        (ADQS, pd.concat([ADSL, ADSL[:1]]), {}, "several rows.*101-001"),
        (ADQS.assign(SEX="M"), ADSL, {}, "disagree on SEX.*101-001"),
        (ADQS.assign(DTYPE="MEDIAN"), ADSL, {}, "'MEDIAN'"),
        (ADQS.drop(columns="USUBJID"), ADSL, {}, "USUBJID"),
        (ADQS.drop(columns="ANL01FL"), ADSL, {}, "101-001"),
        (ADQS.assign(AVISITN=ADQS.AVISITN.replace(4, 2)), ADSL, {}, "several values of AVISIT"),
    ],
)
def test_bad_files(data, subjects, options, message):
    with pytest.raises(InputError, match=message):
        from_adam(data, subjects, **ITT | options)


def test_complete_visits_adds_subjects_without_rows():
    whole = load("btheb")
    table = whole.query("month == 2")[["id", "treatment", "drug", "length", "bdi_pre"]]
    attended = whole.dropna()[["id", "month", "bdi"]]
    found = complete_visits(attended, "id", "month", y="bdi", subjects=table)
    pd.testing.assert_frame_equal(found[list(whole)], whole, check_dtype=False)
    assert len(complete_visits(attended, "id", "month", y="bdi", subjects=list(table.id))) == 400


def small(**columns):
    """Visits at about days 10, 20 and 30. Subject b misses the last, and c the last two."""
    days = [9, 21, 30, 11, 18, np.nan, 10, np.nan, np.nan]
    rows = {"id": np.repeat(list("abc"), 3), "visit": [1, 2, 3] * 3, "ADY": days, "y": days}
    return pd.DataFrame(rows | {name: np.repeat(x, 3) for name, x in columns.items()})


@pytest.mark.parametrize(
    ("why", "last", "wanted"),
    [
        (["", "Completed", None], [5, 5, 5], [("b", 3, "-"), ("c", 2, "-")]),
        (["AE", "AE", "AE"], [20, 18, 19], [("a", 2, "AE"), ("b", 3, "AE"), ("c", 2, "AE")]),
        (["AE", "AE", "AE"], [30, 1, 20], [("b", 1, "AE"), ("c", 3, "AE")]),
    ],
)
def test_the_first_visit_affected(why, last, wanted):
    data = small(why=why, last=last)
    start = pd.to_datetime(np.repeat(["2024-01-01", "2024-03-05", "2023-12-20"], 3))
    dates = {
        k: start + pd.to_timedelta(data[c] - 1, "D") for k, c in (("ADT", "ADY"), ("end", "last"))
    }
    dated = data.assign(TRTSDT=start, **dates).drop(columns="ADY")
    for frame, stopped in ((data, "last"), (data.dropna(subset="y"), "last"), (dated, "end")):
        events = find_events(frame, "id", "visit", "y", reason="why", stopped=stopped)
        assert list(events.fillna("-").itertuples(index=False, name=None)) == wanted


def test_events_that_cannot_be_timed():
    keys = ("id", "visit", "y")
    with pytest.warns(isnipy.IsnipyWarning, match=r"id b\)") as caught:
        find_events(small(why=["AE"] * 3, last=[5, np.nan, 5]), *keys, reason="why", stopped="last")
    assert caught[0].message.note.code == "events-untimed"
    with pytest.raises(InputError, match="after the last visit"):
        find_events(small(why=["AE"] * 3, last=[22_000] * 3), *keys, reason="why", stopped="last")
    with pytest.raises(InputError, match="TRTSDT"):
        find_events(small(why=["AE"] * 3, TRTEDT=[9] * 3), *keys, reason="why", stopped="TRTEDT")
    with pytest.raises(InputError, match="needs reason="):
        find_events(small(last=[5] * 3), *keys, stopped="last")
    with pytest.raises(InputError, match="changes within"):
        find_events(small(), *keys, reason="ADY")


def test_an_unknown_reason():
    strategies = {"By reason": {"adverse events": "JR"}}
    with pytest.raises(InputError, match="Did you mean 'ADVERSE EVENT'"):
        quietly(isnipy.trial, MODEL, DATA, **ROLES, events=EVENTS, strategies=strategies)


@pytest.mark.parametrize("strategy", ["RD", "RD_visit"])
def test_retrieved_dropouts_are_mar_with_a_term_for_the_event(strategy):
    data = DATA.dropna(subset="BASE").query("AVISITN >= 8 and TRT01P != 'Low dose'")
    events = find_events(data, *KEYS, **STOPPED)
    first = data.USUBJID.map(events.set_index("USUBJID").AVISIT.astype(object))
    after = first.map({"Week 8": 8, "Week 12": 12}) <= data.AVISITN
    term = "TRT01P:after" if strategy == "RD" else "TRT01P:AVISIT:after"
    options = {**ROLES, "events": events}
    found = isnipy.refmi(MODEL, data, **options, strategy=strategy)
    by_hand = isnipy.refmi(
        f"{MODEL} + {term}", data.assign(after=1 * after), **options, strategy="MAR"
    )
    assert_same(found, by_hand, 1e-5)
    retrieved = (after & data.CHG.notna() & (data.TRT01P == "Placebo")).sum()
    assert f"{retrieved} values of" in found.interpret()


def test_a_cell_without_a_retrieved_value_is_named():
    gone = DATA.USUBJID.isin(EVENTS.USUBJID) & (DATA.TRT01P == "High dose") & (DATA.AVISITN == 12)
    data = DATA.assign(CHG=DATA.CHG.mask(gone)).dropna(subset="BASE")
    events = EVENTS[EVENTS.USUBJID.isin(data.USUBJID)]
    with pytest.raises(InputError, match="High dose at Week 12"):
        isnipy.refmi(MODEL, data, **ROLES, events=events, strategy="RD_visit")
    options = {**ROLES, "events": events, "gamma": False, "strategies": ["RD_visit", "JR"]}
    found = quietly(isnipy.trial, MODEL, data, **options)
    assert codes(found) == ["not-run"]
    assert set(found.tidy().analysis) == {"primary", "JR", "MAR"}
