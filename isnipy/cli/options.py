"""The options that several commands share. None has a default: the library's own apply."""

from collections.abc import Callable
from typing import Any

import click

from isnipy.cli import values

FORMATS = ("text", "json", "csv", "markdown", "latex")


class NumbersOption(click.Option):
    """An option whose numbers may also be written as separate words."""


def text(name: str, metavar: str, help: str, **more: Any) -> click.Option:
    """An option whose value the library checks, so that both give the same advice."""
    return click.Option([name], metavar=metavar, help=help, **more)


def whole(name: str, help: str) -> click.Option:
    return click.Option([name, name[2:].replace("-", "_")], type=int, metavar="N", help=help)


def number(name: str, help: str) -> click.Option:
    return click.Option([name], type=float, metavar="X", help=help)


def flag(name: str, help: str) -> click.Option:
    return click.Option([name], is_flag=True, help=help)


def reading(read: Callable[[Any], Any]) -> Callable[..., Any]:
    """A callback that reads an option's text, if the option was given."""
    return lambda context, option, value: None if value in (None, ()) else read(value)


def grid(name: str, help: str) -> click.Option:
    return NumbersOption([name], metavar="LIST", callback=reading(values.grid), help=help)


def names(name: str, help: str) -> click.Option:
    return text(name, "NAMES", help, multiple=True, callback=reading(values.names))


def keyed(name: str, metavar: str, read: Callable[[str], Any], help: str) -> click.Option:
    callback = reading(lambda texts: values.keyed(texts, read))
    return NumbersOption([name], metavar=metavar, multiple=True, callback=callback, help=help)


def span(name: str, help: str) -> click.Option:
    return keyed(name, "RANGE", values.span, help)


SUBSET = text("--subset", "CONDITION", 'The rows to use, such as "month == 8".')
LEVEL = number("--level", "The confidence level. Default: 0.95.")
INFORMATIVE = text("--informative", "CONDITION", "The censorings in doubt. Default: all.")
COVARIANCE = text("--covariance", "NAME", "common (the default) or by_arm.")
ID = text("--id", "COLUMN", "The subject.")
TIME = text("--time", "COLUMN", "The planned visit.")
BY = text("--by", "COLUMN", "Let the departure from MAR differ between these groups, such as arms.")
ARMS = (
    ID,
    TIME,
    text("--arm", "COLUMN", "The randomised arm."),
    text("--reference", "ARM", "The arm that the others borrow from and are compared with."),
    text(
        "--events",
        "FILE",
        "Each event's subject, first visit affected and, optionally, strategy. Default: an event "
        "follows a subject's last observation.",
    ),
)
FAMILY = text(
    "--family",
    "NAME",
    "gaussian (the default), binomial, quasibinomial, poisson, quasipoisson, Gamma or "
    "inverse.gaussian; with a link, "
    "\"Gamma(link='log')\".",
)
SURVEY = (
    text("--sampling-weights", "COLUMN", "A survey's weights."),
    text("--cluster", "COLUMN", "Its sampling units; alone, for cluster-robust errors."),
    text("--strata", "COLUMN", "Its strata."),
)
IMPUTATION = text(
    "--imputation",
    "COLUMN",
    "Pool over the imputations of a long file, which this column numbers, as mice's .imp does.",
)
WEIGHTS = text("--weights", "COLUMN", "Frequency weights.")
COMPAT = text("--compat", "RELEASE", "Give the numbers of R's isni-1.3 or isni-0.2.")
RANDOM = text("--random", "FORMULA", 'The random effects, such as "~ 1" or "~ 1 + week".')
COMPLETE_VISITS = flag(
    "--complete-visits", "Add a row for each missed visit, after --subset. Needs --id and --time."
)
WIDE = text(
    "--wide",
    "COLUMNS",
    "The file has a column for each visit: a stem such as bdi, a list a,b,c, or a=2,b=4. The "
    "outcome takes its name from FORMULA, and the visit from --time. Needs --id.",
    callback=reading(values.columns),
)
PANEL = (
    ID,
    TIME,
    WIDE,
    flag(
        "--ordered/--no-ordered", "Rows are visits in time (the default), or members of a cluster."
    ),
    COMPLETE_VISITS,
    SUBSET,
    BY,
    WEIGHTS,
    text("--predprobobs", "COLUMN", "Probabilities of being observed, from a model of your own."),
    flag("--misni", "Report MISNI: each kind of missingness has its own gamma."),
    LEVEL,
    IMPUTATION,
)
INFERENCE = (
    flag("--reml", "Fit by restricted maximum likelihood."),
    text(
        "--df",
        "METHOD",
        "t intervals: satterthwaite; or, with --reml, kenward-roger (as in SAS), "
        "kenward-roger-linear or kenward-roger-expected.",
    ),
)
WORKERS = (
    whole("--n-jobs", "The number of workers; -1 uses every core."),
    flag("--progress/--no-progress", "Show a progress bar. Default: for long runs."),
)
REPLICATES = (whole("--rng", "The seed. Default: a fresh one, which is printed."), *WORKERS)

TERM = text("--term", "NAME", "The one term to print, to plot and to find tipping points for.")
NULL = number("--null", "The value that intervals and tipping points test. Default: 0.")
EXPONENTIATE = flag(
    "--exponentiate",
    "Give odds, rate or hazard ratios in the table of --format, or add that table.",
)
TIPPING = (flag("--tipping-point", "Find where each conclusion changes."), NULL, TERM)
ALONG = click.Option(
    ["--along"],
    metavar="DIRECTION",
    multiple=True,
    callback=reading(values.direction),
    help="With --by, the one direction to search: a level, together, apart, or repeated "
    "LEVEL=WEIGHT.",
)
BY_LEVEL = "With --by, may be repeated as LEVEL=LIST."
CONTRAST = text(
    "--contrast",
    "[LABEL=]SUM",
    'Analyse a sum of coefficients, such as "late=arm + 6*arm:week". May be repeated.',
    multiple=True,
)
ISNI = (
    text("--emmeans", "SPECS", 'Analyse LS-means and their differences, such as "arm | visit".'),
    text(
        "--emmeans-weights",
        "NAME",
        "How to weight the other factors: equal (the default) or proportional.",
    ),
    click.Option(
        ["--at"],
        metavar="NAME=VALUES",
        multiple=True,
        callback=reading(values.settings),
        help="Take the LS-means at these values of a variable. May be repeated.",
    ),
    text(
        "--emmeans-type",
        "NAME",
        "The scale: link (the default) or response. With proportional weights, response gives "
        "standardised risks.",
    ),
    CONTRAST,
    EXPONENTIATE,
    flag("--profile", "Refit the nonignorable model at each gamma: the exact curve or map."),
    flag("--tipping-point", "Find where each conclusion changes; exactly, with --profile."),
    keyed(
        "--gamma",
        "LIST",
        values.grid,
        f"The values for --profile and --tipping-point. Default: -2 to 2 per SD. {BY_LEVEL}",
    ),
    ALONG,
    NULL,
    TERM,
    *WORKERS,
)

READING = (
    click.Option(
        ["--na-values"],
        metavar="[COLUMN=]CODES",
        multiple=True,
        callback=reading(values.missing_codes),
        help="Further codes for a missing value, such as -99,999 or bdi=99. May be repeated.",
    ),
    text("--as-text", "COLUMN", "Keep a column as written. May be repeated.", multiple=True),
    text("--table", "NAME", "The sheet, R data frame or SAS data set."),
    whole("--header", "The line with the column names, counted from 1."),
    text("--sep", "CHARACTER", "The separator: a character, tab or space."),
    text("--decimal", "MARK", "The decimal mark: a point or a comma."),
    text("--encoding", "NAME", "The encoding of the text, such as cp1251."),
    flag("--labels/--no-labels", "Read value labels (the default), or keep their codes."),
    text("--catalog", "FILE", "The .sas7bcat file with a SAS file's value labels."),
)
WRITING = (
    click.Option(
        ["--format"],
        type=click.Choice(FORMATS, case_sensitive=False),
        metavar="FORMAT",
        help=f"One of {', '.join(FORMATS)}. Default: text, or by the suffix of --output.",
    ),
    click.Option(["-o", "--output"], metavar="FILE", help="Write here, not to standard output."),
    names("--silence", "Print no warning with this code, which follows it in brackets."),
)
REPORTING = (
    text("--report", "FILE", "Also write a report: FILE.docx for Word, or FILE.html."),
    text("--template", "FILE", "A Word file whose styles, headers and footers the report takes."),
)
