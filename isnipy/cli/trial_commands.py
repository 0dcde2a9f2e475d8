"""The commands for a trial, with their options and examples."""

import click

from isnipy.cli import options, values
from isnipy.cli.analysis_command import analysis_command
from isnipy.cli.command import OUTPUT, Command
from isnipy.cli.options import flag, keyed, number, text, whole

TRIAL = analysis_command(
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
        options.COVARIANCE,
        text("--family", "NAME", "binomial, ordinal, or negbin for a count. Default: continuous."),
        text("--responder", "CONDITION", 'A cut-off on the outcome, such as "CHG <= -0.5*BASE".'),
        text("--exposure", "COLUMN", "For a count, the time for which each subject was followed."),
        text("--end", "TIME", "When follow-up would have stopped: a number or a column."),
        options.INFORMATIVE,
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
REFMI = analysis_command(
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
        options.COVARIANCE,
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
RUN = Command(
    "run",
    "run_plan",
    "Analyse every endpoint that a plan lists.\n\nPLAN is a TOML file, or 'example' for the one "
    "that ships. --output writes every estimate as one table. If an endpoint fails, the others "
    "still run, and the exit status is 1.",
    [click.Argument(["data"], metavar="PLAN")],
    {OUTPUT: (*options.WRITING, *options.REPORTING)},
    ["isnipy run example --report section.docx"],
)
