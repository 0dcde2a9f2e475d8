"""Conditional-mean imputation, with each subject left out in turn (Wolbers et al. 2022)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.errors import ConvergenceError, InputError
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.cross_products import CrossProducts
from isnipy.methods.refmi.delta_adjustment import ClosedForm, Shifts
from isnipy.methods.refmi.model import instead_of_jackknife, without_one
from isnipy.methods.refmi.reml import REMEDY, Reml, runs
from isnipy.methods.refmi.strategies import Imputer
from isnipy.methods.refmi.trial_arrays import Layout


@dataclass(frozen=True, eq=False)
class _Replicates:
    """The jackknife's task, giving estimates as (imputers, subjects left out, visits, terms)."""

    fit: Reml
    imputers: Sequence[Imputer]
    ancova: Ancova
    sums: Sequence[CrossProducts]

    def __call__(self, run: slice) -> Array:
        subjects = np.arange(run.start, run.stop)
        refits, failed = self.fit.without(subjects)
        shape = (len(self.imputers), len(subjects), len(self.ancova.basis), len(self.ancova.terms))
        if failed.any():
            return np.broadcast_to(np.where(failed, np.nan, 0)[:, None, None], shape)
        if self.sums:
            return np.array([sums.without(subjects, refits) for sums in self.sums])
        estimates = np.empty(shape)
        for part in runs(len(subjects), self.fit.likelihood.batch):  # completed data are large
            for own, imputer in zip(estimates, self.imputers, strict=True):
                own[part] = self.ancova.without(subjects[part], imputer.complete(refits.take(part)))
        return estimates


def jackknife(
    layout: Layout,
    fit: Reml,
    imputers: Sequence[Imputer],
    anchor: Imputer | None,
    ancova: Ancova,
    shifts: Shifts,
    workers: Mapping[str, Any],
) -> list[ClosedForm]:
    """Each imputer's estimates and their jackknife variances.

    For information-anchored variances, the `anchor` imputes in every replicate, and what a strategy
    adds to the anchor's values in the full data is a fixed shift (Lu 2021).
    """
    size = len(layout.y)
    if len(alone := ancova.indispensable()):
        raise InputError(
            f"{without_one(layout, alone)} the ANCOVA cannot compare the arms.",
            instead_of_jackknife(),
        )
    repeated, sums = [anchor] if anchor else imputers, []
    if all(CrossProducts.are_cheaper(imputer, ancova) for imputer in repeated):
        sums = [CrossProducts.of(imputer, ancova) for imputer in repeated]
    task = _Replicates(fit, repeated, ancova, sums)
    parts = parallel.run(task, runs(size, fit.likelihood.batch_of_fits), label="refmi", **workers)
    varying = np.concatenate(list(parts), axis=1)
    if len(failed := np.flatnonzero(np.isnan(varying).any(axis=(0, 2, 3)))):
        raise ConvergenceError(
            f"{without_one(layout, failed)} the imputation model did not converge.",
            REMEDY,
            instead_of_jackknife(),
        )
    everyone, forms = np.arange(size), []
    units = [ancova.without(everyone, unit[None]) for unit in shifts.units]
    for index, imputer in enumerate(imputers):
        completed = imputer.complete(fit.parameters)
        fixed = shifts.given[None] + (completed - anchor.complete(fit.parameters) if anchor else 0)
        own = varying[0 if anchor else index] + ancova.without(everyone, fixed)
        deviations = np.stack([own, *units], axis=-1)
        deviations -= deviations.mean(axis=0)
        quadratic = np.einsum("nvta,nvtb->vtab", deviations, deviations) * (size - 1) / size
        linear = ancova.estimates(np.concatenate([completed + shifts.given, shifts.units]))
        forms.append(ClosedForm(linear.transpose(1, 2, 0), quadratic))
    return forms
