"""Correlation that decays exponentially in time: SAS's SP(POW) and SP(EXP)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.models.covariance import Covariance, Residuals, Structure, sigma_names
from isnipy.models.estimates import Reported
from isnipy.models.stacked import Listed

_UNCORRELATED = 1e-5  # with a lower correlation at the shortest gap, the range is reported as zero


class SerialCovariance(Structure):
    """The structure ``cor(s, t) = exp(-|s - t| / range)``, with one SD or one for each visit.

    The last parameter is the log of the range, measured in median gaps between visits so that the
    unit of time does not matter. With `power` it is reported as rho, the correlation of two
    outcomes one unit of time apart.
    """

    def __init__(self, times: Array, subject: Indices, visit: Indices | None, power: bool) -> None:
        self.times, self.code = np.unique(times, return_inverse=True)
        gaps = np.diff(times)[np.diff(subject) == 0]
        self.gap, self.shortest, self.power = float(np.median(gaps)), float(gaps.min()), power
        self.sd_of = np.zeros(len(self.times), dtype=np.intp)
        if visit is not None:
            self.sd_of[self.code] = visit
        self.width = self.sd_of.max() + 2
        self.names = (*sigma_names(self.width - 1, visit is not None), "rho" if power else "range")

    def at(self, parameters: Array) -> Covariance:
        if parameters[:-1].min() <= 0:
            raise np.linalg.LinAlgError
        return partial(self._stacked, parameters[:-1], self.gap * np.exp(parameters[-1]))

    def _stacked(self, sds: Array, decay_range: float, codes: Indices) -> Listed:
        times, own = self.times[codes], np.where(codes < 0, -1, self.sd_of[codes])
        decay = np.abs(times[:, :, None] - times[:, None]) / decay_range
        sd = np.append(sds, 0.0)[own]
        V = sd[:, :, None] * sd[:, None] * np.exp(-decay)
        by_log = (own[:, None] == np.arange(len(sds))[:, None]) / sds[:, None]  # (P, SDs, k)
        by_sd = V[:, None] * (by_log[..., None] + by_log[:, :, None])

        def second_derivatives(S: Array) -> Array:
            both = 2 * (by_log @ (S * V) @ by_log.mT).sum(axis=0)
            mixed = np.einsum("paij,pij->a", by_sd, S * decay)
            return np.block([[both, mixed[:, None]], [mixed, np.vdot(S * V, decay**2 - decay)]])

        return Listed(V, np.concatenate([by_sd, (V * decay)[:, None]], axis=1), second_derivatives)

    def starts(self, residuals: Sequence[Residuals]) -> Iterator[Array]:
        squares, sizes = np.zeros((2, self.width - 1))
        for codes, values, weights in residuals:
            own, seen = self.sd_of[codes].ravel(), (codes >= 0) * weights[:, None]
            squares += np.bincount(own, (seen * values**2).ravel(), len(squares))
            sizes += np.bincount(own, seen.ravel(), len(squares))
        sds = np.sqrt(np.maximum(squares / np.maximum(sizes, 1e-9), 1e-12))
        for correlation in (0.5, 0.9, 0.1):
            yield np.append(sds, -np.log(-np.log(correlation)))

    def report(self, parameters: Array, scale: float) -> Reported:
        decay_range = self.gap * np.exp(parameters[-1])
        value = np.exp(-1 / decay_range) if self.power else decay_range
        slope = value / decay_range if self.power else decay_range
        if np.exp(-self.shortest / decay_range) < _UNCORRELATED:
            value, slope = 0.0, np.nan
        jacobian = np.diag(np.append(np.full(len(parameters) - 1, scale), 1.0))
        jacobian[-1] *= slope
        return Reported(np.append(scale * parameters[:-1], value), jacobian)

    def sas_curvature(self, parameters: Array) -> Array | None:
        last = np.exp(-parameters[-1]) / self.gap - 1 if self.power else 1.0
        return np.append(1 / parameters[:-1], last)
