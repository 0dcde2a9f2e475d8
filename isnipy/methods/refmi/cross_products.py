"""The jackknife's ANCOVA from sums over subjects, so that a replicate's cost does not grow with n.

A completed outcome is linear in the subject's predictors and observed outcomes, with weights that
depend only on the pattern of missing visits. So are the ANCOVA's coefficients, and the sums that
those weights multiply are the same in every replicate.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.reml import Parameters
from isnipy.methods.refmi.strategies import Imputer

_WORTHWHILE = 5  # how many times less work the sums must be than completing every subject


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """Sums of the ANCOVA's basis times the imputation model's data.

    An *analysis* is that of a visit, or of the mean of some. `of_means` is (analyses, columns,
    predictors). `of_residuals` is (patterns, visits, analyses, columns, predictors and outcome).
    """

    imputer: Imputer
    ancova: Ancova
    of_means: Array
    of_residuals: Array

    @staticmethod
    def are_cheaper(imputer: Imputer, ancova: Ancova) -> bool:
        patterns, (analyses, subjects, columns) = len(imputer.patterns.known), ancova.basis.shape
        width = imputer.X.shape[2] + 1
        return bool(
            _WORTHWHILE * patterns * analyses * columns * width < subjects * (width + columns)
        )

    @classmethod
    def of(cls, imputer: Imputer, ancova: Ancova) -> "CrossProducts":
        data = np.concatenate([imputer.X, np.nan_to_num(imputer.y)[..., None]], axis=2)
        by_pattern = [
            np.tensordot(ancova.basis[:, own], data[own], (1, 0)).transpose(2, 0, 1, 3)
            for own in imputer.patterns.members
        ]
        of_means = ancova.basis.mT @ ancova.with_mean(imputer.X.mT).transpose(2, 0, 1)
        return cls(imputer, ancova, of_means, np.array(by_pattern))

    def without(self, subjects: Indices, refits: Parameters) -> Array:
        """As `Ancova.without`, for the data that each of the `refits` completes."""
        imputer, ancova, coef = self.imputer, self.ancova, refits.coef
        slopes = ancova.with_mean(imputer.slopes(refits))
        residuals = self.of_residuals @ np.column_stack([-coef, np.ones(len(coef))]).T
        coefficients = np.einsum("kbav,kavcb->vbc", slopes, residuals) + (self.of_means @ coef.T).mT
        means = np.einsum("bap,bp->ba", imputer.X[subjects], coef)
        own_slopes = slopes[imputer.patterns.code[subjects], np.arange(len(subjects))]
        own = np.einsum("ba,bav->bv", np.nan_to_num(imputer.y[subjects]) - means, own_slopes)
        return ancova.leaving_out(subjects, coefficients, (ancova.with_mean(means) + own).T)
