"""From the user's arguments to the chained equations, the grid and the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.imputations import outcome_columns
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.patterns import count_patterns
from isnipy.design.provenance import Provenance
from isnipy.design.regression import Regression, has_two_levels
from isnipy.design.sample import choose_rows
from isnipy.design.source import Source
from isnipy.design.survival import Survival
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arms, check_known
from isnipy.errors import InputError, counted
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula, parse
from isnipy.glm_analysis.family import outcome_in_range, read_family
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
from isnipy.methods.deltami.design import Completion, Design
from isnipy.methods.deltami.imputer import Imputer
from isnipy.methods.deltami.parameter import Delta, labels
from isnipy.methods.deltami.predictors import ImputationPredictors, imputation_predictors
from isnipy.methods.deltami.shifts import DeltaReader, Shift, default_values
from isnipy.methods.deltami.text import Procedure
from isnipy.methods.deltami.variables import (
    NOMINAL,
    NUMERIC,
    IncompleteVariable,
    expressions,
    find_incomplete,
    is_survival,
)
from isnipy.models.families import Family
from isnipy.sensitivity import levels as by_level
from isnipy.sensitivity.estimand import OWN_SCALE, USERS_SCALE, Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.ratios import HAZARD_RATIO, Ratios, ratio_name
from isnipy.user_analysis import roles_of_fit

_DEFAULT_POINTS, _DEFAULT_POINTS_BY_GROUP = 9, 5


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that a run needs. `names` are those of the grid's coordinates in a tidy table."""

    imputer: Imputer
    analysis: Analysis
    frames: FrameBuilder
    reader: DeltaReader
    names: tuple[str, ...]
    estimand: Estimand
    procedure: Procedure
    provenance: Provenance


def prepare(source: Source, formula: Formula, given: Mapping[str, Any], seed: int) -> Prepared:
    """Check the data and the `given` arguments of `deltami`, and try one imputation."""
    family = _read_family(formula, given)
    _allow_pickling(source)
    wanted = source.subset(given["subset"])
    check_known(source, given["by"], wanted)
    rows = choose_rows(source, [], wanted, given["sampling_weights"], "sampling_weights").rows
    if is_survival(formula):
        designs.refuse_unknown_times(source, formula, rows)
    incomplete = find_incomplete(source, formula, rows)
    if not incomplete:
        source.warn(
            "nothing-missing", f"No variable of the formula has a missing value, {NOTHING_MISSING}."
        )
    filled = designs.provisionally_completed(source, incomplete, rows)
    designs.check_expressions(filled, formula, rows)
    design, analysed = _design(source, filled, formula, family, given)
    predictors = imputation_predictors(source, filled, formula, design, incomplete)

    outcomes = [v for v in incomplete if v.name in outcome_columns(source, formula)]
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
    imputer = Imputer(groups, tuple(incomplete), shifts, given["iterations"], seed)
    frames = FrameBuilder(source.frame.take(rows).copy(), rows, incomplete)
    completion = Completion.of(filled, analysed, design, incomplete)
    analysis = _analysis(source, design, family, completion, frames, imputer, given)
    procedure = Procedure(
        delta=delta,
        asked=asked,
        incomplete=incomplete,
        levels=by_level.Levels.of(design.arms, shifts[0].variable.missing) if shifts else None,
        matching=given["method"] == "pmm",
        m=given["m"],
        iterations=given["iterations"],
        auxiliary=_auxiliary(source, formula),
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
        cases=int((~completion.changed).sum()),
    )
    arms = _complete_arms(design.arms, filled, incomplete)
    return Prepared(
        imputer=imputer,
        analysis=analysis,
        frames=frames,
        reader=reader,
        names=tuple(f"delta_{label}" for label in labels(shifts, by)) or ("delta",),
        estimand=_estimand(str(formula.outcome), design, family, analysis, arms, given["level"]),
        procedure=procedure,
        provenance=_provenance(source, formula, design, arms, incomplete, procedure),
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
    completion: Completion,
    frames: FrameBuilder,
    imputer: Imputer,
    given: Mapping[str, Any],
) -> Analysis:
    """The analysis, tried on the first imputation under MAR so that any fault shows at once."""
    first = imputer.impute(range(1), np.zeros(len(imputer.shifts)))
    if given["analysis"] is not None:
        return UsersOwn.of(given["analysis"], frames, first, ~completion.changed)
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


def _auxiliary(source: Source, formula: Formula) -> tuple[str, ...]:
    """The columns that are named only after the '|'."""

    def columns(own: Formula) -> list[str | None]:
        names = (name for node in expressions(source, own) for name in tree.names_in(node))
        return list(dict.fromkeys(map(source.scope.column_name, names)))

    analysed = columns(replace(formula, two_part=False))
    return tuple(name for name in columns(formula) if name and name not in analysed)


def _complete_arms(arms: Arms, filled: Source, incomplete: Sequence[IncompleteVariable]) -> Arms:
    """The arms, among whose groupings are only those that could be given as ``by=``."""
    imputed = {name for variable in incomplete for name in variable.spellings}

    def is_complete(label: str) -> bool:
        return label not in imputed and (
            filled.scope.column_name(label) is not None
            or imputed.isdisjoint(tree.names_in(parse(label)))
        )

    return replace(arms, groupings=tuple(arm for arm in arms.groupings if is_complete(arm.label)))


def _estimand(
    outcome: str, design: Design, family: Family, analysis: Analysis, arms: Arms, level: float
) -> Estimand:
    if isinstance(analysis, UsersOwn):
        return Estimand(outcome, roles_of_fit(analysis.terms, arms), level, USERS_SCALE)
    roles = Roles.of(analysis.terms, design.arms)
    roles = replace(
        roles, comparisons=Roles.of(analysis.terms, replace(arms, term=None)).comparisons
    )
    if isinstance(design, Survival):
        return Estimand(
            outcome, roles, level, "the log hazard scale", ratios=Ratios(HAZARD_RATIO, design.X)
        )
    name = ratio_name(family.name, family.link)
    scale = OWN_SCALE if family.link == "identity" else f"the {family.link} scale"
    return Estimand(outcome, roles, level, scale, ratios=Ratios(name, design.X) if name else None)


def _provenance(
    source: Source,
    formula: Formula,
    design: Design,
    arms: Arms,
    incomplete: Sequence[IncompleteVariable],
    run: Procedure,
) -> Provenance:
    """The design's own, with the patterns of all the incomplete variables.

    Its checksums are of the provisional values, so those that involve such values are left out.
    """
    own, imputed = design.provenance, {name for v in incomplete for name in v.spellings}
    X, nodes = design.X, design.X.recipe.terms.variables
    provisional = {
        name
        for name, uses in zip(X.names, X.uses, strict=True)
        if any(imputed & {*tree.names_in(nodes[i])} for i in uses)
    }
    fingerprints = {
        key: value for key, value in own.fingerprints.items() if key[1] not in provisional
    }
    patterns = None
    if incomplete:
        observed = ~np.column_stack([variable.missing for variable in incomplete])
        patterns = count_patterns(observed, [v.name for v in incomplete], arms.groups())
    counts = (
        f"{counted(run.rows, 'row')}, of which {run.cases:,} ({run.cases / run.rows:.1%}) have "
        f"every variable of the analysis. {design.sample.exclusions()}"
    )
    return replace(
        own,
        outcome=str(formula.outcome),
        patterns=patterns,
        counts=counts,
        fingerprints={} if imputed & {*formula.left_names} else fingerprints,
    )
