"""Statuses and the rows of missed visits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isnipy import InputError, IsnipyWarning, complete_visits, definemissingstatus
from tests.resources import read_csv
from tests.simulated_trials import trial


@pytest.mark.filterwarnings("ignore:Nobody has a value")
@given(st.lists(st.lists(st.booleans(), min_size=1, max_size=5), min_size=1, max_size=5))
def test_statuses_follow_their_definition(subjects):
    rows = []
    for subject, seen in enumerate([[True], *subjects]):
        prior, latest = "U", np.nan
        for time, present in enumerate(seen):
            status = "O" if present else "I" if any(seen[time:]) else "D"
            y = 10.0 * subject + time if present else np.nan
            rows.append((subject, time, y, latest, status, prior))
            prior, latest = status, y if present else latest
    expected = pd.DataFrame(rows, columns=["id", "time", "y", "yp_", "g_", "gp_"]).iloc[::-1]
    found = definemissingstatus(expected[["id", "time", "y"]], "id", "time", "y")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_statuses_are_those_that_come_with_qolef():
    qolef = definemissingstatus(read_csv("qolef"), "id", "time", "y")
    assert (qolef.g_ == qolef.g).all()
    assert (qolef.gp_ == qolef.gp).all()
    np.testing.assert_allclose(qolef.yp_.fillna(0), qolef.yp)


def test_completing_restores_the_planned_rows():
    planned = trial().assign(
        id=lambda d: d.id.map("{:03}".format),
        site=lambda d: pd.Categorical(np.where(d.base > 0, "b", "a"), ["b", "a"]),
        week=lambda d: 2**d.time,
        dose=lambda d: d.y * 2,
        final=lambda d: d.y.where(d.time == 3),
    )
    attended = planned.dropna(subset="y").sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(complete_visits(attended, "id", "time"), planned)


def test_completing_refuses_what_has_no_schedule():
    data = trial()
    with pytest.raises(InputError, match="no common schedule"):
        complete_visits(data.assign(time=data.time + data.base), "id", "time")
    with pytest.raises(InputError, match="Duplicate visits"):
        complete_visits(pd.concat([data, data.head(1)]), "id", "time")
    with pytest.raises(InputError, match="Did you mean 'time'"):
        complete_visits(data, "id", "tme")


def test_one_gap_does_not_stop_a_baseline_from_being_filled():
    attended = trial().dropna()
    attended.loc[0, "base"] = np.nan
    with pytest.warns(IsnipyWarning, match="Carried base"):
        assert complete_visits(attended, "id", "time").base.notna().all()


def test_a_named_outcome_is_never_filled():
    data = {"id": [1, 1, 1, 2, 2], "time": [1, 2, 3, 1, 2], "y": [0, 0, 0, 1, 1]}
    assert complete_visits(data, "id", "time", y="y").y.isna().tolist() == [False] * 5 + [True]
