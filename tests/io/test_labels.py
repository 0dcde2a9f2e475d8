"""The codes behind value labels stay within reach, and each remedy on offer reaches them."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from isnipy import InputError, complete_visits, isniglm, read_data
from isnipy.cli.data import describe_columns

DAYS = {0: "Never", 1: "Monthly", 4: "Weekly", 12: "Most days", 30: "Daily"}


@pytest.fixture(scope="module")
def codes():
    rng = np.random.default_rng(8)
    data = pd.DataFrame({"id": np.arange(60) // 2, "week": np.arange(60) % 2})
    data["days"] = rng.choice(list(DAYS), 60).astype(float)
    data["later"] = pd.Series(rng.choice(list(DAYS), 60)).mask(rng.random(60) < 0.2)
    return data.assign(score=(data.days / 10 + rng.normal(size=60)).mask(rng.random(60) < 0.2))


@pytest.fixture(scope="module")
def path(codes, tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "survey.sav"
    pyreadstat.write_sav(codes, str(path), variable_value_labels={"days": DAYS, "later": DAYS})
    return path


HANDLING = {
    "as read": lambda data: data,
    "merged": lambda data: data.drop(columns="days").merge(data[["id", "week", "days"]]),
    "renamed": lambda data: data.add_prefix("q").rename(columns=lambda name: name[1:].upper()),
    "joined": lambda data: pd.concat([data[:30], data[30:]]),
    "pickled": lambda data: pickle.loads(pickle.dumps(data)),
    "completed": lambda data: complete_visits(data, "id", "week", y="score"),
}


@pytest.mark.parametrize("handling", HANDLING)
def test_as_numeric_gives_the_codes(codes, path, handling):
    found = isniglm("score ~ as.numeric(days)", data=HANDLING[handling](read_data(path)))
    assert_allclose(found.coef, isniglm("score ~ days", data=codes).coef)


@pytest.mark.parametrize(("form", "name"), [("score ~ log1p({})", "days"), ("{} ~ 1", "later")])
def test_both_remedies_give_the_fit_on_the_codes(codes, path, form, name):
    with pytest.raises(InputError, match=r"write as\.numeric\((?!as).*labels=False"):
        isniglm(form.format(name), data=read_data(path))
    expected = isniglm(form.format(name), data=codes).coef
    assert_allclose(
        isniglm(form.format(f"as.numeric({name})"), data=read_data(path)).coef, expected
    )
    assert_allclose(isniglm(form.format(name), data=read_data(path, labels=False)).coef, expected)


def test_other_categories_are_offered_only_what_works_for_them(codes):
    data = codes.assign(days=pd.Categorical(codes.days), words=codes.days.map(DAYS))
    with pytest.raises(InputError, match=r"as\.numeric\(as\.character"):
        isniglm("score ~ log1p(days)", data=data)
    found = isniglm("score ~ log1p(as.numeric(as.character(days)))", data=data)
    assert_allclose(found.coef, isniglm("score ~ log1p(days)", data=codes).coef)
    with pytest.raises(InputError, match="; recode the words as numbers"):
        isniglm("score ~ log1p(words)", data=data)


def test_a_labelled_frame_can_be_saved_again(path, tmp_path):
    data = read_data(path)
    data.to_parquet(tmp_path / "a.parquet")
    data.to_stata(tmp_path / "a.dta", write_index=False)
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"))
    for suffix in ("parquet", "dta", "sav"):
        assert list(read_data(tmp_path / f"a.{suffix}").days) == list(data.days)


def test_the_list_of_columns_shows_the_codes(path):
    shown = describe_columns(read_data(path)).set_index("column")["values"]
    assert shown["days"].startswith("0 = Never, 1 = Monthly, 4 = Weekly")
