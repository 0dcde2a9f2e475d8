"""Data for the benchmarks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd


def outside(name: str) -> pd.DataFrame | None:
    """A data set that may not be distributed, if it is in the folder `ISNIPY_DATA`."""
    path = Path(os.environ.get("ISNIPY_DATA", ""), f"{name}.csv")
    return pd.read_csv(path) if path.exists() else None


def trial(
    subjects: int,
    visits: int,
    *,
    seed: int = 0,
    dropout: float = 0.3,
    gaps: float = 0.08,
    slope_sd: float = 1.0,
) -> pd.DataFrame:
    """Two arms; about `dropout` of the subjects leave, the more readily after a high value.

    `time` is the planned visit, from 0 to 1, and `day` a subject's own time near it.
    """
    rng = np.random.default_rng(seed)
    shape = (subjects, visits)
    time = np.linspace(0, 1, visits)
    arm, base = np.arange(subjects)[:, None] % 2, rng.normal(size=(subjects, 1))
    noise = rng.normal(size=shape)
    for visit in range(1, visits):
        noise[:, visit] = 0.4 * noise[:, visit - 1] + np.sqrt(1 - 0.4**2) * noise[:, visit]
    intercepts, slopes = rng.normal(size=(2, subjects, 1))
    y = 0.5 * base + (1 - 0.5 * arm + slope_sd * slopes) * time + intercepts + noise

    hazard = 1 - (1 - dropout) ** (1 / (visits - 1))
    leaves = rng.random(shape) < hazard * 2 / (1 + np.exp(-np.roll(y, 1, axis=1) / 2))
    later = time > 0
    y[(np.cumsum(leaves & later, axis=1) > 0) | (later & (rng.random(shape) < gaps))] = np.nan
    day = time + rng.uniform(-0.4, 0.4, shape) / visits
    columns = {"id": np.arange(subjects)[:, None], "time": time, "day": day, "arm": arm}
    columns |= {"base": base, "y": y}
    return pd.DataFrame({name: np.broadcast_to(v, shape).flatten() for name, v in columns.items()})


def study(subjects: int, visits: int, *, arms: int = 2, sites: int = 1) -> pd.DataFrame:
    """A trial for `isnipy.trial`, with dropout from the first visit on and sites of unequal size.

    Every second arm has an effect.
    """
    data = trial(subjects, visits + 1, gaps=0.03, slope_sd=0.5)
    rng, shares = np.random.default_rng(1), 1 / np.arange(1, sites + 1)
    site = rng.choice(sites, subjects, p=shares / shares.sum())[data.id]
    data = data.assign(
        arm=data.id % arms,
        visit=(data.time * visits).round().astype(int),
        site=[f"site {number}" for number in site],
        y=data.y + rng.normal(0, 0.3, sites)[site],
    )
    return data.loc[data.visit > 0, ["id", "arm", "site", "base", "visit", "y"]]


def survey(rows: int, predictors: int, *, seed: int = 0, binary: bool = False) -> pd.DataFrame:
    """Independent rows with the predictors x1, x2, ... and about 30% of y missing."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({f"x{i + 1}": rng.normal(size=rows) for i in range(predictors)})
    mean = data.sum(axis=1).to_numpy() / np.sqrt(predictors)
    y = (rng.logistic(size=rows) < mean) * 1.0 if binary else 1 + mean + rng.normal(size=rows)
    return data.assign(y=np.where(rng.logistic(size=rows) < data.x1 / 2 - 0.9, np.nan, y))


def incomplete_covariate(rows: int, *, seed: int = 0) -> pd.DataFrame:
    """A complete y, with x2 missing more often where it is small."""
    rng = np.random.default_rng(seed)
    x1, x2, noise = rng.normal(size=(3, rows))
    seen = rng.logistic(size=rows) < 0.5 + x1 / 2 + x2 / 2
    return pd.DataFrame({"y": 1 + x1 + x2 + noise, "x1": x1, "x2": np.where(seen, x2, np.nan)})


def incomplete_variables(rows: int, variables: int, *, seed: int = 0) -> pd.DataFrame:
    """Correlated positive variables y1, y2, ..., missing in 40 patterns."""
    rng = np.random.default_rng(seed)
    values = 50 + 5 * (rng.normal(size=(rows, 1)) + rng.normal(size=(rows, variables)))
    absent = rng.random((40, variables)) < 0.25
    values[absent[rng.integers(40, size=rows)] & (rng.random((rows, 1)) < 0.5)] = np.nan
    return pd.DataFrame(values, columns=[f"y{i + 1}" for i in range(variables)])


def events(subjects: int, *, seed: int = 0) -> pd.DataFrame:
    """Two arms and four covariates; about half of the subjects are censored, at distinct times."""
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(subjects, 4)), np.arange(subjects) % 2
    failure = rng.weibull(1.3, subjects) * np.exp(0.3 * arm - X @ [0.4, -0.3, 0.2, 0.1])
    censoring = np.minimum(rng.exponential(1.6, subjects), rng.uniform(1.5, 3, subjects))
    columns = {f"x{i + 1}": column for i, column in enumerate(X.T)}
    status = (failure <= censoring).astype(int)
    return pd.DataFrame(
        {"time": np.minimum(failure, censoring), "status": status, "arm": arm, **columns}
    )
