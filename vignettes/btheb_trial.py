# %% [markdown]
# # Beat the Blues: one trial, from its file to a report
#
# 100 depressed patients had usual care (TAU) or a computerised therapy (BtheB), and were scored on
# the Beck Depression Inventory (lower is better). Nearly half had left by month 8. One question
# goes to five methods: **would the treatment effect at month 8 change if those who left differ
# from those who stayed?** `--report FILE.html` keeps the page.

# %%
import argparse
import tempfile
from pathlib import Path

import pandas as pd

import isnipy

parser = argparse.ArgumentParser()
parser.add_argument("--report", type=Path)
options, _ = parser.parse_known_args()
folder = tempfile.TemporaryDirectory()

# %% [markdown]
# ## The file
#
# A CSV file stands in for the trial's export. It cannot record which arm is the reference, so
# we say that after reading it.

# %%
export = Path(folder.name, "btheb.csv")
isnipy.datasets.load("btheb").to_csv(export, index=False)
trial = isnipy.read_data(export)
trial["treatment"] = pd.Categorical(trial.treatment, ["TAU", "BtheB"])
visits = {"id": "id", "time": "month"}
patterns = isnipy.missing_patterns("bdi ~ treatment", trial, **visits)
print(patterns.summary())

# %% [markdown]
# ## ISNI and its exact curve
#
# The model is an MMRM. With month 8 as the reference visit, `treatmentBtheB` is the effect there,
# adjusted for the baseline score.

# %%
trial["visit"] = pd.Categorical(trial.month, [8, 2, 3, 5])
model = "bdi ~ visit*(bdi_pre + treatment)"
mmrm = isnipy.isnimgm(
    f"{model} | bdi_pre + treatment + yp_", trial, cortype="UN", heteroscedastic=True, **visits
)
isni = mmrm.contrast("treatmentBtheB")
curve = isni.profile()
print(isni.summary(), curve.summary(), curve.interpret(), sep="\n\n")

# %% [markdown]
# ## Imputation and simulation
#
# `ssa` imputes visit by visit under the same mean model. `nnmi` sees month 8 alone, so it cannot
# use the earlier visits of those who left; two groups of the baseline score keep its cells filled.

# %%
ssa = isnipy.ssa(model, trial, **visits, rng=1)
nnmi = isnipy.nnmi("bdi ~ bdi_pre + treatment", trial, subset="month == 8", groups=2, rng=1)

# %% [markdown]
# ## Bounds
#
# So far both arms have departed from MAR alike. `heir` lets each go its own way: here the mean of
# those who left is anywhere within 5 points of the mean of those who stayed. It does not adjust
# for the baseline.

# %%
heir = isnipy.heir("bdi ~ treatment", trial, subset="month == 8", alpha=(-5, 5), rng=1)
print(heir.summary())

# %% [markdown]
# ## Side by side

# %%
ranges = {}
for name, result in {"Exact curve": curve, "ssa": ssa, "nnmi": nnmi}.items():
    rows = result.tidy().query("term == 'treatmentBtheB'")
    ranges[name] = [
        rows.estimate.min(),
        rows.estimate.max(),
        rows.conf_low.min(),
        rows.conf_high.max(),
    ]
bounds = heir.tidy().query("parameter == 'mean_difference'").set_index("region")
ranges["heir"] = bounds.loc[["heir", "strong"], ["lower", "upper"]].to_numpy().ravel()
columns = ["lowest estimate", "highest", "lowest 95% limit", "highest"]
print("\nThe effect at month 8, over each method's range of assumptions:")
print(pd.DataFrame(ranges, index=columns).T.round(1).to_string())
print(
    "\nThe methods that use the earlier visits find a small effect that a common departure from\n"
    "MAR moves little. Those that see month 8 alone start from a larger one. The two groups\n"
    "assume different things even under MAR, and that choice matters as much as the departure."
)

# %%
page = options.report or Path(folder.name, "btheb.html")
isnipy.report(patterns, isni, curve, ssa, nnmi, heir, path=page, title="Beat the Blues at month 8")
print(f"\nThe report has {page.stat().st_size // 1000} kB; --report FILE.html keeps it.")
folder.cleanup()
