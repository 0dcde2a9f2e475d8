"""A mean or a regression whose outcome is missing in some rows.

The log-odds of being observed are ``h(x) + eta y``. The nonrespondents' residuals then have
the respondents' density times ``exp(-eta e)``, rescaled (Yin & Shi, Lemma 1).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.design.covariate import check_continuous
from isnipy.design.regression import Regression
from isnipy.design.roles import Roles
from isnipy.errors import InputError, counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.models.basis import whitening
from isnipy.models.least_squares import least_squares, with_constant
from isnipy.models.multinomial import fit_multinomial
from isnipy.simulation.protocol import Completion, Description, Fit
from isnipy.simulation.rounding import Rounding

ONE_LAW = "Every eta implies the same distribution for the observed data"
REUSED_ROWS = "The distances reflect how many real rows each simulated set reuses, and nothing else"
SAME_IN_ALL_GROUPS = (
    "eta is the same in all groups, so a contrast moves only as far as their missingness differs."
)

_FEWEST_DONORS = 5


def _imputation_predictors(design: Regression, rows: Mask | slice) -> Array:
    """X and S together: MAR holds given both, so both must predict the missing values."""
    both, seen = design.X.values[rows], design.outcome.observed[rows]
    if design.S is not design.X:
        both = np.column_stack([both, design.S.values[rows]])
    elif isinstance(rows, slice):  # the design has checked X over all rows
        return both
    width = whitening(both).shape[1]
    if not isinstance(rows, slice) and seen.sum() < width + 2:
        raise InputError(
            f"It has {counted(seen.sum(), 'observed value')} of {design.outcome.label}, too few "
            f"for {counted(width, 'coefficient')} and a spread. Merge levels, or use fewer terms."
        )
    if whitening(both[seen]).shape[1] < width:
        part = "after the '|'" if isinstance(rows, slice) else "of the formula"
        raise InputError(
            f"A level or term {part} occurs only where {design.outcome.label} is missing, "
            "so no respondent can stand for those rows. Merge levels, or leave it out."
        )
    return both


class MissingOutcome:
    """`lam` fixes h at ``eta * lam``; without it, h reproduces the fitted response rates.

    With `reuse`, simulated data start from the real respondents, as in the paper. With `rows`,
    it models one level of `by`, which `ByLevel` fits together with the others.
    """

    def __init__(
        self,
        design: Regression,
        lam: float | None,
        density: str,
        reuse: bool,
        rows: Mask | slice = slice(None),
    ) -> None:
        self.label, self.lam, self.reuse = design.outcome.label, lam, reuse
        check_continuous(self.label, design.outcome.values)
        self.normal = density == "normal"
        self.seen, self.X = design.outcome.observed[rows], design.X.values[rows]
        self.terms, self.sd = design.X.names, design.outcome.sd()
        self.whole = isinstance(rows, slice)
        self.roles, self.provenance = Roles.of(self.terms, design.arms.lead), design.provenance
        self.y = design.outcome.values[rows][self.seen]
        self.W, offset = _imputation_predictors(design, rows), design.offset[rows]
        self.respondents = least_squares(self.W[self.seen], self.y - offset[self.seen])
        self.predicted = self.W @ self.respondents.coef
        self.mean = self.predicted + offset
        self.residuals = self.y - self.mean[self.seen]
        if self.respondents.df < 2 or self.residuals.std() < 1e-9 * self.sd:
            raise InputError(
                f"The model fits the {len(self.y)} observed values of {self.label} exactly or "
                "nearly so, and leaves no variation to simulate. Use fewer terms."
            )
        self.observed, self.df = self.residuals[:, None], self.respondents.df
        self.inflation = len(self.y) / self.df
        self.rounding = Rounding.of(design.outcome.values[design.outcome.observed])
        self.response = np.ones(len(self.seen))
        if not self.seen.all():
            logistic = fit_multinomial(
                with_constant(design.S.values[rows]), self.seen.astype(np.intp)
            )
            self.response = logistic.probabilities[:, 1]

        root = whitening(design.X.values) / np.sqrt(len(design.X.values))
        self.projection = self.X @ root @ root.T
        self.exposure = self.projection.T @ ~self.seen  # of each coefficient to a shift

        # Fresh residuals are a centre plus normal noise: one centre, or a kernel estimate.
        variance, self.centre = self.respondents.variance, float(self.residuals.mean())
        smooth = 1.0 if self.normal else 0.0 if reuse else min(1.0, 0.9 * len(self.y) ** -0.2)
        self.bandwidth = smooth * np.sqrt(variance)
        widening = 1.0 if reuse else np.sqrt((1 - smooth**2) * len(self.y) / self.respondents.df)
        spread = 0.0 if self.normal else widening
        self.centres = np.sort(self.centre + spread * (self.residuals - self.centre))

    @property
    def one_law(self) -> bool:
        return self.lam is None and not self.reuse

    def complete(self, eta: float, rng: np.random.Generator) -> list[Completion]:
        """The one completion, by predictions and shifts."""
        weights = special.softmax(-eta * self.residuals)
        shift, influence = self._shift(eta, weights), np.zeros(self.X.shape)
        influence[self.seen] = self._influence(eta, weights, shift)
        expected = (self.predicted + shift * ~self.seen)[:, None]
        return [Completion(expected, expected, influence)]

    def fit(self, eta: float, rng: np.random.Generator) -> Fit:
        # The estimate projects the predictions and shifts on X. Each row moves all three.
        (completion,) = self.complete(eta, rng)
        expected = completion.expected[:, 0]
        estimate = expected @ self.projection
        rows = self.projection * (expected - self.X @ estimate)[:, None] + completion.influence
        variance = np.sum(rows**2, axis=0) * len(self.y) / self.df
        fit = Fit(estimate, np.sqrt(variance), self.df, *self.selection(eta))
        if self.lam is None or not self._too_few_respond(fit, rng):
            return fit
        refuted = (
            "At {where}, lam= implies under half as many respondents as there are, too few for a "
            "distance to be tested. They count as rejected."
        )
        return replace(fit, cautions=(*fit.cautions, refuted), refuted=True)

    def selection(self, eta: float) -> tuple[Any, dict[str, float], tuple[str, ...]]:
        """The `state`, `details` and `cautions` of a fit."""
        weights = special.softmax(-eta * self.residuals)
        tilt = -eta * self.centres
        log_mean = special.logsumexp(tilt) - np.log(len(tilt)) + (eta * self.bandwidth) ** 2 / 2
        h = special.logit(self.response) - eta * self.mean + log_mean
        details = {"shift": self._shift(eta, weights)}
        if self.lam is not None:
            h = np.full(len(h), eta * self.lam)
        elif self.terms == (INTERCEPT,) and np.ptp(self.response) + np.ptp(self.mean) == 0:
            details["lam"] = h[0] / eta if eta else np.nan
        cautions: tuple[str, ...] = ()
        few = 1 / (weights @ weights) < min(_FEWEST_DONORS, len(weights) / 2)
        if few and not self.normal and not self.seen.all():
            cautions = (
                f"At {{where}}, fewer than {_FEWEST_DONORS} observed values in effect stand for "
                "all the missing ones, so the estimate levels off and its standard error is too "
                "small. Narrow eta=, or extrapolate with density='normal'.",
            )
        return (eta, h, np.cumsum(special.softmax(tilt))), details, cautions

    def _too_few_respond(self, fit: Fit, rng: np.random.Generator) -> bool:
        """Small simulated sets are far from each other too, so the test would reject nothing."""
        expected = np.mean([len(self.simulate(fit, rng)) for _ in range(1 + 500 // len(self.seen))])
        return bool(len(self.y) > max(2 * expected, expected + 3 * np.sqrt(expected)))

    def _shift(self, eta: float, weights: Array) -> float:
        """The nonrespondents' mean residual."""
        if self.normal:
            return self.centre - eta * self.respondents.variance
        return float(weights @ self.residuals)

    def _influence(self, eta: float, weights: Array, shift: float) -> Array:
        """Each respondent's influence on the estimate."""
        X, e, fit = self.W[self.seen], self.residuals, self.respondents
        on_coef = X @ fit.root @ fit.root.T * e[:, None]
        if self.normal:
            on_shift = (e - self.centre) / len(e) - eta * (e**2 - np.mean(e**2)) / fit.df
            on_shift -= on_coef @ X.mean(axis=0)
        else:
            on_shift = weights * (e - shift) - on_coef @ (weights * (1 - eta * (e - shift)) @ X)
        return on_coef @ (self.W.T @ self.projection) + np.outer(on_shift, self.exposure)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Array:
        eta, h, tilted = fit.state
        count = len(self.seen)
        group, pick, keep = rng.random((3, count))
        noise = self.bandwidth * rng.standard_normal(count)
        responds = self.seen if self.reuse else group < self.response
        y = self.mean + self.centres[(pick * len(self.centres)).astype(np.intp)] + noise
        if not self.one_law:
            # Complete the data and select from them. With h calibrated and fresh rows, that
            # gives back the respondents' distribution, which is therefore drawn directly.
            if self.reuse:
                y[responds] = self.y
            donors = np.searchsorted(tilted[:-1], pick[~responds])
            shifted = self.mean + noise - eta * self.bandwidth**2
            y[~responds] = shifted[~responds] + self.centres[donors]
            responds = keep < special.expit(h + eta * y)
        return (self.rounding(y) - self.mean)[responds, None]

    def counts(self) -> tuple[str, ...]:
        rows, missing = len(self.seen), int((~self.seen).sum())
        return (f"{counted(rows, 'row')}; {missing:,} ({missing / rows:.1%}) missing.",)

    def describe(self) -> Description:
        kind = "Mean" if self.terms == (INTERCEPT,) else "Regression"
        rule = "calibrated to the response rate" if self.lam is None else f"given as {self.lam:g}"
        law = "normal" if self.normal else "distributed as observed"
        compared = "values" if self.whole and not np.ptp(self.mean) else "residuals"
        assumptions = [
            f"The log-odds that {self.label} is observed are linear in {self.label}, slope eta.",
            f"Respondents follow the linear model, with residuals {law} whatever the predictors.",
        ]
        if self.lam is not None:
            assumptions.append(
                f"Those log-odds are exactly eta * ({self.label} + {self.lam:g}). Whatever the "
                "data say about eta rests on this."
            )
        return Description(
            model=f"{kind} with a missing outcome; lambda {rule}",
            facts=(self.provenance.counts, SAME_IN_ALL_GROUPS * (len(self.terms) > 1)),
            compared=f"the respondents' {compared}{self.rounding.remark}",
            assumptions=tuple(assumptions),
            std_errors="Standard errors are sandwich estimates.",
            roles=self.roles,
            provenance=self.provenance,
            variable=self.label,
            sd=self.sd,
            blind="" if self.lam is not None else REUSED_ROWS if self.reuse else ONE_LAW,
        )
