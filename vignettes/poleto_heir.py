# %% [markdown]
# # Poleto et al. (2011): ignorance and uncertainty regions
#
# Poleto, Molenberghs, Paulino & Singer, "Sensitivity analysis for incomplete continuous data",
# *TEST* 20:589-606, ask whether public and private colleges differ in mean test score (CSAT), and
# whether that score is correlated with the graduation rate (GRADRAT). Their raw data are
# restricted, so this script works from the summaries in their Tables 1 and 2. It then checks the
# variance formulas, the coverage and the optimiser by simulation. `--full` runs more replicates.
#
# A HEIR (honestly estimated ignorance region) is the range of an estimate over the assumptions
# about the missing values. A EURO (estimated uncertainty region) adds sampling error to it.

# %%
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

import isnipy

FULL = "--full" in sys.argv
HERE = Path(globals().get("__file__", "poleto_heir.py")).resolve().parent
PUBLISHED = HERE / "published" if (HERE / "published").is_dir() else HERE / "vignettes/published"
RANGES = {"beta": (0.9, 1), "lam": (0.8, 1.25)}
BOOTSTRAP = {"n_resamples": 100_000 if FULL else 10_000, "rng": 1}
EUROS = ("weak", "pointwise", "strong")


def say(text):
    print(textwrap.fill(text, 88), end="\n\n")


def show(title, rows):
    say(title)
    print(pd.DataFrame(rows).to_string(index=False), end="\n\n")


def compare(title, published, ours, keys):
    """Print the published regions, ours, and ours less theirs."""
    rows = []
    for _, row in published.merge(ours, on=keys, suffixes=("", "_ours")).iterrows():
        digits = 3 if row.get("parameter") == "correlation" else 1
        theirs, own = (
            row[["lower", "upper"]].to_numpy(),
            row[["lower_ours", "upper_ours"]].to_numpy(),
        )
        cells = {
            "published": ", ".join(f"{x:.{digits}f}" for x in theirs),
            "isnipy": ", ".join(f"{x:.{digits + 1}f}" for x in own),
            "difference": ", ".join(f"{x:+z.{digits + 1}f}" for x in own - theirs),
        }
        rows.append({key: row[key] for key in keys} | cells)
    show(title, rows)


# %% [markdown]
# ## Table 3: private less public colleges
#
# The summaries have one row for each group and missingness pattern.

# %%
table1 = pd.read_csv(PUBLISHED / "heir_table1.csv")
seen = {"n_observed": "count", "mean_observed": "CSAT_mean", "sd_observed": "CSAT_sd"}
colleges = pd.concat([table1.rename(columns=seen), table1.rename(columns={"n_missing": "count"})])
colleges = colleges[["administration", *seen.values()]]
colleges["administration"] = pd.Categorical(colleges.administration, ["Public", "Private"])

table3 = pd.read_csv(PUBLISHED / "heir_table3.csv")
fits = {
    low: isnipy.heir_from_summaries("CSAT ~ administration", colleges, beta=(low, 1), rng=1)
    for low in table3.beta_low.unique()
}
ours = pd.concat(fit.tidy().tail(4).assign(beta_low=low) for low, fit in fits.items())
compare("Table 3: the difference in mean CSAT, beta up to 1", table3, ours, ["beta_low", "region"])
say(
    "The printed -15.0 (beta from 0.91, strong) appears to be a misprint for -16.0: the strong "
    "EURO in that row would extend 16.3 below the HEIR but 17.3 above it, with equal standard "
    "errors. The other limits agree to the rounding of the summaries."
)
tipping = fits[0.9].tipping_point()[["region", "low", "high"]].round(4)
show("The widest range of beta for which each region excludes zero", tipping)

# %% [markdown]
# ## Table 4: means and SDs in each group

# %%
by_group = isnipy.heir_from_summaries("CSAT ~ administration", colleges, **RANGES, **BOOTSTRAP)
table4 = pd.read_csv(PUBLISHED / "heir_table4.csv").rename(columns={"administration": "group"})
keys = ["group", "parameter", "region"]
compare("Table 4: beta from 0.9 to 1, lam from 0.8 to 1.25", table4, by_group.tidy(), keys)
say(
    "Not reproduced: the EUROs of the private colleges' SD. The standard error of an SD depends "
    "on fourth moments, which the paper does not print; from summaries, isnipy takes the values "
    "to be normal. The private mean's weak lower limit, 939.3, is probably a misprint for 939.4."
)

# %% [markdown]
# ## Table 5: two variables and their correlation

# %%
table2 = pd.read_csv(PUBLISHED / "heir_table2.csv")
joint = {
    low: isnipy.heir_from_summaries(
        "gradrat + csat ~ 1", table2, **RANGES, corr=(low, 1), **BOOTSTRAP
    )
    for low in (0, -0.5, -0.6)
}
table5 = pd.read_csv(PUBLISHED / "heir_table5.csv")
table5["variable"] = table5.variable.str.lower()
keys = ["variable", "parameter", "region"]
table5 = joint[0].tidy()[keys].merge(table5)
compare("Table 5: as Table 4, with missing correlations from 0 to 1", table5, joint[0].tidy(), keys)
say(
    "Not reproduced: the EUROs of the SD of CSAT, which also need fourth moments; and those of "
    "the mean of CSAT, which are printed slightly narrower than equation (5) allows. The paper "
    "bootstrapped them from the raw data, and the summaries do not show why they differ."
)
lowest = ", ".join(f"{fit.bounds().estimate.iloc[-2]:.4f}" for fit in list(joint.values())[1:])
say(
    "The paper finds that the correlation stays positive for missing correlations down to -0.5, "
    f"but not below. The HEIR's lower ends for -0.5 and -0.6 are {lowest}."
)

# %% [markdown]
# ## Figure 1: one estimate, different standard errors
#
# In a notebook, `by_group.plot(kind="se", group="Public")` draws the figure and `by_group.plot()`
# the nested regions.

# %%
rows = []
for given, printed in (({"sd": 134.3}, 2.3), ({"lam": 1.25}, 5.1)):
    public = colleges[colleges.administration == "Public"]
    fit = isnipy.heir_from_summaries("CSAT ~ 1", public, beta=0.9, **given, **BOOTSTRAP)
    estimate, error = fit.bounds()[["estimate", "std_error"]].iloc[-1].round(2)
    name = ", ".join(f"{key} = {value}" for key, value in given.items())
    rows.append({"given": name, "SD": estimate, "published SE": printed, "isnipy SE": error})
show("The public colleges' SD (published: 129.6) at beta = 0.9, set in two ways", rows)

# %% [markdown]
# ## The variance formulas against simulation
#
# Normal or gamma values with mean 4 and SD 2, of which 40% are missing. The true standard error
# is the SD of many estimates computed here directly; isnipy's is a root mean square over samples.

# %%
rng = np.random.default_rng(2011)
DRAW = {"normal": lambda size: rng.normal(4, 2, size), "gamma": lambda size: rng.gamma(4, 1, size)}
MISSING = 0.4
TRUTHS, SAMPLES = (200_000, 600) if FULL else (20_000, 25)


def sample(shape, n, origin=0):
    return np.where(rng.random(n) < MISSING, np.nan, origin + DRAW[shape](n))


def true_errors(shape, n, origin, parameters):
    estimates = {kind: [] for kind in parameters}
    for count, runs in enumerate(np.bincount(rng.binomial(n, 1 - MISSING, TRUTHS))):
        if runs:
            y = origin + DRAW[shape]((runs, count))
            m = y.mean(axis=1)
            missing_means = {
                "mean": parameters["mean"],
                "alpha": m + parameters["alpha"],
                "beta": m * parameters["beta"],
                "quantile": np.quantile(y, parameters["quantile"], axis=1),
            }
            for kind, value in missing_means.items():
                estimates[kind].append((count * m + (n - count) * value) / n)
    return {kind: np.concatenate(parts).std() for kind, parts in estimates.items()}


rows, origin = [], 10  # so that normal values are positive, as a ratio requires
parameters = {"mean": 16, "alpha": 2, "beta": 1.15, "quantile": 0.8}
for shape in DRAW:
    for n in (40, 400):
        row = {"values": shape, "n": n}
        for kind, truth in true_errors(shape, n, origin, parameters).items():
            given = {kind: parameters[kind], "n_resamples": 2, "rng": 1}
            fits = (
                isnipy.heir("y ~ 1", {"y": sample(shape, n, origin)}, **given)
                for _ in range(SAMPLES)
            )
            squares = np.array([fit.bounds().std_error[0] ** 2 for fit in fits]) / truth**2
            noise = np.sqrt(squares.var() / squares.mean() / SAMPLES / 4 + 0.5 / TRUTHS)
            row[kind] = f"{squares.mean() ** 0.5:.3f} ({noise:.3f})"
        rows.append(row)
show("Estimated over true standard error of a mean (Monte Carlo error)", rows)

# %% [markdown]
# ## Coverage
#
# Each sample has two correlated variables, each missing for 25% of the units, in two groups. The
# true ignorance regions come from the population's own summaries. Weak: the average share of the
# true region covered. Pointwise: the coverage of the worse of its two ends. Strong: of both ends.

# %%
GIVEN = {"alpha": (0, 1.5), "lam": (0.8, 1.25), "corr": (0.2, 0.7)}
RUNS = 1_000 if FULL else 30
population = pd.DataFrame(
    {
        "count": np.array([9, 3, 3, 1]) * 10**12,
        "x_mean": [4, 4, None, None],
        "x_sd": [2, 2, None, None],
        "y_mean": [4, None, 4, None],
        "y_sd": [2, None, 2, None],
        "correlation": [0.5, None, None, None],
    }
)
population = pd.concat([population.assign(arm="a"), population.assign(arm="b")])
TARGETS = ["a x mean", "b - a x mean_difference", "a x sd", "a x:y correlation"]


def regions(result):
    """(targets, regions, 2)"""
    table = result.tidy()
    names = table.group + " " + table.variable + " " + table.parameter
    return np.array([table.loc[names == name, ["lower", "upper"]] for name in TARGETS])


def trial(shape, n):
    parts = rng.normal(2, 2**0.5, (2 * n, 3)) if shape == "normal" else rng.gamma(2, 1, (2 * n, 3))
    data = pd.DataFrame(parts[:, :2] + parts[:, 2:], columns=["x", "y"])
    return data.mask(rng.random(data.shape) < 0.25).assign(arm=["a", "b"] * n)


truth = regions(isnipy.heir_from_summaries("x + y ~ arm", population, **GIVEN, rng=1))[:, 0]
rows = []
for shape, n in (("normal", 100), ("normal", 400), ("gamma", 100), ("gamma", 400)):
    fits = (
        isnipy.heir("x + y ~ arm", trial(shape, n), **GIVEN, n_resamples=300, rng=rng)
        for _ in range(RUNS)
    )
    found = np.array([regions(fit) for fit in fits])
    for target, ends, limits in zip(TARGETS, truth, found.transpose(1, 2, 0, 3), strict=True):
        _, weak, pointwise, strong = limits
        coverage = (
            np.diff(weak.clip(*ends)).mean() / np.ptp(ends),
            ((pointwise[:, :1] <= ends) & (ends <= pointwise[:, 1:])).mean(axis=0).min(),
            ((strong[:, 0] <= ends[0]) & (ends[1] <= strong[:, 1])).mean(),
        )
        row = {"parameter": target.split()[-1], "values": shape, "n a group": n}
        rows.append(row | {name: f"{x:.3f}" for name, x in zip(EUROS, coverage, strict=True)})
show(
    f"Coverage of the 95% EUROs in {RUNS:,} samples (Monte Carlo error up to about "
    f"{(0.95 * 0.05 / RUNS) ** 0.5:.3f})",
    sorted(rows, key=lambda row: row["parameter"]),
)
say(
    "Every EURO adds a normal multiple of a standard error, so its level is reached only as n "
    "grows. That is slowest for the SD of skewed values."
)

# %% [markdown]
# ## The bounds against a dense random search
#
# Random summaries and ranges. The search evaluates equation (9) at random points of the box, with
# half of all values at an end of their range.

# %%
PROBLEMS, POINTS = (200, 100_000) if FULL else (20, 20_000)
beyond, short = [], []
for _ in range(PROBLEMS):
    counts, missing = rng.integers(20, 300, 4), np.array([[0, 0, 1, 1], [0, 1, 0, 1]], bool)
    means, sds = (
        np.where(missing, np.nan, rng.uniform(a, b, (2, 4))) for a, b in ((-1, 1), (0.5, 2))
    )
    within = np.array([rng.uniform(-0.9, 0.9), np.nan, np.nan, np.nan])
    columns = {"count": counts, "x_mean": means[0], "y_mean": means[1]}
    columns |= {"x_sd": sds[0], "y_sd": sds[1], "correlation": within}
    spans = {"mean": (-3, 3), "sd": (0, 3), "corr": (-1, 1)}
    ranges = {name: np.sort(rng.uniform(*span, 2)) for name, span in spans.items()}
    fit = isnipy.heir_from_summaries("x + y ~ 1", columns, **ranges, n_resamples=2, rng=1)
    low, high = fit.bounds().estimate.tail(2)

    points = []
    for known, (start, stop) in zip((means, sds, within), ranges.values(), strict=True):
        position = rng.uniform(-0.5, 1.5, (POINTS, *known.shape)).clip(0, 1)
        points.append(np.where(np.isnan(known), start + position * (stop - start), known))
    (m, s, psi), shares = points, counts / counts.sum()
    m -= (m @ shares)[..., None]
    covariance = (psi * s[:, 0] * s[:, 1] + m[:, 0] * m[:, 1]) @ shares
    searched = covariance / np.sqrt(((s**2 + m**2) @ shares).prod(axis=1))
    beyond.append(max(low - searched.min(), searched.max() - high) > 1e-9)
    short.append(max(searched.min() - low, high - searched.max()))
say(
    f"In {PROBLEMS} random problems, a search of {POINTS:,} points found a correlation outside "
    f"isnipy's HEIR in {sum(beyond)}. It fell short of the HEIR's ends by up to {max(short):.4f}."
)
