"""The tables of a study report: the estimand, the subjects, and the analyses."""

from collections.abc import Iterator, Sequence

import numpy as np

from isnipy.arrays import Mask
from isnipy.display.numbers import format_for_a_report, format_p_values
from isnipy.display.summary import Table
from isnipy.errors import counted, joined
from isnipy.reporting.trial import labels
from isnipy.sensitivity.analysis import MAR, Analysis, ArmEstimate, AtVisit, Estimate
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.sentences import capitalised
from isnipy.trials.analyses import Analyses, numbers
from isnipy.trials.finding import row_name
from isnipy.trials.specification import HYPOTHETICAL


def from_rows(
    heads: Sequence[str], rows: Sequence[Sequence[str]], title: str, labels: int
) -> Table:
    return Table.of([*zip(heads, zip(*rows, strict=True), strict=True)], title=title, labels=labels)


def effect_cells(analyses: Analyses, estimate: Estimate, estimand: Estimand) -> list[str]:
    """The estimate, its interval and its p value."""
    if np.isnan(estimate.value):
        return ["Not estimable", "", ""]
    value, low, high = analyses.cells(estimate, estimand)
    return [value, f"{low} to {high}", *format_p_values([numbers(estimate, estimand)["p_null"]])]


def effect_heads(estimand: Estimand) -> list[str]:
    test = f"p against {estimand.null:g}" if estimand.has_margin else "p"
    return [capitalised(estimand.measure.name), f"{estimand.percent} CI", test]


def estimand_table(analyses: Analyses, estimand: Estimand) -> Table:
    prepared, provenance = analyses.prepared, analyses.prepared.provenance
    reference, *others = analyses.arm_names.values()
    treatments = f"{joined(others)}{', each' if len(others) > 1 else ''} against {reference}"
    if arm_label := labels.label(provenance, prepared.subjects.arm):
        treatments = f"{arm_label}: {treatments}"
    measure = f"{capitalised(estimand.measure.name)}, with a {estimand.percent} confidence interval"
    if estimand.measure.name == "difference":
        measure = measure.replace(",", " in means,", 1)
    if estimand.has_margin:
        measure += f", tested against the margin {estimand.null:g}"
    rows = [
        ("Population", labels.population(provenance)),
        ("Treatments", treatments),
        ("Variable", labels.variable(prepared) + prepared.where),
        ("Intercurrent events", _events(analyses)),
        ("Missing outcomes", f"The primary analysis assumes that {prepared.assumption}"),
        ("Summary measure", measure),
    ]
    return from_rows(("Attribute", "Definition"), rows, "The estimand", 2)


def _events(analyses: Analyses) -> str:
    events = analyses.prepared.events
    if not events.listed:
        return "None were listed. All observed values are used"
    what = f"{counted(int(events.happened.sum()), 'subject')} had one"
    if reasons := [reason for reason in dict.fromkeys(events.reasons[events.happened]) if reason]:
        what += f" ({'; '.join(sorted(map(_reason, reasons)))})"
    if analyses.prepared.all_observed:
        return f"{what}. All recorded follow-up is used"
    if analyses.handling == HYPOTHETICAL:
        return f"{what}. Hypothetical strategy: values observed after an event are set to missing"
    return f"{what}. Treatment policy strategy: values observed after an event are used"


def _reason(reason: str) -> str:
    """ADaM writes reasons in capitals."""
    return reason.capitalize() if reason.isupper() and len(reason) > 4 else reason


def _counts(analyses: Analyses, chosen: Mask) -> list[str]:
    """Each arm's number of subjects, and the total, with their shares of those analysed."""
    arm = analyses.prepared.subjects.arms.codes
    counts, sizes = (np.append(x := np.bincount(arm, w), x.sum()) for w in (chosen, None))
    return [f"{n:,.0f} ({n / size:.1%})" for n, size in zip(counts, sizes, strict=True)]


def subjects_table(analyses: Analyses) -> Table:
    trial, events = analyses.prepared.subjects, analyses.prepared.events
    sizes = {"Randomised": analyses.randomised, "Analysed": np.bincount(trial.arms.codes).tolist()}
    rows = [[name, *(f"{n:,}" for n in (*own, sum(own)))] for name, own in sizes.items()]
    if events.listed:
        rows.append(["With an intercurrent event", *_counts(analyses, events.happened)])
        for reason in sorted({*events.reasons[events.happened]}) if events.every_reason else ():
            name = f"Reason: {_reason(reason) or 'not recorded'}"
            rows.append([name, *_counts(analyses, events.happened & (events.reasons == reason))])
    elif trial.has_visits:
        rows.append(["Dropped out", *_counts(analyses, events.happened)])
    title = "Subjects, by arm. Percentages are of those analysed"
    return from_rows(["", *analyses.arm_names.values(), "Total"], rows, title, 1)


def visits_table(analyses: Analyses) -> Table:
    prepared = analyses.prepared
    trial, events, observed = prepared.subjects, prepared.events, prepared.observed
    kinds = {"Observed": observed, "Missing": ~observed}
    if prepared.all_observed:  # the outcome accrues over follow-up
        kinds = {"Complete": observed, prepared.incomplete: ~observed}
    elif events.listed:
        retrieved = "Retrieved after an event"
        if analyses.handling == HYPOTHETICAL:
            retrieved += " (not used)"
        kinds = {
            "Observed before any event": observed & ~events.affected,
            retrieved: observed & events.affected,
            "Missing": ~observed,
        }
    rows = []
    for visit in prepared.visits if prepared.all_observed else range(len(trial.visits)):
        for place, (kind, chosen) in enumerate(kinds.items()):
            name = [capitalised(trial.name_visit(visit)) if place == 0 else ""]
            rows.append(
                [*(name if trial.has_visits else ()), kind, *_counts(analyses, chosen[:, visit])]
            )
    heads = ["Visit", "Outcome"] if trial.has_visits else ["Outcome"]
    title = f"Observed and missing outcomes, by arm{' and visit' if trial.has_visits else ''}"
    return from_rows([*heads, *analyses.arm_names.values(), "Total"], rows, title, len(heads))


def primary_tables(analyses: Analyses, estimand: Estimand) -> Iterator[Table]:
    prepared, primary = analyses.prepared, analyses.primary
    trial, visits = prepared.subjects, list(primary.by_visit())
    if len(prepared.visits) > 1 or not visits:
        visits.append(AtVisit(prepared.visits, primary.by_arm, primary.estimates))
    quantities = list(dict.fromkeys(row.quantity for row in primary.by_arm))
    rows = []
    errors = [row.std_error for row in primary.by_arm]
    for at in visits:
        used = np.asarray(prepared.used[:, list(at.visits)].any(axis=1))
        name = trial.name_visit(at.visits[0]) if len(at.visits) == 1 else trial.label_of(at.visits)
        for code, (arm, arm_name) in enumerate(analyses.arm_names.items()):
            row = [capitalised(name) if code == 0 else ""] if trial.has_visits else []
            row += [arm_name, f"{used[trial.arms.codes == code].sum():,}"]
            if len(quantities) == 1:
                row.append(_with_error(at.by_arm[code], errors))
            rows.append(
                row + (effect_cells(analyses, at.estimates[arm], estimand) if code else [""] * 3)
            )
    heads = ["Visit", "Arm"] if trial.has_visits else ["Arm"]
    own = [f"{quantities[0]} (SE)"] if len(quantities) == 1 else []
    title = (
        f"{labels.variable(prepared)}: the primary analysis, against "
        f"{analyses.arm_names[analyses.arms[0]]}"
    )
    if not prepared.all_observed:
        title += ". n counts the subjects with an observed outcome"
    yield from_rows([*heads, "n", *own, *effect_heads(estimand)], rows, title, len(heads))
    if len(quantities) > 1:
        rows = [
            [quantity, *(_with_error(x, errors) for x in primary.by_arm if x.quantity == quantity)]
            for quantity in quantities
        ]
        title = f"Each arm's distribution{prepared.where} in the primary analysis (SE)"
        yield from_rows(["", *analyses.arm_names.values()], rows, title, 1)


def _with_error(own: ArmEstimate, scale: Sequence[float]) -> str:
    value, error = format_for_a_report([own.estimate, own.std_error], scale)
    return value if error == "NA" else f"{value} ({error})"


def analysis_name(analysis: Analysis) -> str:
    return "Imputation under MAR" if analysis.label == MAR else row_name(analysis)


def sensitivity_table(analyses: Analyses, estimand: Estimand) -> Table:
    named = [("Primary analysis (MAR)", analyses.primary)]
    named += [(analysis_name(analysis), analysis) for analysis in analyses.alternatives]
    rows = []
    for arm in map(analyses.arm, estimand.roles.names):
        for place, (name, analysis) in enumerate(named):
            cells = effect_cells(analyses, analysis.estimates[arm], estimand)
            rows.append([analyses.arm_names[arm] if place == 0 else "", name, *cells])
    reference = analyses.arm_names[analyses.arms[0]]
    title = f"Each arm against {reference}{analyses.prepared.where}, under each assumption"
    return from_rows(["Arm", "Analysis", *effect_heads(estimand)], rows, title, 2)


def coefficients_table(analyses: Analyses) -> Table:
    """Each coefficient has the decimals that suit its own standard error."""
    estimand, rows = analyses.prepared.estimand, []
    for name, found in analyses.primary.coefficients.items():
        shown = [found.value, found.std_error, *found.lines(estimand.level)[1:]]
        rows.append([name, *format_for_a_report(shown, [found.std_error])])
    title = "The primary model's coefficients"
    if analyses.primary.coefficient_scale:
        title += f", on {analyses.primary.coefficient_scale}"
    limits = [f"{estimand.percent} low", f"{estimand.percent} high"]
    return from_rows(["Term", "Estimate", "SE", *limits], rows, title, 1)
