import numpy as np
import pandas as pd
import pytest

import isnipy
from tests.methods.ssa.designs import QUICK, confounded, survey

DATA = confounded(0, 60)


@pytest.mark.parametrize("function", ["ssa", "gmmdm", "covariate_bias"])
@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("t ~ x + c", DATA.assign(t=DATA["t"].mask(DATA.index == 3)), "Only one variable"),
        ("t ~ c + I(c^2)", DATA, "Only one variable"),
        ("t ~ x * c", DATA, "interaction"),
        ("t ~ x + cut(c, 3)", DATA, "continuous numbers"),
        ("t ~ x + c", DATA.assign(c=np.nan), "no observed value"),
        ("t ~ x + c", DATA.assign(x=DATA["x"].mask(DATA.index == 3, np.inf)), "infinite"),
        ("t ~ x + c + I(2 * x)", DATA, "aliased.* where c is known"),
        ("t ~ x + c", DATA.assign(t=DATA["t"].astype(str)), "must be numeric"),
        ("I(t > 1) ~ x + c", DATA, "continuous"),
        ("t ~ x + c", DATA[:6], "too few"),
        ("t ~ x + cc", DATA, "Did you mean 'c'"),
        ("t ~ x + c", DATA[:0], "empty"),
    ],
)
def test_bad_covariate_designs(function, formula, data, message):
    with pytest.raises(isnipy.InputError, match=message):
        getattr(isnipy, function)(formula, data)


@pytest.mark.parametrize(("formula", "message"), [("c ~ x", r"Use ssa"), ("t ~ x", "nothing")])
def test_gmmdm_needs_an_incomplete_covariate(formula, message):
    with pytest.raises(isnipy.InputError, match=message):
        isnipy.gmmdm(formula, DATA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eta": np.arange(10**5)}, "Too many values"),
        ({"eta": np.arange(5000), "mc_size": 10**4}, "Too many grid points times"),
        ({"eta": [0, np.nan]}, "finite"),
        ({"eta": 1e200}, "out of scale"),
        ({"k": 0}, "k="),
        ({"k": 500}, "smaller k"),
        ({"n_null": 5}, "could never reject"),
        ({"alpha": 5}, "alpha="),
        ({"test": "permute"}, "Did you mean 'permutation'"),
        ({"lam": "a"}, "lam="),
        ({"a": 1}, "se="),
        ({"model": "nonparametric"}, "model= is for dropout"),
        ({"errors": "normal"}, "errors= is for an incomplete covariate"),
        ({"spread": "comon"}, "Did you mean 'common'"),
        ({"m": 5}, "m= is for"),
        ({"time": "x"}, "id= is needed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(isnipy.InputError, match=message):
        isnipy.ssa("x ~ 1", survey(0), **options)


def test_nothing_missing_warns_and_nothing_moves():
    with pytest.warns(isnipy.IsnipyWarning, match="No value of t"):
        result = isnipy.ssa("t ~ x", DATA, **QUICK)
    assert result.tidy().groupby("term")["estimate"].nunique().tolist() == [1, 1]
    assert f"Note: {result.notes[0][:20]}" in str(result)


@pytest.mark.parametrize("formula", ["c ~ x", "t ~ x + c"])
def test_kinds_of_frame_give_one_result(formula):
    def run(data, **options):
        return isnipy.ssa(formula, data, eta=1, **QUICK, **options).tidy()

    before, expected = DATA.copy(), run(DATA)
    for data in (DATA.convert_dtypes(), DATA.set_axis([7] * 60), DATA.to_dict("list")):
        pd.testing.assert_frame_equal(run(data), expected)
    extra = pd.concat([DATA, pd.DataFrame({"t": [np.nan], "x": [np.nan]})])
    pd.testing.assert_frame_equal(run(extra, subset="!is.na(x)"), expected)
    pd.testing.assert_frame_equal(DATA, before)
