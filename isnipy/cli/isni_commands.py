"""The commands for ISNI, with their options and examples."""

from isnipy.cli import options, values
from isnipy.cli.analysis_command import analysis_command
from isnipy.cli.options import flag, grid, keyed, text, whole

_GAMMA = (
    "gamma is the change in the log-odds of being missing per unit of the outcome: above zero, "
    "large values go missing. An estimate with c below 1 is sensitive."
)
_STATUSES = 'FORMULA is "y ~ X", or "y ~ X | S" with the predictors S of missingness.'

GLM = analysis_command(
    "glm",
    "isniglm",
    ["ISNI for a generalised linear model.", f"{_STATUSES} {_GAMMA}"],
    [
        options.FAMILY,
        options.BY,
        options.SUBSET,
        text("--weights", "COLUMN", "Frequencies, or the numbers of trials of a proportion."),
        *options.SURVEY,
        text("--offset", "COLUMN", "A known part of the linear predictor."),
        grid("--start", "Starting values of the coefficients."),
        options.LEVEL,
        options.IMPUTATION,
        options.COMPAT,
    ],
    options.ISNI,
    '"sexact ~ gender*faculty" sos --family binomial',
    '"ozone ~ wind + temp" airquality --tipping-point --report ozone.html',
    '"cesd ~ treat" help6m --by treat --profile --gamma 0=0 --gamma 1=-0.04:0.04:0.02',
    '"sexact ~ faculty" sos --family binomial --profile --gamma -1:1:0.5 --format csv',
)
MGM = analysis_command(
    "mgm",
    "isnimgm",
    ["ISNI for a marginal normal model of repeated measures.", f"{_STATUSES} {_GAMMA}"],
    [
        text(
            "--cortype",
            "NAME",
            "The correlation: CS (the default), AR1, TOEP, UN, ANTE, POW or EXP.",
        ),
        flag("--heteroscedastic", "Give each visit its own SD; with UN, the usual MMRM."),
        text("--covariance-by", "COLUMN", "Give each of these groups a covariance of its own."),
        *options.INFERENCE,
        *options.PANEL,
        options.COMPAT,
    ],
    options.ISNI,
    '"bdi ~ bdi_pre + treatment + factor(month)" btheb --id id --time month --cortype AR1',
    '"bdi ~ treatment*month" btheb --id id --time month '
    '--contrast "month 8=treatmentBtheB + 8*treatmentBtheB:month" --tipping-point',
    '"FEV1 ~ ARMCD*AVISIT" fev --id USUBJID --time AVISIT --cortype UN --heteroscedastic --reml '
    '--df kenward-roger --by ARMCD --emmeans "ARMCD | AVISIT"',
)
LMM = analysis_command(
    "lmm",
    "isnilmm",
    ["ISNI for a linear mixed model.", f"{_STATUSES} {_GAMMA}"],
    [options.RANDOM, *options.INFERENCE, *options.PANEL, options.COMPAT],
    options.ISNI,
    '"protein ~ diet + week" milk --random "~ 1 + week" --id cow --time week',
)
GLMMBIN = analysis_command(
    "glmmbin",
    "isniglmmbin",
    ["ISNI for a logistic mixed model.", f"{_STATUSES} {_GAMMA}"],
    [
        options.RANDOM,
        whole("--nAGQ", "Quadrature nodes; 1 is Laplace. Default: until the table is stable."),
        *options.PANEL,
    ],
    options.ISNI,
    '"outcome ~ treatment*month_planned" toenail --random "~ 1" --id id --time visit',
)
SURV = analysis_command(
    "surv",
    "isnisurv",
    [
        "ISNI for informative censoring of a time to an event.",
        'FORMULA is "Surv(time, status) ~ X", with any strata(); for ADaM data, '
        '"Surv(AVAL, CNSR == 0) ~ X". gamma is the log hazard ratio after an informative '
        "censoring: above zero, the censored have the event sooner. An estimate with c below 1 is "
        "sensitive.",
    ],
    [
        text("--dist", "NAME", "cox (the default), weibull or exponential."),
        options.INFORMATIVE,
        text(
            "--end",
            "TIME",
            "When follow-up would have stopped: a number or a column. Default: the longest time.",
        ),
        options.BY,
        text("--ties", "NAME", "For Cox: efron (the default) or breslow."),
        options.LEVEL,
        options.SUBSET,
        options.IMPUTATION,
    ],
    [
        options.CONTRAST,
        options.EXPONENTIATE,
        flag("--profile", "Complete the censored records along gamma: the exact curve or map."),
        flag("--tipping-point", "Find where each conclusion changes, on the exact curve."),
        keyed(
            "--gamma",
            "LIST",
            values.grid,
            f"The values for those two. Default: -2:2:0.5. {options.BY_LEVEL}",
        ),
        options.ALONG,
        options.NULL,
        options.TERM,
        *options.WORKERS,
    ],
    '"Surv(time, status) ~ trt + strata(stage)" udca --informative "time < cutoff" --end cutoff '
    "--by trt --tipping-point --null -0.3",
    '"Surv(time, status == 2) ~ age + log(bili)" pbc --dist weibull --informative "status == 1" '
    "--profile",
)
