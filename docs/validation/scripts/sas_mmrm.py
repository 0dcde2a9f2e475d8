# %% [markdown]
# # Agreement with SAS, mmrm and lmerTest
#
# The stored REML fits, their degrees of freedom and their LS-means. R's figures are from mmrm
# 0.3.16, lmerTest 3.1.3, pbkrtest 0.5.2 and emmeans 1.8.4. SAS's are PROC MIXED's printouts, as
# kept by the mmrm project. `--full` adds nothing.

# %%
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

import isnipy

ROOT = Path(__file__).resolve().parents[3]
STORED = json.loads((ROOT / "tests/stored_r_output/mmrm.json").read_text())


def fit(case, df):
    """None where the data may not be distributed, and are not in the folder ISNIPY_DATA."""
    folders = (ROOT / "data", Path(os.environ.get("ISNIPY_DATA", "")))
    for path in (folder / f"{case['data']}.csv" for folder in folders):
        if path.exists():
            data = pd.read_csv(path)
            levels = {k: pd.Categorical(data[k], v) for k, v in case.get("levels", {}).items()}
            function = getattr(isnipy, case["function"])
            return function(data=data.assign(**levels), df=df, **case["args"])
    return None


def gaps(result, estimate, se, df):
    """The largest differences: of estimates and SEs in SEs, and of the degrees of freedom."""
    rows = result.tidy().head(len(se))
    return np.abs([(rows.estimate - estimate) / se, rows.std_error / se - 1, rows.df - df]).max(1)


def line(case, method, loglik, found):
    estimate, se, df = (f"{gap:.0e}" for gap in np.max(found, axis=0))
    return [case["name"], method, f"{abs(loglik):.0e}", estimate, se, df]


# %%
with_r, with_sas, slopes = [], [], []
for case in STORED["cases"]:
    for method in case["from_r"]:
        if (result := fit(case, method)) is None:
            print(f"Skipping {case['name']}: its data are not at hand.")
            break
        df = "df_expected" if "expected" in method else "df"
        found = [gaps(result, case["coef"], case["se"][method], case[df])]
        sas = case["sas"] if case.get("sas", {}).get("method") == method else {}
        printed = [gaps(result, sas["coef"], sas["se"], sas["df"])] if sas else []
        for stored in case.get("emmeans", ()):
            for part in ("means", "differences"):
                ours, theirs = getattr(result.emmeans(**stored["args"]), part), stored[part]
                found.append(gaps(ours, theirs["estimate"], theirs["se"][method], theirs[df]))
                printed += [gaps(ours, **sas[part])] if part in sas else []
        with_r.append(line(case, method, result.loglik - case["loglik"], found))
        if sas:
            with_sas.append(line(case, method, result.loglik - sas["loglik"], printed))
    if result is not None and "exact" in case:
        exact = np.array(case["exact"]["isni"])
        slopes.append((abs(result.isni - exact) / (result.se + abs(exact))).max())
for case in STORED["sas_kenward_roger"]:
    for method, se in (sas := case["sas"])["se"].items():
        result = fit(case, method)
        found = [gaps(result.contrast(case["term"]), sas["estimate"], [se], sas["df"])]
        with_sas.append(line(case, method, result.loglik - sas["loglik"], found))

# %%
columns = ["case", "df=", "loglik", "estimate", "SE", "df"]
for title, rows in (("Beside R", with_r), ("Beside SAS", with_sas)):
    print(f"{title}:\n{pd.DataFrame(rows, columns=columns).to_string(index=False)}\n")
print(
    "Each figure is the largest difference over the coefficients, LS-means and their differences.\n"
    "  Estimates and SEs count in SEs. SAS stops its search early, and mostly prints four\n"
    "  decimals and whole degrees of freedom.\n"
    f"ISNI under REML is within {max(slopes):.0e} of SE + |ISNI| of numerical derivatives, in "
    f"{len(slopes)} cases."
)
