"""Ordinary trials of every endpoint

Runs `trial` on small, seeded trials with rare events, empty cells and sites of one subject, and
counts what happens. A fault is a crash, a warning from another library, a number that is withheld
without a reason, or an absurd number without a note. `--full` uses more trials.
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import isnipy

KINDS = ("continuous", "binary", "repeated binary", "responder", "ordinal", "count", "survival")


def make(kind: str, seed: int) -> tuple[str, pd.DataFrame, dict]:
    """A formula, the data and the options."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    size = int(np.exp(rng.uniform(np.log(24), np.log(400))))
    arms = min(rng.choice([2, 2, 3, 4]), size // 12)
    arm = rng.permutation(np.resize([*range(arms), *range(1, arms * rng.integers(2))], size))
    shares = 1 / np.arange(1, min(rng.integers(3, 10), size // 8) + 1) ** 1.5
    site, base = rng.choice(len(shares), size, p=shares / shares.sum()), rng.normal(size=size)
    frame = pd.DataFrame({"id": range(size), "arm": [f"A{k}" for k in arm], "base": base})
    frame["site"] = [f"S{k}" for k in site]
    terms = "base + site" if rng.random() < 0.35 and site.any() else "base"
    linear = 0.6 * base + rng.uniform(-1, 1) * (arm > 0)
    rare, lost = rng.choice([-3.0, -2.0, -1.0, 0.0]), rng.uniform(0.03, 0.45)
    left = (rng.random(size) < lost) & ((arm > 0) | (rng.random() > 0.15))
    options = {"arm": "arm", "reference": "A0"}
    if kind in ("binary", "repeated binary", "responder"):
        options["effect"] = rng.choice(["risk_difference", "risk_ratio", "odds_ratio"]).item()

    if kind in ("repeated binary", "responder"):
        visits = rng.integers(2, 5)
        latent = (linear + 1.3 * rng.normal(size=size))[:, None] + rng.logistic(size=(size, visits))
        y = np.round(3 * latent) if kind == "responder" else (latent > -rare) * 1.0
        y[left[:, None] & (np.arange(visits) >= rng.integers(visits, size=(size, 1)))] = np.nan
        frame = frame.loc[frame.index.repeat(visits)]
        frame = frame.assign(visit=np.tile(range(visits), size), y=y.ravel())
        own = (
            {"responder": f"y > {0.5 - 3 * rare}"}
            if kind == "responder"
            else {"family": "binomial"}
        )
        return f"y ~ {terms} + arm*visit", frame, options | own | {"id": "id", "time": "visit"}
    followed = np.where(left, rng.uniform(0, 1, size).round(1), 1)
    if kind == "count":
        frailty = rng.gamma(1, size=size) if rng.random() < 0.7 else 1
        y = rng.poisson(np.exp(rare + 1 + linear) * frailty * followed)
        own = {"family": "negbin", "exposure": "years", "end": 1}
        return f"y ~ arm + {terms}", frame.assign(y=y, years=followed), options | own
    if kind == "survival":
        time = np.ceil(50 * rng.exponential(np.exp(-rare - 0.5 - linear))) / 50
        frame = frame.assign(time=np.minimum(time, followed), event=time <= followed)
        return f"Surv(time, event) ~ arm + {terms}", frame, options | {"end": 1}
    y = linear + rng.logistic(size=size)
    if kind == "binary":
        y, options["family"] = y > -rare, "binomial"
    if kind == "ordinal":
        y, options["family"] = np.digitize(y + rare / 2, [-1, 0, 1.5, 3]), "ordinal"
    return f"y ~ arm + {terms}", frame.assign(y=np.where(left, np.nan, y)), options


def faults(result: isnipy.TrialResult) -> list[str]:
    table, codes = result.tidy(), {note.code for note in result.notes}
    text, points, found = " ".join(str(result.summary()).split()), result.tipping_point(), []
    if table.estimate.isna().any() and "because" not in text:
        found.append("a number is withheld without a reason")
    if (points.delta.isna() & (points.note == "")).any():
        found.append("a tipping point has neither a value nor a note")
    if " nan" in text or " inf " in text:
        found.append("the summary prints nan or inf")
    shown = table.dropna(subset="estimate")
    is_ratio = shown.term.str.contains("/")
    absurd = (shown.std_error < 1e-4) | (is_ratio & (shown.std_error > 5))
    if absurd.any() and not codes & {"small-sample", "not-estimable", "separation"}:
        found.append("an absurd number has no note")
    return found


def outcome(kind: str, seed: int, report: Path | None = None) -> list[str]:
    """What happened: "ran" or "refused", any part withheld or not run, and any fault."""
    formula, frame, options = make(kind, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", isnipy.IsnipyWarning)
        try:
            result = isnipy.trial(formula, frame, **options)
        except isnipy.IsnipyError:
            return ["refused"]
        said = ["ran", *(f"fault: {fault}" for fault in faults(result))]
        if report is not None:
            isnipy.report(result, path=report)
    if result.tidy().estimate.isna().any():
        said.append("some estimate withheld")
    if any(note.code == "not-run" for note in result.notes):
        said.append("some part not run")
    return said


def main() -> None:
    trials, rows = 100 if "--full" in sys.argv else 5, {}
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            counts: Counter[str] = Counter(dict.fromkeys(("ran", "refused", "faults"), 0))
            for seed in range(trials):
                try:
                    said = outcome(kind, seed, Path(folder, "r.html") if seed % 20 == 0 else None)
                except Exception as error:
                    said = [f"fault: {error!r}"]
                for words in said:
                    if words.startswith("fault"):
                        print(f"{kind}, seed {seed}, {words}")
                    counts["faults" if words.startswith("fault") else words] += 1
            rows[kind] = counts
    print(
        f"{trials} trials of each endpoint, of 24 to 400 subjects in two to four arms, with event"
    )
    print("rates from 5% to 50%. A third adjust for sites, some of them of one subject.\n")
    print(pd.DataFrame(rows).T.fillna(0).astype(int).to_string())


if __name__ == "__main__":
    main()
