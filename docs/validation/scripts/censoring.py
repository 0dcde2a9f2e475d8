# %% [markdown]
# # Informative censoring
#
# `isnisurv` against stored brute-force values, against the multiple imputation that it replaces,
# and in simulated trials whose γ is known. `--full` takes more imputations and more trials.

# %%
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

import isnipy
from isnipy.methods.isni.survival import exposure

FULL = "--full" in sys.argv
ROOT = Path(__file__).resolve().parents[3]
warnings.simplefilter("ignore", isnipy.IsnipyWarning)  # of pbc's unrandomised patients


def point(fit, gamma):
    return fit.profile(gamma).tidy()[["estimate", "std_error"]].to_numpy().T


def distances(case):
    """The largest errors: of estimates and SEs in SEs, and of ISNI in units of SE + |ISNI|."""
    fit = isnipy.isnisurv(data=isnipy.datasets.load(case["data"]), **case["args"])

    def gap(found, stored):
        return np.abs((np.array(found) - [stored["coef"], stored["se"]]) / stored["se"]).max()

    return {
        "MAR": gap([fit.coef, fit.se], case),
        "ISNI": (abs(fit.isni - case["isni"]) / (fit.se + np.abs(case["isni"]))).max(),
        "curve": max(gap(point(fit, own["gamma"]), own) for own in case["points"]),
    }


# %% [markdown]
# ## Stored values

# %%
cases = json.loads((ROOT / "tests/stored_r_output/survival.json").read_text())
rows = {case["name"]: distances(case) for case in cases}
usual, exposure.STORED_CELLS = exposure.STORED_CELLS, 0  # as for a large trial
for case in (case for case in cases if "dist" not in case["args"]):
    rows[case["name"]]["interpolated"] = max(distances(case).values())
exposure.STORED_CELLS = usual
print("Largest error against brute-force refits and numerical derivatives, in SEs:\n")
print(pd.DataFrame(rows).T.to_string(float_format="{:.0e}".format, na_rep=""))

# %% [markdown]
# ## Multiple imputation
#
# Each imputation refits a bootstrap sample, and draws the withdrawn subjects' times from its
# Breslow hazard times e^γ. Rubin's rules pool the Cox fits of the completed trials.

# %%
udca, rng = isnipy.datasets.load("udca"), np.random.default_rng(1)
time, event, cutoff = (udca[name].to_numpy(float) for name in ("time", "status", "cutoff"))
arm, lost = (udca.trt == "UDCA").to_numpy(float), (event == 0) & (time < cutoff)


def cox(time, event, arm):
    fit = PHReg(time, arm[:, None], event, ties="efron").fit()
    return fit.params[0], fit.bse[0] ** 2


def impute(gammas):
    draw = rng.integers(len(time), size=len(time))
    risk = np.exp(cox(time[draw], event[draw], arm[draw])[0] * arm)
    steps, deaths = np.unique(time[draw][event[draw] == 1], return_counts=True)
    hazard = deaths / ((time[draw] >= steps[:, None]) @ risk[draw])
    covered = (time[:, None] < steps) & (steps <= cutoff[:, None])
    spent = np.cumsum(covered * hazard, axis=1) * (risk / rng.exponential(size=len(time)))[:, None]
    for gamma in gammas:
        failed = spent * np.exp(np.where(arm, gamma["UDCA"], gamma["placebo"]))[:, None] > 1
        drawn = np.where(failed.any(axis=1), steps[failed.argmax(axis=1)], cutoff)
        yield cox(np.where(lost, drawn, time), np.where(lost, failed.any(axis=1), event), arm)


count = 1000 if FULL else 40
gammas = [{"placebo": a, "UDCA": b} for a, b in ((0, 0), (-2, -2), (2, 2), (0, 2), (-1, 5))]
estimates, variances = np.array([list(impute(gammas)) for _ in range(count)]).T
fit = isnipy.isnisurv(
    "Surv(time, status) ~ trt", udca, informative="time < cutoff", end="cutoff", by="trt"
)
table = pd.DataFrame(gammas)
table[["isnisurv", "SE"]] = [point(fit, gamma)[:, 0] for gamma in gammas]
between = estimates.var(axis=1, ddof=1)
table["imputed"], table["MC error"] = estimates.mean(axis=1), np.sqrt(between / count)
table["Rubin's SE"] = np.sqrt(variances.mean(axis=1) + (1 + 1 / count) * between)
print(f"\nudca's log hazard ratio at each arm's gamma, beside {count:,} imputations:\n")
print(table.round(3).to_string(index=False))

# %% [markdown]
# ## A known truth
#
# Trials of 400 with arms of 1 to 2, in which the hazard changes by e^γ at a loss. The truth is what
# the same analysis gives in a trial of a million who are all followed to their end.

# %%
DESIGNS = {  # gamma by arm, whether times are whole months, and the analysis
    "Cox": ((0, 1.5), False, {}),
    "Cox, months, Efron": ((-0.5, 1.5), True, {}),
    "Cox, months, Breslow": ((1, -1), True, {"ties": "breslow"}),
    "Cox, strata": ((0, -2), False, {"strata": " + strata(site)"}),
    "Weibull": ((0, 1.5), False, {"dist": "weibull"}),
    "exponential": ((1, -1), False, {"dist": "exponential"}),
}


def trial(size, gamma, monthly, shape):
    arm, x, site = (np.arange(size) % 3 > 0) * 1, rng.normal(size=size), rng.integers(3, size=size)
    clock = np.ceil if monthly else np.asarray
    rate, end = np.exp(0.5 * x - 0.5 * arm) / 25**shape, clock(rng.uniform(24, 36, size))
    loss, spent = clock(rng.exponential(40, size)), rng.exponential(1 / rate)
    after = np.maximum(spent - loss**shape, 0)
    full = clock((spent - after + after / np.exp(gamma)[arm]) ** (1 / shape))
    common = pd.DataFrame({"arm": arm, "x": x, "site": site, "end": end})
    stops = (np.minimum(loss, end), end)
    return [common.assign(time=np.minimum(full, stop), status=full <= stop) for stop in stops]


def simulate(gamma, monthly, strata="", **model):
    shape = 1.0 if model.get("dist") == "exponential" else 1.3
    formula = "Surv(time, status) ~ arm + x" + strata

    def analyse(data):
        return isnipy.isnisurv(formula, data, end="end", by="arm", **model).contrast("arm")

    truth, runs = analyse(trial(vast, gamma, monthly, shape)[1]).coef.item(), []
    for _ in range(trials):
        fit = analyse(data := trial(400, gamma, monthly, shape)[0])
        share = (~data.status & (data.time < data.end)).mean()
        runs.append([share, fit.coef.item(), *point(fit, dict(enumerate(gamma)))[:, 0]])
    share, mar, estimate, se = np.array(runs).T
    return {
        "gamma": f"{gamma[0]:g}, {gamma[1]:g}",
        "lost": f"{share.mean():.0%}",
        "MAR bias": mar.mean() - truth,
        "bias": estimate.mean() - truth,
        "MC error": estimate.std() / np.sqrt(trials),
        "SD": estimate.std(),
        "mean SE": se.mean(),
        "cover": f"{np.mean(abs(estimate - truth) < 1.96 * se):.1%}",
    }


trials, vast = (2000, 1_000_000) if FULL else (50, 100_000)
rows = {
    name: simulate(gamma, monthly, **model) for name, (gamma, monthly, model) in DESIGNS.items()
}
print(f"\nThe arm's coefficient at the true gamma, in {trials:,} trials of 400 subjects:\n")
print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())
print(
    f"\nThe truth is the fit of {vast:,} subjects who were all followed. The Monte Carlo error\n"
    f"of the 95% intervals' coverage is {np.sqrt(0.95 * 0.05 / trials):.1%}."
)
