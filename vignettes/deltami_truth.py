# %% [markdown]
# # `deltami` against a known truth
#
# Simulates studies in which a confounder is missing not at random by a known amount, analyses each
# at that amount, and reports the bias and the coverage of the 95% intervals for the exposure.
# `--full` uses more replicates.

# %%
import sys
import textwrap
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import isnipy

FULL = "--full" in sys.argv
RUNS, LARGE = (400, 1_000_000) if FULL else (1, 10_000)
SIZE, CHAINS = 600, {"m": 15, "iterations": 5}
warnings.simplefilter("ignore", isnipy.IsnipyWarning)


def show(text, rows):
    print(textwrap.fill(text, 96), end="\n\n")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:z.3f}".format), end="\n\n")


def with_gaps(complete, rng):
    """The confounder is missing where `gone`, and age in a tenth of the rows, at random."""
    data = complete.assign(x=complete.x.mask(complete.gone))
    return data.assign(age=data.age.mask(rng.random(len(data)) < 0.1))


def exposure_row(result):
    return result.tidy().query("term == 'exposed'").iloc[0]


def covers(rows, truth):
    return ((rows.conf_low <= truth) & (truth <= rows.conf_high)).mean()


def performance(name, simulate, formula, family, delta, method="pmm"):
    """The truth is the same analysis of a very large study with nothing missing."""
    whole = simulate(np.random.default_rng(0), LARGE)
    truth = exposure_row(isnipy.deltami(formula, whole, family, m=2)).estimate
    shifted, mar, missing = [], [], []
    for seed in range(RUNS):
        rng = np.random.default_rng([1, seed])
        data = with_gaps(simulate(rng, SIZE), rng)
        key, size = delta
        table = isnipy.deltami(
            formula, data, family, delta={key: [0, size]}, method=method, rng=seed, **CHAINS
        ).tidy()
        rows = table[table.term == "exposed"]
        shifted.append(rows[rows.delta_x == size].iloc[0])
        mar.append(rows[rows.delta_x == 0].iloc[0])
        missing.append(data.x.isna().mean())
    shifted, mar = pd.DataFrame(shifted), pd.DataFrame(mar)
    return {
        "study": name,
        "missing": np.mean(missing),
        "truth": truth,
        "SD": shifted.estimate.std(),
        "mean SE": shifted.std_error.mean(),
        "MAR bias": mar.estimate.mean() - truth,
        "MAR covers": covers(mar, truth),
        "bias": shifted.estimate.mean() - truth,
        "covers": covers(shifted, truth),
    }


# %% [markdown]
# A continuous confounder is drawn last, so that it is higher by exactly delta where it is missing,
# given all the other variables.


# %%
def continuous_confounder(binary, skewed):
    def simulate(rng, n):
        exposed, age = rng.random(n) < 0.3, rng.normal(size=n)
        y = exposed + 0.5 * age + rng.normal(size=n)
        y = (rng.random(n) < expit(y - 1)) * 1.0 if binary else np.round(2 * y) / 2
        gone = rng.random(n) < np.where(exposed, 0.5, 0.2)
        noise = (rng.gamma(4, size=n) - 4) / 2 if skewed else rng.normal(size=n)
        x = 0.4 * exposed + 0.3 * age + (0.9 if binary else 0.5) * y + noise + 1.2 * gone
        return pd.DataFrame({"y": y, "exposed": exposed * 1, "age": age, "x": x, "gone": gone})

    return simulate


# %% [markdown]
# A categorical confounder is drawn first, and causes the exposure and the outcome. Its last level
# has exp(delta) times the odds of going missing, which by Bayes' rule is a shift of delta in its
# log odds. The imputation model is then only approximately right, as it is in practice.


# %%
def categorical_confounder(levels, survival):
    def simulate(rng, n):
        code, age = rng.integers(levels, size=n), rng.normal(size=n)
        last = code == levels - 1
        exposed = rng.random(n) < expit(-1.5 + 1.5 * last)
        risk = 0.4 * exposed + 1.3 * last + 0.4 * age
        gone = rng.random(n) < expit(-2.3 + 2 * last + 1.3 * exposed)
        x = np.array(["a", "b", "c"])[code]
        data = pd.DataFrame({"exposed": exposed * 1, "age": age, "x": x, "gone": gone})
        if not survival:
            return data.assign(y=(rng.random(n) < expit(risk - 1.3)) * 1)
        event, censoring = rng.exponential(np.exp(-risk)), rng.uniform(0, 1, n)
        return data.assign(time=np.minimum(event, censoring), status=event < censoring)

    return simulate


def ordered_confounder(rng, n):
    """Four ordered levels, whose log odds of a higher level are 1.5 more where they are missing."""
    data = continuous_confounder(binary=False, skewed=False)(rng, n)
    latent = 0.6 * data.exposed + 0.3 * data.age + data.y + 1.5 * data.gone + rng.logistic(size=n)
    return data.assign(x=pd.cut(latent, [-np.inf, -0.5, 1, 2.5, np.inf], labels=list("abcd")))


MODEL, COX = "y ~ exposed + age + x", "Surv(time, status) ~ exposed + age + x"
STUDIES = [
    ("linear, norm", continuous_confounder(False, False), MODEL, "gaussian", ("x", 1.2), "norm"),
    ("linear, skewed x", continuous_confounder(False, True), MODEL, "gaussian", ("x", 1.2)),
    ("logistic, skewed x", continuous_confounder(True, True), MODEL, "binomial", ("x", 1.2)),
    ("logistic, binary x", categorical_confounder(2, False), MODEL, "binomial", ("x", 2)),
    ("Cox, binary x", categorical_confounder(2, True), COX, "gaussian", ("x", 2)),
    ("logistic, 3 levels", categorical_confounder(3, False), MODEL, "binomial", ("x:c", 2)),
    ("linear, ordered x", ordered_confounder, MODEL, "gaussian", ("x", 1.5)),
]
show(
    f"A CONFOUNDER MISSING NOT AT RANDOM. {RUNS} studies of {SIZE} subjects, about 30% of them "
    "exposed. The confounder x is more often missing among the exposed, and age is incomplete too. "
    "There are 15 imputations of 5 iterations. A coverage from 400 runs has a Monte Carlo error of "
    "0.011, and a bias one of a twentieth of the SD.",
    [performance(*study) for study in STUDIES],
)


# %% [markdown]
# ISNI on imputed predictors: the outcome is missing not at random, and a predictor at random.


# %%
def isni_performance(gamma):
    exact, mar = [], []
    for seed in range(RUNS // 2 or 1):
        rng = np.random.default_rng([2, seed])
        age = rng.normal(size=SIZE)
        exposed = (rng.random(SIZE) < expit(-1 + 0.7 * age)) * 1
        y = 0.5 * exposed + 0.6 * age + rng.normal(size=SIZE)
        gone = rng.random(SIZE) < expit(-2.2 + 1.6 * exposed + gamma * y)
        data = pd.DataFrame({"y": np.where(gone, np.nan, y), "exposed": exposed, "age": age})
        data["age"] = data.age.mask(rng.random(SIZE) < 0.2)
        imputed = isnipy.deltami("y ~ exposed + age", data, delta=0, m=10, iterations=5, rng=seed)
        fit = isnipy.isniglm("y ~ exposed + age", data=imputed.completed(outcome=False))
        exact.append(exposure_row(fit.profile([gamma])))
        mar.append(exposure_row(fit))
    exact, mar = pd.DataFrame(exact), pd.DataFrame(mar)
    return {
        "gamma": gamma,
        "runs": len(exact),
        "SD": exact.estimate.std(),
        "mean SE": exact.std_error.mean(),
        "MAR bias": mar.estimate.mean() - 0.5,
        "MAR covers": covers(mar, 0.5),
        "bias": exact.estimate.mean() - 0.5,
        "covers": covers(exact, 0.5),
    }


show(
    "ISNI ON IMPUTED PREDICTORS. The outcome is missing with the log odds ratio gamma per SD, and "
    "a confounder in a fifth of the rows, at random. The exact curve is read at the true gamma, "
    "with the confounder's 10 imputations held fixed. The true effect is 0.5.",
    [isni_performance(gamma) for gamma in (0.5, 1.0)],
)
