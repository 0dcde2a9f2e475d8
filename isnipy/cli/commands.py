"""Every command, with its options and examples."""

from collections.abc import Sequence

import click

from isnipy._version import __version__
from isnipy.cli import options, values
from isnipy.cli.command import MODEL, OUTPUT, READING, RESULTS, Command, CommandGroup
from isnipy.cli.options import flag, grid, keyed, number, span, text, whole

_DATA = "DATA is a file (CSV, Excel, Parquet, SAS, SPSS, Stata or R) or the name of a data set."
_LIST = "A LIST is written -0.5,0,0.5 or -0.5 0 0.5, or as FROM:TO:STEP."
_GAMMA = (
    "gamma is the change in the log-odds of being missing per unit of the outcome: above zero, "
    "large values go missing. An estimate with c below 1 is sensitive."
)
_STATUSES = 'FORMULA is "y ~ X", or "y ~ X | S" with the predictors S of missingness.'
_ETA = "The log odds ratio of being observed, per unit: above zero, small values go missing."
_K = whole("--k", "The neighbour that bounds a neighbourhood. Default: 2.")
_ERRORS = text("--errors", "NAME", "With a covariate: empirical (the default) or normal.")


def _analysis(
    name: str,
    function: str,
    paragraphs: Sequence[str],
    model: Sequence[click.Option],
    results: Sequence[click.Option],
    *examples: str,
) -> Command:
    groups = {
        MODEL: model,
        RESULTS: results,
        READING: options.READING,
        OUTPUT: (*options.WRITING, *options.REPORTING),
    }
    lists = any(option.metavar == "LIST" for option in (*model, *results))
    help = "\n\n".join([*paragraphs, f"{_DATA} {_LIST}" if lists else _DATA])
    arguments = [click.Argument(["formula"]), click.Argument(["data"])]
    return Command(
        name, function, help, arguments, groups, [f"isnipy {name} {e}" for e in examples]
    )


_GLM = _analysis(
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
_MGM = _analysis(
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
_LMM = _analysis(
    "lmm",
    "isnilmm",
    ["ISNI for a linear mixed model.", f"{_STATUSES} {_GAMMA}"],
    [options.RANDOM, *options.INFERENCE, *options.PANEL, options.COMPAT],
    options.ISNI,
    '"protein ~ diet + week" milk --random "~ 1 + week" --id cow --time week',
)
_GLMMBIN = _analysis(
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
_SURV = _analysis(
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
        text("--informative", "CONDITION", "The censorings in doubt. Default: all."),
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
_DELTAMI = _analysis(
    "deltami",
    "deltami",
    [
        "Multiple imputation of every incomplete variable, with a shift.",
        'FORMULA is "y ~ X", or "y ~ X | A" with auxiliary variables A; "Surv(time, status) ~ X" '
        "gives a Cox model. delta is added to the imputed values, or to a category's log odds.",
    ],
    [
        options.FAMILY,
        keyed(
            "--delta",
            "LIST",
            values.grid,
            "The shifts, as VARIABLE=LIST, for one or two variables. Write VARIABLE:LEVEL=LIST for "
            "a factor's level or a group of --by. Default: one residual SD of the outcome either "
            "way.",
        ),
        text("--by", "COLUMN", "Impute these groups apart, so that each may have its own shift."),
        text("--method", "NAME", "For numbers: pmm (the default) or norm."),
        whole("--m", "Imputations at each shift. Default: 50."),
        whole("--iterations", "Sweeps through the variables. Default: 10."),
        options.LEVEL,
        *options.SURVEY,
        options.SUBSET,
        *options.REPLICATES,
    ],
    (*options.TIPPING, options.ALONG, options.EXPONENTIATE),
    '"ozone ~ wind + solar_r | temp" airquality --delta ozone=-20:20:10 --m 20 --rng 1',
    '"Surv(time, status == 2) ~ trt + age + log(bili)" pbc --delta trt=-2,0,2 --m 20 --rng 1 '
    "--exponentiate --format csv",
)
_NNMI = _analysis(
    "nnmi",
    "nnmi",
    [
        "Nearest-neighbour multiple imputation over a grid of rho.",
        'FORMULA is "y ~ 1 | S" for a mean or "y ~ X | S" for a regression. Donors are matched '
        "on S, which defaults to X. A binary y gets a logistic regression.",
    ],
    [
        keyed(
            "--rho",
            "LIST",
            values.grid,
            f"Above zero, small values go missing. Default: -1:1:0.1. {options.BY_LEVEL}",
        ),
        options.BY,
        whole("--m", "Imputations for each rho. Default: 100."),
        whole("--groups", "Quantile groups of each continuous variable in S. Default: 4."),
        text("--donate", "NAME", "What a donor gives: residual (the default) or value."),
        flag("--barnard-rubin", "Use small-sample degrees of freedom."),
        options.LEVEL,
        options.SUBSET,
        *options.REPLICATES,
    ],
    (*options.TIPPING, options.ALONG, options.EXPONENTIATE),
    '"ozone ~ 1 | temp" airquality --rho -0.3,0,0.3 --rng 1',
    '"ozone ~ 1 | temp" airquality --tipping-point --null 45 --rng 1 --format json',
)
_TRIAL = _analysis(
    "trial",
    "trial",
    [
        "A trial's primary MMRM and its whole sensitivity analysis.",
        'FORMULA is the primary model, such as "y ~ base*visit + arm*visit", in which the visit '
        'and the arm are factors; or "Surv(time, status) ~ arm". --arm and --reference are '
        "needed, and for repeated visits --id and --time.",
        "With --subjects, --parameter or --population, DATA is read as an ADaM file: baseline, "
        "unscheduled and derived rows are left out, and --id and --time default to USUBJID and "
        "AVISIT.",
    ],
    [
        *options.ARMS,
        options.WIDE,
        text("--subjects", "FILE", "ADSL: everyone in the trial, with their baseline values."),
        text("--parameter", "PARAMCD", "The parameter of an ADaM file."),
        text("--population", "CONDITION", "The subjects to analyse, such as \"ITTFL == 'Y'\"."),
        text("--reason", "COLUMN", "The reason for stopping treatment."),
        text("--stopped", "COLUMN", "The last day of treatment. Later visits follow the event."),
        text("--day", "COLUMN", "The day of each visit, for --stopped. Default: ADY."),
        text(
            "--visit",
            "VISIT",
            "The visit of the comparison. Default: the last. Repeat it for the mean of several.",
            multiple=True,
        ),
        number("--null", "The value tested, such as a non-inferiority margin. Default: no effect."),
        options.LEVEL,
        options.SUBSET,
        text("--cortype", "NAME", "Of the primary analysis: UN (the default), TOEP, AR1, ..."),
        text("--covariance", "NAME", "common (the default) or by_arm."),
        text("--family", "NAME", "binomial, ordinal, or negbin for a count. Default: continuous."),
        text("--responder", "CONDITION", 'A cut-off on the outcome, such as "CHG <= -0.5*BASE".'),
        text("--exposure", "COLUMN", "For a count, the time for which each subject was followed."),
        text("--end", "TIME", "When follow-up would have stopped: a number or a column."),
        text("--informative", "CONDITION", "The censorings in doubt. Default: all."),
        text(
            "--effect",
            "NAME",
            "ratio for a log(...) outcome; risk_ratio or odds_ratio for a binary one. Default: the "
            "difference.",
        ),
        text("--better", "NAME", "lower or higher: which outcomes are better."),
        text(
            "--missing-covariates",
            "NAME",
            "drop (the default) leaves those subjects out, and mean fills in the mean.",
        ),
        text(
            "--strategies",
            "STRATEGIES",
            'Names, such as JR,RD; or by reason, as "LABEL=REASON:JR,REASON:CIR". May be repeated. '
            "Default: JR,CR,CIR.",
            multiple=True,
            callback=options.reading(values.strategies),
        ),
        text("--estimand", "NAME", "treatment_policy (the default) or hypothetical."),
        text("--tipping-from", "LABEL", "The imputation from which delta starts. Default: MAR."),
        flag("--gamma/--no-gamma", "Fit the selection model too (the default), or not."),
        text("--method", "NAME", "anchored (the default), bayes or conditional_mean."),
        whole("--m", "Imputations, for bayes. Default: 1000."),
        *options.REPLICATES,
    ],
    [flag("--tipping-point", "Make the tipping points the table of --format."), options.TERM],
    '"bdi ~ bdi_pre*month + treatment*month" btheb --id id --time month --arm treatment '
    "--reference TAU --report sensitivity.docx",
    '"CHG ~ BASE*AVISIT + TRT01P*AVISIT" adqs --subjects adsl --parameter DEPTOT --population '
    "\"ITTFL == 'Y'\" --arm TRT01P --reference Placebo --reason DCTREAS --stopped TRTEDY "
    '--strategies JR,RD --strategies "By reason=ADVERSE EVENT:JR" --better lower --no-gamma',
    '"recurrences ~ treatment + number" bladder --arm treatment --reference placebo '
    "--family negbin --exposure months --end 36",
)
_REFMI = _analysis(
    "refmi",
    "refmi",
    [
        "Reference-based and delta-adjusted imputation for a trial.",
        'FORMULA is the imputation model, such as "y ~ base*visit + arm*visit", in which the visit '
        "and the arm are factors. --id, --time, --arm and --reference are needed.",
    ],
    [
        *options.ARMS,
        options.WIDE,
        options.names(
            "--strategy", "MAR, JR (the default), CIR, CR, LMCF, RD or RD_visit; or several."
        ),
        text(
            "--method",
            "NAME",
            "conditional_mean (the default) has frequentist standard errors; anchored and bayes "
            "have information-anchored ones.",
        ),
        text("--covariance", "NAME", "common (the default) or by_arm."),
        text("--covariates", "TERMS", "Of the ANCOVA. Default: those constant within subjects."),
        keyed(
            "--delta",
            "ARM=LIST",
            values.one_or_more,
            "Add this to an arm's missing values after events: one number, or one a visit. May be "
            "repeated.",
        ),
        flag("--cumulative", "Add up the deltas from the event to each visit."),
        whole("--m", "Imputations, for bayes. Default: 1000."),
        options.LEVEL,
        options.SUBSET,
        *options.REPLICATES,
    ],
    [*options.TIPPING, text("--visit", "VISIT", "The visit to show. Default: the last.")],
    '"bdi ~ bdi_pre*month + treatment*month" btheb --id id --time month --arm treatment '
    "--reference TAU --strategy MAR,JR,CR --method anchored --tipping-point",
    '"protein ~ diet*week" milk --id cow --time week --arm diet --reference barley '
    '--subset "week %in% c(1, 10, 19)" --delta lupins=-0.1 --format csv',
)
_HECKMAN = _analysis(
    "heckman",
    "heckman",
    [
        "Heckman's selection model, which estimates rho.",
        'FORMULA is "y ~ X | S". S predicts being observed, and should hold a variable not in X.',
    ],
    [text("--method", "NAME", "ml (the default) or twostep."), options.LEVEL, options.SUBSET],
    [options.NULL, options.TERM],
    '"lwage ~ educ + exper | educ + exper + kidslt6 + age" mroz',
)
_SSA = _analysis(
    "ssa",
    "ssa",
    [
        "Simulation-based sensitivity analysis.",
        "FORMULA is a linear model whose outcome, or one covariate, is incomplete; or a logistic "
        "one for a binary outcome. --id and --time make it a study with dropout, and --se a "
        "meta-analysis with publication bias.",
    ],
    [
        keyed(
            "--eta",
            "LIST",
            values.grid,
            f"{_ETA} For dropout, may be repeated as VISIT=LIST. {options.BY_LEVEL}",
        ),
        options.BY,
        number("--lam", "Fix the response probability at expit(eta * (y + lam))."),
        options.ID,
        options.TIME,
        options.WIDE,
        options.COMPLETE_VISITS,
        text("--se", "COLUMN", "The standard errors of a meta-analysis."),
        grid("--a", "A study is published with probability Phi(a + b / se)."),
        grid("--b", "See --a."),
        text("--distance", "NAME", "knn (the default) or ks."),
        _K,
        flag("--scale/--no-scale", "Divide each coordinate by its SD (the default), or not."),
        text("--test", "NAME", "monte_carlo (the default), permutation or internal."),
        whole("--mc-size", "Simulated sets that a distance is averaged over."),
        whole("--n-null", "Draws of the distance's null distribution."),
        number("--alpha", "A value is plausible if its ASL is above this. Default: 0.05."),
        whole("--m", "Imputations for dropout or a covariate. Default: 100."),
        text("--density", "NAME", "Of the residuals: empirical (the default) or normal."),
        text("--spread", "NAME", "Of the residuals: fitted (the default) or common to all rows."),
        text("--model", "NAME", "For dropout: linear (the default) or nonparametric."),
        _ERRORS,
        text("--recipe", "NAME", "fresh (the default), or paper for comparison."),
        options.LEVEL,
        options.SUBSET,
        *options.REPLICATES,
    ],
    (
        *options.TIPPING,
        options.ALONG,
        options.EXPONENTIATE,
        flag("--by-unpublished", "Add a meta-analysis's estimates by the studies unpublished."),
        grid("--counts", "The numbers of them. Default: 0 to three for each published."),
    ),
    '"lwage ~ educ" mroz --eta -1:1:0.5 --rng 1',
    '"bdi ~ treatment" btheb --id id --time month --eta -0.1,0,0.1 --m 20 --rng 1',
    '"yi ~ 1" hackshaw --se sei --a -2,-1 --b 0.3,0.6 --rng 1',
    '"yi ~ 1" hackshaw --se sei --by-unpublished --counts 0:40:10 --rng 1 --format csv',
)
_GMMDM = _analysis(
    "gmmdm",
    "gmmdm",
    [
        "A generative model of why one covariate is missing.",
        "FORMULA is a linear model with one incomplete covariate, continuous or binary.",
    ],
    [
        grid("--eta", _ETA),
        whole("--m", "Imputations, and simulated sets, at each eta. Default: 20."),
        text("--distance", "NAME", "ks (the default), or knn, which has less power."),
        _K,
        _ERRORS,
        number("--alpha", "The level of the non-implausible and KS sets. Default: 0.05."),
        options.LEVEL,
        options.SUBSET,
        *options.REPLICATES,
    ],
    options.TIPPING,
    '"temp ~ wind + sqrt(ozone)" airquality --eta -1:1:0.25 --rng 1',
)
_HEIR = _analysis(
    "heir",
    "heir",
    [
        "Bounds on means, SDs and correlations.",
        'FORMULA is "y ~ 1", "y ~ group" or "y1 + y2 ~ group". One of --mean, --alpha, --beta '
        "and --quantile is needed. A RANGE is -5,5 or -5 5, or one number. For a range by "
        "variable, group or pattern, repeat the option as KEY=RANGE.",
    ],
    [
        span("--mean", "The mean of the missing values."),
        span("--alpha", "That mean, as a shift from the observed mean."),
        span("--beta", "That mean, as a ratio to the observed mean."),
        span("--quantile", "That mean, as the probability of an observed quantile."),
        span("--sd", "The SD of the missing values."),
        span("--lam", "That SD, as a ratio to the observed SD. Default: 1."),
        span("--corr", "The correlation where a value is missing. Default: -1,1."),
        options.LEVEL,
        whole("--n-resamples", "Bootstrap resamples, for SDs and correlations. Default: 10000."),
        options.SUBSET,
        *options.REPLICATES,
    ],
    options.TIPPING,
    '"ozone ~ 1" airquality --alpha -10 10 --rng 1',
    '"bdi ~ treatment" btheb --subset "month == 8" --alpha TAU=0 --alpha BtheB=0,5 --rng 1',
)
_PATTERNS = _analysis(
    "patterns",
    "missing_patterns",
    [
        "Count the patterns of missing values.",
        'FORMULA is "y ~ arm" with --id and --time for patterns over visits, or "y1 + y2 ~ arm" '
        'for patterns over variables. "~ 1" on the right counts everyone together.',
    ],
    [options.ID, options.TIME, options.WIDE, options.SUBSET],
    [],
    '"bdi ~ treatment" btheb --id id --time month',
    '"ozone + solar_r ~ 1" airquality',
)
_RUN = Command(
    "run",
    "run_plan",
    "Analyse every endpoint that a plan lists.\n\nPLAN is a TOML file, or 'example' for the one "
    "that ships. --output writes every estimate as one table. If an endpoint fails, the others "
    "still run, and the exit status is 1.",
    [click.Argument(["data"], metavar="PLAN")],
    {OUTPUT: (*options.WRITING, *options.REPORTING)},
    ["isnipy run example --report section.docx"],
)
_DATASETS = Command(
    "datasets",
    "datasets",
    f"List the data sets, or the columns of DATA.\n\n{_DATA}",
    [click.Argument(["data"], required=False)],
    {READING: options.READING, OUTPUT: options.WRITING},
    ["isnipy datasets", "isnipy datasets btheb"],
)

COMMANDS = (
    _TRIAL,
    _RUN,
    _GLM,
    _MGM,
    _LMM,
    _GLMMBIN,
    _SURV,
    _DELTAMI,
    _NNMI,
    _REFMI,
    _HECKMAN,
    _SSA,
    _GMMDM,
    _HEIR,
    _PATTERNS,
    _DATASETS,
)

ISNIPY = CommandGroup(
    "isnipy",
    COMMANDS,
    help="Would your conclusion survive if the missing values were not missing at random?\n\n"
    f"Run isnipy COMMAND FORMULA DATA [OPTIONS], with an R formula in quotes. {_DATA} "
    "isnipy COMMAND --help lists a command's options.",
    epilog='isnipy glm "sexact ~ gender*faculty" sos --family binomial\n'
    'isnipy trial "FEV1 ~ ARMCD*AVISIT" fev --id USUBJID --time AVISIT --arm ARMCD --reference PBO '
    "--report trial.docx\n"
    'isnipy heir "ozone ~ 1" airquality --alpha -10 10 --rng 1 --format csv',
    context_settings={
        "help_option_names": ["-h", "--help"],
        "token_normalize_func": values.normalise,
        "max_content_width": 100,
    },
)
click.version_option(__version__, message="isnipy %(version)s")(ISNIPY)
