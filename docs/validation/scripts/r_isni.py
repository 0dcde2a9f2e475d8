# %% [markdown]
# # Agreement with R's isni
#
# Every case that the tests store, run three ways: against independent exact values, against R
# under `compat=`, and to show how far R is from the exact derivative. The exact values come from
# numerical differentiation of plain likelihoods. `--full` adds nothing.

# %%
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import isnipy

CASES = (
    Path(globals().get("__file__", "vignette")).resolve().parent.parent
    / "tests/stored_r_output/isni"
)
warnings.simplefilter("ignore", isnipy.IsnipyWarning)  # they say what the table shows


def load(case):
    data = isnipy.datasets.load(case["data"])
    factors = data.select_dtypes("category").columns
    data = data.astype(dict.fromkeys(factors, object))  # the cases read plain text files
    return data.assign(**{k: pd.Categorical(data[k], v) for k, v in case.get("levels", {}).items()})


def distance(fit, stored, index="isni"):
    """The largest error: of estimates and SEs in SEs, and of ISNI in units of SE + |ISNI|."""
    se, isni = np.array(stored.get("se", fit.se)), np.array(stored[index])
    errors = [
        (fit.coef - stored["coef"]) / se,
        fit.se / se - 1,
        (fit.isni - isni) / (se + abs(isni)),
    ]
    return f"{np.abs(errors).max():.0e}"


def compare(case, data):
    def run(**options):
        return getattr(isnipy, case["function"])(data=data, **case["args"], **options)

    fit = run()
    row = {"exact": distance(fit, case["exact"], "misni" if "misni" in case["args"] else "isni")}
    for release in {"isni-1.3", "isni-0.2"} & set(case) if "glmm" not in case["function"] else ():
        try:
            row[release] = distance(run(compat=release), case[release])
        except isnipy.InputError:
            row[release] = "refused"
    if "isni" in (theirs := case["isni-1.3"]):
        change = np.abs(np.array(theirs["c"]) / fit.c - 1)
        row["R: estimate"] = f"{np.abs((fit.coef - theirs['coef']) / fit.se).max():.2f}"
        row["R: c"] = f"{change[fit.c < 10].max():.1%}" if (fit.c < 10).any() else ""
        row["R: signs"] = str((fit.isni * theirs["isni"] < 0).sum())
    return row


# %%
rows = {}
for path in sorted(CASES.glob("*.json")):
    case = json.loads(path.read_text())
    try:
        data = load(case)
    except isnipy.IsnipyError as error:
        print(f"Skipping {path.stem}. {error}")
    else:
        rows[path.stem] = compare(case, data)

order = ["exact", "isni-1.3", "isni-0.2", "R: estimate", "R: c", "R: signs"]
print(pd.DataFrame(rows).T.reindex(columns=order).fillna("").to_string())
print(
    "\nexact, isni-1.3, isni-0.2: isnipy's largest error against the stored values, by default\n"
    "  and under compat=. Estimates and SEs count in SEs, ISNI in units of SE + |ISNI|.\n"
    "R: how far isni 1.3 is from isnipy's default. The largest difference of an estimate, in\n"
    "  SEs; of c, among terms with c < 10; and the number of ISNIs with the opposite sign."
)
