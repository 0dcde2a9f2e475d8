# %% [markdown]
# # Yin & Shi: simulation-based sensitivity analysis
#
# Runs the paper's four examples with `ssa`, and measures how often its tests reject a true
# model. The estimates at a given eta reproduce. None of the paper's most plausible values or
# plausible ranges does. `--full` uses more replicates.

# %%
import argparse
import os
import textwrap
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import truncnorm

import isnipy

parser = argparse.ArgumentParser()
parser.add_argument("--full", action="store_true")
parser.add_argument("--fuel", type=Path, help="the path of fuel2001.csv")
arguments, _ = parser.parse_known_args()
FULL = arguments.full
NO_TEST = {"n_null": 1, "alpha": 0.5}  # where only estimates or distances are wanted
warnings.simplefilter("ignore", isnipy.IsnipyWarning)  # such as those against recipe="paper"


def say(text):
    print(textwrap.fill(text, 96), end="\n\n")


def show(rows, decimals=3):
    frame = pd.DataFrame(rows)
    print(
        frame.to_string(index=False, na_rep="", float_format=f"{{:z.{decimals}f}}".format),
        end="\n\n",
    )


def compare(rows):
    """Print rows of a label, the paper's figure and ours, with their difference."""
    frame = pd.DataFrame(rows, columns=["", "paper", "isnipy"])
    show(frame.assign(difference=frame["isnipy"] - frame["paper"]))


def nearest(result):
    """The rows at the least distance, which the paper picks whether or not it means anything."""
    table = result.tidy()
    first = table["distance"].argmin()
    return table.iloc[first : first + table["term"].nunique()]


# %% [markdown]
# ## Section 3.1: passive smoking and lung cancer

# %%
studies = isnipy.datasets.load("hackshaw")
grid = {"a": [-3, -2.6, -2, -1.5, -1, -0.5, 0], "b": [0.1, 0.3, 0.5, 0.8, 1, 1.5, 2]}
size = 1000 if FULL else 50
meta = isnipy.ssa("yi ~ 1", studies, se="sei", **grid, rng=1)
fine = isnipy.ssa("yi ~ 1", studies, se="sei", **grid, mc_size=size, **NO_TEST, rng=1)
one = isnipy.ssa("yi ~ 1", studies, se="sei", a=-2.6, b=0.8, k=1, mc_size=size, **NO_TEST, rng=1)
table, ranges, best = fine.tidy(), meta.ranges.iloc[0], nearest(fine).iloc[0]
chosen = table.query("a == -2.6 and b == 0.8").iloc[0]
say(f"SECTION 3.1. The mean log odds ratio of 37 studies; distances from {size:,} simulated sets.")
compare(
    [
        ("estimate without selection", 0.22, ranges["mar"]),
        ("estimate at a = -2.6, b = 0.8", 0.165, chosen["estimate"]),
        ("lowest plausible estimate", 0.043, ranges["low"]),
        ("highest plausible estimate", 0.197, ranges["high"]),
        ("distance at -2.6, 0.8 with k = 1", 0.295, one.tidy()["distance"][0]),
        ("distance at -2.6, 0.8 with k = 2", 0.295, chosen["distance"]),
        ("a at the least distance", -2.6, best["a"]),
        ("b at the least distance", 0.8, best["b"]),
    ]
)
say(
    f"The test rejects {(~meta.tidy()['plausible']).sum()} of {len(table)} grid points. "
    f"Distances span only {table['distance'].min():.3f} to "
    f"{table['distance'].max():.3f}. The paper's upper limit and best point do not reproduce; it "
    "does not say which k, scaling or standard errors it simulated with. Its lower limit is the "
    "estimate at the grid's corner."
)
say("The same studies by the number unpublished, which is beyond the paper.")
show(meta.by_unpublished([0, 5, 6, 10, 11, 19, 37, 111]).drop(columns=["term", "tau"]))

# %% [markdown]
# ## Appendix A.3.1: a mean


# %%
def survey(rng, n=100, eta=-1.0):
    """A standard normal variable that is observed with log odds eta times its value."""
    x = rng.standard_normal(n)
    return pd.DataFrame({"x": np.where(rng.random(n) < expit(eta * x), x, np.nan)})


count, rng = 50 if FULL else 4, np.random.default_rng(2)
surveys = [survey(rng) for _ in range(count)]
rows = [{"simulation": "the paper", "k": 2, "eta": -0.88, "mean": -0.064, "SD": 0.16}]
rows += [{"simulation": "the paper", "k": 4, "eta": -0.57, "mean": -0.190, "SD": 0.16}]
for density, k in [("empirical", 2), ("normal", 2), ("normal", 4)]:
    settings = {"lam": 0, "recipe": "paper", "density": density, "k": k, "mc_size": 100, **NO_TEST}
    picks = pd.concat(
        nearest(isnipy.ssa("x ~ 1", data, eta=np.linspace(-5, 5, 21), **settings, rng=rng))
        for data in surveys
    )
    eta, estimate = picks["eta"].mean(), picks["estimate"]
    rows.append(
        {
            "simulation": f"isnipy, {density}",
            "k": k,
            "eta": eta,
            "mean": estimate.mean(),
            "SD": estimate.std(),
        }
    )
say(
    f"TABLES 1 AND 2. The eta at the least distance and its estimate, averaged over {count} data "
    "sets, by the paper's recipe with lambda known. The truth is eta = -1 and a mean of 0. The "
    "paper does not give its imputation density, and neither of ours reproduces its rows."
)
show(rows)

etas, rows = [-5, -2, -1, 0, 1, 2, 5], []
for recipe in ("paper", "fresh"):
    settings = {"eta": etas, "recipe": recipe, "density": "normal", **NO_TEST}
    curves = [isnipy.ssa("x ~ 1", data, **settings, rng=rng).tidy()["distance"] for data in surveys]
    rows.append({"recipe": recipe, **dict(zip(etas, np.mean(curves, axis=0), strict=True))})
say(
    "The mean distance at each eta when lambda is calibrated, so that the data can know nothing "
    "of eta. The paper's recipe still favours the grid's ends, where it selects the real rows."
)
show(rows)

# %% [markdown]
# ## Section 3.2: dropout


# %%
def trial(rng, n, eta, visits=4):
    """Unit variances and correlation 0.6. Log odds of remaining: 1.5 + 0.3 last y + eta y."""
    y, stays = rng.standard_normal((n, visits)), np.ones((n, visits), dtype=bool)
    for j in range(1, visits):
        y[:, j] = 0.6 * y[:, j - 1] + 0.8 * y[:, j]
        stays[:, j] = stays[:, j - 1] & (
            rng.random(n) < expit(1.5 + 0.3 * y[:, j - 1] + eta * y[:, j])
        )
    return long(np.where(stays, y, np.nan))


def long(y):
    """A row for each subject and visit, from outcomes as (subjects, visits)."""
    subject, visit = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"id": subject, "visit": visit, "y": y.ravel()})


def last_visit(data, **settings):
    """The rows of the tidy table for the mean at the last visit."""
    result = isnipy.ssa("y ~ 0 + factor(visit)", data, id="id", time="visit", **settings)
    table = result.tidy()
    return table[table["term"] == table["term"].iloc[-1]]


rng, rows = np.random.default_rng(3), [("the paper", np.nan, 14.51, 16.19)]
for correlation in (0.0, 0.75):
    first, own = rng.standard_normal((2, 2348))
    second = correlation * first + np.sqrt(1 - correlation**2) * own
    second[1856:] = np.nan
    second = 15.04 + 1.98 * (second - np.nanmean(second)) / np.nanstd(second, ddof=1)
    weights = long(np.column_stack([11.92 + 1.56 * first, second]))
    ends = last_visit(weights, eta=[-0.2, 0.2], m=2, spread="common", **NO_TEST, rng=rng)
    rows.append(("isnipy", correlation, ends["estimate"].min(), ends["estimate"].max()))
say(
    "SECTION 3.2.1. The children's weights are held by the UK Data Archive (studies 2666 and "
    "2690), so these are simulated to the paper's counts, means and SDs. The mean at 42 months "
    "for eta from -0.2 to 0.2 has width 0.4 x residual variance x missing share. That is greatest "
    "when the two weights are uncorrelated, and the paper's range is five times as wide."
)
frame = pd.DataFrame(rows, columns=["", "correlation", "lowest", "highest"])
show(frame.assign(width=frame["highest"] - frame["lowest"]), 2)

n, rows = 200_000 if FULL else 10_000, []
for eta in (-0.5, 0.5, 1.0):
    data, settings = trial(rng, n, eta), {"eta": eta, "m": 5, "mc_size": 1, **NO_TEST, "rng": rng}
    fits = {recipe: last_visit(data, recipe=recipe, **settings) for recipe in ("paper", "fresh")}
    biases = {f"bias, {recipe}": fit["estimate"].item() for recipe, fit in fits.items()}
    rows.append({"eta": eta, **biases, "SE": fits["fresh"]["std_error"].item()})
say(
    f"The bias of the mean at the fourth visit, given the true eta, with {n:,} subjects. The "
    "paper's recipe shifts earlier dropouts again at every visit. What is left with the default, "
    "fresh, comes from taking those who stay as normal."
)
show(rows)

# %% [markdown]
# ## Appendix A.3.2: fuel consumption, with income partly deleted


# %%
def fuel_example(path):
    raw = pd.read_csv(path)
    fuel = pd.DataFrame(
        {
            "fuel": 1000 * raw["FuelC"] / raw["Pop"],
            "miles": np.log2(raw["Miles"]),
            "income": raw["Income"] / 1000,
            "drivers": 1000 * raw["Drivers"] / raw["Pop"],
            "tax": raw["Tax"],
        }
    )
    model, centred = "fuel ~ miles + income + drivers + tax", fuel - fuel.mean()
    response = expit(1 + centred["miles"] - 0.5 * centred["income"])
    masks, rng = 50 if FULL else 4, np.random.default_rng(4)
    frames = [
        fuel.assign(income=fuel["income"].where(rng.random(51) < response)) for _ in range(masks)
    ]
    whole = isnipy.ssa(model, fuel, eta=0, **NO_TEST, rng=rng).tidy()["estimate"]
    rows = [
        ("nothing deleted: the paper", np.nan, np.nan, 154.19, 18.55, -6.14, 0.47, -4.23),
        ("nothing deleted: isnipy", np.nan, np.nan, *whole),
        ("MAR imputation: the paper", np.nan, np.nan, 130.15, 30.68, -9.86, 0.50, -5.17),
    ]
    settings = {"eta": np.linspace(-5, 5, 21), "m": 15, "mc_size": 30, **NO_TEST, "rng": rng}
    settings["errors"] = "normal"  # the paper's rule
    for name, scale in (("raw", False), ("scaled", True)):
        results = [isnipy.ssa(model, frame, scale=scale, **settings) for frame in frames]
        if not scale:
            rows.append(
                (
                    "MAR imputation: isnipy",
                    np.nan,
                    np.nan,
                    *np.mean([r.ranges["mar"] for r in results], 0),
                )
            )
            rows.append(
                ("least distance: the paper", -0.6, np.nan, 152.30, 18.24, -3.99, 0.49, -4.39)
            )
        picks = [nearest(result) for result in results]
        etas = [pick["eta"].iloc[0] for pick in picks]
        estimates = np.mean([pick["estimate"] for pick in picks], axis=0)
        rows.append((f"least distance: isnipy, {name}", np.mean(etas), np.std(etas), *estimates))
    say(f"TABLE 3. Means over {masks} deletions, at a true eta of -0.5.")
    show(pd.DataFrame(rows, columns=["", "eta", "SD", "intercept", *fuel.columns[1:]]), 2)
    say(
        "The paper's row at the least distance does not reproduce, nor does its MAR intercept. The "
        "eta at the least distance is far too variable to use in one data set."
    )


path = arguments.fuel or Path(os.environ.get("ISNIPY_DATA", "."), "fuel2001.csv")
if path.is_file():
    fuel_example(path)
else:
    say(
        'TABLE 3: skipped. In R, write.csv(alr4::fuel2001, "fuel2001.csv") saves the data. Give '
        "that path as --fuel, or put the file in the folder ISNIPY_DATA."
    )

# %% [markdown]
# ## How often the tests reject a true model


# %%
class KnownNormal:
    """Nothing is estimated, so the Monte Carlo test is exact. eta is the mean."""

    terms = ("mean",)

    def __init__(self, rng):
        self.observed = rng.standard_normal(50)

    def fit(self, eta, rng):
        return SimpleNamespace(estimate=eta, std_error=np.nan)

    def simulate(self, fit, rng):
        return fit.estimate + rng.standard_normal(50)


def confounded(rng, n=100):
    """A regression whose covariate c is incomplete. The true eta is 0.5."""
    x, c = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n).T
    seen = rng.random(n) < expit((1 + x + c) / 2)
    return pd.DataFrame(
        {"t": x + rng.standard_normal(n) + c, "x": x, "c": np.where(seen, c, np.nan)}
    )


def published(rng, a=-1.0, b=0.3, rho=0.5):
    """Studies with the 37 reported standard errors, each rerun until it is published."""
    se = studies["sei"].to_numpy()
    selected = truncnorm(-(a + b / se), np.inf)
    sigma = se / np.sqrt(1 - rho**2 * (1 - selected.var()))
    error = rho * selected.rvs(random_state=rng) + np.sqrt(1 - rho**2) * rng.standard_normal(37)
    return pd.DataFrame({"yi": 0.12 * rng.standard_normal(37) + sigma * error, "sei": se})


def call(formula, make, **fixed):
    """A function that simulates a data set with `make`, and returns the tidy table of ssa."""
    return lambda rng, **options: isnipy.ssa(formula, make(rng), **fixed, **options, rng=rng).tidy()


def known(eta):
    """The same for `KnownNormal`, tested at the mean `eta`."""
    return lambda rng, **options: isnipy.ssa_custom(
        KnownNormal(rng), eta=eta, **options, rng=rng
    ).tidy()


models = {  # each with the true value of its last term
    "known normal law, n = 50": (known(0), np.nan),
    "mean, lambda calibrated": (call("x ~ 1", survey, eta=-1), 0),
    "mean, lambda given": (call("x ~ 1", survey, eta=-1, lam=0), 0),
    "mean, normal density": (call("x ~ 1", survey, eta=-1, lam=0, density="normal"), 0),
    "dropout, n = 100": (
        lambda rng, **options: last_visit(trial(rng, 100, 0.5), eta=0.5, m=20, **options, rng=rng),
        0,
    ),
    "covariate, n = 100": (call("t ~ x + c", confounded, eta=0.5, m=20), 1),
    "publication bias, 37 studies": (call("yi ~ 1", published, se="sei", a=-1, b=0.3), 0),
    "power: normal law off by 0.5 SD": (known(0.5), np.nan),
}
count, rng, rows = 200 if FULL else 8, np.random.default_rng(5), []
for name, (run, truth) in models.items():
    default = pd.DataFrame([run(rng).iloc[-1] for _ in range(count)])
    row = {"model": name, "default": 1 - default["plausible"].mean()}
    others = {
        "permutation": {"test": "permutation"},
        "internal": {"test": "internal"},
        "KS": {"distance": "ks"},
    }
    for head, options in others.items():
        tables = (run(rng, mc_size=10, n_null=19, **options) for _ in range(count // 2))
        row[head] = 1 - np.mean([table["plausible"].iloc[0] for table in tables])
    covered = (default["conf_low"] <= truth) & (truth <= default["conf_high"])
    rows.append(row | {"coverage": np.nan if np.isnan(truth) else covered.mean()})
say(
    f"REJECTION RATES at the true eta and a nominal 5%. The default test ran on {count} data sets "
    f"a row (standard error {np.sqrt(0.05 * 0.95 / count):.3f} at 5%), and coverage is that of "
    f"their 95% intervals. The paper's two tests, and the default test with the KS distance, ran "
    f"on {count // 2}, with mc_size=10 and n_null=19. Fitting the model to the same data makes a "
    "test conservative."
)
show(rows)
