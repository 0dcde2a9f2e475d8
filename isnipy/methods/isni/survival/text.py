"""The words that are particular to informative censoring."""

import numpy as np

from isnipy.design.survival import Survival
from isnipy.design.treatment_terms import Arm, level_names
from isnipy.errors import counted
from isnipy.methods.isni.fit_interface import Words
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.ratios import is_plain

WORDS = Words(
    refit="is the analysis that following the informatively censored subjects would have given,",
    ratio_head="exp(gamma)",
    definition="The departure from MAR is measured by gamma, the log hazard ratio after an "
    "informative censoring, against comparable subjects who remained.",
    nothing="No informative censoring precedes the end of follow-up",
    none="Nobody is censored informatively before the end of follow-up",
    assumption="From an informative censoring until the end of follow-up, a subject's hazard is "
    "exp(gamma) times that of comparable subjects who remained. Other censorings are ignorable.",
    caveat="Away from gamma = 0 the standard errors are Rubin's, which are approximate; and with "
    "a gamma for each arm, an effect is an average over follow-up.",
)


def parameter(by: Arm | None) -> Parameter:
    return Parameter(
        "gamma",
        "γ",
        "log hazard ratio after censoring",
        ("later events", "sooner events"),
        "censored subjects have the event sooner than comparable subjects who remained",
        levels=by.factor.levels if by else (),
        unit=1.0,
        ratio_words=(
            "the hazard after censoring is",
            "times that of comparable subjects who remained",
        ),
        as_if=("the hazard after censoring were multiplied by", "") if by else (),
        group=by.label if by else "",
        ratio="hazard ratio",
    )


def description(dist: str, ties: str) -> str:
    cox = f"a Cox model with {ties.capitalize()}'s method for ties"
    return {"cox": cox, "weibull": "a Weibull model", "exponential": "an exponential model"}[dist]


def coefficients(design: Survival, dist: str, ties: str) -> tuple[str, ...]:
    ordered = [coding.label for coding in design.X.codings if coding.is_ordered]
    meaning = "for log time (above 0: later events)"
    if dist == "cox":
        ratios = all(is_plain(design.X, i) for i in set().union(*design.X.uses))
        meaning = "log hazard ratios" if ratios else "on the log hazard scale"
    contrasts = (
        f"{label} is ordered, so its terms are polynomial contrasts. For log ratios between its "
        f"levels, write factor({label}, ordered = FALSE)."
        for label in ordered
    )
    return f"Estimates are {meaning}, from {description(dist, ties)}.", *contrasts


def _end(design: Survival) -> str:
    ends = design.end[design.informative]
    low, high = f"{ends.min():.6g}", f"{ends.max():.6g}"
    return low if low == high else f"{low} to {high}"


def extent(design: Survival) -> str:
    if not (count := design.open.sum()):
        return ""
    return (
        f"{count:,} of {counted(len(design.time), 'subject')} ({design.open.mean():.1%}) were "
        f"censored informatively before the end of follow-up ({_end(design)})."
    )


def procedure(design: Survival, model: str, examined: str, exact: bool) -> str:
    own = f", with a gamma for each level of {design.arms.by.label}" if design.arms.by else ""
    how = (
        f"The expected score equation of the completed data was solved for {examined}, with "
        "standard errors by the large-sample form of Rubin's rules."
        if exact
        else f"It was extrapolated for {examined}."
    )
    sentences = (
        f"{design.provenance.outcome} was analysed by {model}.",
        extent(design),
        f"After an informative censoring the hazard was multiplied by exp(gamma){own}. The index "
        "of local sensitivity to nonignorability (ISNI; Troxel, Ma and Heitjan 2004) is each "
        "estimate's derivative by gamma at zero.",
        how,
    )
    return " ".join(filter(None, sentences))


def counts(design: Survival, end: str | None) -> tuple[str, ...]:
    """The summary's lines on the subjects. `end` is that argument's name, where it is a column."""
    marked, arm = design.informative, design.arm
    informative = f"Informative censorings: {marked.sum():,}"
    lines = [design.provenance.counts, design.sample.exclusions()]
    if not marked.any():
        return *lines, f"{informative}."
    if marked.sum() == (~design.event).sum():
        informative = f"Informative censorings: all {marked.sum():,}"
    if arm is not None:
        names = level_names(arm.label, arm.factor.levels)
        sizes = np.bincount(arm.factor.codes[marked], minlength=len(names))
        informative += f" ({', '.join(f'{k}: {n:,}' for k, n in zip(names, sizes, strict=True))})"
    until = _end(design)
    if end is not None and end not in (until, "an array"):
        until = f"{end} ({until})"
    elif (design.end == design.time.max()).all():
        until += ", the longest time"
    lines += [f"{informative}.", f"Their follow-up would have ended at {until}."]
    if late := int((marked & ~design.open).sum()):
        lines.append(f"Censorings at or after that time, on which gamma has no effect: {late:,}.")
    return tuple(lines)
