"""Neither the order of the terms nor a factor without effect changes what eta does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import isnipy
from tests.methods.ssa.designs import QUICK, warns

KS = QUICK | {"distance": "ks"}
CURVED = {"id": "id", "time": "visit", "model": "nonparametric", "m": 10}


def effect(formula, data, term="arm", **options):
    table = isnipy.ssa(formula, data, **KS, **options).tidy()
    return table.estimate[table.term == term].to_numpy()


def as_second_visit(data):
    first = data.assign(y=np.random.default_rng(0).normal(size=len(data)), visit=0)
    return pd.concat([first, data.assign(visit=1)]).reset_index(names="id")


@pytest.mark.parametrize("formula", ["y ~ arm + region", "y ~ region + arm"])
@pytest.mark.parametrize("dropout", [False, True])
def test_a_small_level_does_not_cost_the_arms_their_shapes(formula, dropout):
    rng, row = np.random.default_rng(0), np.arange(20_000)
    arm, gone = row % 2, rng.random(len(row)) < 0.4
    y = np.where(arm, rng.gamma(1, 1 / (1 + 0.8 * gone)), rng.normal(1 - 0.8 * gone))
    region = np.select([row < 24, row < 10_000], ["small", "EU"], "US")
    data = pd.DataFrame({"y": np.where(gone, np.nan, y), "arm": arm, "region": region})
    whole, options = data.assign(y=y), CURVED if dropout else {}
    if dropout:
        data, whole = as_second_visit(data), as_second_visit(whole)
    truth = whole.groupby("arm").y.mean().diff()[1]
    assert effect(formula, data, eta=0.8, **options) == pytest.approx(truth, rel=0.3)


def test_the_order_of_the_terms_decides_nothing_and_the_strata_are_named():
    trial = isnipy.datasets.load("btheb").query("month == 8")
    formulas = ("bdi ~ treatment + drug + length", "bdi ~ drug + length + treatment")
    assert_allclose(*(effect(own, trial, "treatmentBtheB", eta=0.1) for own in formulas))
    summary = " ".join(str(isnipy.ssa(formulas[0], trial, eta=0.1, **KS)).split())
    assert "strata, by length and treatment" in summary
    assert "levels of drug share" in summary


def centres(seed, sd=1.0):
    """At eta = -0.5 the effect is 0.3 * 0.5 * sd ** 2 above that under MAR."""
    rng, row = np.random.default_rng(seed), np.arange(400)
    gone = rng.random(400) < np.where(row % 2, 0.4, 0.1)
    y = np.where(gone, np.nan, rng.normal(0, sd, 400))
    return pd.DataFrame({"y": y, "arm": row % 2, "site": pd.Categorical(row // 20)})


@pytest.mark.filterwarnings("ignore:.*for each coefficient")
@pytest.mark.parametrize("by", [None, "arm"])
def test_centres_without_effect_do_not_shrink_the_shift(by):
    sets = map(centres, range(20))
    moves = [np.diff(effect("y ~ arm + site", data, eta=[-0.5, 0], by=by)) for data in sets]
    assert np.mean(moves) == pytest.approx(-0.15, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*for each coefficient")
def test_nor_do_they_in_nonparametric_dropout():
    def move(formula, seed):
        data = as_second_visit(centres(seed))
        return np.diff(effect(formula, data, eta=[-0.5, 0], by="arm", **CURVED))

    plain, adjusted = (sum(move(f, s) for s in range(5)) for f in ("y ~ arm", "y ~ arm + site"))
    assert adjusted == pytest.approx(plain, rel=0.1)


def test_many_small_levels_keep_variances_that_clearly_differ():
    for sd, shared in ((1.0, True), (np.repeat([1, 3], 200), False)):
        result = isnipy.ssa("y ~ arm + site", centres(0, sd), eta=0, **KS)
        assert ("many and small" in str(result.summary())) == shared


def test_few_respondents_a_coefficient_are_warned_of():
    with warns("small-sample") as notes:
        effect("y ~ arm + site", centres(0), eta=0.5, by="arm")
    assert notes[0].advises == ("density",)
    with warns("small-sample") as notes:
        effect("y ~ arm + site", as_second_visit(centres(0)), eta=0.5, by="arm", **CURVED)
    assert "at visit 1" in notes[0]
    assert notes[0].advises == ("model",)
    effect("y ~ arm + site", centres(0), eta=0.5, by="arm", density="normal")
