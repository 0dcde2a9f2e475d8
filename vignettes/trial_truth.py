# %% [markdown]
# # `trial` against a known truth
#
# Simulates trials in which the missing values depart from MAR by a known amount, analyses each at
# that amount, and reports the bias and the coverage of the 95% intervals. `--full` uses more
# replicates.

# %%
import sys
import textwrap
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import isnipy

FULL = "--full" in sys.argv
ARMS = {"arm": "arm", "reference": "placebo"}
VISITS = {"id": "id", "time": "visit"}
warnings.simplefilter("ignore", isnipy.IsnipyWarning)


def show(text, rows):
    print(textwrap.fill(text, 96), end="\n\n")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:z.3f}".format), end="\n\n")


def performance(make, analyse, truth, runs, scale=lambda x: x):
    """`analyse` returns a row with the estimate at the true departure, and the MAR estimate."""
    rows, under_mar, missing = [], [], []
    for seed in range(runs if FULL else 3):
        data, incomplete = make(np.random.default_rng([1, seed]))
        row, mar = analyse(data)
        rows.append(row)
        under_mar.append(mar)
        missing.append(incomplete)
    found = pd.DataFrame(rows).dropna(subset="estimate")
    return {
        "runs": len(found),
        "missing": np.mean(missing),
        "truth": scale(truth),
        "MAR bias": np.nanmean(scale(np.array(under_mar))) - scale(truth),
        "bias": scale(found.estimate).mean() - scale(truth),
        "SD": scale(found.estimate).std(),
        "SE": found.std_error.mean(),
        "coverage": ((found.conf_low <= truth) & (truth <= found.conf_high)).mean(),
    }


def long(arm, base, y):
    subjects = {"id": np.arange(len(y)), "arm": arm, "base": base}
    columns = {name: np.repeat(values, y.shape[1]) for name, values in subjects.items()}
    visits = np.tile(np.arange(1, y.shape[1] + 1), len(y))
    return pd.DataFrame({**columns, "visit": visits, "y": y.ravel()})


def dropout(rng, log_odds):
    """Whether each subject has left by each visit."""
    return np.cumsum(rng.random(log_odds.shape) < expit(log_odds), axis=1) > 0


def last_term(result, delta):
    term = result.tidy().term.iloc[-1]
    primary = result.tidy().query("analysis == 'primary'").estimate.iloc[-1]
    return result.tipping_map({"drug": [delta]}, term=term).iloc[0], primary


# %% [markdown]
# ## A repeated continuous outcome

# %%
DELTA, GAMMA = -1.0, 0.5
DESIGNS = {
    "dropout mostly at visit 3": {"hazards": (-4, -4, -1, -4)},
    "compared at visit 2": {"visit": 2, "hazards": (-2.2, -1.8, -1.8, -1.8)},
    "SD doubled in the smaller arm": {"sizes": (200, 100), "sd": 2.0, "covariance": "by_arm"},
    "three arms": {"sizes": (80, 100, 140)},
}


def scores(rng, mechanism, sizes=(100, 200), hazards=(-3, -2.4, -2.4, -2.4), sd=1.0, **_):
    """The last arm is the drug. Returns the observed data, and the complete outcomes."""
    names = ["placebo", "low dose"][: len(sizes) - 1]
    arm = np.repeat([*names, "drug"], sizes)
    drug, base = (arm == "drug")[:, None], rng.normal(size=len(arm))
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    errors = rng.normal(size=(len(arm), 4)) @ np.linalg.cholesky(0.3 + 0.7 * 0.6**lags).T
    y = 0.5 * base[:, None] + drug * np.array([0.2, 0.4, 0.5, 0.6]) + errors * np.where(drug, sd, 1)
    log_odds = np.array(hazards) + 0.3 * np.column_stack([base, y[:, :-1]])
    if mechanism == "gamma":
        left = dropout(rng, np.array(hazards) + 0.3 * base[:, None] + GAMMA * drug * (y - 0.5))
    else:
        left = dropout(rng, log_odds)
        y = y + DELTA * drug * left
    return long(arm, base, np.where(left, np.nan, y)), y, arm, left


def continuous(name, mechanism, design):
    visit, options = design.get("visit", 4), {"covariance": design.get("covariance", "common")}
    large = design | {"sizes": [2000 * size for size in design.get("sizes", (100, 200))]}
    _, y, arm, _ = scores(np.random.default_rng(0), mechanism, **large)
    truth = y[arm == "drug", visit - 1].mean() - y[arm == "placebo", visit - 1].mean()

    def make(rng):
        data, _, _, left = scores(rng, mechanism, **design)
        data["arm"] = pd.Categorical(data.arm, data.arm.unique())
        return data, left[:, visit - 1].mean()

    def analyse(data):
        model = "y ~ base*visit + arm*visit"
        result = isnipy.trial(
            model, data, **ARMS, **VISITS, visit=visit, strategies=[], gamma=False, **options
        )
        if mechanism == "delta":
            return last_term(result, DELTA)
        rows = result.primary.profile({"drug": [GAMMA]}).tidy()
        return rows[rows.gamma_drug == GAMMA].iloc[-1], result.primary.coef.iloc[-1]

    return {"design": name, "by": mechanism} | performance(make, analyse, truth, 300)


show(
    f"A repeated continuous outcome, with unequal arms. In the drug arm, either the values after "
    f"dropout are shifted by delta = {DELTA:g}, or the log odds of dropping out rise by gamma = "
    f"{GAMMA:g} per unit of the value that is missed. 'MAR bias' is that of the primary analysis; "
    "the later columns are for the analysis at the true delta or gamma.",
    [continuous(name, by, design) for by in ("delta", "gamma") for name, design in DESIGNS.items()],
)

# %% [markdown]
# ## The other endpoints
#
# Each function returns the observed data, the complete data and who is incomplete.


# %%
def subjects(rng, size):
    """A third take placebo. Those with a high baseline are the more likely to leave."""
    drug, base = np.arange(size) % 3 > 0, rng.normal(size=size)
    frame = pd.DataFrame({"arm": np.where(drug, "drug", "placebo"), "base": base})
    return frame, drug, base, rng.random(size) < expit(-0.9 + 0.5 * base)


def one_visit(outcome):
    def make(rng, size, delta):
        frame, drug, base, left = subjects(rng, size)
        y = outcome(rng, 0.5 * drug + 0.6 * base + delta * (drug & left))
        return frame.assign(y=np.where(left, np.nan, y)), frame.assign(y=y), left

    return make


def skewed(rng, mean):
    return mean + (rng.gamma(3, size=len(mean)) - 3) / np.sqrt(3)


def binary(rng, log_odds):
    return (rng.logistic(size=len(log_odds)) < log_odds - 2.5) * 1.0


def ordinal(rng, log_odds):
    return np.digitize(log_odds + rng.logistic(size=len(log_odds)), [-1.5, 0, 1, 2.8]) * 1.0


def repeated_binary(rng, size, delta):
    """A random intercept. Delta acts on the probability given the observed visits."""
    frame, drug, base, _ = subjects(rng, size)
    linear = -3.2 + 0.5 * base[:, None] + np.outer(drug, [0.2, 0.4, 0.5, 0.6])
    y = rng.logistic(size=linear.shape) < linear + 1.5 * rng.normal(size=(size, 1))
    left = dropout(rng, np.array([-9, -2.1, -2.1, -2.1]) + 0.7 * np.roll(y, 1, axis=1))
    shifted = drug & left[:, -1]
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    p = expit(linear[shifted, :, None] + 1.5 * nodes)
    fits = np.where(left[shifted, :, None], 1, np.where(y[shifted, :, None], p, 1 - p))
    posterior = fits.prod(axis=1) * weights
    odds = (posterior * p[:, -1]).sum(axis=1) / (posterior * (1 - p[:, -1])).sum(axis=1)
    y[shifted, -1] = rng.logistic(size=len(odds)) < np.log(odds) + delta
    complete = frame.assign(y=y[:, -1] * 1.0)
    return long(frame.arm, base, np.where(left, np.nan, y)), complete, left[:, -1]


def responder(rng, size, delta):
    """Whole-number scores, of which about a tenth lie above the cut-off."""
    frame, drug, base, _ = subjects(rng, size)
    errors = rng.normal(size=(size, 4)) @ np.linalg.cholesky(0.5 + 0.5 * np.eye(4)).T
    y = 4 * (0.5 * base[:, None] + np.outer(drug, [0.1, 0.2, 0.3, 0.3]) + errors)
    left = dropout(rng, -2.4 + 0.1 * np.column_stack([base, y[:, :-1]]))
    y = np.round(y + delta * drug[:, None] * left)
    complete = frame.assign(y=y[:, -1])
    return long(frame.arm, base, np.where(left, np.nan, y)), complete, left[:, -1]


def count(rng, size, delta):
    frame, drug, base, left = subjects(rng, size)
    rate = np.exp(0.3 - 0.4 * drug + 0.3 * base) * rng.gamma(1.5, 1 / 1.5, size)
    followed = np.where(left, rng.uniform(0, 1, size), 1)
    y = rng.poisson(rate * followed)
    total = y + rng.poisson(rate * (1 - followed) * np.exp(delta * drug))
    return frame.assign(y=y, years=followed), frame.assign(y=total, years=1.0), left


def time_to_event(rng, size, delta):
    frame, drug, base, _ = subjects(rng, size)
    hazard, leaves = np.exp(-0.4 * drug + 0.4 * base - 0.3), rng.exponential(1.9, size)
    time = rng.exponential(1 / hazard)
    left = leaves < np.minimum(time, 1)
    time = np.where(left, leaves + rng.exponential(1 / (hazard * np.exp(delta * drug))), time)
    complete = frame.assign(time=np.minimum(time, 1), event=time < 1)
    seen = complete.assign(time=np.where(left, leaves, complete.time), event=complete.event & ~left)
    return seen, complete, left


BINARY, COUNT = {"family": "binomial"}, {"family": "negbin", "exposure": "years", "end": 1}
ENDPOINTS = {  # the data, the true delta and the options
    "continuous, skewed": (one_visit(skewed), -1.0, {}),
    "binary, difference": (one_visit(binary), -1.0, BINARY),
    "binary, risk ratio": (one_visit(binary), -1.0, BINARY | {"effect": "risk_ratio"}),
    "binary, odds ratio": (one_visit(binary), -1.0, BINARY | {"effect": "odds_ratio"}),
    "binary, repeated": (repeated_binary, -1.0, BINARY),
    "responder": (responder, -3.0, {"responder": "y > 6.5"}),
    "ordinal": (one_visit(ordinal), -1.0, {"family": "ordinal"}),
    "count": (count, 0.7, COUNT),
    "time to event": (time_to_event, 0.7, {"end": 1}),
}


def endpoint(name, simulate, delta, options):
    def run(data):
        model = "Surv(time, event) ~ arm + base" if "event" in data else "y ~ arm + base"
        if "visit" in data:
            model = "y ~ base + arm*visit"
        visits = VISITS if "visit" in data else {}
        return isnipy.trial(model, data, **ARMS, **visits, strategies=[], **options)

    def make(rng):
        data, _, left = simulate(rng, 600, delta)
        return data, left.mean()

    whole = run(simulate(np.random.default_rng(0), 300_000 if FULL else 30_000, delta)[1]).tidy()
    scale = np.log if "/" in whole.term[0] else lambda x: x
    found = performance(
        make, lambda data: last_term(run(data), delta), whole.estimate[0], 500, scale
    )
    return {"endpoint": name, "delta": delta} | found


show(
    "200 subjects on placebo and 400 on the drug, whose missing outcomes depart from MAR by delta. "
    "Binary outcomes have a rate near 10%. The truth is the same analysis of a very large trial "
    "with nothing missing. Ratios are shown as logarithms. With 500 runs, a coverage has a Monte "
    "Carlo error of 0.010.",
    [endpoint(name, *design) for name, design in ENDPOINTS.items()],
)
