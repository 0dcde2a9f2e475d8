# %% [markdown]
# # The companion methods against a known truth
#
# Simulates the data of ordinary trials, with unequal arms, unequal spreads, skewness, whole-number
# scores and responders, and analyses each at its true sensitivity parameter. Beside each default
# stands the paper's own rule, where that differs. `--full` uses more replicates.

# %%
import sys
import textwrap
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import isnipy

FULL = "--full" in sys.argv
NO_TEST = {"mc_size": 1, "n_null": 1, "alpha": 0.5}  # where only estimates are wanted
warnings.simplefilter("ignore", isnipy.IsnipyWarning)  # those that matter are counted below


def show(text, rows):
    print(textwrap.fill(text, 96), end="\n\n")
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, na_rep="", float_format="{:z.3f}".format), end="\n\n")


def repeat(make, count):
    return [make(np.random.default_rng(seed)) for seed in range(count if FULL else 3)]


def performance(name, make, truth, term, count, **methods):
    """A row for each method, on the same data sets."""
    sets = repeat(make, count)
    for label, method in methods.items():
        tables = (method(data, rng=seed).tidy() for seed, data in enumerate(sets))
        rows = pd.concat(table[table.term == term] for table in tables)
        covered = (rows.conf_low <= truth) & (truth <= rows.conf_high)
        yield {
            "design": name,
            "rule": label,
            "runs": len(sets),
            "bias": rows.estimate.mean() - truth,
            "SD": rows.estimate.std(),
            "SE": rows.std_error.mean(),
            "coverage": covered.mean(),
        }


def arms(n):
    """A third are treated."""
    return (np.arange(n) % 3 == 0) * 1


def effect(make):
    """The arms' difference before any value is lost, from a very large trial."""
    data = make(np.random.default_rng(0), 600_000)
    return data.groupby("arm").whole.mean().diff().iloc[-1]


def trial(y, seen, **columns):
    return pd.DataFrame({"y": np.where(seen, y, np.nan), "whole": y, **columns})


# %% [markdown]
# ## ssa: a missing outcome


# %%
def normal(rng, n=300):
    y = rng.normal(arm := arms(n), 1 + arm)
    return trial(y, rng.random(n) < expit(0.5 + 0.3 * y), arm=arm)


def scores(rng, n=300):
    y = rng.gamma(3, 2 + 2 * (arm := arms(n))).round()
    return trial(y, rng.random(n) < expit(0.1 * y), arm=arm)


def counts(rng, n=300):
    y = rng.poisson(2 + 8 * (arm := arms(n)))
    return trial(y, rng.random(n) < expit(0.2 * y - 0.5), arm=arm)


def adjusted(rng, n=300):
    """The spread grows with x too. Tilting a normal moves it by eta times its variance."""
    arm, x = arms(n), rng.standard_normal(n)
    seen, sd = rng.random(n) < expit(0.7 + 0.5 * x), (1 + arm) * np.exp(0.25 * x)
    return trial(rng.normal(arm + x - ~seen * 0.3 * sd**2, sd), seen, arm=arm, x=x)


def centres(rng, n=600):
    """The same, in ten centres that do not differ."""
    return adjusted(rng, n).assign(centre=np.arange(n) % 10)


rows = []
for name, make, formula, eta in [
    ("normal, SD 1 and 2", normal, "y ~ arm", 0.3),
    ("skewed whole numbers", scores, "y ~ arm", 0.1),
    ("counts, means 2 and 10", counts, "y ~ arm", 0.2),
    ("spread by arm and x", adjusted, "y ~ arm + x", 0.3),
    ("and ten centres", centres, "y ~ arm + x + factor(centre)", 0.3),
]:
    run = partial(isnipy.ssa, formula, eta=eta, **NO_TEST)
    rules = {"default": run, "common": partial(run, spread="common")}
    rows += performance(name, make, effect(make), "arm", 300, **rules)
show(
    "SSA, A MISSING OUTCOME. The treatment effect at the true eta, in trials of 300 (600 with "
    "centres) in which the smaller arm is the more spread. 'common' is spread='common'.",
    rows,
)

# %% [markdown]
# ## ssa: dropout


# %%
def visits(rng, n=240, curved=False, whole=False, eta=0.3):
    """Three visits. Leavers' errors are the stayers' tilted by eta: normal, or gamma if curved."""
    arm, y, present = arms(n), np.empty((n, 3)), np.ones((n, 3), dtype=bool)
    sd, last = np.where(curved, 0.8, 1.0 + arm), np.zeros(n)
    for visit in range(3):
        leaves = (rng.random(n) < expit(-1.2 + 0.8 * curved * last)) * bool(visit)
        if curved:
            errors = rng.gamma(2, 1 / (np.sqrt(2) / sd + eta * leaves)) - np.sqrt(2) * sd
            last = 0.3 * last + 0.8 * np.hypot(1, last) * bool(visit) + errors
        else:
            last = rng.normal(arm + 0.6 * last - leaves * eta * sd**2, sd)
        last = y[:, visit] = last.round() if whole else last
        present[:, visit] = present[:, max(visit - 1, 0)] & ~leaves
    subject, visit = np.indices(y.shape).reshape(2, -1)
    return trial(y.ravel(), present.ravel(), id=subject, visit=visit, arm=arm[subject])


panel = {"id": "id", "time": "visit", "m": 10}
run = partial(isnipy.ssa, "y ~ arm", eta=0.3, **panel, **NO_TEST)
rules = {"default": run, "common": partial(run, spread="common")}
rules["nonparametric"] = partial(run, model="nonparametric")
rows = [*performance("SD 1 and 2: effect", visits, effect(visits), "arm", 200, **rules)]
bent = partial(visits, curved=True)
truth = bent(np.random.default_rng(0), 600_000).query("visit == 2").whole.mean()
run = partial(isnipy.ssa, "y ~ 0 + factor(visit)", eta=0.3, **panel, **NO_TEST)
rules = {"default": run, "nonparametric": partial(run, model="nonparametric")}
rows += performance(
    "curved, skewed: last mean", partial(bent, n=1000), truth, "factor(visit)2", 200, **rules
)
show("SSA, DROPOUT. Three visits of 240 subjects, or 1,000 where the mean is curved.", rows)

rows = []
for name, make in [
    ("continuous", partial(visits, eta=0)),
    ("whole numbers", partial(visits, eta=0, whole=True)),
    ("curved and skewed", partial(bent, eta=0)),
]:
    row = {"outcome": name, "runs": len(sets := repeat(make, 80))}
    for model in ("linear", "nonparametric"):
        run = partial(isnipy.ssa, "y ~ arm", eta=0, model=model, **panel | {"m": 2})
        row[model] = np.mean([run(d, rng=i).plausible_set.empty for i, d in enumerate(sets)])
    rows.append(row)
show("How often the test of the dropout model rejects at 5%. Only the last is not linear.", rows)

# %% [markdown]
# ## nnmi


# %%
def covariates(rng, n=600):
    """No effect, and MAR: one arm loses its low covariate values and the other its high ones."""
    arm, x = arms(n), rng.standard_normal((3, n))
    seen = rng.random(n) < expit(0.9 + 0.7 * (2 * arm - 1) * x.sum(axis=0))
    y = 20 + 2 * x.sum(axis=0) + rng.gamma(4, size=n)
    return trial(y.round(), seen, arm=arm, x1=x[0], x2=x[1], x3=x[2])


def selected(rng, n=300, rho=0.3, binary=False):
    """Heckman's model. The smaller arm is twice as spread, unless the outcome is binary."""
    arm, (x, error, own) = arms(n), rng.standard_normal((3, n))
    seen = 0.6 - 0.4 * arm + 0.3 * x + rho * error + np.sqrt(1 - rho**2) * own > 0
    y = (0.6 * arm + 0.5 * x + error > 0.3) * 1 if binary else arm + x + (1 + arm) * error
    return trial(y, seen, arm=arm, x=x)


run = partial(isnipy.nnmi, "y ~ arm + x1 + x2 + x3", rho=0, m=10)
rules = {"default": run, "value": partial(run, donate="value")}
rows = [*performance("MAR, three covariates", covariates, 0, "arm", 300, **rules)]
for rho in (0, 0.3):
    run = partial(isnipy.nnmi, "y ~ arm + x", rho=rho, m=10, groups=2)
    rules = {"by='arm'": partial(run, by="arm"), "no by=": run}
    make = partial(selected, rho=rho)
    rows += performance(f"SD 1 and 2, rho {rho}", make, 1, "arm", 300, **rules)
show(
    "NNMI. The treatment effect at the true rho. 'value' is donate='value'. Without by= the "
    "regression pools the arms' variances, and warns where that matters: see the last table.",
    rows,
)

# %% [markdown]
# ## Binary outcomes and covariates


# %%
def responders(rng, n=300):
    arm, x = arms(n), rng.standard_normal(n)
    y = (rng.random(n) < expit(-0.5 + arm + 0.8 * x)) * 1
    return trial(y, rng.random(n) < expit(0.6 - arm + 0.3 * x + y), arm=arm, x=x)


def confounded(rng, n=1000, binary=False, errors="normal", skewed=False, link=0.3, eta=1.0):
    """All slopes are 1, and c is observed with log-odds that rise by eta for each unit."""
    x, own, error = rng.standard_normal((3, n))
    own = rng.exponential(size=n) - 1 if skewed else own
    c = link * x + np.sqrt(1 - link**2) * own
    c = (rng.random(n) < expit(link * x)) * 1.0 if binary else c
    others = {"skewed": rng.lognormal(size=n), "unequal": error * np.exp(0.6 * (x + c))}
    seen = rng.random(n) < expit(0.5 * (not binary) + 0.5 * x + eta * c)
    t = 1 + x + c + others.get(errors, error)
    return pd.DataFrame({"t": t, "x": x, "c": np.where(seen, c, np.nan)})


MODEL, RESPONSE, rows = "t ~ x + c", "y ~ arm + x", []
run = partial(isnipy.ssa, RESPONSE, eta=1, **NO_TEST)
rules = {"ssa": run, "ssa, by=": partial(run, by="arm"), "ssa at MAR": partial(run, eta=0)}
rows += performance("responders, eta 1", responders, 1, "arm", 300, **rules)
for rho in (-0.5, 0.8):
    make = partial(selected, rho=rho, binary=True)
    large = make(np.random.default_rng(0), 600_000)
    truth = isnipy.ssa("whole ~ arm + x", large, eta=0, **NO_TEST).tidy().estimate[1]
    run = partial(isnipy.nnmi, RESPONSE, rho=rho, m=10)
    rules = {"nnmi": run, "nnmi, by=": partial(run, by="arm")}
    rows += performance(f"responders, rho {rho}", make, truth, "arm", 200, **rules)
make, run = partial(confounded, binary=True, eta=1.5), partial(isnipy.gmmdm, MODEL, eta=1.5, m=10)
rules = {"gmmdm": run, "gmmdm at MAR": partial(run, eta=0)}
rows += performance("binary covariate: intercept", make, 1, "(Intercept)", 200, **rules)
show(
    "BINARY VARIABLES. Log odds ratios of treatment in trials of 300; a regression of 1,000.", rows
)

# %% [markdown]
# ## gmmdm's sets, the residual-selection test, and the warnings

# %%
rows, sets = [], repeat(partial(confounded, n=2000, errors="skewed", eta=0), 40)
for rule in ({}, {"errors": "normal"}, {"distance": "knn"}):
    tables = [isnipy.gmmdm(MODEL, d, eta=[0, 3], **rule, rng=i).tidy() for i, d in enumerate(sets)]
    kept = pd.concat(tables).groupby("eta").plausible.mean()
    name = ", ".join(f"{key}='{value}'" for key, value in rule.items()) or "default"
    rows.append({"rule": name, "runs": len(sets), "true eta kept": kept[0], "3 kept": kept[3]})
show("GMMDM with lognormal errors, n = 2,000 and a true eta of 0.", rows)


def published(rng):
    """40 studies with no selection at all."""
    se = rng.uniform(0.1, 0.6, 40)
    return pd.DataFrame({"yi": rng.normal(0.2, np.hypot(0.15, se)), "sei": se})


fits = (isnipy.ssa("yi ~ 1", d, se="sei", a=0, b=0.2, **NO_TEST) for d in repeat(published, 200))
p = np.array([fit.by_unpublished(0).residual_p[0] for fit in fits])
row = {"runs": len(p), "p < 0.05": np.mean(p < 0.05), "p < 0.1": np.mean(p < 0.1)}
show("COPAS. The test of residual selection where every study is published.", [row])


def wages(rng, skewed, n=2000):
    x, z, own, error = rng.standard_normal((4, n))
    error = (rng.gamma(3, size=n) - 3) / np.sqrt(3) if skewed else error
    return trial(1 + x + error, 0.3 + 0.8 * x + 0.3 * z + own > 0, x=x, z=z)


def alike(rng):
    return selected(rng).assign(y=lambda rows: rows.y / (1 + rows.arm) + rows.arm * rows.x / 2)


def rate(method, phrase, make):
    def warns(data):
        try:
            return any(phrase in note for note in method(data).notes)
        except isnipy.ConvergenceError:  # no estimate is given at all
            return np.nan

    return np.nanmean([warns(data) for data in repeat(make, 60)])


gmmdm = partial(isnipy.gmmdm, MODEL, eta=1, m=2, rng=1)
nnmi = partial(isnipy.nnmi, rho=0, m=10, groups=2, rng=1)
three, large = partial(nnmi, "y ~ arm + x1 + x2 + x3"), partial(confounded, n=2000)
checks = {  # the call, words of its warning, data that deserve it, and data that do not
    "gmmdm: unequal variances": (gmmdm, "any eta", partial(large, errors="unequal"), large),
    "gmmdm: a skewed covariate": (gmmdm, "Jarque", partial(large, skewed=True), large),
    "heckman: skewed errors": (
        partial(isnipy.heckman, "y ~ x | x + z"),
        "not be normal",
        partial(wages, skewed=True),
        partial(wages, skewed=False),
    ),
    "covariate_bias: correlation 0.8": (
        partial(isnipy.covariate_bias, MODEL, eta=0.5),
        "fails",
        partial(large, link=0.8, eta=0.5),
        partial(large, eta=0.5),
    ),
    "nnmi: one variance for both arms": (partial(nnmi, RESPONSE), "too small", selected, alike),
}
rows = [
    {"warning": name, "where due": rate(call, words, due), "elsewhere": rate(call, words, other)}
    for name, (call, words, due, other) in checks.items()
]
due, other = (
    rate(partial(three, donate=rule), "PMM", covariates) for rule in ("value", "residual")
)
rows.append({"warning": "nnmi: far from PMM", "where due": due, "elsewhere": other})
show(f"WARNINGS. The share of {60 if FULL else 3} data sets that draw each one.", rows)
