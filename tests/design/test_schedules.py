"""Which visits there are, in what order and for whom. Each remedy is followed."""

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy import InputError, IsnipyWarning, complete_visits, datasets, from_wide, missing_patterns
from tests.design.expect import codes_of, noted
from tests.design.test_exports import btheb, fit, said_by, with_visit
from tests.simulated_trials import assert_same_table, trial

ARMS = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
WEEKS = ["Week 2", "Week 4", "Week 12", "Week 24"]


def order_of(labels, categories=None):
    """The visits as a table of patterns has them, and any warning."""
    visit = labels if categories is None else pd.Categorical(labels, categories)
    data = {"id": 1, "visit": visit, "y": 1.0}
    found, said = said_by(lambda: missing_patterns("y ~ 1", data, id="id", time="visit"))
    return list(found._counts.columns), said


def impute(data, **options):
    return isnipy.refmi("change ~ treatment*month", data, **ARMS, strategy="JR", **options)


@pytest.mark.parametrize(
    "labels",
    [
        ["Week 0 (Baseline)", "Week 4", "Week 12 (primary endpoint)", "Week 24/ET"],
        ["Visit 1 (Screening)", "Visit 2 (Day 1)", "Visit 3 (Week 4)", "Visit 10"],
        ["Day 1", "Day 7", "Day 28 (Week 4)"],
        ["Week 4", "Week 8", "Week 12 Follow-up", "Week 16 Follow-up (EOS)"],
        ["Day 1 pre-op", "Day 7 post-op", "Day 30 post-op"],
        ["Week 1 Period 1", "Week 2 Period 1", "Week 1 Period 2", "Week 2 Period 2"],
        ["C1D8", "C1D15", "C2D1"],
        ["2 weeks", "12 weeks"],
        ["-7", "0.5", "2", "10"],
    ],
)
def test_labels_that_leave_no_doubt(labels):
    for categories in (None, labels, sorted(labels)):
        assert order_of(labels[::-1], categories) == (labels, "")


@pytest.mark.parametrize(
    "labels",
    [
        ["Week 4", "Week 8", "Week 12", "Week 2 Follow-up"],
        ["Week 4", "Week 8", "Week 2 (maintenance)"],
        ["Day 14", "Day 28", "Day 56", "Day 7 post-treatment"],
        ["Day 14 pre-op", "Day 7 pre-op", "Day 1 post-op", "Day 30 post-op"],
        ["Day 14 pre-op", "Day 7 pre-op", "Day 30 post-op"],
        ["Week 4", "Week 8", "Week 1 (Year 2)"],
        ["Dose 1 Day 1", "Dose 2 Day 1", "Dose 1 Day 2", "Dose 2 Day 2"],
    ],
)
def test_a_count_that_may_start_again(labels):
    with pytest.raises(InputError, match=r"not evident.*Categorical"):
        order_of(labels)
    assert order_of(labels, labels) == (labels, "")


def test_days_that_may_count_down():
    labels = ["Day 14 pre-op", "Day 7 pre-op", "Day 1 pre-op"]
    assert "count down" in order_of(labels)[1]
    assert order_of(labels, labels) == (labels, "")


@pytest.mark.parametrize(
    ("labels", "categories"),
    [(WEEKS, [WEEKS[3], *WEEKS[:3]]), (WEEKS, WEEKS[::-1]), ([2, 3, 5, 8], [8, 2, 3, 5])],
)
def test_categories_give_way_to_times(labels, categories):
    with noted("visits-read", "labels give"):
        found = fit(btheb(), time=pd.Categorical(np.tile(labels, 100), categories))
    assert_same_table(found, fit(btheb()))


@pytest.mark.parametrize(
    ("categories", "warns"),
    [
        (["V1", "V99", "V2"], True),
        (["Week 12", "Week 4", "Discharge"], True),
        (["Month 6", "Day 3", "Week 2"], True),
        (["End of treatment", "Baseline", "Week 4"], True),
        (["Week 4", "End of treatment", "Week 12"], False),
    ],
)
def test_categories_that_the_labels_only_put_in_doubt(categories, warns):
    order, said = order_of(categories, categories)
    assert (order, "labels suggest another" in said) == (categories, warns)


def test_a_label_outside_the_subset_needs_no_place():
    data = with_visit(4).assign(visit=lambda d: "Month " + d.month.astype(str))
    data = data.replace({"visit": {"Month 4": "Unscheduled"}})
    assert_same_table(fit(data, time="visit", subset="month != 4"), fit(btheb()))


def test_blank_rows_at_a_visit_of_one_arm():
    data = btheb()
    unplanned = (data.treatment == "TAU") & (data.month == 3)
    blank = data.assign(change=data.change.mask(unplanned))
    with noted("visit-unplanned", "treatment .* visit 3.*subset="):
        fit(blank)
    assert_same_table(fit(blank, subset="month != 3"), fit(data[data.month != 3]))
    assert_same_table(fit(blank, subset=~unplanned), said_by(lambda: fit(data[~unplanned]))[0])


@pytest.mark.parametrize(("month", "subjects"), [(4, 3), (4, 22), (99, 4)])
def test_blank_rows_at_a_visit_that_few_have(month, subjects):
    export = with_visit(month, change=lambda d: (d.change + d.id % 5).where(d.id <= subjects))
    message = f"{subjects} subjects of 100 .* visit {month}.*subset="
    with noted("visit-unplanned", message):
        fit(export)
    with noted("visit-unplanned", message):
        missing_patterns("change ~ 1", export, id="id", time="month")
    assert_same_table(fit(export, subset=f"month != {month}"), fit(btheb()))


def test_a_thin_visit_is_not_added_in_silence():
    export = with_visit(4, change=lambda d: d.change + d.id % 5).query("month != 4 or id <= 22")
    for action in (lambda d: complete_visits(d, "id", "month", y="change"), impute):
        with pytest.warns(IsnipyWarning, match="22 subjects of 100.*visit 4"):
            action(export)
    pd.testing.assert_frame_equal(
        impute(export, subset="month != 4").tidy(), impute(btheb()).tidy()
    )


@pytest.mark.parametrize("time", ["month", "visit"])
def test_a_visit_that_is_called_unscheduled(time):
    export = with_visit(4).query("month != 4 or id <= 70")
    export = export.assign(
        visit=["Month 4 Unscheduled" if m == 4 else f"Month {m}" for m in export.month]
    )
    with pytest.warns(IsnipyWarning, match="looks unscheduled"):
        assert len(complete_visits(export, "id", time, y="change")) == 470
    with pytest.raises(InputError, match=r"looks unscheduled.*subset="):
        impute(export)
    assert "100 subjects at 4 visits" in str(impute(export, subset="month != 4"))


@pytest.mark.parametrize("subjects", [12, 40, 300])
def test_heavy_dropout_is_no_unplanned_visit(subjects):
    rng = np.random.default_rng(subjects)
    for seed in range(20):
        data = trial(seed, subjects, visits=6)
        stayed = rng.geometric(0.4, subjects)[data.id]
        data = data.assign(y=data.y.where(data.time < stayed), stayed=stayed)
        _, codes = codes_of(lambda d=data: missing_patterns("y ~ 1", d, id="id", time="time"))
        assert "visit-unplanned" not in codes


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("first", [1, 95])
def test_a_subject_with_only_a_baseline_is_not_lost_in_silence(as_array, first):
    export = (
        with_visit(0, change=0.0).dropna(subset="change").query("id > 94 or id < 60 or id == 91")
    )
    wanted = f"month > 0 & (id >= {first} | id < 60)"
    subset = ((export.month > 0) & ((export.id >= first) | (export.id < 60))).to_numpy()
    lost = "91, 97, 100" if first == 1 or as_array else "97, 100"
    with pytest.warns(IsnipyWarning, match=rf"\(id {lost}\).* change missing"):
        impute(export, subset=subset if as_array else wanted)


def test_making_the_baseline_missing_keeps_everyone():
    export = with_visit(0, change=0.0).dropna(subset="change")
    with pytest.warns(IsnipyWarning, match="Nobody has a value"):
        found = impute(export.assign(change=export.change.where(export.month > 0)))
    pd.testing.assert_frame_equal(found.tidy(), impute(btheb()).tidy())


@pytest.mark.parametrize("as_array", [False, True])
def test_a_subject_with_only_values_carried_forward(as_array):
    data = btheb()
    export = data.assign(
        DTYPE=np.where(data.bdi.isna(), "BOCF", None), change=data.change.fillna(0)
    )
    with pytest.warns(IsnipyWarning, match=r"\(id 91, 97, 100\) with no row"):
        impute(export, subset=export.DTYPE.isna() if as_array else "is.na(DTYPE)")
    assert "100 subjects" in str(impute(export.assign(change=data.change)))
    assert not impute(data, subset=data.id < 90 if as_array else "id < 90").notes


@pytest.mark.parametrize("equal", [False, True])
@pytest.mark.parametrize(("key", "rising"), [("iq", True), ("iq", False), ("language", True)])
def test_sorted_clusters_are_no_visits(key, rising, equal):
    data = datasets.load("schools").dropna(subset="iq").head(1500).eval("month = pupil % 12")
    if equal:
        data = data.groupby("school").filter(lambda g: len(g) >= 15).groupby("school").head(15)

    def model(frame, **options):
        return isnipy.isnilmm("language ~ iq", frame, "~ 1", "school", **options)

    by_key = data.sort_values(["school", key], ascending=[True, rising])
    said = said_by(lambda: model(by_key))[1]
    assert "ordered=False" in said
    assert "complete_visits" not in said
    assert_same_table(model(by_key, ordered=False), model(data, ordered=False))


def test_means_follow_the_schedule():
    data = btheb().assign(visit=np.tile(WEEKS, 100))
    named, numbered = (
        fit(data, f"change ~ treatment*factor({time})", time).emmeans("treatment", by=time)
        for time in ("visit", "month")
    )
    assert_same_table(named.differences, numbered.differences, 1e-4)
    assert "Week 24" in named.differences.interpret()


def test_patterns_leave_out_a_visit_that_nobody_has():
    def patterns(data):
        return missing_patterns("change ~ treatment", data, id="id", time="month").tidy()

    with pytest.warns(IsnipyWarning, match="change at visit 0"):
        found = patterns(with_visit(0, change=np.nan))
    pd.testing.assert_frame_equal(found, patterns(btheb()))


@pytest.mark.parametrize(
    ("columns", "visits"),
    [
        (["y_-7", "y_-1", "y_2"], [-7, -1, 2]),
        (["y_day-7", "y_day-1", "y_day1"], [-7, -1, 1]),
        (["y-1", "y-2", "y-7"], [1, 2, 7]),
    ],
)
def test_a_stem_tells_a_minus_sign_from_a_hyphen(columns, visits):
    with pytest.warns(IsnipyWarning, match="Took"):
        long = from_wide({"id": [1], **dict(zip(columns, "abc", strict=True))}, "id", "y")
    assert (list(long.visit), list(long.y)) == (visits, list("abc"))


@pytest.mark.parametrize(
    ("name", "y", "id", "time"),
    [
        ("fev", "FEV1", "USUBJID", "AVISIT"),
        ("milk", "protein", "cow", "week"),
        ("toenail", "outcome", "id", "visit"),
    ],
)
def test_the_shipped_trials_have_only_planned_visits(name, y, id, time):
    planned = complete_visits(datasets.load(name).dropna(subset=y), id, time, y=y)
    assert not missing_patterns(f"{y} ~ 1", planned, id=id, time=time).notes
