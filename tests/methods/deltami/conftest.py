import numpy as np
import pandas as pd
import pytest

from tests.resources import read_csv


@pytest.fixture
def air():
    return read_csv("airquality")


@pytest.fixture
def cohort():
    """300 people with one incomplete variable of each kind, under an index of labels."""
    rng = np.random.default_rng(0)
    size = 300
    age, noise = rng.normal(size=(2, size))
    latent = age + rng.logistic(size=size)
    complete = pd.DataFrame(
        {
            "age": age,
            "sex": rng.choice(["F", "M"], size, p=[0.35, 0.65]),
            "bmi": np.round(26 + 2 * age + rng.gamma(3, 1.5, size)),
            "smoker": np.where(age + rng.logistic(size=size) > 1, "yes", "no"),
            "race": rng.choice(["asian", "black", "white"], size, p=[0.2, 0.3, 0.5]),
            "grade": pd.cut(latent, [-np.inf, -1, 1, np.inf], labels=["low", "mid", "high"]),
        },
        index=[f"P{number}" for number in rng.permutation(size)],
    )
    complete["y"] = 0.3 * complete.bmi + (complete.sex == "M") + age + 2 * noise
    incomplete = ["y", "bmi", "smoker", "race", "grade"]
    return complete.assign(**{c: complete[c].mask(rng.random(size) < 0.15) for c in incomplete})
