"""The predictors of an endpoint that is analysed at one visit."""

from dataclasses import replace

import numpy as np

from isnipy.arrays import Array
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.counterfactual import Placer
from isnipy.design.covariates import Covariates
from isnipy.design.predictors import check_full_rank
from isnipy.design.source import Source
from isnipy.errors import InputError, joined
from isnipy.formula import tree
from isnipy.formula.parser import Formula, parse


def with_auxiliaries(formula: Formula) -> Formula:
    """The imputation model's formula, which also has the terms after a ``|``."""
    if not formula.two_part:
        return formula
    both = parse(f"{formula.predictors} + ({formula.missingness})")
    return Formula(formula.outcome, None, both, both, two_part=False)


def at_subject_level(source: Source, trial: AnalysisSet, formula: Formula) -> Formula:
    """With visits, the arm and those of the formula's variables that are constant in subjects."""
    if len(trial.visits) == 1:
        return formula
    terms = [str(tree.Name(trial.arm)), *Covariates.of(source, trial, formula).baseline_terms]
    return replace(formula, predictors=parse(" + ".join(terms)))


def refuse_changing_covariates(source: Source, trial: AnalysisSet, formula: Formula) -> None:
    """For an endpoint in which no model would use a covariate that changes between visits."""
    covariates = Covariates.of(source, trial, formula)
    if changing := [name for name in covariates.columns if name not in covariates.baseline]:
        raise InputError(
            f"{joined(changing)} changes between visits, but this endpoint is analysed at one "
            "visit, with the covariates that are constant within subjects. Leave it out."
        )


def on_averaging(X: Array) -> str:
    """A sentence if the arm interacts with a covariate. `X` is as `placed_in_each_arm` gives it."""
    if np.ptp(X[1:] - X[0], axis=1).max() <= 1e-9 * np.abs(X).max():
        return ""
    return (
        " As the arm interacts with a covariate, the logarithm of each ratio is averaged over all "
        "subjects' covariates."
    )


def placed_in_each_arm(
    source: Source, trial: AnalysisSet, formula: Formula
) -> tuple[Array, tuple[str, ...]]:
    """For a `trial` with one visit, the predictors as (arms, subjects, columns), with names."""
    covariates = Covariates.of(source, trial, formula)
    response = covariates.source.scope.evaluate(formula.outcome)
    X, names = Placer(covariates.source, trial).imputation_model(covariates.predictors, response)
    check_full_rank(X[trial.arms.codes, np.arange(len(trial.ids)), 0], names, "analysed")
    return X[:, :, 0], names


def terms_of(source: Source, trial: AnalysisSet, formula: Formula) -> list[str]:
    """The formula's terms, for a methods section."""
    terms = Covariates.of(source, trial, formula).predictors.terms
    return [":".join(str(terms.variables[i]) for i in term) for term in terms.terms]
