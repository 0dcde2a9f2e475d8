"""The sentences of an `nnmi` result: what rho means, what was found, and what was run."""

from dataclasses import replace

from isnipy.design.outcome import Outcome
from isnipy.errors import joined
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.nnmi.choices import Choices
from isnipy.methods.nnmi.curves import UNDERCOVERS_FROM, Curves
from isnipy.sensitivity import parameter, sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.levels import Levels
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import Facts

TITLE = "Nearest-neighbour multiple imputation"
UNDERCOVERAGE = (
    f"At |rho| >= {UNDERCOVERS_FROM} the method is biased, and its confidence intervals miss the "
    "true value too often even when rho is right."
)


def name_of(term: str, estimand: Estimand) -> str:
    """A term's name in a sentence. A lone intercept reads better as "the mean of y"."""
    if estimand.roles.names != (INTERCEPT,):
        return term
    return next(iter(estimand.roles.aliases), term)


def rho_for(outcome: Outcome) -> Parameter:
    """The sensitivity parameter. For a binary outcome its words use the outcome's two labels."""
    rho = parameter.rho(outcome.label)
    if not outcome.is_binary:
        return rho
    event, other = outcome.event or "1", outcome.reference or "0"
    with_event, without = f"{outcome.label} = {event}", f"{outcome.label} = {other}"
    return replace(
        rho,
        meaning=f"latent correlation of {with_event} with the propensity to be observed",
        ends=(f"{with_event} more often missing", f"{without} more often missing"),
        short_ends=(f"more '{event}' missing", f"more '{other}' missing"),
        positive=f"rows with {without} are more often missing, and rho < 0 that those with "
        f"{with_event} are",
    )


def name_of_intercept(outcome: Outcome) -> str:
    """What the intercept estimates in a regression that has no other term."""
    if outcome.is_binary:
        return f"log odds of {outcome.label} = {outcome.event or 1}"
    return f"mean of {outcome.label}"


def imputed_separately(levels: Levels) -> str:
    return f"Each level of {levels.label} is imputed from its own rows alone."


def title(curves: Curves) -> str:
    return "Heckman-model multiple imputation" if curves.binary else TITLE


def about_the_regression(curves: Curves, choices: Choices) -> str:
    """What a reader must know to read the estimates of the built-in analysis."""
    if choices.own_analysis:
        return ""
    if curves.binary:
        return choices.outcome.coding
    if choices.levels is None:
        return ""
    said = (
        f"The standard errors allow each level of {choices.levels.label} its own residual variance"
    )
    if choices.pooled_levels:
        said += f", except that {joined(choices.pooled_levels)} had too few rows for one"
    return f"{said}."


def nothing_examined(choices: Choices) -> str:
    """Why a run that never departed from MAR shows nothing about sensitivity."""
    outcome = choices.outcome.label
    if not choices.missing:
        return f"No value of {outcome} is missing, so nothing was imputed and rho has no effect."
    return (
        f"Every missing value of {outcome} was imputed under MAR (rho = 0), so this run does not "
        "show how sensitive the estimates are to that assumption."
    )


def interpretation(curves: Curves, choices: Choices, facts: Facts) -> list[str]:
    estimand = facts.estimand
    index, name = estimand.index, name_of(estimand.term, estimand)
    said = [sentences.under_mar(name, curves.surface.mar[:, index], estimand)]
    if curves.binary:  # say what the log odds are of before giving any
        said.insert(0, about_the_regression(curves, choices))
    if choices.departs_from_mar:
        points = curves.tipping_points(estimand.asked, estimand.null)
        said.append(_meaning_of_rho(curves))
        said.append(sentences.movement(name, facts.ranges[index], facts.examined, estimand))
        said += sentences.conclusions(curves.surface, points, estimand)
        if choices.levels:
            said += choices.levels.remarks("rho", choices.asked)
    if not curves.binary:
        said.append(about_the_regression(curves, choices))
    if choices.missing:
        rows = len(choices.outcome.values)
        said.append(f"{estimand.outcome} is missing in {choices.missing:,} of {rows:,} rows.")
    return [*said, *caveats(curves, choices)]


def _meaning_of_rho(curves: Curves) -> str:
    return (
        f"The departure from MAR is rho, the {curves.parameter.meaning}; "
        f"{curves.parameter.direction()}"
    )


def caveats(curves: Curves, choices: Choices) -> tuple[str, ...]:
    """The sentences that must stand beside the finding."""
    if not choices.departs_from_mar:
        return (nothing_examined(choices),)
    said = []
    if curves.undercovers(curves.grid.points).any():
        said.append(UNDERCOVERAGE)
    if step := curves.coarse_step:
        said.append(
            f"The values of rho examined are up to {step:.2g} apart, and the results between them "
            "are interpolated."
        )
    return tuple(said)


def imputation_rule(curves: Curves, choices: Choices) -> str:
    """How a missing value gets its imputed value."""
    if curves.binary:
        return (
            "The chance of the event and the chance of being observed each follow a logistic "
            "regression, and rho is the correlation of two latent normal variables behind them."
        )
    donor = "a donor (an observed row with similar covariates)"
    by = choices.levels.label if choices.levels else None
    if all(split.name == by for split in choices.cells.groupings):
        donor = "a donor (an observed row)"
    if choices.residuals:
        return (
            f"Each imputed value is a linear prediction plus the residual of {donor}, rounded to "
            "the nearest observed value."
        )
    return f"Each imputed value is the value of {donor}."


def assumptions(curves: Curves, choices: Choices) -> tuple[str, ...]:
    """What a report lists as assumed."""
    said = [curves.parameter.definition(), "Rows are independent."]
    if choices.levels and curves.parameter.levels:
        said.append(f"One rho holds for all rows in a level of {choices.levels.label}.")
    else:
        said.append("One rho holds for all rows, whatever their group or covariates.")
    if choices.missing:
        said.append(imputation_rule(curves, choices))
    if choices.levels and choices.missing:
        said.append(imputed_separately(choices.levels))
    return tuple(said)


def procedure(curves: Curves, choices: Choices) -> str:
    """The sentences of a methods paragraph."""
    outcome, m = choices.outcome.label, len(curves.estimates)
    analysis = "logistic regression" if curves.binary else "linear regression"
    if choices.own_analysis:
        analysis = "a model that the analyst supplied"
    if not choices.missing:
        return (
            f"No value of {outcome} was missing, so none was imputed. The data were analysed by "
            f"{analysis}."
        )

    # Hsu et al. take rho from Heckman's model, but do not impute under that model.
    method = (
        "by a nearest-neighbour hot deck (Hsu et al. 2020), with a sensitivity parameter motivated "
        "by Heckman's (1979) selection model"
    )
    if curves.binary:
        method = "under a selection model for a binary outcome, after Heckman (1979)"
    said = [
        f"Missing values of {outcome} were imputed {m:,} times {method}.",
        f"The sensitivity parameter rho is the {curves.parameter.meaning}, given the covariates; "
        f"the imputation was done for {choices.asked.describe()}.",
        imputation_rule(curves, choices),
    ]
    if choices.levels:
        said.append(imputed_separately(choices.levels))
    rules = "Rubin's rules"
    if curves.complete_df is not None:
        rules += ", with the small-sample degrees of freedom of Barnard and Rubin (1999)"
    said.append(
        f"Each completed data set was analysed by {analysis}, and the results were combined by "
        f"{rules}."
    )
    said.append(about_the_regression(curves, choices))
    return " ".join(filter(None, said))
