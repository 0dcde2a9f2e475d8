# %% [markdown]
# # If those who left had done as the controls did
#
# In Beat the Blues, 100 depressed patients had usual care (TAU) or a computerised therapy (BtheB).
# Lower scores on the Beck Depression Inventory are better, and nearly half had left by month 8.

# %%
import statsmodels.formula.api as smf

import isnipy

btheb = isnipy.datasets.load("btheb")
model = "bdi ~ bdi_pre*month + treatment*month"
trial = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}

# %% [markdown]
# ## Four assumptions
#
# Under MAR, those who left the therapy keep its benefit. Under CIR they keep what they had gained,
# under CR it fades, and under JR it is gone at once. This is a sensitivity analysis of a MAR
# analysis, so the standard errors are anchored.

# %%
result = isnipy.refmi(model, btheb, **trial, strategy=["MAR", "CIR", "CR", "JR"], method="anchored")
print(result.summary())
result.plot()

# %% [markdown]
# CIR can favour the therapy more than MAR does. Here the gap between the arms narrows over time,
# and CIR spares those who left that narrowing.
#
# ## How far from significance?
#
# No assumption gives a significant effect at month 8. A delta says how much better than imputed the
# therapy's dropouts would have to be, and the map lets usual care's dropouts differ too.

# %%
print(result.tipping_point(strategy="MAR").round(2))
result.plot(kind="map", strategy="MAR")

# %% [markdown]
# ## A strategy for each reason
#
# The data hold no reasons for leaving. Suppose that those on antidepressants left for reasons
# unrelated to the therapy, and that the others lost its benefit. On top of that, let every dropout
# from the therapy worsen by a point at each visit.

# %%
events = btheb[btheb.bdi.isna()].drop_duplicates("id")[["id", "month", "drug"]]
events["strategy"] = [
    "MAR" if drug == "Yes" else None for drug in events.drug
]  # None: the default, JR
mixed = isnipy.refmi(
    model, btheb, **trial, events=events, delta={"BtheB": 1}, cumulative=True, method="anchored"
)
print(mixed.summary("BtheB - TAU"))

# %% [markdown]
# ## Responders
#
# A rate is not linear in the scores, so it needs real draws. This is the difference in the share
# whose score has halved by month 8.


# %%
def halved(frame):
    last = frame[frame.month == 8]
    return smf.ols("I(1 * (bdi <= bdi_pre / 2)) ~ treatment", last).fit(cov_type="HC2")


rates = isnipy.refmi(
    model, btheb, **trial, strategy=["MAR", "JR"], method="bayes", analysis=halved, m=100, rng=1
)
print(rates.interpret())
