# %% [markdown]
# # Nearest-neighbour multiple imputation: Hsu, He, Hu and Zhou
#
# This script repeats the paper's simulations (Tables 1 to 4) with `isnipy.nnmi`, measures how
# often the intervals cover when rho is right, and checks `isnipy.heckman` on the Mroz data.
# By default it uses few replicates and one of Table 4's six numbers of groups. With `--full`
# it does everything, in about 15 minutes.

# %%
import os
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import isnipy

FULL = "--full" in sys.argv
PUBLISHED = Path(globals().get("__file__", "hsu_nnmi.py")).resolve().parent / "published"
MEASURES = ["estimate", "sd", "se", "coverage"]
SHORT_NAMES = {"complete cases": "CC", "predictive mean matching": "PMM-MI"}


def nnmi(formula, data, **options):
    """The paper's own rule, without the notes that some of its simulated data sets would draw."""
    with isnipy.silence("few-donors", "unequal-variances", "approximation"):
        return isnipy.nnmi(formula, data, donate="value", **options)


def say(text):
    print(f"\n{textwrap.fill(text, 96)}")


def show(table, decimals=3):
    print(f"\n{table.to_string(index=False, float_format=f'{{:z.{decimals}f}}'.format, na_rep='')}")


def correlated_normals(rng, n, rho):
    first, second = rng.standard_normal((2, n))
    return first, rho * first + np.sqrt(1 - rho**2) * second


def inference(table):
    """Estimate, standard error and confidence limits: one row for each row of a tidy table."""
    names = ["estimate", "std_error", "conf_low", "conf_high"]
    return np.column_stack([table[name].to_numpy() for name in names])


def fully_observed(X, y):
    """The same four columns from least squares, before any value goes missing."""
    coef, rss = np.linalg.lstsq(X, y)[:2]
    df = len(y) - len(coef)
    se = np.sqrt(rss / df * np.diag(np.linalg.inv(X.T @ X)))
    half = special.stdtrit(df, 0.975) * se
    return np.column_stack([coef, se, coef - half, coef + half])


def performance(runs, truth):
    """The paper's four measures, for each row of the replicates' `inference`."""
    estimate, se, low, high = np.array(runs).transpose(2, 0, 1)
    covered = (low <= truth) & (truth <= high)
    columns = [estimate.mean(0), estimate.std(0, ddof=1), se.mean(0), covered.mean(0)]
    return pd.DataFrame(dict(zip(MEASURES, columns, strict=True)))


def beside(published, ours, keys):
    both = published.merge(ours, on=keys, suffixes=("", "_ours"), validate="many_to_one")
    return both.assign(**{f"{name}_diff": both[f"{name}_ours"] - both[name] for name in MEASURES})


def show_comparison(table, keys, first="bias"):
    columns = [name + part for name in MEASURES for part in ("", "_ours", "_diff")]
    heads = [head for name in (first, "SD", "SE", "cover") for head in (name, "ours", "diff")]
    labels = table[keys].astype(object).fillna("").astype(str)
    show(pd.concat([labels, table[columns].set_axis(heads, axis=1)], axis=1))


say(
    "In each comparison the published figure comes first, then ours, then ours minus theirs. FO: "
    "fully observed; CC: complete cases; PMM-MI: predictive mean matching. The paper's rows share "
    "500 simulated data sets, so their errors run together: see the FO rows, which involve no "
    "imputation. As in the paper there are 5 imputations."
)

# %% [markdown]
# ## Tables 1 and 2: a mean, with the right and the wrong rho
#
# Every figure is proportional to the outcome's SD, so one run at SD 1 serves all three of the
# paper's values. The rows for SD 1 are printed; all of them enter the agreement table below.


# %%
def simulate_mean(rng, replicates, true_rho, rho, *, n=200, m=5):
    """Rows FO, CC and then one for each rho; the estimate is given as its bias."""
    runs = []
    for _ in range(replicates):
        error, propensity = correlated_normals(rng, n, true_rho)
        runs.append(analyse_mean(rng, 1.5 + error, 0.5 + propensity > 0, rho, m))
    table = performance(runs, 1.5)
    return table.assign(
        estimate=table.estimate - 1.5,
        true_rho=true_rho,
        method=["FO", "CC"] + ["NNMI"] * len(rho),
        specified_rho=[np.nan, np.nan, *rho],
    )


def analyse_mean(rng, y, observed, rho, m=5):
    data = pd.DataFrame({"y": np.where(observed, y, np.nan)})
    result = nnmi("y ~ 1", data, rho=rho, m=m, rng=rng)
    imputed = inference(result.tidy())[np.searchsorted(result.rho, np.round(rho, 12))]
    full, cases = (fully_observed(np.ones((len(part), 1)), part) for part in (y, y[observed]))
    return np.vstack([full, cases, imputed])


means = pd.concat(pd.read_csv(PUBLISHED / f"nnmi_table{k}.csv").assign(table=k) for k in (1, 2))
means = means.rename(columns={"bias": "estimate"})
for name in MEASURES[:3]:
    means[name] /= means.sigma_y

rng, replicates = np.random.default_rng(1), 2000 if FULL else 120
ours = pd.concat(
    simulate_mean(rng, replicates, true_rho, np.unique(rows.specified_rho.dropna()))
    for true_rho, rows in means.groupby("true_rho")
)
keys = ["true_rho", "method", "specified_rho"]
means = beside(means, ours, keys).rename(columns={"specified_rho": "rho"})
for number, title in ((1, "the true rho is used"), (2, "another rho is used")):
    say(f"Table {number}: {title} (n = 200, SD 1, {replicates:,} replicates)")
    rows = means[(means.table == number) & (means.sigma_y == 1)]
    show_comparison(rows, ["true_rho", "method", "rho"])

# %% [markdown]
# ## Table 3: exponential outcome and propensity
#
# The paper does not state the correlations of the normal variables behind them. The values
# used here give the Pearson, Spearman and Kendall correlations that it prints.


# %%
def simulate_exponential(rng, replicates, latent):
    """Each replicate is analysed with its own three correlations."""
    runs = []
    for _ in range(replicates):
        y, x = -special.log_ndtr(-np.array(correlated_normals(rng, 200, latent)))
        pearson, spearman = (
            np.corrcoef(pair)[0, 1] for pair in ([y, x], stats.rankdata([y, x], axis=1))
        )
        kendall = np.sign(np.subtract.outer(y, y) * np.subtract.outer(x, x)).sum() / (200 * 199)
        runs.append(analyse_mean(rng, y, x > -np.log(0.7), [pearson, spearman, kendall]))
    table = performance(runs, 1.0)
    return table.assign(
        estimate=table.estimate - 1,
        latent_rho=latent,
        method=["FO", "CC", "NNMI", "NNMI", "NNMI"],
        rho_source=["", "", "pearson", "spearman", "kendall"],
    )


skewed = pd.read_csv(PUBLISHED / "nnmi_table3.csv").fillna({"rho_source": ""})
skewed = skewed.rename(columns={"bias": "estimate", "latent_rho_inferred": "latent_rho"})
rng, replicates = np.random.default_rng(3), 1500 if FULL else 80
ours = pd.concat(simulate_exponential(rng, replicates, r) for r in np.unique(skewed.latent_rho))
keys = ["latent_rho", "method", "rho_source"]
skewed = beside(skewed, ours, keys).sort_values("latent_rho", kind="stable")
say(f"Table 3: exponential margins (n = 200, {replicates:,} replicates)")
show_comparison(skewed, keys)

# %% [markdown]
# ## Table 4: a regression
#
# The paper heads two blocks "-0.50". The second is -0.30, as its complete-case row shows.

# %%
GROUPS = [3, 4, 5, 6, 8, 10] if FULL else [4]
BETA = np.array([0.5, 2, 2])


def simulate_regression(rng, replicates, rho):
    runs = []
    for _ in range(replicates):
        z1, z2 = rng.integers(2, size=300), rng.random(300)
        error, propensity = correlated_normals(rng, 300, rho)
        X = np.column_stack([np.ones(300), z1, z2])
        y, observed = X @ BETA + error, 0.3 + 0.5 * z1 - 0.5 * z2 + propensity > 0
        data = pd.DataFrame({"y": np.where(observed, y, np.nan), "z1": z1, "z2": z2})
        fits = [nnmi("y ~ z1 + z2", data, rho=rho, m=5, groups=g, rng=rng) for g in GROUPS]
        tables = [fits[0].comparators(), *(fit.tidy() for fit in fits)]
        runs.append(np.vstack([fully_observed(X, y), *map(inference, tables)]))
    methods = ["FO", "CC", "PMM-MI"] + ["NNMI"] * len(GROUPS)
    return performance(runs, np.tile(BETA, len(methods))).assign(
        true_rho=rho,
        method=np.repeat(methods, 3),
        groups=np.repeat([""] * 3 + [str(g) for g in GROUPS], 3),
        coef=["beta0", "beta1", "beta2"] * len(methods),
    )


slopes = pd.read_csv(PUBLISHED / "nnmi_table4.csv").rename(columns={"est": "estimate"})
slopes["groups"] = ["" if np.isnan(g) else f"{g:g}" for g in slopes.groups]
rng, replicates = np.random.default_rng(4), 1000 if FULL else 80
ours = pd.concat(simulate_regression(rng, replicates, r) for r in np.unique(slopes.true_rho))
keys = ["true_rho", "method", "groups"]
slopes = beside(slopes, ours, [*keys, "coef"])
for (coef, truth), rows in slopes.groupby(["coef", "true_value"]):
    say(f"Table 4: {coef} = {truth:g} (n = 300, {replicates:,} replicates)")
    show_comparison(rows, keys, first="mean")

# %% [markdown]
# ## Agreement
#
# The tolerances allow for the paper's simulation error and for that of the full run.

# %%
BLOCKS = {
    "Tables 1-2, per SD": (means, [0.012, 0.008, 0.004, 0.05]),
    "Table 3": (skewed, [0.015, 0.008, 0.012, 0.07]),
    "Table 4, beta0 and beta1": (slopes[slopes.coef != "beta2"], [0.025, 0.02, 0.006, 0.05]),
    "Table 4, beta2": (slopes[slopes.coef == "beta2"], [0.06, 0.045, 0.012, 0.06]),
}
agreement = pd.DataFrame(
    {
        "NNMI rows of": block,
        "measure": name,
        "largest difference": gaps.max(),
        "tolerance": tolerance,
        "rows outside": f"{(gaps > tolerance).sum()} of {len(gaps)}",
    }
    for block, (table, tolerances) in BLOCKS.items()
    for name, tolerance in zip(MEASURES, tolerances, strict=True)
    for gaps in [table.loc[table.method == "NNMI", f"{name}_diff"].abs()]
)
say("Agreement with the paper" + ("" if FULL else " (too few replicates to judge: use --full)"))
show(agreement, 4)

errors = skewed[skewed.method == "NNMI"].se_diff
say(
    "What does not reproduce, for no known cause (we have not seen the authors' code). Table 3's "
    f"standard errors: ours are {errors.median():.3f} larger at the median and {errors.max():.3f} "
    "at most."
)
if FULL:
    strong = slopes[(slopes.coef == "beta2") & (slopes.true_rho.abs() == 0.5)]
    gaps = strong.groupby(["method", "groups"]).estimate_diff.mean()
    say(
        "Table 4's beta2 with 10 groups at rho = -0.5 and 0.5: ours differs by "
        f"{gaps['NNMI', '10']:+.3f} on average, where complete cases differ by "
        f"{gaps['CC', '']:+.3f}."
    )

# %% [markdown]
# ## Coverage when rho is right
#
# The paper stops at rho = 0.5. The donors' mean is not the mean of the missing values under
# the selection model, so a bias remains however large the sample.


# %%
def limiting_bias(rho):
    """The bias as n grows, in SDs, by summing over a fine grid of standardised outcomes."""
    e = (np.arange(400_000) + 0.5) / 25_000 - 8
    chance = special.ndtr((0.5 + rho * e) / np.sqrt(1 - rho**2)) if rho < 1 else e > -0.5
    mass = stats.norm.pdf(e) * chance / 25_000
    donors = (np.cumsum(mass) - mass <= (1 - rho) * mass.sum()) & (mass > 0)
    return mass @ e + (1 - mass.sum()) * np.average(e[donors], weights=mass[donors])


RHO = [0, 0.3, 0.5, 0.7, 0.8, 0.9, 1]
rng, replicates = np.random.default_rng(5), 600 if FULL else 30
coverage = pd.DataFrame({"rho": RHO, "bias as n grows": [limiting_bias(rho) for rho in RHO]})
for n, m in ((200, 5), (200, 100), (1000, 5)):
    coverage[f"n={n}, m={m}"] = [
        simulate_mean(rng, replicates, rho, [rho], n=n, m=m).coverage.iloc[-1] for rho in RHO
    ]
say(
    f"Coverage of the 95% interval when rho is right (Table 1's design, {replicates} replicates; "
    f"simulation error at most {0.5 / np.sqrt(replicates):.3f})"
)
show(coverage)

# %% [markdown]
# ## The Heckman model on the Mroz data

# %%
mroz = isnipy.datasets.load("mroz")
WAGES = (
    "lwage ~ educ + exper + expersq | educ + exper + expersq + nwifeinc + age + kidslt6 + kidsge6"
)


def show_estimates(published, ours, keys, decimals):
    both = published.merge(ours[[*keys, "estimate", "std_error"]], on=keys, suffixes=("", "_ours"))
    for name in ("estimate", "std_error"):
        both[f"{name}_diff"] = both[f"{name}_ours"] - both[name]
    columns = [name + part for name in ("estimate", "std_error") for part in ("", "_ours", "_diff")]
    heads = [*keys, "estimate", "ours", "diff", "SE", "ours", "diff"]
    show(both[keys + columns].set_axis(heads, axis=1), decimals)


ours = pd.concat(
    isnipy.heckman(WAGES, mroz, method=method).tidy().assign(method=method)
    for method in ("twostep", "ml")
)
say(
    "Heckman model for the wages of married women, beside reference values for Wooldridge's example"
)
reference = pd.read_csv(PUBLISHED / "nnmi_heckman_mroz.csv")
show_estimates(reference, ours[ours.equation != "selection"], ["method", "term"], 6)

with isnipy.silence("non-normal", "local-maximum"):  # these notes are printed below
    fit = isnipy.heckman(
        "wage ~ exper + expersq + educ + city"
        " | age + I(age^2) + faminc + I(kidslt6 + kidsge6 > 0) + educ",
        mroz,
    )
say(f"With wages not logged, the maximum is at rho = {fit.rho:.3f}. {' '.join(fit.notes)}")

# %% [markdown]
# ## Tables 5 to 7: the HbA1c data

# %%
path = Path(os.environ.get("ISNIPY_DATA", "."), "hba1c.csv")
if path.is_file():
    patients = pd.read_csv(path)
    printed = pd.read_csv(PUBLISHED / "nnmi_tables5to7.csv")
    ours = isnipy.heckman("hba1c ~ age + diabetes | male + diabetes", patients).tidy()
    say("Table 5: the selection model")
    ours = ours.rename(columns={"equation": "method"})
    show_estimates(printed[printed.table == 5], ours, ["method", "term"], 3)
    for number, formula in ((6, "hba1c ~ 1 | diabetes + age"), (7, "hba1c ~ diabetes + age")):
        result = isnipy.nnmi(formula, patients, donate="value", rng=6)
        ours = pd.concat(
            [result.comparators().replace(SHORT_NAMES), result.tidy().assign(method="NNMI")]
        )
        say(f"Table {number}: {formula}")
        show_estimates(printed[printed.table == number], ours, ["method", "rho", "term"], 3)
else:
    say(
        "Tables 5 to 7 are not reproduced, because the HbA1c data are not public. If the authors "
        "share them, save them as hba1c.csv (columns hba1c, age, diabetes and male, the last two "
        "as 0 or 1) in the folder named by ISNIPY_DATA, and this script will compare them. Do not "
        "expect Table 6's PMM-MI mean to agree: 4.692 is the complete-case mean 6.497 times "
        "130/180, which is what filling the 50 missing values with zeros gives."
    )
