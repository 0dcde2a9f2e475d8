"""Formulas against R's model.matrix, and the limits of the language."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isnipy
from isnipy import InputError
from isnipy.design.predictors import read_predictors
from isnipy.design.source import Source
from isnipy.formula.collation import collation_key
from isnipy.formula.parser import parse, parse_formula
from tests.resources import REFERENCE

DATA = pd.read_csv(REFERENCE / "formula_data.csv")
STORED = [
    case
    for name in ("formulas.json", "formula_relatives.json")
    for case in json.loads((REFERENCE / name).read_text(encoding="utf-8"))
]


def matrix(text, data=DATA, context=None):
    formula = parse_formula(text)
    predictors = read_predictors(Source(data, context), formula.predictors, formula.left_names)
    return predictors.matrix(np.arange(len(data)))


def evaluate(text, **columns):
    return Source(columns).column(text, "x")


@pytest.mark.parametrize("case", STORED, ids=lambda case: case["formula"])
def test_as_in_r(case):
    found = matrix(case["formula"])
    assert list(found.names) == case["names"]
    np.testing.assert_allclose(found.values.T, case["columns"], atol=1e-9, rtol=1e-9)


def test_english_order():
    ordered = ["_x", "-z", "<6m", ">6m", "1", "10", "2", "a", "A", "a b", "ab", "b", "e", "é", "f"]
    assert sorted(set(ordered), key=collation_key) == ordered


expressions = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "^"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=6,
)


@given(expressions)
def test_arithmetic_agrees_with_numpy_and_survives_rewriting(text):
    a, b = np.array([1.5, 2.0]), np.array([0.75, 3.0])
    python = text.replace("^", "**").replace("2", "two").replace("0.5", "half")
    with np.errstate(all="ignore"):
        expected = eval(python, {"a": a, "b": b, "two": np.full(2, 2.0), "half": np.full(2, 0.5)})
    np.testing.assert_allclose(evaluate(text, a=a, b=b).value, expected)
    assert parse(str(parse(text))) == parse(text)


@given(st.text("xyk~+-*/:^|()`'\", .=1I%!$[", max_size=14))
def test_any_text_gives_columns_or_a_clear_error(text):
    try:
        found = matrix("y ~ " + text)
    except InputError as error:
        assert str(error)[-1] in ".?"
    else:
        assert found.values.shape == (len(DATA), len(found.names))


def test_missing_values_follow_r():
    a = [1.0, np.nan, np.nan]
    np.testing.assert_array_equal(
        evaluate("a > 0 | b", a=a, b=[False, True, False]).value.values, [1, 1, np.nan]
    )
    np.testing.assert_array_equal(
        evaluate("a > 0 & b", a=a, b=[True, True, False]).value.values, [1, np.nan, 0]
    )
    assert evaluate("a %in% c(1, 2)", a=a).value.values.tolist() == [1, 0, 0]


def test_undefined_values_are_not_missing_ones():
    x = [-1.0, 0.0, 1.0, np.nan]
    for text, invalid in (
        ("log(x)", [1, 1, 0, 0]),
        ("sqrt(x) > 0", [1, 0, 0, 0]),
        ("x/x", [0, 1, 0, 0]),
    ):
        variable = evaluate(text, x=x)
        assert variable.invalid.tolist() == invalid
        assert variable.missing.tolist() == [0, 0, 0, 1]
    assert not evaluate("ifelse(x > 0, log(x), 0)", x=x).invalid.any()
    assert not evaluate("ifelse(x > 0, log(x), NA)", x=x).invalid.any()


def test_context_adds_values_and_functions():
    found = matrix("y ~ 0 + twice(x - centre)", context={"centre": 5, "twice": lambda v: 2 * v})
    np.testing.assert_allclose(found.values[:, 0], 2 * (DATA.x - 5))


def test_letter_case_is_forgiven_only_in_frames_from_files():
    upper = DATA.rename(columns=str.upper)
    with pytest.raises(InputError, match="Did you mean 'X'"):
        matrix("y ~ x", upper)
    upper.attrs["isnipy.match_case"] = False
    assert matrix("y ~ x", upper).names == ("(Intercept)", "x")
    assert "Y" not in matrix("y ~ .", upper).names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ DATA", "no column 'DATA'"),
        ("y ~ np.log(x)", "no function 'np.log'"),
        ("y ~ eval('1')", "no function 'eval'"),
        ("y ~ __import__('os')", "Cannot read"),
        ("y ~ x.real", "no column 'x.real'"),
        ("y ~ d$x", "without its data frame"),
        ("y ~ x +", "ends too early"),
        ("y ~ I(x = 1 = 2)", "Write =="),
        ("y ~ 2*x", r"I\(2 \* x\)"),
        ("y ~ I(site == c('north', 'south'))", "%in%"),
        ("y ~ I(arm == 'placebo')", "Did you mean 'Placebo'"),
        ("y ~ I(site %in% c('north', 'east'))", "Did you mean 'East'"),
        ("y ~ I(arm != 1)", "the number 1 with the categories"),
        ("y ~ I(arm + 1)", "needs numbers"),
        ("y ~ poly(x, dgree = 2)", "Did you mean 'degree'"),
        ("y ~ relevel(factor(arm), 'placebo')", "Did you mean 'Placebo'"),
        ("~ x", "needs an outcome"),
        ("y ~ x | k | arm", "at most two parts"),
        ("y ~ " + "(" * 60 + "x" + ")" * 60, "levels of nesting"),
        ("y ~ x" + " + x" * 6000, "characters"),
        ("y ~ " + "*".join(f"I(x + {i})" for i in range(40)), "Too many terms"),
        ("y ~ factor(x):factor(y):factor(base.y)", "design columns"),
        ("y ~ poly(x, 1e9)", "from 1 to 100"),
        ("y ~ I(k %in% 1:1e12)", "values in a sequence"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        matrix(text)


@pytest.mark.parametrize(
    ("term", "cortype", "sd_by_visit"),
    [
        ("us", "UN", True),
        ("ar1", "AR1", False),
        ("ar1h", "AR1", True),
        ("cs", "CS", False),
        ("csh", "CS", True),
        ("toep", "TOEP", False),
        ("toeph", "TOEP", True),
        ("ad", "ANTE", False),
        ("adh", "ANTE", True),
        ("sp_exp", "EXP", False),
    ],
)
def test_a_covariance_term_of_mmrm_is_answered_with_its_options(term, cortype, sd_by_visit):
    data = isnipy.datasets.load("btheb")
    formula = f"bdi ~ treatment + {term}(month | drug / id)"
    with pytest.raises(InputError, match=f'cortype="{cortype}".*covariance_by="drug"') as caught:
        isnipy.isnimgm(formula, data, id="id")
    assert ("heteroscedastic=True" in str(caught.value)) == sd_by_visit
    with pytest.raises(InputError, match=rf'isnimgm\(cortype="{cortype}"\)'):
        isnipy.isnilmm(formula, data, "~ 1", "id")


def test_a_users_function_may_share_a_name_with_such_a_term():
    assert matrix("y ~ cs(x)", context={"cs": np.cos}).names == ("(Intercept)", "cs(x)")


def test_a_long_formula_needs_no_deep_recursion():
    assert matrix("y ~ x" + " + k" * 4000).names == ("(Intercept)", "x", "k")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day != '2024-01-31'", [1, 0, 1]),
        ("day > as.Date('2024-01-31')", [0, 0, 1]),
        ("day %in% c('2024-01-30', '2024-02-01')", [1, 0, 1]),
        ("pmin(x, 2, na.rm = TRUE) == '2'", [0, 1, 1]),
        ("cut(x, c(0, 2, Inf)) %in% '(2,Inf]'", [0, 0, 1]),
    ],
)
def test_conditions(text, expected):
    found = evaluate(text, day=pd.date_range("2024-01-30", periods=3), x=[1, np.nan, 3])
    assert found.value.values.tolist() == expected
