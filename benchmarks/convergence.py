"""Small trials with heavy dropout: how often a fit converges, and how high, beside R's."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from trials import trial

import isnipy

MODELS = {
    "CS": partial(isnipy.isnimgm, cortype="CS"),
    "AR1": partial(isnipy.isnimgm, cortype="AR1"),
    "UN": partial(isnipy.isnimgm, cortype="UN"),
    "heteroscedastic UN": partial(isnipy.isnimgm, cortype="UN", heteroscedastic=True),
    "random slope": partial(isnipy.isnilmm, random="~ 1 + time"),
}
MODELS |= {f"{name}, REML": partial(model, reml=True) for name, model in MODELS.items()}
FIRST_SEED = 1000  # the trials before it served to choose the starting values
EQUAL = 1e-5  # difference in log-likelihood that counts as none


def small_trial(seed: int) -> pd.DataFrame:
    """20 to 60 subjects, 3 to 5 visits, 40% to 70% dropout, and often no random slope."""
    rng = np.random.default_rng([1, seed])
    subjects, visits = int(rng.integers(20, 61)), int(rng.integers(3, 6))
    spread = {"dropout": rng.uniform(0.4, 0.7), "slope_sd": rng.choice([0, 0.5, 1.5])}
    data = trial(subjects, visits, seed=seed, gaps=0.1, **spread)
    return data.assign(trial=seed, visit=1 + np.arange(len(data)) % visits)


def our_loglik(model, data: pd.DataFrame) -> float:
    """NaN where isnipy says that it failed. Any other exception stops the benchmark."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", isnipy.IsnipyWarning)
        try:
            return model("y ~ base + arm * time", data, id="id", time="visit").loglik
        except isnipy.IsnipyError:
            return np.nan


def their_logliks(trials: list[pd.DataFrame]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "trials.csv"), Path(folder, "loglik.csv")
        pd.concat(trials).to_csv(given, index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), given, found], check=True)
        return pd.read_csv(found)


def table(count: int = 500) -> list[dict[str, object]]:
    trials = [small_trial(seed) for seed in range(FIRST_SEED, FIRST_SEED + count)]
    rows = []
    for name, theirs in their_logliks(trials).items():
        ours = pd.Series([our_loglik(MODELS[name], data) for data in trials])
        rows.append(
            {
                "Model": name,
                "isnipy converged": ours.notna().sum(),
                "R returned a fit": theirs.notna().sum(),
                "Only R": (ours.isna() & theirs.notna()).sum(),
                "isnipy higher": (ours - theirs > EQUAL).sum(),
                "isnipy lower": (theirs - ours > EQUAL).sum(),
            }
        )
    return rows
