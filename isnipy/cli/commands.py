"""The list of commands, and those of the methods other than ISNI and a trial's."""

import click

from isnipy._version import __version__
from isnipy.cli import options, values
from isnipy.cli.analysis_command import DATA_HELP, analysis_command
from isnipy.cli.command import OUTPUT, READING, Command, CommandGroup
from isnipy.cli.isni_commands import GLM, GLMMBIN, LMM, MGM, SURV
from isnipy.cli.options import flag, grid, keyed, number, span, text, whole
from isnipy.cli.trial_commands import REFMI, RUN, TRIAL

_ETA = "The log odds ratio of being observed, per unit: above zero, small values go missing."
_K = whole("--k", "The neighbour that bounds a neighbourhood. Default: 2.")
_ERRORS = text("--errors", "NAME", "With a covariate: empirical (the default) or normal.")


_DELTAMI = analysis_command(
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
_NNMI = analysis_command(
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
_HECKMAN = analysis_command(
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
_SSA = analysis_command(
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
_GMMDM = analysis_command(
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
_HEIR = analysis_command(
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
_PATTERNS = analysis_command(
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
_DATASETS = Command(
    "datasets",
    "datasets",
    f"List the data sets, or the columns of DATA.\n\n{DATA_HELP}",
    [click.Argument(["data"], required=False)],
    {READING: options.READING, OUTPUT: options.WRITING},
    ["isnipy datasets", "isnipy datasets btheb"],
)

COMMANDS = (
    TRIAL,
    RUN,
    GLM,
    MGM,
    LMM,
    GLMMBIN,
    SURV,
    _DELTAMI,
    _NNMI,
    REFMI,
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
    f"Run isnipy COMMAND FORMULA DATA [OPTIONS], with an R formula in quotes. {DATA_HELP} "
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
