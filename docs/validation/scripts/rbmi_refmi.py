# %% [markdown]
# # `refmi` against rbmi and the SAS macros
#
# The stored output of R's rbmi, the published Bayesian analyses of the antidepressant trial, and
# the level of the tests in simulated trials without an effect. Two of the data sets are not
# distributed: set `ISNIPY_DATA` to their folder. `--full` simulates 2,000 trials a design.

# %%
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import isnipy

ROOT = Path(__file__).resolve().parents[3]
STORED = json.loads((ROOT / "tests/stored_r_output/refmi.json").read_text())
TRIALS = 2000 if "--full" in sys.argv else 20


def analysed(cases):
    for case in cases:
        folders = (ROOT / "data", Path(os.environ.get("ISNIPY_DATA", ".")))
        if found := [path for f in folders if (path := f / f"{case['data']}.csv").exists()]:
            yield case, isnipy.refmi(data=pd.read_csv(found[0]), **case["args"], rng=1)
        else:
            print(f"Skipping {case['name']}: {case['data']}.csv is not in ISNIPY_DATA.")


def show(title, rows):
    print(f"\n{title}\n")
    print(pd.DataFrame(rows).to_string(index=False) if rows else "No data.")


# %% [markdown]
# ## Conditional means with the jackknife

# %%
rows = []
for case, result in analysed(STORED["cases"]):
    ours = result.tidy()
    theirs = pd.concat(
        pd.DataFrame(case["rbmi"][strategy][term], own.index)
        for (strategy, term), own in ours.groupby(["strategy", "term"])
    )
    gaps = (ours[list(theirs)] - theirs).div(theirs.std_error, axis=0).abs().max()
    row = {"case": case["name"], "strategies": " ".join(ours.strategy.unique()), "rows": len(ours)}
    rows.append(row | {name: f"{gap:.0e}" for name, gap in gaps.items()})
    if tipping := case.get("tipping"):
        points = result.tipping_point(strategy=tipping["strategy"]).set_index("change")
        print(
            f"Under {tipping['strategy']}, {tipping['change']} at delta = "
            f"{points.delta[tipping['change']]:.4f}. rbmi, given {tipping['delta']}, has p = "
            f"{tipping['rbmi_p_value']}."
        )
show(f"The largest difference from {STORED['made_with']}, in SEs. The goal is 1e-03.", rows)

# %% [markdown]
# ## Bayesian imputation

# %%
rows, sources = [], []
for case, result in analysed(STORED["published"]):
    table = result.tidy()
    ours = table[(table.visit == case["visit"]) & (table.term == case["term"])]
    sources.append(f"{case['name']}: {case['source']}; m = {case['their_m']}.")
    for own, estimate, error in zip(
        ours.itertuples(), case["estimate"], case["std_error"], strict=True
    ):
        row = {"source": case["name"], "strategy": own.strategy}
        row |= {"estimate": f"{own.estimate:.3f}", "published": f"{estimate:.3f}"}
        row |= {"MC err": f"{own.mc_error:.3f}", "SE": f"{own.std_error:.3f}"}
        rows.append(row | {"published SE": f"{error:.3f}"})
show("DRUG - PLACEBO at the last visit of the antidepressant trial, with m = 5000.", rows)
print("", *sources, sep="\n")

# %% [markdown]
# ## The level of the tests
#
# The arms have the same means, so every strategy's true difference is zero.

# %%
DESIGNS = {
    "A": "200 subjects, 1:1, normal; dropout after a high score",
    "B": "150 subjects, 2:1, skewed whole numbers, SDs 1.5:1; dropout 2:1, at random",
    "C": "60 subjects, otherwise as A",
}


def null_trial(design, rng):
    size, skewed, week = {"A": 200, "B": 150, "C": 60}[design], design == "B", np.arange(1, 5)
    active, base = np.arange(size)[:, None] % (3 if skewed else 2) > 0, rng.normal(size=(size, 1))
    noise = rng.gamma(2, size=(size, 5)) - 2 if skewed else rng.normal(size=(size, 5))
    noise = noise[:, :1] + noise[:, 1:].cumsum(axis=1) / 2
    y = 20 + 2 * base - week + 3 * noise * (1 + 0.5 * active * skewed)
    hazard = 0.08 * (1 + active) if skewed else 1 / (1 + np.exp(2.2 - np.roll(noise, 1, axis=1)))
    y = np.round(y) if skewed else y
    y[np.cumsum((week > 1) & (rng.random(y.shape) < hazard), axis=1) > 0] = np.nan
    columns = {
        "id": np.arange(size)[:, None],
        "week": week,
        "arm": 1 * active,
        "base": base,
        "y": y,
    }
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).flatten() for k, v in columns.items()})


def differences(design, number):
    """The two anchored methods are run on every fourth trial."""
    data = null_trial(design, np.random.default_rng([ord(design), number]))
    runs = [{"method": "conditional_mean", "strategy": ["MAR", "JR", "CIR", "CR"]}]
    runs += [{"method": "anchored"}, {"method": "bayes", "m": 50}] * (number % 4 == 0)
    columns = {"id": "id", "time": "week", "arm": "arm", "reference": 0}
    for options in runs:
        table = isnipy.refmi("y ~ base + arm*week", data, **columns, **options, rng=number).tidy()
        last = table[(table.visit == 4) & (table.term == "1 - 0")]
        yield last.assign(design=design, method=options["method"])


found = pd.concat(part for d in DESIGNS for n in range(TRIALS) for part in differences(d, n))
keys = ["design", "method", "strategy"]
rows = [
    dict(zip(keys, key, strict=True))
    | {
        "trials": len(own),
        "mean": f"{own.estimate.mean():.3f}",
        "SD": f"{own.estimate.std():.3f}",
        "mean SE": f"{own.std_error.mean():.3f}",
        "p < 0.05": f"{(own.p_value < 0.05).mean():.1%}",
    }
    for key, own in found.groupby(keys, sort=False)
]
show("The difference at the last of four visits, in trials without an effect.", rows)
print("", *(f"{name}: {words}." for name, words in DESIGNS.items()), sep="\n")
print(f"A rate of 5% in {TRIALS} trials has an SE of {np.sqrt(0.05 * 0.95 / TRIALS):.1%}.")
