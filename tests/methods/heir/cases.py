"""Data, and a direct calculation of the estimates that shares no code with the package."""

import numpy as np
import pandas as pd

import isnipy
from tests.resources import ROOT

PUBLISHED = ROOT / "vignettes" / "published"
COLLEGES = pd.DataFrame(
    {
        "kind": pd.Categorical(["Public", "Public", "Private", "Private"], ["Public", "Private"]),
        "count": [251, 219, 528, 304],
        "csat_mean": [945.3, None, 978.8, None],
        "csat_sd": [107.5, None, 129.2, None],
    }
)


def quick(formula, data, **options):
    return isnipy.heir(formula, data, **{"n_resamples": 50, "rng": 1, **options})


def from_summaries(formula, data, **options):
    return isnipy.heir_from_summaries(formula, data, **{"n_resamples": 50, "rng": 1, **options})


def simulated(n=300, seed=0, missing=0.3):
    """Skewed, correlated and positive x, y and z, in two arms."""
    rng = np.random.default_rng(seed)
    values = 5 + rng.gamma(4, size=(n, 3)) + rng.gamma(4, size=(n, 1))
    values[:, :2][rng.random((n, 2)) < missing] = np.nan
    return pd.DataFrame(values, columns=["x", "y", "z"]).assign(arm=["a", "b"] * (n // 2))


def pick(table, /, **labels):
    chosen = np.ones(len(table), dtype=bool)
    for name, value in labels.items():
        chosen &= table[name].to_numpy() == value
    return table[chosen]


def region(result, name, **labels):
    (limits,) = pick(result.tidy(), region=name, **labels)[["lower", "upper"]].to_numpy()
    return limits


def direct(frame, value):
    """Means and covariances by equations (8) and (9), pattern by pattern.

    ``value(pattern, name, family)`` gives the argument and its value(s) for an unseen "mean", "sd"
    or "corr"; arrays of values give arrays of results. `frame` has two columns.
    """
    names, data = list(frame), frame.to_numpy()
    seen = [column[~np.isnan(column)] for column in data.T]
    codes = np.isnan(data) @ [2, 1]
    parts = []
    for code in np.unique(codes):
        rows, pattern = data[codes == code], ["OO", "OM", "MO", "MM"][code]
        means, sds = [], []
        for j, name in enumerate(names):
            if pattern[j] == "O":
                means.append(rows[:, j].mean())
                sds.append(rows[:, j].std(ddof=1))
                continue
            kind, x = value(pattern, name, "mean")
            if kind == "quantile":
                means.append(np.interp(x, np.linspace(0, 1, len(seen[j])), np.sort(seen[j])))
            else:
                mean = seen[j].mean()
                means.append({"mean": x, "alpha": mean + x, "beta": mean * x}[kind])
            kind, x = value(pattern, name, "sd")
            sds.append(x * seen[j].std(ddof=1) if kind == "lam" else x)
        psi = np.corrcoef(rows.T)[0, 1] if code == 0 else value(pattern, "x:y", "corr")[1]
        parts.append((len(rows) / len(data), means, sds, psi))
    mu = [sum(g * m[j] for g, m, _, _ in parts) for j in (0, 1)]
    var = [sum(g * (s[j] ** 2 + (m[j] - mu[j]) ** 2) for g, m, s, _ in parts) for j in (0, 1)]
    cov = sum(g * (r * s[0] * s[1] + (m[0] - mu[0]) * (m[1] - mu[1])) for g, m, s, r in parts)
    found = {("x:y", "correlation"): cov / np.sqrt(var[0] * var[1])}
    for j, name in enumerate(names):
        found |= {(name, "mean"): mu[j], (name, "sd"): np.sqrt(var[j])}
    return found


def reported(settings):
    """A `value` for `direct` from rows of ``at_bounds()``; what they omit is irrelevant."""
    families = {"sd": "sd", "lam": "sd", "corr": "corr"}
    known = {
        (row.pattern, row.of_variable, families.get(row.argument, "mean")): (
            row.argument,
            row.value,
        )
        for row in settings.itertuples()
    }
    return lambda *key: known.get(key, ("mean", 0.5))
