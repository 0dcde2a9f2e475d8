# %% [markdown]
# # Xie et al.: the index of local sensitivity to nonignorability
#
# The tables of *Measuring the impact of nonignorable missingness using the R package isni*,
# beside isnipy's. `compat="isni-0.2"` repeats the release that produced them; the default is the
# exact derivative. `published/isni_tables.csv` lacks a few rows of the `qolef` tables, which are
# left out. The whole replication takes seconds, so `--full` adds nothing.

# %%
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import isnipy

HERE = Path(globals().get("__file__", "vignette")).parent
PUBLISHED = pd.read_csv(HERE / "published" / "isni_tables.csv", index_col=["table", "term"])
warnings.filterwarnings("ignore", "With compat=", isnipy.IsnipyWarning)  # shown in the tables


def compare(name, analysis):
    paper = PUBLISHED.loc[name]
    theirs, exact = (
        analysis(compat=compat).tidy().set_index("term").loc[paper.index]
        for compat in ("isni-0.2", None)
    )
    table = {
        "ISNI paper": paper.isni.map("{:.6f}".format),
        "compat": theirs.isni.map("{:.6f}".format),
        "difference": (theirs.isni - paper.isni).map("{:.0e}".format),
        "exact": exact.isni.map("{:.6f}".format),
        "c paper": paper.c.map("{:.2f}".format),
        "c exact": exact.c.map("{:.2f}".format),
    }
    print(f"\n{name}\n{pd.DataFrame(table).rename_axis(None).to_string()}")
    gap = (theirs.estimate - paper.estimate).abs().max()
    changed = ", ".join(paper.index[(paper.c < 1) != (exact.c < 1)]) or "no term"
    print(f"Estimates under compat are within {gap:.0e}. The exact c crosses 1 for {changed}.")


# %% [markdown]
# ## A survey with a sensitive question

# %%
sos = isnipy.datasets.load("sos")
compare("sos", partial(isnipy.isniglm, "sexact ~ gender*faculty", "binomial", sos))
print("The last digits differ because R stops its missingness model short of convergence.")

# %% [markdown]
# ## Quality of life in a prostate cancer trial

# %%
try:
    qolef = isnipy.datasets.load("qolef")
except isnipy.IsnipyError as error:
    qolef = None
    print(f"\nSkipping the qolef tables. {error}")

if qolef is not None:
    model = (
        "y | g + gp ~ perf + sever + as.factor(time) + group + as.factor(time):group"
        " | group * as.factor(time) + yp + perf + sever"
    )
    marginal = partial(isnipy.isnimgm, model, qolef, id="id")
    for cortype in ("CS", "AR1", "UN"):
        compare(cortype, partial(marginal, cortype=cortype))
    compare("dropout only", partial(marginal, subset="g != 'I'"))
    compare("gaps only", partial(marginal, subset="g != 'D'"))
    compare("MISNI", partial(marginal, misni=True))
    compare("random intercept", partial(isnipy.isnilmm, model, qolef, "~ 1", "id"))
    trend = "y | g + gp ~ time * group + perf + sever"
    compare("random slope", partial(isnipy.isnilmm, trend, qolef, "~ 1 + time", "id"))
    print(
        "\nWhat does not reproduce: the ISNIs of the AR1 table. Its estimates are those of\n"
        "isni 0.2, but its ISNIs are not what that release returns, most visibly for sigma\n"
        "and rho. The paper does not say what else produced them."
    )
    print("\nTable 2. The counts are the paper's; it cuts some percentages where we round.")
    print(isnipy.missing_patterns("y ~ group", qolef, id="id", time="time"))
