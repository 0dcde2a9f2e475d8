"""Data as studies export them. Each remedy that a message offers is followed."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isnipy
from isnipy import InputError, IsnipyWarning, complete_visits, datasets, from_wide, isniglm, isnimgm
from tests.design.expect import noted
from tests.simulated_trials import assert_same_table, trial

MODEL = "change ~ bdi_pre + treatment"


def btheb():
    return datasets.load("btheb").eval("change = bdi - bdi_pre")


def fit(data, formula=MODEL, time="month", cortype="AR1", **options):
    return isnimgm(formula, data, cortype, "id", time=time, **options)


def with_visit(month, **columns):
    data = btheb()
    return pd.concat(
        [data[data.month == 2].assign(month=month, **columns), data], ignore_index=True
    )


def said_by(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IsnipyWarning)
        return action(), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("labels", "ordered", "warns"),
    [
        (["Week 2", "Week 4", "Week 12", "Week 24 (EOT)"], False, False),
        (["Screening", "Baseline", "V2", "V10"], False, False),
        (["Cycle 1 Day 8", "Cycle 1 Day 15", "Cycle 2 Day 1", "Cycle 10 Day 1"], False, False),
        (["Baseline", "Week 4", "Week 8", "End of treatment"], False, True),
        (["Day 3", "Week 2", "Month 1", "Month 6"], False, True),
        (["Week 2", "Week 4", "Week 12", "Week 24"], True, True),
    ],
)
def test_an_alphabetical_order_gives_way_to_what_the_labels_say(labels, ordered, warns):
    data = btheb()
    data["visit"] = pd.Categorical(np.tile(labels, 100), ordered=ordered)
    found, said = said_by(lambda: fit(data, time="visit"))
    assert_same_table(found, fit(data))
    assert ("alphabetical" in said) == warns


@pytest.mark.parametrize(
    "labels",
    [["pre", "mid", "post", "follow-up"], ["28/01/24", "03/02/24", "01/03/24", "02/03/24"]],
)
def test_an_alphabetical_order_that_cannot_be_checked(labels):
    data, names = btheb(), np.tile(labels, 100)
    with noted("visit-order", "alphabetical.*Categorical"):
        fit(data, time=pd.Categorical(names))
    assert_same_table(fit(data, time=pd.Categorical(names, labels)), fit(data))


@pytest.mark.parametrize("cortype", ["CS", "AR1", "TOEP", "UN", "ANTE"])
def test_a_baseline_row_without_a_change_is_no_missed_visit(cortype):
    with noted("visit-unattended", "change at visit 0"):
        found = fit(with_visit(0, change=np.nan), cortype=cortype, heteroscedastic=True)
    assert_same_table(found, fit(btheb(), cortype=cortype, heteroscedastic=True))
    assert "100 rows at a visit" in str(found.summary())


@pytest.mark.filterwarnings("ignore:Nobody has a value")
def test_such_a_row_changes_no_other_form_of_the_analysis():
    export, plain = with_visit(0, change=np.nan).sort_values(["id", "month"]), fit(btheb())
    assert_same_table(fit(export, time=None), plain)
    with pytest.warns(IsnipyWarning, match="visit 0.*statuses"):
        marked = isnipy.definemissingstatus(export, "id", "month", "change")
    assert_same_table(fit(marked, "change | g_ + gp_ ~ bdi_pre + treatment"), plain)
    options = {"id": "id", "time": "month", "eta": [0.0], "m": 5, "rng": 1}
    first, second = (isnipy.ssa(MODEL, data, **options).tidy() for data in (export, btheb()))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.filterwarnings("ignore:Nobody has a value")
def test_a_visit_between_others_that_nobody_attended_counts_in_lags():
    export = with_visit(4, change=np.nan)
    places = btheb().assign(place=lambda d: d.month.map({2: 0, 3: 1, 5: 3, 8: 4}))
    assert_same_table(fit(export), fit(places, time="place", cortype="POW"))
    assert_same_table(fit(export, cortype="UN"), fit(btheb(), cortype="UN"))
    assert list(fit(export, cortype="TOEP").coef.index[-4:]) == ["rho1", "rho2", "rho3", "rho4"]


@pytest.mark.parametrize(
    ("formula", "columns", "value"),
    [(MODEL, {"change": 0.0}, "0"), ("bdi ~ bdi_pre", {"bdi": lambda d: d.bdi_pre}, "bdi_pre")],
)
def test_a_baseline_row_that_holds_no_variation(formula, columns, value):
    export, message = with_visit(0, **columns), f"is {value} .* visit 0.*subset="
    with noted("visit-constant", message), pytest.raises(InputError, match=message):
        fit(export, formula, heteroscedastic=True)
    assert_same_table(fit(export, formula, subset="month > 0"), fit(btheb(), formula))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: fit(d, time="one"), "time= has the same value"),
        (lambda d: fit(d.assign(id=1)), "id= has the same value"),
        (lambda d: isniglm("bdi ~ scale(one)", data=d), "numbers that vary"),
        (lambda d: isniglm("bdi ~ cut(one, 3)", data=d), "numbers that vary"),
        (lambda d: isniglm("bdi ~ drug + one", data=d), r"one is aliased.* 0\.1 "),
    ],
)
def test_a_constant_is_named_as_one(action, message):
    with pytest.raises(InputError, match=message):
        action(btheb().assign(one=0.1))


def test_what_was_written_at_enrolment_is_carried_but_no_flag_is():
    attended = btheb().dropna()
    later = attended.month > 2
    export = attended.assign(
        treatment=attended.treatment.mask(later),
        bdi_pre=attended.bdi_pre.mask(later),
        first=np.where(later, None, "Y"),
        dtype=np.where((attended.month == 5) & (attended.id < 30), "LOCF", None),
    )
    with pytest.warns(IsnipyWarning, match="treatment, bdi_pre"):
        planned = complete_visits(export, "id", "month", y="I(bdi - bdi_pre)")
    assert_same_table(
        fit(planned, "I(bdi - bdi_pre) ~ bdi_pre + treatment"),
        fit(complete_visits(attended, "id", "month")),
    )
    assert planned[["first", "dtype"]].count().equals(export[["first", "dtype"]].count())


@pytest.mark.parametrize("y", ["relapse", "I(relapse > 0)"])
def test_an_outcome_that_never_changes_is_not_invented_in_silence(y):
    attended = btheb().dropna()[["id", "month", "treatment"]].eval("relapse = (id % 7 == 0) * 1.0")
    with pytest.warns(IsnipyWarning, match=r"\(relapse\).* y="):
        complete_visits(attended, "id", "month")
    assert complete_visits(attended, "id", "month", y=y).relapse.isna().sum() == 108


@pytest.mark.parametrize("month", [2.1, 99])
def test_an_unscheduled_visit_is_not_missed_by_the_others(month):
    attended = btheb().dropna()
    extra = attended[(attended.id % 20 == 0) & (attended.month == 2)].assign(month=month)
    export = pd.concat([attended, extra])
    with pytest.warns(IsnipyWarning, match=f"visit {month}, .* unscheduled"):
        planned = complete_visits(export, "id", "month", y="change")
    assert len(planned) == 388 + len(extra)
    _, said = said_by(lambda: fit(planned))
    assert "leave those rows out" in said
    assert "complete_visits" not in said
    wanted = fit(complete_visits(attended, "id", "month"))
    assert_same_table(fit(planned, subset=f"month != {month}"), wanted)
    assert len(complete_visits(export, "id", "month", planned=[2, 3, 5, 8, month])) == 5 * 97


def test_visits_that_belong_to_one_arm():
    attended = btheb().dropna()
    treated = attended.treatment == "BtheB"
    events = attended.assign(month=attended.month + 0.5 * treated)
    with pytest.warns(IsnipyWarning, match="schedules of their own"):
        assert len(complete_visits(events, "id", "month")) == 388
    for month in (3, 8):
        with pytest.warns(IsnipyWarning, match=f"levels of treatment .* visit {month}"):
            planned = complete_visits(attended[treated | (attended.month != month)], "id", "month")
        assert set(planned.treatment[planned.month == month]) == {"BtheB"}


def test_a_column_that_records_dropout_is_no_schedule():
    attended = btheb().dropna()
    last = attended.groupby("id").month.transform("max")
    assert len(complete_visits(attended.assign(last=last, done=last == 8), "id", "month")) == 388


def test_a_missingness_model_that_separates():
    rng = np.random.default_rng(3)
    age = np.sort(rng.uniform(40, 85, 40))
    data = {"age": age, "y": np.where(np.arange(40) < 35, rng.normal(size=40), np.nan)}
    with pytest.warns(IsnipyWarning, match="predicts 5 of 5 missing values perfectly"):
        isniglm("y ~ age", data=data)
    assert np.isfinite(isniglm("y ~ age | 1", data=data).c).all()


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("seed", [30, 52, 125, 136, 159])  # each is all but separated
def test_a_spline_beside_few_missing_values(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=40)
    data = pd.DataFrame({"x": x, "y": x + rng.normal(size=40)})
    data.loc[rng.choice(40, 3, replace=False), "y"] = np.nan
    missingness = isniglm("y ~ ns(x, df = 3)", data=data)._details.missingness
    residuals = missingness.A[:, 0] - data.y.notna()
    np.testing.assert_allclose(residuals @ missingness.S.values, 0, atol=1e-5)


def test_compat_keeps_the_rows_that_r_keeps():
    air = datasets.load("airquality")
    with pytest.warns(IsnipyWarning, match="solar_r"):
        found = isniglm("ozone ~ temp | temp + solar_r", data=air, compat="isni-1.3")
    assert_same_table(found, isniglm("ozone ~ temp", data=air, compat="isni-1.3"))


def widened(data):
    wide = data.pivot(index=["id", "arm", "base"], columns="time", values="y")
    return wide.set_axis(["Y0", "y.2", "y_4w", "y_week12"], axis=1).reset_index()


@given(st.integers(0, 1000))
def test_a_wide_file_becomes_the_long_one(seed):
    data = trial(seed, 12)
    wide = widened(data).iloc[:, ::-1].assign(y_pre=1.0, y_2_date="x")
    with noted("visit-order", "Y0, y.2, y_4w, y_week12 .* 0, 2, 4, 12.* unit.*'y_pre', 'y_2_date'"):
        long = from_wide(wide, "id", "y", time="time")
    wanted = data.assign(time=data.time.map({0: 0, 1: 2, 2: 4, 3: 12}))
    pd.testing.assert_frame_equal(long[list(data)], wanted)
    assert {"y_pre", "y_2_date"} < set(long)


def wide_file(*names):
    return {"id": [1], **{name: [float(number)] for number, name in enumerate(names)}}


@pytest.mark.parametrize("last", ["bdi_12mths", "bdi_12 months ", " BDI month 12"])
def test_other_spellings_of_a_visit(last):
    with noted("visits-read"):
        long = from_wide(wide_file("bdi_3m", "bdi_6mo", last), "id", "bdi")
    assert (list(long.visit), list(long.y)) == ([3, 6, 12], [0, 1, 2])


@pytest.mark.parametrize(
    ("other", "code"),
    [
        ("bdi_12_5", "column-ignored"),
        ("bdi_fu12", "column-ignored"),
        ("m12_bdi", "column-ignored"),
        ("bdi_final", "visits-read"),
    ],
)
def test_a_column_with_the_stem_that_is_not_taken_is_named(other, code):
    with noted(code, f"'{other}'"):
        long = from_wide(wide_file("bdi_3", "bdi_6", other), "id", "bdi")
    assert list(long.visit) == [3, 6]


@pytest.mark.parametrize("names", [("y3", "y6", "y1yr"), ("y_14d", "y_3", "y_6")])
def test_one_column_in_a_unit_of_its_own(names):
    with pytest.raises(InputError, match="different units"):
        from_wide(wide_file(*names), "id", "y")


@pytest.mark.parametrize(("names", "time"), [([2, 3, 8], "visit"), (["m2", "m3", "m8"], "month")])
def test_listed_columns_are_not_renumbered_in_silence(names, time):
    with noted("visits-read", "visits 1, 2, 3") as notes:
        from_wide(wide_file(*names), "id", names, time=time)
    advised = json.loads(re.search(r"columns=(\{.*\})", notes[0])[1])
    assert list(from_wide(wide_file(*names), "id", advised).visit) == [2, 3, 8]


def test_other_ways_to_name_the_columns():
    answers = pd.Categorical(["yes", None], ["yes", "no"])
    wide = pd.DataFrame({"id": ["a", "b"], "pre": answers, "post": answers, "late": np.nan})
    assert from_wide(wide, "id", ["pre", "post"]).visit.tolist() == [1, 2, 1, 2]
    long = from_wide(wide, "id", {"pre": "start", "post": "end", "late": "after"})
    assert list(long.visit.cat.categories) == ["start", "end", "after"]
    assert (list(long.y.cat.categories), long.y.count()) == (["yes", "no"], 2)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"id": 1}, {}, "id 1 is repeated"),
        ({"id": np.nan}, {}, "id= is missing"),
        ({}, {"columns": "score"}, "like score_1"),
        ({}, {"columns": ["Y0", "y2"]}, "Did you mean 'y.2'"),
        ({}, {"columns": ["Y0", "Y0"]}, "two or more columns"),
        ({"y_2": 1}, {"columns": "y"}, r"y\.2 \(2\).* y_2 \(2\)"),
        ({"y_6m": 1}, {"columns": "y"}, "different units"),
        ({}, {"name": "arm"}, "must be a new name"),
    ],
)
def test_bad_wide_files(change, arguments, message):
    with pytest.raises(InputError, match=message):
        from_wide(widened(trial()).assign(**change), "id", **{"columns": ["Y0", "y.2"]} | arguments)
