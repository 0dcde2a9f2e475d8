"""From the user's arguments to the chained equations, the grid and the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.imputations import outcome_columns
from isnipy.design.missing_values import MissingValues
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.provenance import Provenance
from isnipy.design.regression import Regression, has_two_levels
from isnipy.design.sample import choose_rows
from isnipy.design.source import Source
from isnipy.design.survival import Survival
from isnipy.design.treatment_terms import Arms, check_known
from isnipy.errors import InputError
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula
from isnipy.glm_analysis.family import outcome_in_range, read_family
from isnipy.methods.deltami import description
from isnipy.methods.deltami import design as designs
from isnipy.methods.deltami.analyses import (
    LINEAR,
    Analysis,
    BuiltIn,
    CoxAnalysis,
    GlmAnalysis,
    UsersOwn,
)
from isnipy.methods.deltami.chains import Chains
from isnipy.methods.deltami.completed import FrameBuilder
from isnipy.methods.deltami.design import CompletedDesign, Design
from isnipy.methods.deltami.imputer import ChainImputer
from isnipy.methods.deltami.parameter import Delta, labels
from isnipy.methods.deltami.predictors import ImputationPredictors, imputation_predictors
from isnipy.methods.deltami.shifts import DeltaReader, Shift, default_values
from isnipy.methods.deltami.text import Procedure
from isnipy.methods.deltami.variables import (
    NOMINAL,
    NUMERIC,
    IncompleteVariable,
    find_incomplete,
    is_survival,
)
from isnipy.models.families import Family
from isnipy.sensitivity import levels as by_level
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid

_DEFAULT_POINTS, _DEFAULT_POINTS_BY_GROUP = 9, 5


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a run needs. `names` are those of the grid's coordinates in a tidy table."""

    imputer: ChainImputer
    analysis: Analysis
    frames: FrameBuilder
    reader: DeltaReader
    names: tuple[str, ...]
    estimand: Estimand
    procedure: Procedure
    provenance: Provenance


def prepare(source: Source, formula: Formula, given: Mapping[str, Any], seed: int) -> Setup:
    """Check the data and the `given` arguments of `deltami`, and try one imputation."""
    family = _read_family(formula, given)
    _allow_pickling(source)
    wanted = source.subset(given["subset"])
    check_known(source, given["by"], wanted)
    outcome_names = outcome_columns(source, formula)
    sample = choose_rows(
        source,
        [],
        wanted,
        given["sampling_weights"],
        "sampling_weights",
        missing=[MissingValues.of(source.scope.evaluate(tree.Name(n))) for n in outcome_names],
        condition=given["subset"],
    )
    rows = sample.rows
    if is_survival(formula):
        designs.refuse_unknown_times(source, formula, rows)
    incomplete = find_incomplete(source, formula, rows)
    filled = designs.provisionally_completed(source, incomplete, rows)
    designs.check_expressions(filled, formula, rows)
    design, analysed = _design(source, filled, formula, family, given)
    predictors = imputation_predictors(source, filled, formula, design, incomplete)

    outcomes = [v for v in incomplete if v.name in outcome_names]
    default = outcomes[0] if outcomes else incomplete[0] if len(incomplete) == 1 else None
    reader = DeltaReader.of(source, incomplete, design.arms.by, default)
    axes = _axes(given["delta"], reader, design.arms, outcomes, predictors)
    shifts, by = tuple(axes), design.arms.by
    scales = [
        predictors.residual_sd(s.variable, incomplete) if s.variable.kind == NUMERIC else 2.0
        for s in shifts
    ]
    delta = Delta.of(shifts, by, scales)
    asked = Grid.product(dict(zip(delta.columns, axes.values() or [0.0], strict=True)))
    options.check_workload(len(asked), given["m"])

    counts = _counts(formula, family, outcomes, given)
    groups = _chains(predictors, incomplete, design, given["method"] == "pmm", counts)
    imputer = ChainImputer(groups, tuple(incomplete), shifts, given["iterations"], seed)
    frames = FrameBuilder(source.frame.take(rows).copy(), rows, incomplete)
    completion = CompletedDesign.of(filled, analysed, design, incomplete)
    analysis = _analysis(source, design, family, completion, frames, imputer, given)
    _warn_of_limits(source, design, analysis, incomplete)
    procedure = Procedure(
        delta=delta,
        asked=asked,
        incomplete=incomplete,
        levels=by_level.Levels.of(design.arms, shifts[0].variable.missing) if shifts else None,
        matching=given["method"] == "pmm",
        m=given["m"],
        iterations=given["iterations"],
        auxiliary=description.auxiliary_variables(source, formula),
        further=predictors.further,
        counts=counts,
        analysis=analysis.model.description
        if isinstance(analysis, BuiltIn)
        else "the analyst's own function",
        survey=design.survey
        if isinstance(design, Regression) and isinstance(analysis, BuiltIn)
        else None,
        is_survival=isinstance(design, Survival),
        rows=len(rows),
        cases=int(analysis.cases.sum()),
    )
    arms = description.complete_arms(design.arms, filled, incomplete)
    return Setup(
        imputer=imputer,
        analysis=analysis,
        frames=frames,
        reader=reader,
        names=tuple(f"delta_{label}" for label in labels(shifts, by)) or ("delta",),
        estimand=description.estimand_of(
            str(formula.outcome), design, family, analysis, arms, given["level"]
        ),
        procedure=procedure,
        provenance=description.provenance_of(formula, design, arms, sample, procedure),
    )


def _warn_of_limits(
    source: Source, design: Design, analysis: Analysis, incomplete: Sequence[IncompleteVariable]
) -> None:
    """Warn if nothing is missing, and of a survey design that is only partly used."""
    if analysis.cases.all():
        which = "analysis" if incomplete else "formula"
        source.warn(
            "nothing-missing", f"No variable of the {which} has a missing value, {NOTHING_MISSING}."
        )
    if not isinstance(design, Regression) or design.survey is None:
        return
    is_built_in, cluster = isinstance(analysis, BuiltIn), design.provenance.cluster
    if cluster and incomplete:
        source.warn(
            "imputation-model",
            f"The clusters ({cluster}) are not modelled in the imputation.",
            "The analysis allows for them." if is_built_in else "",
            "Imputed values are less alike within a cluster than observed ones, so standard errors "
            "may be too small where many values are missing.",
        )
    if not is_built_in:
        source.warn(
            "weights",
            f"The survey design is not passed to {Option('analysis')}. Its estimates allow for "
            "weights, strata and clusters only if that function does so itself.",
        )


def _read_family(formula: Formula, given: Mapping[str, Any]) -> Family:
    """The family, once the formula and the options are known to go together."""
    family = read_family(given["family"])
    if formula.status is not None:
        raise InputError(
            "No model for missingness is fitted here, so the formula has no '| g' before the '~'. "
            "Leave that part out."
        )
    if not is_survival(formula):
        return family
    if family != LINEAR:
        raise InputError(
            f"Surv() gives a Cox model, which has no {Option('family')}. Leave it out."
        )
    for name in ("sampling_weights", "cluster", "strata"):
        if given[name] is not None:
            raise InputError(
                f"The Cox model here cannot use {Option(name)}: its variance does not allow for a "
                "survey design.",
                "For a separate baseline hazard in each stratum, add strata(...) to the formula."
                if name == "strata"
                else "",
            )
    return family


def _allow_pickling(source: Source) -> None:
    """Let the formula's own functions reach other processes, even if they are lambdas."""
    from joblib import wrap_non_picklable_objects

    context = source.scope.context
    context |= {name: wrap_non_picklable_objects(f) for name, f in context.items() if callable(f)}


def _design(
    source: Source, filled: Source, formula: Formula, family: Family, given: Mapping[str, Any]
) -> tuple[Design, Formula]:
    """The design, and its formula. The user's own analysis may have any factor as its outcome."""
    categories = family.name == "binomial"
    if given["analysis"] is not None and not is_survival(formula):
        categories = has_two_levels(filled, formula)
        if not categories and isinstance(
            filled.scope.evaluate(formula.outcome).value, values.Factor
        ):
            as_factor = tree.Call("factor", (formula.outcome,), (None,))
            formula = replace(formula, outcome=tree.Call("as.numeric", (as_factor,), (None,)))
    design = designs.analysis_design(source, filled, formula, categories, given)
    if isinstance(design, Regression) and given["analysis"] is None:
        sampled = categories and design.survey is not None
        outcome_in_range(
            source, design.outcome, design.sample, replace(family, quasi=family.quasi or sampled)
        )
    return design, formula


def _axes(
    delta: Any,
    reader: DeltaReader,
    arms: Arms,
    outcomes: Sequence[IncompleteVariable],
    predictors: ImputationPredictors,
) -> dict[Shift, Array]:
    """The user's values; or else the default ones for the outcome; or else MAR alone."""
    if delta is not None:
        return reader.read(delta)
    if not reader.incomplete:
        return {}
    if not outcomes or outcomes[0].kind == NOMINAL:
        most_missing = max(reader.incomplete, key=lambda variable: variable.missing.sum())
        return {Shift.of(most_missing): np.zeros(1)}
    outcome = outcomes[0]
    sd = predictors.residual_sd(outcome, reader.incomplete)
    if arms.by is None:
        return reader.read(default_values(outcome, sd, _DEFAULT_POINTS))
    each = default_values(outcome, sd, _DEFAULT_POINTS_BY_GROUP)
    return reader.read({outcome.name: by_level.default_values(arms, each)})


def _counts(
    formula: Formula,
    family: Family,
    outcomes: Sequence[IncompleteVariable],
    given: Mapping[str, Any],
) -> tuple[str, ...]:
    """The outcome, if it is an incomplete count, and so must not be shifted below zero."""
    numeric = outcomes and outcomes[0].kind == NUMERIC and isinstance(formula.outcome, tree.Name)
    if not numeric or family.name != "poisson":
        return ()
    if given["method"] == "norm":
        raise InputError(
            f"{outcomes[0].name} is a count, but a normal regression would impute negative values.",
            advice("Use {}.", Option("method", "pmm")),
        )
    return (outcomes[0].name,)


def _chains(
    predictors: ImputationPredictors,
    incomplete: Sequence[IncompleteVariable],
    design: Design,
    matching: bool,
    counts: Sequence[str],
) -> tuple[Chains, ...]:
    groups = {"": np.ones(len(design.sample.rows), dtype=bool)}
    if (by := design.arms.by) is not None:
        levels = enumerate(by.factor.levels)
        groups = {f" where {by.label} is '{level}'": by.factor.codes == k for k, level in levels}
    return tuple(
        Chains.of(predictors.complete, incomplete, rows, k, where, matching, counts)
        for k, (where, rows) in enumerate(groups.items())
    )


def _analysis(
    source: Source,
    design: Design,
    family: Family,
    completion: CompletedDesign,
    frames: FrameBuilder,
    imputer: ChainImputer,
    given: Mapping[str, Any],
) -> Analysis:
    """The analysis, tried on the first imputation under MAR so that any fault shows at once."""
    first = imputer.impute(range(1), np.zeros(len(imputer.shifts)))
    if given["analysis"] is not None:
        return UsersOwn.of(given["analysis"], frames, first)
    try:
        data = next(completion.data_sets(first, 1))
        if isinstance(design, Survival):
            return BuiltIn(CoxAnalysis(design), completion)
        return BuiltIn(GlmAnalysis(design, family).tried_on(source, data), completion)
    except InputError as error:
        if given["method"] == "pmm":
            raise
        remedy = advice("{} imputes only values that were observed.", Option("method", "pmm"))
        raise InputError(str(error), remedy) from None
