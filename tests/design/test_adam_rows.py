"""ADaM's derived and repeated rows, and its labels for visits. Each remedy is followed."""

import re

import numpy as np
import pandas as pd
import pytest

from isnipy import InputError, caller, datasets, isniglmmbin, isnimgm
from isnipy.cli.commands import COMMANDS
from isnipy.design.schedule import read_schedule
from isnipy.design.source import Source
from tests.design.expect import advised_subset, noted
from tests.design.test_exports import btheb, fit
from tests.simulated_trials import assert_same_table


def with_endpoint(data, outcome="change", **columns):
    """The data, and a further row for each subject that copies the last observed value."""
    last = data.dropna(subset=outcome).groupby("id").tail(1)
    return pd.concat([data, last.assign(**columns)], ignore_index=True)


@pytest.mark.parametrize(
    "kind",
    [
        "LOCF",
        "WOCF",
        "BOCF",
        "LOV",
        "ENDPOINT",
        "PHANTOM",
        "MAXIMUM",
        "MINIMUM",
        "lvpd",
        "OUR RULE",
    ],
)
def test_rows_that_dtype_marks_as_derived(kind):
    data = btheb().assign(DTYPE=lambda d: np.where(d.id % 9 == 0, "AVERAGE", None))
    export = with_endpoint(data, month=99, DTYPE=kind)
    with noted("derived-rows", f"DTYPE is '{kind}'") as notes:
        fit(export, cortype="CS")
    assert_same_table(fit(export, subset=advised_subset(notes[0])), fit(btheb()))


@pytest.mark.parametrize("kinds", [("AVERAGE", None), ("HALFLLOQ", ""), ("Type 1", "Type 2")])
def test_a_dtype_that_marks_no_imputation(kinds):
    assert not fit(btheb().assign(DTYPE=lambda d: np.where(d.id % 2, *kinds))).notes


@pytest.mark.parametrize(("time", "where"), [("month", "visit 99"), (None, "last row")])
def test_a_last_visit_that_copies_the_last_value(time, where):
    export = with_endpoint(btheb(), month=99)
    export.loc[export.index[-2:], "change"] += 1  # taken from a visit that is not in the data
    with noted("derived-rows", f"{where}.* 95 of 97"):
        fit(export, time=time, cortype="CS")
    assert_same_table(fit(export, subset="month < 99"), fit(btheb()))


def test_a_binary_outcome_that_seldom_changes_is_no_copy():
    data = datasets.load("toenail").query("id < 150")
    options = {"random": "~ 1", "id": "id", "time": "visit", "nAGQ": 1}
    assert not isniglmmbin("outcome ~ visit", data, **options).notes
    with noted("derived-rows", "visit 99"):
        isniglmmbin("outcome ~ visit", with_endpoint(data, "outcome", visit=99), **options)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("PARAMCD", "BDI", "HAM"),
        ("rater", "O'Neil", "Smith"),
        ("eye no", 1, 2),
        ("DTYPE", None, "X"),
    ],
)
def test_the_column_that_tells_duplicate_rows_apart_is_named(name, first, second):
    data = btheb()
    other = data.head(200).assign(change=data.change + 1, **{name: second})
    export = pd.concat([data.assign(**{name: first}), other])
    with pytest.raises(InputError, match=f"Duplicate.*differ in {name}:") as caught:
        fit(export)
    subset = advised_subset(caught.value).replace("\\\\", "\\")
    assert_same_table(fit(export, subset=subset), fit(data))


def test_a_few_duplicates():
    data = btheb().assign(ANL01FL="Y")
    again = data.head(2).assign(change=0.0)
    export = pd.concat([data, again.assign(ANL01FL=None)])
    with pytest.raises(InputError, match="ANL01FL") as caught:
        fit(export)
    assert_same_table(fit(export, subset=advised_subset(caught.value)), fit(data))
    with pytest.raises(InputError, match=r"differ in change\.$"):
        fit(pd.concat([data, again]))
    with pytest.raises(InputError, match="exact copies"):
        fit(pd.concat([data, data.head(2)]))


LABELLED = btheb().assign(AVISIT=np.tile(["start", "early", "late", "end"], 100))


def test_a_column_that_numbers_the_visits_is_offered():
    with pytest.raises(InputError, match=r'time="AVISITN".*Categorical'):
        fit(LABELLED.assign(AVISITN=LABELLED.month), time="AVISIT")
    with pytest.raises(InputError, match=r"evident\. Number the visits"):
        isnimgm("bdi ~ 1", LABELLED.assign(month=LABELLED.index), id="id", time="AVISIT")


@pytest.mark.parametrize(
    ("name", "completing", "takes_expression"),
    [("mgm", False, True), ("mgm", True, False), ("trial", False, False), ("refmi", False, False)],
)
def test_a_command_is_advised_only_a_time_that_it_takes(name, completing, takes_expression):
    flags = next(command.flags for command in COMMANDS if command.name == name)
    with (
        caller.called_by(caller.Caller(frozenset(flags), flags)),
        pytest.raises(InputError, match="--time month") as caught,
    ):
        read_schedule(Source(LABELLED), "id", "AVISIT", planned=completing)
    assert "Categorical" not in str(caught.value)
    assert bool(re.search(r'--time "factor\(AVISIT, ', str(caught.value))) == takes_expression
