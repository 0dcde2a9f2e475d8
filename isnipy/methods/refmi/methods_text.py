"""Sentences on what `refmi` assumed and did, for its summary and for a methods section."""

import numpy as np

from isnipy.design.events import REFERENCE_BASED, RETRIEVED, STRATEGIES, STRATEGY_MEANINGS
from isnipy.errors import counted, joined
from isnipy.methods.refmi.scenarios import ANCHORED, BAYES, CONDITIONAL_MEAN, ImputedTrial, Plan
from isnipy.sensitivity import citations


def used(study: ImputedTrial) -> list[str]:
    """The strategies that some subject with an event has, in some analysis."""
    plan = study.plan
    each = [plan.strategies[label].subjects[plan.events.happened] for label in study.scenarios]
    found = [name for name in STRATEGIES if any((own == name).any() for own in each)]
    return found or [label for label in study.scenarios if label in STRATEGIES]


def who_was_imputed_how(plan: Plan, label: str) -> str:
    """The number of subjects under each strategy, unless all have the one in its title."""
    own = plan.strategies[label].subjects[plan.events.happened]
    counts = {name: int((own == name).sum()) for name in STRATEGIES if (own == name).any()}
    if len(counts) <= 1 and plan.strategies[label].title in STRATEGIES.values():
        return ""
    if not counts:
        return ""
    parts = [f"{count:,} under {STRATEGIES[name]}" for name, count in counts.items()]
    return (
        f"Of the {counted(len(own), 'subject')} with an event, the analysis imputes "
        f"{joined(parts)}."
    )


def retrieved_counts(plan: Plan, label: str) -> str:
    """How many values a retrieved-dropout analysis rests on, in each arm."""
    layout, chosen = plan.layout, np.isin(plan.strategies[label].subjects, RETRIEVED)
    if not chosen.any():
        return ""
    seen, parts = layout.observed & plan.events.affected & chosen[:, None], []
    for code, arm in enumerate(layout.arms):
        own = seen[layout.arm == code]
        subjects = counted(int(own.any(axis=1).sum()), "subject")
        parts.append(f"{counted(int(own.sum()), 'value')} of {subjects} in {arm}")
    return f"The imputations rest on the values retrieved after an event: {'; '.join(parts)}."


def remarks(plan: Plan, label: str) -> str:
    """The sentences that must accompany one strategy's estimates."""
    rule = plan.strategies[label].rule
    said = (rule and f"{rule}.", who_was_imputed_how(plan, label), retrieved_counts(plan, label))
    return " ".join(filter(None, said))


def labelled_remarks(study: ImputedTrial) -> list[str]:
    """The `remarks` of every strategy, each with its label if there are several."""
    found = {label: remarks(study.plan, label) for label in study.scenarios}
    if len({*found.values()}) == 1 and {*found} <= {*STRATEGIES}:
        return [text for text in {*found.values()} if text]
    return [f"{label}: {text}" for label, text in found.items() if text]


def _copied_gaps(study: ImputedTrial) -> str:
    """A clause on copy reference, which uses the reference's means before the event too."""
    plan = study.plan
    gaps = (~plan.layout.observed & ~plan.events.affected).any(axis=1) & (plan.layout.arm > 0)
    if any((plan.strategies[label].subjects[gaps] == "CR").any() for label in study.scenarios):
        return ", except that copy reference also applies to gaps before an event"
    return ""


def procedure(study: ImputedTrial) -> tuple[str, ...]:
    plan, layout = study.plan, study.plan.layout
    titles = list(dict.fromkeys(plan.strategies[label].title for label in study.scenarios))
    imputed = (
        f"Values of {layout.outcome} that are missing {plan.events.after} were imputed under "
        f"{joined(titles)}"
    )
    if {*used(study)} & {*REFERENCE_BASED}:
        imputed += f", with {layout.arms[0]} as the reference (Carpenter, Roger and Kenward 2013)"
    if layout.trial.has_visits or plan.events.listed:
        imputed += f"; other gaps were taken as missing at random{_copied_gaps(study)}"
    imputed += "."
    said = (imputed, *labelled_remarks(study), delta(plan), *model(study), standard_errors(plan))
    return tuple(filter(None, said))


def standard_errors(plan: Plan) -> str:
    return {
        CONDITIONAL_MEAN: "Standard errors are by the jackknife (Wolbers et al. 2022).",
        ANCHORED: "Standard errors are information-anchored, by the jackknife (Wolbers et al. "
        "2022; Lu 2021).",
        BAYES: "The analyses were combined by Rubin's rules.",
    }[plan.method]


def references(study: ImputedTrial) -> tuple[str, ...]:
    cited = []
    if {*used(study)} & {*REFERENCE_BASED}:
        cited.append(citations.CARPENTER)
    if study.plan.method != BAYES:
        cited.append(citations.WOLBERS)
    if study.plan.method == ANCHORED:
        cited.append(citations.LU)
    return tuple(cited)


def assumptions(study: ImputedTrial) -> tuple[str, ...]:
    layout = study.plan.layout
    return (
        f"{layout.outcome} is multivariate normal given the predictors, and missing at random "
        f"until a subject's event{_copied_gaps(study)}.",
        *(f"{name}: {STRATEGY_MEANINGS[name].format(layout.arms[0])}." for name in used(study)),
    )


def delta(plan: Plan) -> str:
    """A sentence on the deltas of the call, if there are any."""
    amounts = []
    for arm, row in zip(plan.layout.arms, plan.shifts.delta, strict=True):
        if np.ptp(row):
            amounts.append(f"({', '.join(f'{x:g}' for x in row)}) in {arm}")
        elif row.any():
            amounts.append(f"{row[0]:g} in {arm}")
    if not amounts:
        return ""
    shifted = f"Imputed values from an event onwards are shifted by {joined(amounts)}"
    if plan.shifts.cumulative:
        shifted += ", added up over visits"
    return f"{shifted}; positive means higher {plan.layout.outcome}."


def model(study: ImputedTrial) -> list[str]:
    """Sentences on the imputation model and on the analysis of the completed data."""
    plan, scenarios = study.plan, study.scenarios.values()
    shared = "for each arm" if plan.by_arm else "common to the arms"
    has_visits = plan.layout.trial.has_visits
    spread = "an unstructured covariance" if has_visits else "a variance"
    said = [f"The imputation model has {spread} {shared}, fitted by REML."]
    if unfitted := max(scenario.unfitted for scenario in scenarios):
        said.append(
            "Outcomes observed after an event stay in the analysis, but are left out of that fit "
            f"unless the subject's strategy is MAR or RD (at most {counted(unfitted, 'outcome')})."
        )
    if plan.seed is None:
        said.append("Missing values are replaced by their conditional means.")
    else:
        slowest = max(scenarios, key=lambda scenario: scenario.missing_information)
        said.append(
            f"Each of {plan.m:,} imputations (seed {plan.seed}) comes from a Gibbs chain of its "
            f"own, of {slowest.sweeps:,} iterations; the largest fraction of missing information "
            f"is {slowest.missing_information:.2f}."
        )
    if not study.analysis:
        analysed = "Each visit has its own" if has_visits else "The completed data have an"
        said.append(f"{analysed} ANCOVA{adjustment(plan)}.")
    return said


def adjustment(plan: Plan) -> str:
    covariates = plan.layout.covariates
    return "" if covariates == "1" else f", adjusted for {covariates}"
