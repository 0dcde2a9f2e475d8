"""What a result records of its analysis: the estimand, and the data that it was fitted to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isnipy.design.patterns import count_patterns
from isnipy.design.provenance import Provenance
from isnipy.design.sample import Sample
from isnipy.design.source import Source
from isnipy.design.survival import Survival
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arms
from isnipy.errors import counted
from isnipy.formula import tree
from isnipy.formula.parser import Formula, parse
from isnipy.methods.deltami.analyses import (
    Analysis,
    UsersOwn,
)
from isnipy.methods.deltami.design import Design
from isnipy.methods.deltami.text import Procedure
from isnipy.methods.deltami.variables import (
    IncompleteVariable,
    expressions,
)
from isnipy.models.families import Family
from isnipy.sensitivity.estimand import OWN_SCALE, USERS_SCALE, Estimand
from isnipy.sensitivity.ratios import HAZARD_RATIO, Ratios, ratio_name
from isnipy.user_analysis import roles_of_fit


def auxiliary_variables(source: Source, formula: Formula) -> tuple[str, ...]:
    """The columns that are named only after the '|'."""

    def columns(own: Formula) -> list[str | None]:
        names = (name for node in expressions(source, own) for name in tree.names_in(node))
        return list(dict.fromkeys(map(source.scope.column_name, names)))

    analysed = columns(replace(formula, two_part=False))
    return tuple(name for name in columns(formula) if name and name not in analysed)


def complete_arms(arms: Arms, filled: Source, incomplete: Sequence[IncompleteVariable]) -> Arms:
    """The arms, among whose groupings are only those that could be given as ``by=``."""
    imputed = {name for variable in incomplete for name in variable.spellings}

    def is_complete(label: str) -> bool:
        return label not in imputed and (
            filled.scope.column_name(label) is not None
            or imputed.isdisjoint(tree.names_in(parse(label)))
        )

    return replace(arms, groupings=tuple(arm for arm in arms.groupings if is_complete(arm.label)))


def estimand_of(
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


def provenance_of(
    formula: Formula,
    design: Design,
    arms: Arms,
    sample: Sample,
    run: Procedure,
) -> Provenance:
    """The design's own, with the patterns of all the incomplete variables.

    Its checksums are of the provisional values, so those that involve such values are left out.
    """
    incomplete = run.incomplete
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
        patterns = replace(patterns, any_variable=True)
    counts = (
        f"{counted(run.rows, 'row')}, of which {run.cases:,} ({run.cases / run.rows:.1%}) have "
        f"every variable of the analysis. {sample.exclusions()}"
    )
    return replace(
        own,
        outcome=str(formula.outcome),
        patterns=patterns,
        counts=counts,
        fingerprints={} if imputed & {*formula.left_names} else fingerprints,
    )
