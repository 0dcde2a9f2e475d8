import pickle

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy.methods.ssa import engine
from tests.methods.ssa.designs import Shift, survey


def test_the_monte_carlo_test_holds_its_level():
    options = {"eta": 0, "mc_size": 3, "n_null": 9, "alpha": 0.2}
    empty = [isnipy.ssa_custom(Shift(i), **options, rng=i).plausible_set.empty for i in range(300)]
    assert np.mean(empty) == pytest.approx(0.2, abs=0.07)


@pytest.mark.parametrize("distance", ["knn", "ks"])
@pytest.mark.parametrize("test", ["monte_carlo", "permutation", "internal"])
def test_every_test_keeps_the_truth_and_rejects_the_absurd(test, distance):
    result = isnipy.ssa_custom(
        Shift(), eta=[-4, 0, 4], test=test, distance=distance, mc_size=5, n_null=19, rng=1
    )
    assert result.tidy()["plausible"].tolist() == [False, True, False]
    assert result.informative is True
    assert result.most_plausible == 0
    assert "edge" not in str(result)


@pytest.mark.parametrize(("alpha", "n_null"), [(0.05, 19), (0.29, 99), (0.1, 25)])
@pytest.mark.parametrize("distance", ["knn", "ks"])
def test_plausible_means_on_or_below_the_critical_distance(alpha, n_null, distance):
    options = {"alpha": alpha, "n_null": n_null, "mc_size": 1, "distance": distance}
    table = isnipy.ssa_custom(Shift(n=12), eta=np.linspace(0, 3, 16), **options, rng=1).tidy()
    assert table.plausible.nunique() == 2
    assert (table.plausible == (table.distance <= table.critical)).all()


def test_pieces_and_edges():
    model = Shift(mean=3, folded=True)
    result = isnipy.ssa_custom(model, eta=[-6, -3, 0, 3], distance="ks", rng=1)
    assert result.plausible_set.to_numpy().tolist() == [[-3, -3, 1, False], [3, 3, 1, True]]
    assert "2 pieces" in str(result)
    assert "edge" in result.interpret()
    assert "edge" in str(result)
    assert result.ranges[["low", "high"]].to_numpy().tolist() == [[-3, 3]]


def test_an_empty_set_has_no_best_value_and_no_range():
    result = isnipy.ssa_custom(Shift(), eta=[3, 9], rng=1)
    assert result.plausible_set.empty
    assert result.most_plausible is None
    assert result.ranges[["low", "high", "best"]].isna().all(axis=None)
    assert "empty." in str(result)


def test_differences_within_chance_single_out_no_value():
    result = isnipy.ssa_custom(Shift(), eta=[-0.05, 0, 0.05], rng=1)
    assert result.tidy()["distance"].nunique() > 1
    assert (result.informative, result.most_plausible) == (False, None)
    informed = isnipy.ssa_custom(Shift(), eta=[-4, 0, 4], rng=1)
    assert ("Best" in str(informed), "Best" in str(result)) == (True, False)
    assert ("cannot tell" in str(informed), "cannot tell" in str(result)) == (False, True)


def test_random_numbers_are_common_to_the_grid():
    table = isnipy.ssa_custom(Shift(folded=True), eta=[-1, 0, 1], rng=1).tidy()
    alone = isnipy.ssa_custom(Shift(folded=True), eta=1, rng=1).tidy()
    assert table["distance"][0] == table["distance"][2] == alone["distance"][0]


def test_one_seed_gives_one_result_for_any_workers_or_batches(monkeypatch):
    def run(**options):
        return isnipy.ssa("x ~ 1", survey(0), lam=0, eta=[-1, 0, 1], rng=5, **options).tidy()

    serial = run()
    pd.testing.assert_frame_equal(serial, run(n_jobs=2), check_exact=True)
    monkeypatch.setattr(engine, "_BATCH_POINTS", 700)
    pd.testing.assert_frame_equal(serial, run(), check_exact=True)


def test_an_unseeded_result_repeats_from_its_seed_and_pickles():
    result = pickle.loads(pickle.dumps(isnipy.ssa("x ~ 1", survey(0), eta=1)))
    assert str(result) == str(isnipy.ssa("x ~ 1", survey(0), eta=1, rng=result.seed))


def test_several_named_parameters():
    result = isnipy.ssa_custom(Shift(), eta={"p": [0, 5], "q": [0, 4]}, mc_size=3, rng=1)
    assert list(result.tidy())[:3] == ["p", "q", "term"]
    assert result.most_plausible == (0, 0)
    assert isinstance(Shift(), isnipy.SensitivityModel)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": [1, np.nan, 2]}, "finite numbers"),
        ({"terms": ("a", "b")}, "one value for each term"),
        ({"simulate": lambda fit, rng: np.ones((9, 2))}, "2 coordinates"),
        ({"simulate": lambda fit, rng: "text"}, "must be numbers"),
    ],
)
def test_a_faulty_model_is_named(change, message):
    model = Shift()
    vars(model).update(change)
    with pytest.raises(isnipy.InputError, match=message):
        isnipy.ssa_custom(model, eta=0)


def test_a_model_of_ones_own_has_tipping_points():
    table = isnipy.ssa_custom(Shift(), eta=[-1, 1], mc_size=1).tipping_point(null=9)
    assert list(table) == ["term", "change", "eta", "note"]
    assert (table["note"] == "none in range").all()
