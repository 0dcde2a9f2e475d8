import numpy as np
import pandas as pd
import pytest

from tests.resources import read_csv


@pytest.fixture
def trial():
    """200 patients in two arms, of whom those with small outcomes tend to go missing."""
    rng = np.random.default_rng(0)
    treated, (base, error, noise) = rng.integers(2, size=200), rng.standard_normal((3, 200))
    y = 10 + 0.45 * treated + base + error
    columns = {
        "y": np.where(0.7 - 0.6 * treated + 0.3 * error + noise > 0, y, np.nan),
        "arm": np.where(treated, "drug", "control"),
        "base": base,
    }
    return pd.DataFrame(columns, index=[f"P{number}" for number in rng.permutation(200)])


@pytest.fixture
def air():
    return read_csv("airquality")
