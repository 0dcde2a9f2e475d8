"""The transitional model, and probabilities supplied by the user."""

import numpy as np
import pytest

from isnipy import InputError, IsnipyWarning, definemissingstatus, isnimgm, tmdm
from tests.simulated_trials import assert_same_table, trial


@pytest.fixture(scope="module")
def data():
    return definemissingstatus(trial(6, subjects=600, visits=5, gaps=0.25), "id", "time", "y")


@pytest.mark.parametrize("order", [1, 2, 3, "full"])
def test_without_predictors_the_probabilities_are_shares_within_histories(data, order):
    past = data.groupby("id").gp_.transform(lambda letters: letters.astype(object).cumsum())
    history = past if order == "full" else past.str[-order:]
    expected = (data.g_ == "O").groupby(history).transform("mean")
    np.testing.assert_allclose(
        tmdm("g_ + gp_ ~ 1", data, order=order).obsprob_, expected, atol=1e-7
    )
    shuffled = data.sample(frac=1, random_state=0)
    found = tmdm("g_ + gp_ ~ 1", shuffled, order=order, id="id", time="time").obsprob_
    np.testing.assert_allclose(found.sort_index(), expected, atol=1e-7)


def test_a_history_needs_rows_in_order(data):
    with pytest.raises(InputError, match="Give id= and time="):
        tmdm("g_ + gp_ ~ 1", data.sample(frac=1, random_state=0), order=2)


def test_supplied_probabilities_give_the_built_in_answer(data):
    fitted = tmdm("g_ + gp_ ~ arm + yp_", data)
    for misni, supplied in (
        (True, fitted),
        (False, fitted.obsprob_),
        (False, fitted.obsprob_.to_numpy()),
    ):
        own = isnimgm("y ~ time | arm + yp_", data, id="id", misni=misni)
        assert_same_table(
            isnimgm("y ~ time", data, id="id", predprobobs=supplied, misni=misni), own
        )
    with pytest.raises(InputError, match="whole result of tmdm"):
        isnimgm("y ~ time", data, id="id", predprobobs=fitted.obsprob_, misni=True)
    with pytest.raises(InputError, match="does not match"):
        resorted = data.sort_values(["arm", "id", "time"], ignore_index=True)
        isnimgm("y ~ time", resorted, id="id", predprobobs=fitted)
    with pytest.raises(InputError, match="must be a probability"):
        isnimgm("y ~ time", data, id="id", predprobobs="base")


def test_rows_outside_the_subset_are_kept(data):
    fitted = tmdm("g_ + gp_ ~ time", data, subset="arm == 1")
    assert (fitted.obsprob_.isna() == (data.arm == 0)).all()


def test_no_dropout_in_one_arm_and_aliased_predictors():
    data = trial(7, gaps=0)
    data = data[(data.arm == 1) | data.groupby("id").y.transform(lambda y: y.notna().all())]
    data = definemissingstatus(data, "id", "time", "y")
    fitted = tmdm("g_ + gp_ ~ arm + I(2 * arm)", data).query("gp_ == 'O'")
    expected = (fitted.g_ == "O").groupby(fitted.arm).transform("mean")
    np.testing.assert_allclose(fitted.obsprob_, expected, atol=1e-9)
    assert np.isfinite(isnimgm("y ~ arm * time", data, id="id").isni).all()


def test_a_predictor_with_gaps_is_left_out_with_a_warning(data):
    holed = data.assign(z=data.base.where(data.id % 10 > 0))
    with pytest.warns(IsnipyWarning, match="z has missing values after"):
        fit = isnimgm("y ~ time | arm + z", holed, id="id")
    assert_same_table(fit, isnimgm("y ~ time | arm", data, id="id"))


def test_gaps_in_the_previous_outcome_have_a_note_of_their_own(data):
    no_first = (data.id % 10 == 0) & (data.time == 0)
    holed = data[["id", "time", "arm"]].assign(
        y=data.y.mask(no_first), z=data.base.where(data.id % 7 > 0)
    )
    with pytest.warns(IsnipyWarning):
        fit = isnimgm("y ~ time | z + arm*yp_", holed, id="id")
    previous = [note for note in fit.notes if note.code == "no-previous-outcome"]
    others = [note for note in fit.notes if note.code == "missingness-predictor-gaps"]
    assert [note.partition(" has")[0] for note in previous] == ["yp_, arm:yp_"]
    assert {note.partition(" has")[0] for note in others} == {"z"}


def test_a_step_from_a_gap_to_dropout_carries_no_weight():
    data = definemissingstatus(trial(8, subjects=300, gaps=0.3), "id", "time", "y")
    early = (data.g_ == "D") & (data.gp_ == "O") & (data.time == 1)
    data.loc[early, "g_"] = "I"
    data.loc[early.shift(fill_value=False), "gp_"] = "I"
    steps = tmdm("g_ + gp_ ~ arm", data).query("gp_ == 'I' and g_ == 'D'")
    assert len(steps) > 5
    assert (steps[["A10_", "A20_", "A11_"]] == 0).all().all()
