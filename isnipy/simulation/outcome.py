"""A mean or a regression whose outcome is missing in some rows.

The log-odds of being observed are ``h(x) + eta y``. The nonrespondents' residuals then have
the respondents' density times ``exp(-eta e)``, rescaled (Yin & Shi, Lemma 1).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.design.covariate import check_continuous
from isnipy.design.regression import Regression
from isnipy.design.roles import Roles
from isnipy.errors import InputError
from isnipy.formula.matrix import INTERCEPT
from isnipy.models.basis import whitening
from isnipy.models.least_squares import least_squares, with_constant
from isnipy.models.multinomial import fit_multinomial
from isnipy.simulation.protocol import Description, Fit
from isnipy.simulation.rounding import Rounding

ONE_LAW = "Every eta implies the same distribution for the observed data"
REUSED_ROWS = "The distances reflect how many real rows each simulated set reuses, and nothing else"
SAME_IN_ALL_GROUPS = (
    "eta is the same in all groups, so a contrast moves only as far as their missingness differs."
)

_FEWEST_DONORS = 5


def _imputation_predictors(design: Regression) -> Array:
    """X and S together: MAR holds given both, so both must predict the missing values."""
    if design.S is design.X:
        return design.X.values
    both = np.column_stack([design.X.values, design.S.values])
    if whitening(both[design.outcome.observed]).shape < whitening(both).shape:
        raise InputError(
            f"A level or term after the '|' occurs only where {design.outcome.label} is missing, "
            "so no respondent can stand for those rows. Merge levels, or leave it out."
        )
    return both


class MissingOutcome:
    """`lam` fixes h at ``eta * lam``; without it, h reproduces the fitted response rates.

    With `reuse`, simulated data start from the real respondents, as in the paper.
    """

    def __init__(self, design: Regression, lam: float | None, density: str, reuse: bool) -> None:
        self.label, self.lam, self.reuse = design.outcome.label, lam, reuse
        check_continuous(self.label, design.outcome.values)
        self.normal = density == "normal"
        self.seen, self.X, self.terms = design.outcome.observed, design.X.values, design.X.names
        self.sd = design.outcome.sd()
        self.roles, self.provenance = Roles.of(self.terms, design.arms.lead), design.provenance
        self.y = design.outcome.values[self.seen]
        self.W = _imputation_predictors(design)
        self.respondents = least_squares(self.W[self.seen], self.y - design.offset[self.seen])
        self.predicted = self.W @ self.respondents.coef
        self.mean = self.predicted + design.offset
        self.residuals = self.y - self.mean[self.seen]
        if self.respondents.df < 2 or self.residuals.std() < 1e-9 * self.sd:
            raise InputError(
                f"The model fits the {len(self.y)} observed values of {self.label} exactly or "
                "nearly so, and leaves no variation to simulate. Use fewer terms."
            )
        self.observed = self.residuals[:, None]
        self.rounding = Rounding.of(self.y)
        self.response = np.ones(len(self.seen))
        if not self.seen.all():
            logistic = fit_multinomial(with_constant(design.S.values), self.seen.astype(np.intp))
            self.response = logistic.probabilities[:, 1]

        root = whitening(self.X) / np.sqrt(len(self.X))
        self.projection = self.X @ root @ root.T
        self.exposure = self.projection.T @ ~self.seen  # of each coefficient to a shift

        # Fresh residuals are a centre plus normal noise: one centre, or a kernel estimate.
        variance, self.centre = self.respondents.variance, float(self.residuals.mean())
        smooth = 1.0 if self.normal else 0.0 if reuse else min(1.0, 0.9 * len(self.y) ** -0.2)
        self.bandwidth = smooth * np.sqrt(variance)
        inflation = 1.0 if reuse else np.sqrt((1 - smooth**2) * len(self.y) / self.respondents.df)
        spread = 0.0 if self.normal else inflation
        self.centres = np.sort(self.centre + spread * (self.residuals - self.centre))

    @property
    def one_law(self) -> bool:
        return self.lam is None and not self.reuse

    def fit(self, eta: float, rng: np.random.Generator) -> Fit:
        weights = special.softmax(-eta * self.residuals)
        shift, influence = self._shift(eta, weights)
        # The estimate projects the predictions and shifts on X. Each row moves all three.
        expected = self.predicted + shift * ~self.seen
        estimate = expected @ self.projection
        rows = self.projection * (expected - self.X @ estimate)[:, None]
        rows[self.seen] += influence
        df = self.respondents.df
        variance = np.sum(rows**2, axis=0) * len(self.y) / df

        tilt = -eta * self.centres
        log_mean = special.logsumexp(tilt) - np.log(len(tilt)) + (eta * self.bandwidth) ** 2 / 2
        h = special.logit(self.response) - eta * self.mean + log_mean
        details = {"shift": shift}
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
        state = (eta, h, np.cumsum(special.softmax(tilt)))
        fit = Fit(estimate, np.sqrt(variance), df, state, details, cautions)
        if self.lam is None or not self._too_few_respond(fit, rng):
            return fit
        refuted = (
            "At {where}, lam= implies under half as many respondents as there are, too few for a "
            "distance to be tested. They count as rejected."
        )
        return replace(fit, cautions=(*cautions, refuted), refuted=True)

    def _too_few_respond(self, fit: Fit, rng: np.random.Generator) -> bool:
        """Small simulated sets are far from each other too, so the test would reject nothing."""
        expected = np.mean([len(self.simulate(fit, rng)) for _ in range(1 + 500 // len(self.seen))])
        return bool(len(self.y) > max(2 * expected, expected + 3 * np.sqrt(expected)))

    def _shift(self, eta: float, weights: Array) -> tuple[float, Array]:
        """The nonrespondents' mean residual, and each respondent's influence on the estimate."""
        X, e, fit = self.W[self.seen], self.residuals, self.respondents
        on_coef = X @ fit.root @ fit.root.T * e[:, None]
        if self.normal:
            shift = self.centre - eta * fit.variance
            on_shift = (e - self.centre) / len(e) - eta * (e**2 - np.mean(e**2)) / fit.df
            on_shift -= on_coef @ X.mean(axis=0)
        else:
            shift = float(weights @ e)
            on_shift = weights * (e - shift) - on_coef @ (weights * (1 - eta * (e - shift)) @ X)
        return shift, on_coef @ (self.W.T @ self.projection) + np.outer(on_shift, self.exposure)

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

    def describe(self) -> Description:
        kind = "Mean" if self.terms == (INTERCEPT,) else "Regression"
        rule = "calibrated to the response rate" if self.lam is None else f"given as {self.lam:g}"
        law = "normal" if self.normal else "distributed as observed"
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
            compared=f"the respondents' {'residuals' if np.ptp(self.mean) else 'values'}"
            + self.rounding.remark,
            assumptions=tuple(assumptions),
            std_errors="Standard errors are sandwich estimates.",
            roles=self.roles,
            provenance=self.provenance,
            variable=self.label,
            sd=self.sd,
            blind="" if self.lam is not None else REUSED_ROWS if self.reuse else ONE_LAW,
        )
