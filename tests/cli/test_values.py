from hypothesis import given
from hypothesis import strategies as st

from isnipy.cli import values


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6))
def test_any_numbers_come_back_however_they_are_set_apart(numbers):
    words = list(map(repr, numbers))
    for typed in (["--rho", *words], ["--rho", ",".join(words)], ["--rho=" + ", ".join(words)]):
        option, *rest = values.join_numbers([*typed, "y ~ x", "--m", "5"], ["--rho"])
        assert values.grid(option.removeprefix("--rho=")) == numbers
        assert rest == ["y ~ x", "--m", "5"]


def test_steps_land_on_round_numbers():
    assert values.grid("-1:1:0.1") == [step / 10 for step in range(-10, 11)]
    assert values.grid("−2,0:1:0.4") == [-2, 0, 0.4, 0.8]


def test_keys_may_hold_an_equals_sign_and_json_may_nest():
    assert values.keyed([">=65=0,5", "<65=1"], values.span) == {">=65": (0, 5), "<65": 1}
    assert values.keyed(['{"y": {"A": [0, 1]}}'], values.span) == {"y": {"A": [0, 1]}}


def test_missing_codes():
    typed = ["-99, 999", 'bdi="No, thanks",9', ""]
    assert values.missing_codes(typed) == {None: ["-99", "999", ""], "bdi": ["No, thanks", "9"]}


def test_an_equals_sign_in_a_coefficient_starts_no_label():
    terms = ["age>=65", "I(x == 1)TRUE"]
    assert values.contrast("age>=65 + I(x == 1)TRUE", terms) == "age>=65 + I(x == 1)TRUE"
    assert values.contrast("the old = age>=65", terms) == {"the old": "age>=65"}
