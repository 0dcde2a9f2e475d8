"""A trial's covariates: which are baseline values, and what is done where they are missing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.missing_values import UNDERSTATED, MissingValues
from isnipy.design.planned_visits import value_codes
from isnipy.design.predictors import Predictors, read_predictors
from isnipy.design.reference_grid import MAKE_FACTORS
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, joined, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula

DROP, MEAN = MISSING_COVARIATES = ("drop", "mean")
_FEW_CHANGE = 0.1  # of the subjects: a column that changes in so few was meant to be constant


@dataclass(frozen=True, eq=False)
class Covariates:
    """The columns that a trial's formula uses on its right.

    `source` has the analysis set's rows, and `uses` the columns in each of the formula's variables.
    """

    trial: AnalysisSet
    source: Source
    predictors: Predictors
    uses: dict[tree.Node, set[str]]

    @classmethod
    def of(cls, source: Source, trial: AnalysisSet, formula: Formula) -> "Covariates":
        rows = source.beside(trial.model_rows())
        predictors = read_predictors(rows, formula.predictors, formula.left_names)
        uses = {
            node: {
                column for name in tree.names_in(node) if (column := rows.scope.column_name(name))
            }
            for node in predictors.terms.variables
        }
        return cls(trial, rows, predictors, uses)

    @property
    def columns(self) -> list[str]:
        """All but the visit and the arm, in the order of the frame."""
        used = set().union(*self.uses.values()) - {self.trial.time, self.trial.arm}
        return [name for name in self.source.frame if name in used]

    @property
    def with_arm(self) -> set[str]:
        """The columns that share a term with the arm, and the arm itself if it is in the model."""
        terms = self.predictors.terms
        each = [{c for i in term for c in self.uses[terms.variables[i]]} for term in terms.terms]
        return {column for own in each if self.trial.arm in own for column in own}

    def codes(self, column: str) -> Indices:
        """For (subjects, visits), equal codes for equal values, and -1 for a missing one."""
        blank = values.is_missing(values.from_column(self.source.frame[column]))
        codes = np.where(blank, -1, value_codes(self.source.frame[column]))
        return np.asarray(self.trial.by_subject(codes))

    def changes(self, column: str, axis: int = 1) -> Mask:
        """For each subject, or with ``axis=0`` each visit, whether the column has two values."""
        codes = self.codes(column)
        return np.asarray(((codes >= 0) & (codes != codes.max(axis, keepdims=True))).any(axis))

    @property
    def baseline(self) -> list[str]:
        """The columns that change within no subject."""
        return [column for column in self.columns if not self.changes(column).any()]

    @property
    def baseline_terms(self) -> list[str]:
        """The formula's variables that are made of those columns alone."""
        baseline = set(self.baseline)
        return [str(node) for node, columns in self.uses.items() if columns and columns <= baseline]

    def is_categorical(self, column: str) -> bool:
        made = {name for node in self.uses for name in tree.names_in(node, MAKE_FACTORS)}
        is_number = isinstance(values.from_column(self.source.frame[column]), np.ndarray)
        return not is_number or column in map(self.source.scope.column_name, made)

    def gaps(self) -> dict[str, Mask]:
        """For each variable with missing values, the (subjects, attended visits) that lack it."""
        trial = self.trial
        found = {
            variable.label: trial.by_subject(variable.missing)[:, trial.attended]
            for variable in (*self.predictors.variables, *self.predictors.offsets)
        }
        return {label: missing for label, missing in found.items() if missing.any()}


def handle_missing(source: Source, trial: AnalysisSet, formula: Formula, how: str) -> AnalysisSet:
    """Fill in the missing baseline values, or leave those subjects out of every analysis."""
    covariates = Covariates.of(source, trial, formula)
    refuse_stray_changes(covariates)
    if how == MEAN and covariates.gaps():
        trial = _filled(source, covariates)
        covariates = Covariates.of(source, trial, formula)
    lacking = {label: gaps.all(axis=1) for label, gaps in covariates.gaps().items()}
    lacking = {label: subjects for label, subjects in lacking.items() if subjects.any()}
    if not lacking:
        return trial
    dropped = np.any(list(lacking.values()), axis=0)
    reason = f"{joined(list(lacking), 'or')} is missing"
    smaller = trial.without(dropped, reason)
    missing = trial.by_subject(covariates.source.scope.evaluate(formula.outcome).missing)
    missing = missing[:, trial.attended]
    lost, remedy = int(missing[dropped].sum()), ""
    if how == DROP:
        remedy = advice("To keep them, give {}.", Option("missing_covariates", MEAN))
    problem = f"Left out of every analysis because {reason}: {trial.name_subjects(dropped)}."
    if lost:
        problem += f" They have {lost:,} of the {counted(int(missing.sum()), 'missing outcome')}."
    # Judge by subjects, since the visits of one do not go missing independently.
    incomplete = MissingValues(missing.any(axis=1), "an outcome is missing")
    if incomplete.loss(np.arange(len(dropped)), dropped).hides_missing:
        source.warn("missing-outcomes-dropped", problem, UNDERSTATED, remedy)
    else:
        source.warn("subjects-left-out", problem, remedy)
    return smaller


def refuse_stray_changes(covariates: Covariates) -> None:
    """Refuse a covariate that cannot be carried to missed visits, as a few subjects have two."""
    trial = covariates.trial
    for column in covariates.columns:
        changes, unknown = covariates.changes(column), covariates.codes(column) < 0
        if 0 < changes.mean() <= _FEW_CHANGE and unknown[:, trial.attended].any():
            raise InputError(
                f"{column} changes within {trial.name_subjects(changes)}, so it is not a baseline "
                "covariate and is unknown at missed visits.",
                "Give each subject one value, such as that at randomisation, or a value at every "
                "visit.",
            )


def _filled(source: Source, covariates: Covariates) -> AnalysisSet:
    """Fill in the mean, or the commonest level, of all arms together (White and Thompson 2005)."""
    trial, columns, said = covariates.trial, {}, []
    for name in covariates.baseline:
        codes = covariates.codes(name).max(axis=1)
        if (codes >= 0).all() or (codes < 0).all():
            continue
        column = trial.frame[name]
        known = column.iloc[:: len(trial.visits)][codes >= 0]
        if covariates.is_categorical(name):
            value = _commonest(known)
            shown = f"its commonest level, {value}"
        else:
            column, value = column.astype(float), float(known.astype(float).mean())
            shown = f"its mean, {value:.4g}"
        columns[name] = column.mask((codes < 0).repeat(len(trial.visits)), value)
        said.append(f"{name} was set to {shown}, for {trial.name_subjects(codes < 0)}.")
    if said:
        source.warn("covariates-filled", "Missing baseline covariates were filled in.", *said)
    return replace(trial, frame=trial.frame.assign(**columns), filled=tuple(columns))


def _commonest(column: pd.Series) -> object:
    """The commonest value; of several, the first level."""
    codes = values.as_factor(values.from_column(column)).codes
    return column.iloc[np.argmax(codes == np.bincount(codes).argmax())]


def merge_unobserved_levels(covariates: Covariates, observed: Mask) -> pd.DataFrame:
    """The model's frame, in which no level of a baseline factor lacks an observed outcome.

    The subjects of such a level take the commonest other level. They add nothing to a fit of the
    observed outcomes, whatever their level. `observed` is (subjects, visits).
    """
    trial, frame = covariates.trial, covariates.source.frame
    for name in covariates.baseline:
        if not covariates.is_categorical(name) or name in covariates.with_arm:
            continue
        codes = covariates.codes(name).max(axis=1)
        unobserved = ~np.isin(codes, codes[observed.any(axis=1)])
        if not unobserved.any():
            continue
        each = frame[name].iloc[:: len(trial.visits)]
        levels = listing(each[unobserved].unique(), quote=True)
        covariates.source.warn(
            "level-unobserved",
            f"No outcome is observed where {name} is {levels}, so that effect is not estimated. "
            f"Its {trial.name_subjects(unobserved)} stay in the analysis, and are treated as those "
            "of another level.",
        )
        rows = unobserved.repeat(len(trial.visits))
        frame = frame.assign(**{name: frame[name].mask(rows, _commonest(each[~unobserved]))})
    return frame
