"""Ranges, data and summaries as users give them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from isnipy import InputError, IsnipyWarning
from isnipy.sensitivity.result import Presentation
from tests.methods.heir.cases import (
    COLLEGES,
    PUBLISHED,
    from_summaries,
    pick,
    quick,
    region,
    simulated,
)

DATA = simulated()
SHIFT = {"alpha": (-1, 2)}


def codes(result):
    return [note.code for note in result.notes]


def limits(result):
    return result.tidy()[["lower", "upper"]].to_numpy()


@pytest.mark.parametrize(
    ("formula", "given", "message"),
    [
        ("x ~ 1", {}, "mean=.*alpha=.*beta=.*quantile="),
        ("x ~ 1", {"alpha": (2, 1)}, "reversed"),
        ("x ~ 1", {"alpha": (0, 1), "beta": (1, 2)}, "alpha= and beta="),
        ("x ~ 1", {"alpha": {"x": 1}, "beta": {"x": 1}}, "Several ranges apply to x"),
        ("x ~ 1", {**SHIFT, "sd": 1, "lam": 1}, "sd= and lam="),
        ("x ~ 1", {"alpha": (0, 1, 2)}, r"range \(low, high\)"),
        ("x ~ 1", {"alpha": "0,1"}, r"range \(low, high\)"),
        ("x ~ 1", {"alpha": (0, np.inf)}, "finite"),
        ("x ~ 1", {"alpha": {}}, "empty dict"),
        ("x ~ 1", {"quantile": (0, 50)}, "strictly between 0 and 1"),
        ("x ~ 1", {"beta": (-1, 1)}, "zero or more"),
        ("x ~ 1", {**SHIFT, "lam": (-1, 1)}, "zero or more"),
        ("x ~ 1", {**SHIFT, "corr": (0, 1)}, "two or more variables"),
        ("x + y ~ 1", {**SHIFT, "corr": (0, 2)}, "from -1 to 1"),
        ("I(x - 12) ~ 1", {"beta": (0.9, 1)}, "needs a positive variable"),
        ("x ~ arm", {"alpha": {"a": 1}}, "No range .* group 'b'"),
        ("x ~ arm", {"alpha": {"bb": 1}}, "Did you mean 'b'"),
        ("x ~ arm", {"alpha": {"a": {"b": 1}}}, "inside another group"),
        ("x ~ ifelse(arm == 'a', 'x', 'w')", {"alpha": {"x": 1}}, "both a variable and a group"),
        ("x + y ~ 1", {"alpha": {"x": 1, "MM": 2, "OM": 2}}, "Several ranges .*pattern MM"),
        ("x ~ 1", {**SHIFT, "level": 95}, "level="),
        ("x ~ 1", {**SHIFT, "n_resamples": 0}, "n_resamples="),
        ("x ~ 1", {**SHIFT, "n_resamples": 10**9}, "n_resamples="),
        ("x ~ amr", SHIFT, "Did you mean 'arm'"),
        ("x ~ arm + z", SHIFT, "interaction"),
        ("x ~ 0 + arm", SHIFT, "fits no regression"),
        ("x ~ z", SHIFT, "300 different numbers"),
        ("x ~ poly(z, 2)", SHIFT, "several columns"),
        ("x ~ factor(z)", SHIFT, "Too many groups"),
        ("x ~ arm | z", SHIFT, "no model for missingness"),
        ("x + x ~ 1", SHIFT, "twice"),
        ("x + y - z ~ 1", SHIFT, "inside I"),
        ("x ~ arm", {**SHIFT, "subset": "arm == 'a'"}, "one level"),
        ("x ~ is.na(x)", SHIFT, "group 'TRUE' has 0 observed values"),
        ("x ~ 1", {**SHIFT, "subset": "is.na(x)"}, "no observed value"),
        ("log(x - x) ~ 1", SHIFT, "infinite or undefined"),
        ("x + I(0 * z) ~ 1", SHIFT, "has no correlation"),
    ],
)
def test_refused_calls(formula, given, message):
    with pytest.raises(InputError, match=message):
        quick(formula, DATA, **given)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": [1, None, None]}, "x has 1 observed value"),
        ({"x": ["1.5", ".", "2", "3"]}, r"'\.'"),
        (DATA[:0], "empty"),
    ],
)
def test_unusable_data(data, message):
    with pytest.raises(InputError, match=message):
        quick("x ~ 1", data, **SHIFT)


def test_the_form_of_the_data_does_not_matter():
    polars = pytest.importorskip("polars")
    before = DATA.copy()
    expected = quick("x + y ~ arm", DATA, quantile=(0.3, 0.6)).tidy()
    for data in (
        DATA.convert_dtypes(),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        polars.from_pandas(DATA),
        DATA.set_axis([7] * len(DATA)),
        DATA.sample(frac=1, random_state=0),
        DATA.assign(arm=pd.Categorical(DATA.arm, ["unused", "a", "b"])),
    ):
        assert_frame_equal(quick("x + y ~ arm", data, quantile=(0.3, 0.6)).tidy(), expected)
    assert_frame_equal(quick("cbind(x, y) ~ arm", DATA, quantile=(0.3, 0.6)).tidy(), expected)
    assert_frame_equal(DATA, before)


@pytest.mark.parametrize(("scale", "origin"), [(1e6, 0), (1e-6, 0), (1, 1e8)])
def test_units_do_not_matter(scale, origin):
    plain = quick("x + y ~ 1", DATA, alpha=(-1, 2), lam=(0.5, 2)).tidy()
    moved = DATA.assign(x=DATA.x * scale + origin)
    result = quick("x + y ~ 1", moved, alpha={"x": (-scale, 2 * scale), "y": (-1, 2)}, lam=(0.5, 2))
    of_x = (plain.variable == "x").to_numpy()[:, None]
    shift = origin * of_x * (plain.parameter == "mean").to_numpy()[:, None]
    back = (limits(result) - shift) / np.where(of_x, scale, 1)
    assert_allclose(back, plain[["lower", "upper"]], atol=1e-6)


def test_dicts_reach_the_cells_that_they_name():
    result = quick(
        "x + y ~ arm",
        DATA,
        alpha={"x": {"a": 1, "b": {"MO": 2, (0, 0): 3}}},
        beta={"y": 0.5},
        lam={"b": 2},
        corr={("y", "x"): 0.25},
    )
    rows = pick(result.at_bounds(), parameter="correlation", bound="lower")
    found = rows.set_index(["argument", "in_group", "pattern", "of_variable"]).value.sort_index()
    assert list(found["alpha"]) == [1, 1, 3, 2]  # a MM, a MO, b MM, b MO
    assert list(found["beta"]) == [0.5] * 4
    assert list(found["lam"]) == [1] * 4 + [2] * 4
    assert list(found["corr"]) == [0.25] * 6


@pytest.mark.parametrize(
    ("arms", "term"), [((0, 1), "g"), ((False, True), "gTRUE"), ((5, 10), "g10")]
)
def test_numbers_and_booleans_as_groups_and_keys(arms, term):
    data = DATA.assign(g=np.where(DATA.arm == "a", *arms))
    result = quick("x ~ g", data, alpha={arms[0]: 0, arms[1]: (1, 2)})
    assert_allclose(limits(result), limits(quick("x ~ arm", DATA, alpha={"a": 0, "b": (1, 2)})))
    assert Presentation.of(result).facts.ranges[1].term == term


def test_text_groups_sort_as_in_r():
    data = DATA.assign(arm=DATA.arm.map({"a": "Placebo", "b": "active"}))
    assert quick("x ~ arm", data, **SHIFT).tidy().group.iloc[-1] == "Placebo - active"


def test_a_missing_group_is_dropped_and_counted():
    with pytest.warns(IsnipyWarning, match="Dropped 2 rows"):
        result = quick("x ~ arm", DATA.assign(arm=DATA.arm.mask(DATA.index < 2)), **SHIFT)
    assert_allclose(limits(result), limits(quick("x ~ arm", DATA[2:], **SHIFT)))
    assert "Note: Dropped 2 rows" in str(result)


def test_nothing_missing_gives_the_ordinary_interval():
    with pytest.warns(IsnipyWarning):
        result = quick("z ~ 1", DATA, mean=(0, 1))
    assert codes(result) == ["nothing-missing"]
    expected = DATA.z.mean() + 1.959964 * DATA.z.sem() * np.array([-1, 1])
    assert_allclose(region(result, "weak", parameter="mean"), expected)


def test_a_pattern_of_one_row_counts_and_is_announced():
    data = DATA.assign(z=DATA.z.mask(DATA.index == DATA.x.first_valid_index()))
    with pytest.warns(IsnipyWarning, match="pattern OM"):
        result = quick("x + z ~ 1", data, alpha=0)
    assert codes(result) == ["small-sample"]
    assert np.isfinite(limits(result)).all()
    assert_allclose(region(result, "heir", variable="x", parameter="mean"), data.x.mean())


def test_a_binary_outcome():
    high = (DATA.x > 13).astype(float).mask(DATA.x.isna())
    data = DATA.assign(number=high, word=high.map({0: "no", 1: "yes"}))
    worded = quick("word ~ arm", data, mean=(0, 1))
    assert_allclose(limits(worded), limits(quick("number ~ arm", data, mean=(0, 1))))
    assert "where it is 'yes'" in str(worded)
    with pytest.warns(IsnipyWarning):
        assert codes(quick("word ~ 1", data, alpha=(0, 0.9))) == ["assumed-range"]


def test_a_constant_outcome():
    with pytest.warns(IsnipyWarning, match="y is 0.1"):
        result = quick("y ~ 1", {"y": [0.1] * 30 + [None] * 5}, quantile=(0.2, 0.8))
    assert codes(result) == ["outcome-type"]
    assert_allclose(limits(result), [[0.1] * 2] * 4 + [[0, 0]] * 4, atol=1e-12)


def test_regions_stay_within_what_is_possible():
    data = DATA.assign(y=DATA.x + DATA.z / 1e3, w=DATA.z.where(DATA.index > 0, 1e4))
    result = quick("x + y + w ~ 1", data, alpha=(-50, 50), lam=(0, 9), level=0.9999)
    tidy = result.tidy()
    assert pick(tidy, parameter="correlation").upper.max() == 1
    assert pick(tidy, parameter="sd").lower.min() == 0


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("count", 0, 0.56, "not a whole number"),
        ("count", 0, np.nan, "not a whole number"),
        ("count", 2, 1, "csat_sd .* count of 1"),
        ("csat_sd", 0, np.nan, r"csat_sd is empty in 1 row \(index 0\)"),
        ("csat_sd", 0, -1, "negative"),
        ("csat_sd", 1, 5, "no csat_mean beside it"),
        ("csat_mean", 2, -5000, "needs a positive variable"),
        ("correlation", 0, np.nan, "gradrat and csat is empty"),
        ("correlation", 0, 59.4, "not from -1 to 1"),
        ("correlation", 1, 0.5, "without both means"),
    ],
)
def test_faulty_summaries(column, row, value, message):
    table = pd.read_csv(PUBLISHED / "heir_table2.csv").astype({"count": float})
    table.loc[row, column] = value
    with pytest.raises(InputError, match=message):
        from_summaries("gradrat + csat ~ 1", table, beta=(0.9, 1))


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("csat ~ 1", COLLEGES, "name their column right of '~'"),
        ("sat ~ kind", COLLEGES, "no column 'sat_mean'"),
        ("log(csat) ~ kind", COLLEGES, "cannot be computed from summaries"),
        ("csat ~ kind", COLLEGES.assign(kind=["a", None, "b", None]), "kind is empty"),
        ("csat ~ kind", COLLEGES.assign(count=0), "Every count"),
        (
            "a + b + c ~ 1",
            {"count": [50], "a_b_correlation": 0.9, "a_c_correlation": 0.9, "b_c_correlation": -0.9}
            | {f"{name}_{part}": 1 for name in "abc" for part in ("mean", "sd")},
            "contradict",
        ),
    ],
)
def test_summaries_of_the_wrong_shape(formula, table, message):
    with pytest.raises(InputError, match=message):
        from_summaries(formula, table, **SHIFT)


def test_summaries_without_the_missing_units_say_how_to_add_them():
    with pytest.warns(IsnipyWarning, match="row with empty means"):
        from_summaries("csat ~ kind", COLLEGES.dropna(), **SHIFT)
