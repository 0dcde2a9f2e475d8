# %% [markdown]
# # Quickstart
#
# 37.6% of the students in a survey did not say whether they had had sex. Would the comparison of
# faculties survive if the silent ones differ from those who answered?

# %%
import isnipy

sos = isnipy.datasets.load("sos")
survey = isnipy.isniglm("sexact ~ gender*faculty", family="binomial", data=sos)
print(survey.summary())

# %% [markdown]
# ISNI is how far an estimate moves per unit of γ₁, the log odds ratio of being missing. c is the
# γ₁ that moves it by one standard error, so a term with c < 1 is sensitive. In words:

# %%
print(survey.interpret())

# %% [markdown]
# ## A trial with dropout
#
# The data need a row for every planned visit. `complete_visits` adds those that an export lacks,
# though it cannot know of the three patients here who never came.
# `yp_`, the last outcome seen, may predict who leaves.

# %%
attended = isnipy.datasets.load("btheb").dropna()
btheb = isnipy.complete_visits(attended, id="id", time="month")
trial = isnipy.isnimgm(
    "bdi ~ bdi_pre + treatment*factor(month) | bdi_pre + treatment + yp_",
    btheb,
    cortype="UN",
    heteroscedastic=True,
    id="id",
    time="month",
)
print(trial.summary())

# %% [markdown]
# The question is the treatment effect at the last visit. ISNI is its slope at missing at random;
# `profile` refits the model away from there, and `tipping_point` finds where the conclusion turns.

# %%
last = trial.contrast(month8="treatmentBtheB + treatmentBtheB:factor(month)8")
print(last.profile().summary())
print(last.tipping_point(exact=True).to_string())
