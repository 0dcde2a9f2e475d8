# %% [markdown]
# # Two trials with censoring in doubt
#
# A Cox model takes censoring as ignorable: those who left had the same prospects as like subjects
# who stayed. `isnisurv` asks what follows if their hazard was e^γ times as high after they left.
# `--report` also writes udca.html.

# %%
import sys

import matplotlib.pyplot as plt
import numpy as np

from isnipy import datasets, isnisurv, report

# %% [markdown]
# ## pbc: transplants
#
# The endpoint is death, and 19 patients were censored at a liver transplant. They were hardly
# typical of those who stayed. The other censorings we take as ignorable.

# %%
pbc = datasets.load("pbc").dropna(subset="trt")
model = "Surv(time, status == 2) ~ trt + age + log(bili)"
print(isnisurv(model, pbc, informative="status == 1").summary())

# %% [markdown]
# With one γ for all, the treatment's effect looks robust, because both arms move together. The last
# line offers a γ for each arm.

# %%
transplants = isnisurv(model, pbc, informative="status == 1", by="trt")
print(transplants.summary())
print(transplants.interpret("trtpenicillamine"))

# %% [markdown]
# A transplant suggests that death was near, so large values of γ matter here. The curve flattens:
# nobody can die sooner than at once. Age's effect shrinks, since the young got the transplants.

# %%
print(transplants.profile([0, 1, 2, 5, 10]).summary())

# %% [markdown]
# ## udca: withdrawals
#
# 24 patients left before the data cut-off. `end=` says how long each would have been followed.

# %%
udca = isnisurv(
    "Surv(time, status) ~ trt + log(bili) + strata(stage)",
    datasets.load("udca"),
    informative="time < cutoff",
    end="cutoff",
    by="trt",
)
print(udca.summary())

# %% [markdown]
# The benefit is significant even if UDCA's withdrawals all failed at once and placebo's never did.
# The stronger claim of a hazard ratio below 0.7 does have tipping points.

# %%
print(udca.profile({"placebo": -10, "UDCA": 10}).summary("trtUDCA"))
margin = np.log(0.7)
points = udca.tipping_point("trtUDCA", null=margin).dropna(subset="gamma")
print(points[["along", "change", "gamma_placebo", "gamma_UDCA"]].round(2).to_string(index=False))

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(13, 6), layout="constrained")
udca.plot(left, kind="map", null=margin)
udca.plot(right, gamma={"placebo": -1, "UDCA": 2})
if "--report" in sys.argv:
    report(udca, path="udca.html", title="UDCA: sensitivity to withdrawals")
