"""Small simulated trials."""

import numpy as np
import pandas as pd


def trial(seed=0, subjects=120, visits=4, slope_sd=0.3, intercept_sd=1.0, gaps=0.1, binary=False):
    """Two arms, with missed visits and dropout after the first visit."""
    rng = np.random.default_rng(seed)
    time = np.arange(visits)
    arm = np.arange(subjects)[:, None] % 2
    base = rng.normal(size=(subjects, 1))
    effects = rng.normal(size=(2, subjects, 1))
    mean = 0.5 * base + (0.2 - 0.3 * arm) * time
    mean = mean + intercept_sd * effects[0] + slope_sd * effects[1] * time
    if binary:
        y = (rng.logistic(size=mean.shape) < mean).astype(float)
    else:
        y = 5 + mean + rng.normal(size=mean.shape)
    later = time > 0
    left = np.cumsum(later & (rng.random(y.shape) < 0.1 + 0.05 * arm), axis=1) > 0
    y[left | (later & (rng.random(y.shape) < gaps))] = np.nan
    columns = {"id": np.arange(subjects)[:, None], "time": time, "arm": arm, "base": base, "y": y}
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).flatten() for k, v in columns.items()})


def assert_same_table(first, second, tolerance=1e-6):
    """Equal estimates, errors and ISNIs, whatever the terms are called."""
    columns = ["estimate", "std_error", "isni"]
    ours, theirs = first.tidy()[columns].to_numpy(), second.tidy()[columns].to_numpy()
    np.testing.assert_allclose((ours - theirs) / theirs[:, [1]], 0, atol=tolerance)
