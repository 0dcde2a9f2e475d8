"""Fit the imputation model, or say why the fitted rows cannot support it."""

from dataclasses import replace

import numpy as np

from isnipy.arrays import Array, Indices, Mask, independent_columns
from isnipy.caller import Option, advice
from isnipy.errors import InputError, listing
from isnipy.methods.refmi.reml import Reml, RestrictedLikelihood
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.least_squares import least_squares
from isnipy.notes import Warn

ALONE = 1 - 1e-8  # the leverage of a subject who alone determines a coefficient
_ROUNDING = 1e-6


def estimable(layout: Layout, fitted: Mask, warn: Warn | None = None) -> Layout:
    """The layout without the coefficients that the `fitted` outcomes cannot estimate.

    Only a covariate's level whose subjects have no fitted outcome, such as a small site, may be
    lost in this way.
    """
    X = layout.own(layout.X)
    known = independent_columns(X[fitted]) if fitted.any() else np.zeros(X.shape[2], dtype=bool)
    if known.all():
        return layout
    if known.any():
        # Each direction changes one lost coefficient, and no fitted mean.
        directions = -np.eye(len(known))[:, ~known]
        directions[known] = np.linalg.lstsq(X[fitted][:, known], X[fitted][:, ~known])[0]
        if all(_is_harmless(layout, X, v, fitted.sum(axis=1) == 0) for v in directions.T):
            names = np.array(layout.names)
            if warn is not None:
                warn(
                    "level-unobserved",
                    f"The imputation model cannot estimate {listing(names[~known])}, because some "
                    "level has no fitted outcome. Its subjects are imputed as those of another "
                    "level.",
                )
            return replace(layout, X=layout.X[..., known], names=tuple(names[known].tolist()))
    raise _not_estimable(layout, fitted, known)


def _is_harmless(layout: Layout, X: Array, direction: Array, subjects: Mask) -> bool:
    """Whether moving the coefficients in a `direction` shifts the means of these `subjects` alone.

    The shift must be the same in every arm, so that it cancels from the comparisons.
    """
    shift = X @ direction
    rounding = _ROUNDING * np.abs(X * direction).max()
    moved = (np.abs(shift) > rounding).any(axis=1)
    by_arm = np.abs((layout.X - layout.X[:1]) @ direction).max() > rounding
    first_retrieved = len(direction) - layout.retrieved
    after_events = np.abs(X[..., first_retrieved:] @ direction[first_retrieved:]).max() > rounding
    if after_events and moved.sum() > 1:
        return False
    return bool(moved.any() and not by_arm and not (moved & ~subjects).any())


def fit_model(layout: Layout, fitted: Mask, matrix: Indices, jackknife: bool) -> Reml:
    """REML on the `fitted` outcomes, where `matrix` numbers each subject's covariance."""
    X = layout.own(layout.X)
    ols = least_squares(X[fitted], layout.y[fitted])
    own_coefficients = _own_coefficients(layout, X, fitted, ols.root) if jackknife else {}
    residuals = np.where(fitted, layout.y - X @ ols.coef, 0.0)
    for group in np.unique(matrix):
        where = f" in {layout.arms[group]}" if matrix.any() else ""
        own = fitted & (matrix == group)[:, None]
        _check_pairs(layout, own, where, jackknife)
        _check_variation(layout, residuals, own, where)
    return Reml.fit(RestrictedLikelihood(X, layout.y, fitted, matrix, ols, own_coefficients))


def without_one(layout: Layout, subjects: Indices) -> str:
    """The start of a sentence on the jackknife's replicates that fail."""
    which = layout.trial.name_subjects(subjects)
    if len(subjects) > 1:
        which = f"any one of {which}"
    return f"The jackknife leaves out each subject in turn, but without {which}"


def instead_of_jackknife() -> str:
    return advice("Multiple imputation, by {}, needs no jackknife.", Option("method", "bayes"))


def _not_estimable(layout: Layout, fitted: Mask, known: Mask) -> InputError:
    empty = [
        f"{arm} at {layout.trial.name_visit(visit)}"
        for code, arm in enumerate(layout.arms)
        for visit in np.flatnonzero(~fitted[layout.arm == code].any(axis=0)).tolist()
    ]
    lost = f"{listing(np.array(layout.names)[~known])} cannot be estimated from the fitted outcomes"
    said = [f"{lost}: in those rows it is zero, or a combination of the terms before it."]
    if empty:
        said = [f"{lost}: there are none for {listing(empty)}."]
    if (layout.observed & ~fitted).any():
        said.append("Outcomes from an event onwards are fitted only under MAR and RD.")
    return InputError(*said, _leave_visit_out() if empty else "Leave it out.")


def _leave_visit_out() -> str:
    return advice("Leave that visit out with {}.", Option("subset"))


def _own_coefficients(layout: Layout, X: Array, fitted: Mask, root: Array) -> dict[int, Array]:
    """For each subject who alone determines some coefficients, the projection on to those.

    The jackknife drops such a coefficient with its subject, as for a site with one subject.
    `root` makes the fitted rows of X orthonormal.
    """
    rows = X @ root * fitted[..., None]
    leverage = np.linalg.eigvalsh(rows @ rows.mT)[:, -1]
    projections, essential = {}, []
    for subject in np.flatnonzero(leverage > ALONE).tolist():
        _, lengths, directions = np.linalg.svd(rows[subject], full_matrices=False)
        directions = directions[lengths**2 > ALONE]
        unaffected = ~fitted.any(axis=1) | (np.arange(len(X)) == subject)
        if not all(_is_harmless(layout, X, root @ v, unaffected) for v in directions):
            essential.append(subject)
        projections[subject] = directions.T @ directions
    if essential:
        cause = "They may be the only one observed in their arm at some visit"
        if layout.retrieved:
            cause += ", or the only retrieved dropout"
        raise InputError(
            f"{without_one(layout, np.array(essential))} a coefficient that the imputations need "
            f"cannot be estimated. {cause}.",
            instead_of_jackknife(),
        )
    return projections


def _check_pairs(layout: Layout, fitted: Mask, where: str, jackknife: bool) -> None:
    together = fitted.T @ fitted.astype(int)
    a, b = np.unravel_index(together.argmin(), together.shape)
    if together[a, b] > jackknife:
        return
    a, b = np.repeat(np.diag(together).argmin(), 2) if not together.diagonal().all() else (a, b)
    visits = " and ".join(dict.fromkeys(layout.trial.name_visit(int(visit)) for visit in (a, b)))
    problem = f"No subject{where} is fitted at {visits}"
    if together[a, b]:
        only = without_one(layout, np.flatnonzero(fitted[:, a] & fitted[:, b]))
        problem = f"{only} no subject{where} is fitted at {visits}"
    raise InputError(
        f"{problem}, so the covariance cannot be estimated.",
        advice("Leave a visit out with {}.", Option("subset")),
        advice("Or use {}.", Option("covariance", "common")) if where else "",
    )


def _check_variation(layout: Layout, residuals: Array, fitted: Mask, where: str) -> None:
    """Refuse a visit at which the outcome is constant, is fitted exactly or copies a predictor."""
    seen = np.ma.masked_array(layout.y, ~fitted)
    exact = np.abs(residuals * fitted).max(axis=0) <= 1e-11 * np.nanmax(np.abs(layout.y))
    if (flat := exact | np.asarray(seen.ptp(axis=0) == 0) | _equals_a_predictor(layout)).any():
        visit = layout.trial.name_visit(int(flat.argmax()))
        raise InputError(
            f"{layout.outcome} has no variation of its own at {visit}{where}, as at a baseline "
            "that is also a predictor or is subtracted.",
            _leave_visit_out(),
        )


def _equals_a_predictor(layout: Layout) -> Mask:
    """The visits at which every observed outcome equals one column of X."""
    alike = (layout.own(layout.X) == layout.y[..., None]) | ~layout.observed[..., None]
    return np.asarray(alike.all(axis=0).any(axis=1) & (layout.observed.sum(axis=0) > 2))
