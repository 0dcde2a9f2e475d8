"""The numbers of R's isni, where they are not the exact derivative.

Only a call with ``compat=`` imports this module. Each departure is reproduced on purpose;
the manual's "Coming from R" lists them with their sizes.
"""

from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.caller import Option, advice
from isnipy.design.panel import Panel
from isnipy.design.schedule import rank_within
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.methods.isni import pipeline
from isnipy.methods.isni.conditional import mean_gradient
from isnipy.methods.isni.fitted import Fitted
from isnipy.methods.isni.structures import Marginal
from isnipy.methods.isni.table import Errors
from isnipy.models.correlation import CORRELATIONS, Unstructured
from isnipy.models.covariance import Covariance, VisitCovariance, loaded
from isnipy.models.estimates import Reported
from isnipy.models.glm import Glm
from isnipy.models.normal import NormalModel


def _refuse(release: str, what: str, why: str) -> NoReturn:
    raise InputError(
        f"{Option('compat', release)} is not available {what}: {why}.",
        advice("Leave {} out.", Option("compat")),
    )


def _warn_of_differences(
    source: Source,
    release: str,
    names: tuple[str, ...],
    theirs: Array,
    exact: Array,
    gaps: bool = False,
) -> None:
    problems = []
    if gaps:
        problems.append(
            "R closes up the gaps left by missed visits, treating the visits on either side as "
            "consecutive, and so fits another correlation structure"
        )
    if (flipped := theirs.sum(axis=1) * exact.sum(axis=1) < 0).any():
        terms = listing(np.array(names)[flipped])
        problems.append(f"R's ISNI has the opposite sign to the exact derivative for {terms}")
    if problems:
        source.warn(
            "r-compatibility",
            f"With {Option('compat', release)}, {'; '.join(problems)}.",
            advice("Leave {} out to correct this.", Option("compat")),
        )


def glm_as_in_r(
    source: Source, exact: Fitted, loglik: float, A: Array, release: str
) -> tuple[Fitted, float, float]:
    """A GLM as R's isni reports it: the fit, the outcome's SD for c, and the log-likelihood."""
    model, fit = exact.model, exact.fit
    assert isinstance(model, Glm)
    family, seen, weights = model.family, model.observed, model.weights
    if family.quasi:
        _refuse(release, f"for quasi{family.name}", "R's isni has no such family")
    if not family.canonical:
        _refuse(release, f"with the {family.link} link", "R has only each family's default link")
    count = int(seen.sum())
    deviances = family.unit_deviance(model.y[seen], model.mean(fit.x)[0][seen])
    dispersion = 1.0 if family.discrete else float(deviances.mean())  # R ignores the weights
    printed = dispersion
    if family.name == "Gamma":
        mean_deviance = weights[seen] @ deviances / (count - 1)
        dispersion = mean_deviance * (6 + mean_deviance) / (6 + 2 * mean_deviance)
    if family.name in ("Gamma", "inverse.gaussian"):
        printed = model.pearson_dispersion(fit.x, count)
    X = model.X @ model.transform
    mean, _ = family.mean(X @ fit.x)  # R ignores the offset
    variances = weights * family.statsmodels.variance(mean)
    information = (X.T * variances * seen) @ X
    cross = X.T @ (A * (variances * ~seen)[:, None])
    # The factor between the link and the canonical parameter. R has 1 for Gamma, where -1 is right.
    canonical = -2.0 if family.name == "inverse.gaussian" else 1.0
    slopes = canonical * dispersion * fit.reported.jacobian @ np.linalg.pinv(information) @ cross
    if family.name == "gaussian":  # R's glm takes the weights as precisions, not frequencies
        scale = 2 * np.pi * (weights[seen] @ deviances) / count
        loglik = (np.log(weights[seen]).sum() - count * (np.log(scale) + 1)) / 2
    exact_slopes = exact.slopes(A)[:, 0]
    exact_slopes[np.isin(fit.names, fit.infinite)] = np.nan
    _warn_of_differences(source, release, fit.names, slopes, exact_slopes)
    unit = 1.0 if family.discrete else float(np.std(model.y[seen], ddof=1))
    errors = Errors(model.printed_covariance(fit, printed))
    return replace(exact, errors=errors, given=slopes), unit, loglik


def _refuse_weights(panel: Panel, release: str) -> None:
    if (panel.sample.weights != 1).any():
        _refuse(
            release,
            "with weights",
            "R does not apply them consistently to every part of a longitudinal model",
        )


def marginal_as_in_r(
    source: Source, panel: Panel, marginal: Marginal, release: str, A: Array
) -> Fitted:
    """A marginal normal model as R's isni reports it."""
    _refuse_weights(panel, release)
    cortype = marginal.cortype
    if marginal.heteroscedastic or cortype not in ("CS", "AR1", "UN"):
        _refuse(release, "for this covariance structure", "R has CS, AR1 and UN with one SD only")
    exact = pipeline.fit_marginal(panel, marginal, pipeline.PLAIN, A)
    seen, subject, p = panel.outcome.observed, panel.schedule.subject, len(panel.X.names)
    position = rank_within(subject)  # R has no visit column, and counts each subject's rows
    closed = np.zeros_like(position)
    closed[seen] = rank_within(subject[seen])
    correlation = CORRELATIONS[cortype](int(position.max()) + 1)
    gls, model = (
        pipeline.normal_model(panel, VisitCovariance(correlation, visits, False))
        for visits in (closed, position)
    )
    fit = gls.fit()
    x = fit.x
    if release == "isni-0.2":  # that release takes its estimates from REML
        x = pipeline.normal_model(panel, gls.structure, True).fit().x
    hessian = _hessian_as_in_r(model, x, cortype)
    reported = model.report(x)
    to_working = np.linalg.inv(reported.jacobian)
    hessian = to_working.T @ hessian @ to_working
    if release == "isni-0.2":
        hessian[p:, :p] = hessian[:p, p:].reshape((-1, p), order="F")
    covariance = np.linalg.inv(-hessian)
    if release == "isni-1.3":
        fixed = np.linalg.inv(-gls.derivatives(x)[2][:p, :p]) * seen.sum() / (seen.sum() - p)
        covariance[:p, :p] = reported.jacobian[:p, :p] @ fixed @ reported.jacobian[:p, :p].T
    slopes = covariance @ to_working.T @ mean_gradient(model, x, A)[:, 0]
    gaps = correlation.needs_positions and bool((closed != panel.schedule.position)[seen].any())
    shared = len(slopes) if model.names == exact.fit.names else p
    _warn_of_differences(
        source, release, model.names[:shared], slopes[:shared], exact.slopes(A)[:shared, 0], gaps
    )
    fit = replace(fit, x=x, reported=reported, loglik=gls.derivatives(x)[0])
    return replace(exact, model=gls, fit=fit, errors=Errors(covariance), given=slopes)


def _hessian_as_in_r(model: NormalModel, x: Array, cortype: str) -> Array:
    """The Hessian at the visits' true positions, with R's derivatives of the covariance."""
    structure, p = model.structure, model.X.shape[1]
    assert isinstance(structure, VisitCovariance)
    beta, (core, derivatives) = x[:p], structure.core(x[p:])
    planned = np.bincount(model.subject)
    hessian = np.zeros((len(x), len(x)))
    for batch in model.batches:
        keys = 2 * batch.pattern + (planned > model.rows.counts)[batch.subjects]
        for key in np.unique(keys):
            members, visits = keys == key, batch.codes[key // 2]
            visits = visits[visits >= 0]
            X = batch.X[members, : len(visits)]
            residuals = batch.y[members, : len(visits)] - X @ beta
            precision = np.linalg.inv(core[np.ix_(visits, visits)])
            where: Indices = np.arange(len(visits)) if cortype == "AR1" else visits
            first = derivatives[:, where[:, None], where]
            # For a subject with a missing visit, R has 2 sigma in place of sigma squared.
            if cortype == "UN" and key % 2:
                first[1:] *= 2 / (x[p] * model.scale)
            solved, count = residuals @ precision, members.sum()
            by_core = np.zeros_like(core)
            by_core[np.ix_(where, where)] = (solved.T @ solved - count * precision) / 2
            right = solved.T @ solved - count * precision / 2
            hessian[:p, :p] -= np.einsum("nip,ij,njq->pq", X, precision, X, optimize=True)
            hessian[:p, p:] -= np.einsum(
                "nip,aij,nj->pa", X, precision @ first, solved, optimize=True
            )
            hessian[p:, p:] -= np.einsum("aij,bji->ab", precision @ first, right @ first)
            hessian[p:, p:] += structure.curvature(x[p:], by_core, 0.0)
    hessian[p:, :p] = hessian[:p, p:].T
    return hessian


class _NaturalEffects(VisitCovariance):
    """Random effects parameterised by their SDs and correlations, followed by the residual SD.

    R evaluates its Hessian at a rounded correlation. That point is not a maximum, so the Hessian
    depends on the parameterisation, and R's must be used.
    """

    def __init__(self, Z: Array, code: Indices, names: tuple[str, ...]) -> None:
        super().__init__(Unstructured(Z.shape[1]), code, heteroscedastic=True)
        self.loadings, self.names = Z[np.unique(code, return_index=True)[1]], names

    def at(self, parameters: Array) -> Covariance:
        (core, by_effects), sd = self.core(parameters[:-1]), parameters[-1]
        by_core = np.concatenate([by_effects, np.zeros_like(core)[None]])
        by_residual = np.eye(len(parameters))[-1]
        second_derivatives = partial(self.curvature, parameters)
        return loaded(self.loadings, core, by_core, second_derivatives, sd**2, 2 * sd * by_residual)

    def curvature(self, parameters: Array, by_core: Array, by_residual: float) -> Array:
        result = np.pad(super().curvature(parameters[:-1], by_core, 0.0), (0, 1))
        result[-1, -1] = 2 * by_residual
        return result

    def report(self, parameters: Array, scale: float) -> Reported:
        units = np.where([name.startswith("sigma") for name in self.names], scale, 1.0)
        return Reported(parameters * units, np.diag(units))


def mixed_as_in_r(source: Source, panel: Panel, release: str, A: Array) -> Fitted:
    """A linear mixed model as R's isni reports it."""
    assert panel.Z is not None
    _refuse_weights(panel, release)
    if len(panel.Z.names) > 2:
        _refuse(release, "with three or more random effects", "R's formulas do not hold for them")
    exact = pipeline.fit_linear_mixed(panel, pipeline.PLAIN, A)
    if len(panel.Z.names) == 1:
        return replace(exact, given=exact.slopes(A)[:, 0])
    assert isinstance(exact.model, NormalModel)
    p, estimates = len(panel.X.names), exact.fit.reported.estimates.copy()
    estimates[-2] = np.round(estimates[-2], 3)
    if np.isnan(exact.fit.covariance).any() or abs(estimates[-2]) == 1:
        _refuse(release, "for a fit on a boundary", "R's Hessian does not exist there")
    structure = _NaturalEffects(panel.Z.values, exact.model.structure.code, exact.fit.names[p:])
    model = pipeline.normal_model(panel, structure)
    x = np.append(
        exact.fit.x[:p], estimates[p:] / structure.report(np.ones(4), model.scale).estimates
    )
    rounded = replace(
        exact.fit,
        x=x,
        inverse_information=np.linalg.inv(-model.derivatives(x)[2]),
        reported=model.report(x),
    )
    slopes = rounded.slopes(mean_gradient(model, x, A)[:, 0])
    _warn_of_differences(source, release, rounded.names, slopes, exact.slopes(A)[:, 0])
    fit = replace(exact.fit, reported=replace(exact.fit.reported, estimates=estimates))
    return replace(exact, fit=fit, errors=Errors(rounded.covariance), given=slopes)
