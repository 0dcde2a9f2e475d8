# %% [markdown]
# # Zhu, Yin & Shi: a regression with an incomplete covariate
#
# Replicates Table 1, section 4.2 and the fish example with `covariate_bias` and `gmmdm`, and
# then measures where both fail. `--full` uses more replicates. The paper's eta is twice
# isnipy's; every eta printed here is the paper's.

# %%
import argparse
import os
import textwrap
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import isnipy

gmmdm = partial(isnipy.gmmdm, errors="normal")  # the paper's rule
warnings.simplefilter("ignore", isnipy.IsnipyWarning)  # several designs fail on purpose
parser = argparse.ArgumentParser()
parser.add_argument("--full", action="store_true")
parser.add_argument("--fish", type=Path, help="the path of fish_toxicity.csv")
arguments, _ = parser.parse_known_args()
FULL = arguments.full
PUBLISHED = Path(globals().get("__file__", "here")).resolve().parent / "published"
GRID = np.arange(-20, 20.25, 0.5)
MODEL = "t ~ x + c"


def comparator(result, method):
    return result.comparators().set_index("method").loc[method]


def say(text):
    print(textwrap.fill(text, 96), end="\n\n")


def show(rows, decimals=3):
    text = pd.DataFrame(rows).to_string(index=False, float_format=f"{{:z.{decimals}f}}".format)
    print(text, end="\n\n")


def study(rng, n, eta, rho=0.3, slope=1.0, on_t=0.0, skewed=False):
    """The paper's design: all coefficients 1, and c observed with log-odds (1 + x + eta c) / 2."""
    x = rng.standard_normal(n)
    own = rng.exponential(size=n) - 1 if skewed else rng.standard_normal(n)
    c = rho * x + np.sqrt(1 - rho**2) * own
    t = 1 + x + slope * c + rng.standard_normal(n)
    seen = rng.random(n) < expit((1 + x + eta * c) / 2 + on_t * (t - 1))
    return pd.DataFrame({"t": t, "x": x, "c": np.where(seen, c, np.nan)})


def covers(row, low="conf_low", high="conf_high"):
    """Whether a row's limits include the true value, 1."""
    return row[low] <= 1 <= row[high]


def curves(result):
    """The p value and the distance at each eta, as two columns."""
    return result.tidy().drop_duplicates("eta")[["asl", "distance"]].to_numpy()


def kept(curve, name, alpha):
    """Which values of eta are in the non-implausible ("NIP") set, or in the KS set."""
    if name == "NIP":
        return curve[:, 0] > alpha
    return curve[:, 1] < np.sqrt(-np.log(alpha / 2) / 2)


def main_piece(curve, name, alpha):
    """The ends of the piece of a set around the least distance."""
    inside = kept(curve, name, alpha)
    piece = np.cumsum(~inside)
    own = GRID[inside & (piece == piece[curve[:, 1].argmin()])]
    return (own.min(), own.max()) if len(own) else (np.nan, np.nan)


def compare_sets(name, ends):
    """Print the paper's sets for one study beside ours, whose limits `ends` gives."""
    rows = []
    for row in pd.read_csv(PUBLISHED / "gmmdm_sets.csv").query("study == @name").itertuples():
        low, high = ends(row.eta, row.set, row.alpha)
        rows.append(
            {
                "true eta": row.eta,
                "set": f"{row.set} {row.alpha:.0%}",
                "paper": f"{row.low:g} to {row.high:g}",
                "isnipy": f"{low:g} to {high:g}",
                "difference": f"{low - row.low:+g}, {high - row.high:+g}",
            }
        )
    show(rows)


# %% [markdown]
# ## Table 1: the two biases of the slope of x

# %%
replicates = 500 if FULL else 25
rng = np.random.default_rng(1)
paper = pd.read_csv(PUBLISHED / "gmmdm_table1.csv")
means = []
for n, eta, rho in paper[["n", "eta", "rho"]].itertuples(index=False):
    fits = [
        isnipy.covariate_bias(MODEL, study(rng, n, eta, rho), eta=eta / 2, moments=(0, 1)).tidy()
        for _ in range(replicates)
    ]
    x = pd.concat(fits).query("term == 'x'")
    covered = [
        ((x[name] - 1).abs() < 1.96 * x["std_error"]).mean() for name in ("working", "estimate")
    ]
    means.append([*x[["b_r", "b_xc", "working", "estimate"]].mean(), *covered])
ours = pd.DataFrame(means, columns=paper.columns[3:])
say(
    f"TABLE 1. Means of {replicates} replicates, with c's mean and variance taken as known. Each "
    "cell has isnipy's figure, then the paper's. CR is the coverage of the 95% interval."
)
heads = ["b_R", "b_XC", "working", "adjusted", "CR working", "CR adjusted"]
cells = {
    head: [
        f"{mine:z.3f} {theirs:6.3f}" for mine, theirs in zip(ours[name], paper[name], strict=True)
    ]
    for head, name in zip(heads, ours, strict=True)
}
show(paper[["n", "eta", "rho"]].assign(**cells), 1)
gaps = (ours - paper[ours.columns]).abs().max()
say(
    "Largest differences: "
    + ", ".join(f"{h} {g:.3f}" for h, g in zip(heads, gaps, strict=True))
    + "."
)

# %% [markdown]
# ## Section 4.2: the non-implausible (NIP) and Kolmogorov-Smirnov (KS) sets

# %%
count = 30 if FULL else 3
rng = np.random.default_rng(2)
scans = {
    eta: [gmmdm(MODEL, study(rng, 2000, eta), eta=GRID / 2, rng=rng) for _ in range(count)]
    for eta in (1, 3, 5)
}
average = {eta: np.mean([curves(r) for r in results], axis=0) for eta, results in scans.items()}
say(f"SECTION 4.2. Sets from curves averaged over {count} data sets of 2,000 (the paper: 100).")
compare_sets("simulation", lambda eta, name, alpha: main_piece(average[eta], name, alpha))

# %% [markdown]
# ## Section 5: fish toxicity
#
# The paper deletes values once, at random. We take medians over many such deletions.


# %%
def fish_example(path):
    fish = pd.read_csv(path)[["LC50", "SM1_Dz", "MLOGP"]].set_axis(["t", "x", "c"], axis=1)
    fish = (fish - fish.mean()) / fish.std()
    whole = np.linalg.lstsq(fish[["x", "c"]], fish["t"])[0]
    response = {eta: expit((1 + fish["x"] + eta * fish["c"]) / 2) for eta in (1, 3, 5)}
    missing = ", ".join(f"{1 - p.mean():.3f}" for p in response.values())
    masks, rng = 30 if FULL else 3, np.random.default_rng(3)
    say(
        f"SECTION 5, FISH. Slopes with nothing deleted: {whole[0]:.3f}, {whole[1]:.3f}. Expected "
        f"missing shares: {missing} (the paper: 0.394, 0.421, 0.439). Medians over {masks} "
        "deletions, of the piece of each set around the least distance:"
    )
    results, table = {}, {}
    for eta, p in response.items():
        frames = [fish.assign(c=fish["c"].where(rng.random(len(p)) < p)) for _ in range(masks)]
        results[eta] = [gmmdm(MODEL, frame, eta=GRID / 2, rng=rng) for frame in frames]
        table[eta] = {
            "complete cases": [comparator(r, "complete cases")["estimate"] for r in results[eta]],
            "imputation": [comparator(r, "MAR imputation")["estimate"] for r in results[eta]],
            "imputation SE": [comparator(r, "MAR imputation")["std_error"] for r in results[eta]],
            "working model": [
                isnipy.covariate_bias(MODEL, frame, eta=0, moments=(0, 1)).tidy()["working"]
                for frame in frames
            ],
            "KS 5% lowest": [r.ks_ranges["low"] for r in results[eta]],
            "KS 5% highest": [r.ks_ranges["high"] for r in results[eta]],
        }
    compare_sets(
        "fish",
        lambda eta, *which: np.nanmedian([main_piece(curves(r), *which) for r in results[eta]], 0),
    )
    detached = np.mean([len(r.plausible_set) > 1 for r in results[1]])
    say(f"At eta = 1, {detached:.0%} of our NIP 5% sets have further pieces; the paper shows none.")

    say("TABLE 2. Our median, the paper's figure and the difference.")
    paper = pd.read_csv(PUBLISHED / "gmmdm_table2.csv")
    ours = np.array([np.nanmedian(table[r.eta][r.quantity], axis=0) for r in paper.itertuples()])
    for i, name in enumerate(paper.columns[2:]):
        pairs = zip(ours[:, i], paper[name], strict=True)
        paper[name] = [f"{a:z.3f} {b:6.3f} {a - b:+z.3f}" for a, b in pairs]
    show(paper)
    say(
        "Not reproduced: the working model's slope of MLOGP, which the paper puts far above the "
        "slope with nothing deleted; and the imputation standard errors, which in the paper are "
        "smaller than those of the undeleted data (0.024), as Rubin's rules cannot be."
    )


path = arguments.fish or Path(os.environ.get("ISNIPY_DATA", "."), "fish_toxicity.csv")
if path.is_file():
    fish_example(path)
else:
    say(
        "SECTION 5, FISH: skipped. Get 'QSAR fish toxicity' from the UCI Machine Learning "
        "Repository, save it with commas and the header CIC0,SM1_Dz,GATS1i,NdsCH,NdssC,MLOGP,LC50, "
        "and give its path as --fish, or put it in the folder ISNIPY_DATA as fish_toxicity.csv."
    )

# %% [markdown]
# ## Where the bias adjustment fails

# %%
replicates = 200 if FULL else 15
rng = np.random.default_rng(4)
rows = []
for n, eta, rho in [
    (2000, 1, 0),
    (500, 1, 0.3),
    (2000, 1, 0.3),
    (2000, 3, 0.3),
    (2000, 5, 0.3),
    (2000, 1, 0.7),
]:
    found = []
    for _ in range(replicates):
        data = study(rng, n, eta, rho)
        bias = isnipy.covariate_bias(MODEL, data, eta=eta / 2)
        adjusted = bias.tidy()
        imputed = gmmdm(MODEL, data, eta=eta / 2, rng=rng).tidy()
        found.append(
            {
                "adjusted x": adjusted["estimate"][1],
                "CR x, doubled": covers(bias.worst_case().iloc[1]),
                "CR c, adjusted": covers(adjusted.iloc[2]),
                "CR c, imputed": covers(imputed.iloc[2]),
                "eta kept": imputed["plausible"][0],
            }
        )
    rows.append({"n": n, "eta": eta, "rho": rho, **pd.DataFrame(found).mean()})
say(
    f"LIMITS OF THE ADJUSTMENT, given the true eta; {replicates} replicates a row. The true slopes "
    "are 1. 'Doubled' is the double-the-variance interval and 'imputed' is gmmdm's Rubin interval. "
    "'eta kept' is how often the 5% NIP set holds the true eta: a nominal level would give 0.95."
)
show(rows, 2)

# %% [markdown]
# ## Where the sets fail

# %%
count = 20 if FULL else 2
rng = np.random.default_rng(5)
designs = {
    "slope of c is 0": {"n": 2000, "eta": 1, "slope": 0},
    "n = 200": {"n": 200, "eta": 1},
    "n = 500": {"n": 500, "eta": 1},
    "skewed c, eta = 3": {"n": 2000, "eta": 3, "skewed": True},
    "MAR on t, eta = 0": {"n": 2000, "eta": 0, "on_t": 1},
}
runs = {f"n = 2,000, eta = {eta}": ({"eta": eta}, scans[eta]) for eta in (1, 3)}
for name, design in designs.items():
    frames = (study(rng, **design) for _ in range(count))
    runs[name] = design, [gmmdm(MODEL, f, eta=GRID[::2] / 2, rng=rng) for f in frames]
rows = []
for name, (design, results) in runs.items():
    found = []
    for result in results:
        grid, ranges = result.tidy().drop_duplicates("eta"), result.ranges
        ranges.loc[2, ["low", "high", "conf_low", "conf_high"]] += 1 - design.get("slope", 1)
        found.append(
            {
                "grid kept": grid["plausible"].mean(),
                "eta kept": grid["plausible"][2 * grid["eta"] == design["eta"]].item(),
                "empty": result.plausible_set.empty,
                "range x": covers(ranges.iloc[1], "low", "high"),
                "range c": covers(ranges.iloc[2], "low", "high"),
                "union x": covers(ranges.iloc[1]),
                "union c": covers(ranges.iloc[2]),
            }
        )
    rows.append({"design": name, "data sets": len(results), **pd.DataFrame(found).mean()})
say(
    "LIMITS OF THE 5% NIP SET. The last four columns say how often the range of estimates, and the "
    "union of Rubin intervals, hold the true slope. In the last row missingness depends on the "
    "outcome, ordinary imputation is right, and the method's assumption is false."
)
show(rows, 2)
