"""A mean or a regression whose outcome is missing in some rows.

The log-odds of being observed are ``h(x) + eta y``. The nonrespondents' residuals then have
the respondents' density times ``exp(-eta e)``, rescaled (Yin & Shi, Lemma 1). That density is
each row's own SD times the standardised residuals of its stratum.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.design.covariate import check_continuous
from isnipy.design.regression import Regression
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arm
from isnipy.errors import InputError, counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.ssa.eta import Eta
from isnipy.methods.ssa.grouping import ResidualGroups, grouping_facts, overfitted_note
from isnipy.methods.ssa.protocol import Caution, Completion, Description, ModelFit
from isnipy.methods.ssa.rounding import Rounding
from isnipy.methods.ssa.tilting import Residuals, Tilt
from isnipy.methods.ssa.variance_model import Spread, spread_basis
from isnipy.models.basis import whitening
from isnipy.models.least_squares import least_squares, with_constant
from isnipy.models.multinomial import fit_multinomial
from isnipy.notes import Note

ONE_LAW = "Every eta implies the same distribution for the observed data"
REUSED_ROWS = "The distances only reflect how many real rows each simulated data set reuses"
PAPERS_RECIPE = (
    "As in the paper, each simulated data set reused the real rows, which lowers the distance as "
    "eta moves away from 0."
)

_FEWEST_DONORS = 5


def variance_words(follows_predictors: bool, all_rows: bool) -> str:
    """The assumption on the residual variance, of all rows or of each level of ``by=``."""
    if follows_predictors:
        return "a variance that may depend on the predictors"
    return "one variance for all" if all_rows else "one variance within each group"


def row_counts(seen: Mask) -> tuple[str, ...]:
    """A sentence on how many rows there are, and how many lack the outcome."""
    rows, missing = len(seen), int((~seen).sum())
    return (f"{counted(rows, 'row')}; {missing:,} ({missing / rows:.1%}) missing.",)


def imputation_predictors(design: Regression, rows: Mask | slice) -> Array:
    """The design that imputes: the predictors of the outcome and of missingness together.

    MAR holds given both, so both must predict the missing values.
    """
    both, seen = design.X.values[rows], design.outcome.observed[rows]
    if design.S is not design.X:
        both = np.column_stack([both, design.S.values[rows]])
    elif isinstance(rows, slice):  # the design has checked X over all rows
        return with_constant(both)
    both = with_constant(both)
    width = whitening(both).shape[1]
    if not isinstance(rows, slice) and seen.sum() < width + 2:
        raise InputError(
            f"It has {counted(seen.sum(), 'observed value')} of {design.outcome.label}, too few "
            f"for {counted(width, 'coefficient')} and a variance.",
            "Merge levels, or use fewer terms.",
        )
    if whitening(both[seen]).shape[1] < width:
        part = "after the '|'" if isinstance(rows, slice) else "of the formula"
        raise InputError(
            f"A level or term {part} occurs only where {design.outcome.label} is missing, "
            "so no respondent can stand for those rows.",
            "Merge levels, or leave it out.",
        )
    return both


def _too_few_respondents(where: str) -> Note:
    return Note(
        "distance-test",
        f"At {where}, the given {Option('lam')} implies fewer than half as many observed values "
        "as there are. Simulated data sets that small cannot be tested, so eta counts as "
        "rejected there.",
    )


def _too_few_donors(where: str) -> Note:
    return Note(
        "few-donors",
        f"At {where}, the missing values of a group are in effect imputed from fewer than "
        f"{_FEWEST_DONORS} of its most extreme observed values. The estimate levels off there, "
        "and its standard error is too small.",
        advice("Use a narrower range for {}.", Option("eta")),
        advice("To impute beyond the observed values, use {}.", Option("density", "normal")),
    )


class MissingOutcome:
    """The sensitivity model for a missing continuous outcome.

    `lam` fixes h at ``eta * lam``; without it, h reproduces the fitted response rates. `factors`
    may form strata; with None, all rows have one variance. With `reuse`, simulated data start from
    the real respondents, as in the paper. With `rows`, it models one level of ``by=``, which
    `ByLevel` fits together with the others.
    """

    def __init__(
        self,
        design: Regression,
        lam: float | None,
        density: str,
        reuse: bool,
        factors: Sequence[Arm] | None = (),
        rows: Mask | slice = slice(None),
    ) -> None:
        self.label, self.lam, self.reuse = design.outcome.label, lam, reuse
        check_continuous(self.label, design.outcome.values)
        self.normal, self.own_spread = density == "normal", factors is not None
        self.seen, self.X = design.outcome.observed[rows], design.X.values[rows]
        self.terms, self.sd = design.X.names, design.outcome.sd()
        self.whole = isinstance(rows, slice)
        self.roles, self.provenance = Roles.of(self.terms, design.arms), design.provenance
        self.y = design.outcome.values[rows][self.seen]
        W, offset = imputation_predictors(design, rows), design.offset[rows]
        self.W = spread_basis(W, self.seen)
        respondents = least_squares(self.W[self.seen], self.y - offset[self.seen])
        self.predicted = self.W @ respondents.coef
        self.mean = self.predicted + offset
        self.e = self.y - self.mean[self.seen]
        if respondents.df < 2 or self.e.std() < 1e-9 * self.sd:
            raise InputError(
                f"The model fits the {len(self.y)} observed values of {self.label} exactly or "
                "nearly so, and leaves no variation to simulate.",
                "Use fewer terms.",
            )
        residuals = design.outcome.values[rows] - self.mean
        places, width = np.arange(len(design.offset))[rows], self.W.shape[1]
        self.grouping = ResidualGroups.of(design, factors, places, W, residuals)
        self.spread = Spread.fit(self.grouping.basis, self.seen, self.e)
        self.restored = self.grouping.widening(len(self.y), width)
        self.residuals = Residuals(
            self.spread.sd, self.grouping.strata, self.seen, self.restored * self.e
        )
        overfitted = self.grouping.overfitted(len(self.y), width) and not self.seen.all()
        self.doubts: list[Note] = []
        if overfitted and not self.normal:
            comparison = advice("Compare the results with {}.", Option("density", "normal"))
            self.doubts.append(overfitted_note("", comparison))
        self.sigma = self.residuals.sd
        self.observed, self.df = (self.e / self.sigma[self.seen])[:, None], respondents.df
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
        # How far the estimates move for each unit of a nonrespondent's standardised residual z.
        self.exposure = (self.projection * self.sigma[:, None])[~self.seen]
        self.node_exposure = self.residuals.gather(self.exposure, ~self.seen)

        # A simulated z is a real z plus normal noise, which samples a kernel estimate of their
        # density. `smooth` is the noise's share of the SD.
        if self.normal:
            smooth = 1.0
        elif reuse:
            smooth = 0.0
        else:
            smooth = self.residuals.smoothing
        self.bandwidth = smooth * np.sqrt(self.inflation)
        inflation = 1.0 if reuse else self.inflation
        self.widening = np.sqrt((1 - smooth**2) * inflation) / self.restored

    @property
    def one_law(self) -> bool:
        """Whether the simulated data have the same distribution at every eta."""
        return self.lam is None and not self.reuse

    def complete(self, eta: float, rng: np.random.Generator) -> list[Completion]:
        """The completed outcomes: predictions, shifted where the outcome is missing."""
        tilt, influence = self.residuals.tilt(eta), np.zeros(self.X.shape)
        influence[self.seen] = self._influence(eta, tilt)
        expected = (self.predicted + np.where(self.seen, 0, self._shifts(eta, tilt)))[:, None]
        return [Completion(expected, expected, influence)]

    def fit(self, eta: float, rng: np.random.Generator) -> ModelFit:
        """The estimates at `eta`, with sandwich standard errors."""
        # The estimate regresses the shifted predictions on X. The sandwich allows for each row's
        # influence on the predictions, on the shifts and on that regression.
        (completion,) = self.complete(eta, rng)
        expected = completion.expected[:, 0]
        estimate = expected @ self.projection
        rows = self.projection * (expected - self.X @ estimate)[:, None] + completion.influence
        variance = np.sum(rows**2, axis=0) * len(self.y) / self.df
        fit = ModelFit(estimate, np.sqrt(variance), self.df, *self.selection(eta))
        if self.lam is None or not self._too_few_respond(fit, rng):
            return fit
        return replace(fit, cautions=(*fit.cautions, Caution(_too_few_respondents)), refuted=True)

    def selection(self, eta: float) -> tuple[Any, dict[str, float], tuple[Caution, ...]]:
        """The `state`, `details` and `cautions` of a fit."""
        own, tilt = self.residuals, self.residuals.tilt(eta)
        # With nothing missing, the shift is reported as it would be for any row.
        gone = self.seen if self.seen.all() else ~self.seen
        is_plain_mean = self.terms == (INTERCEPT,) and self.W.shape[1] == 1
        details, state = {"shift": float(self._shifts(eta, tilt)[gone].mean())}, None
        if is_plain_mean or not self.one_law:
            kernel = own.tilt(eta * self.widening)
            log_mean = own.at(kernel.log_mean) + (eta * self.sigma * self.bandwidth) ** 2 / 2
            h = special.logit(self.response) - eta * self.mean + log_mean
            state = (eta, h if self.lam is None else eta * self.lam, kernel)
            if self.lam is None and is_plain_mean and not np.ptp(self.mean):
                details["lam"] = h[0] / eta if eta else np.nan
        donors = own.at(1 / own.total(tilt.weights**2), gone)  # Kish's effective sample size
        few = donors < np.minimum(_FEWEST_DONORS, own.sizes / 2)[own.strata[gone]]
        cautions: tuple[Caution, ...] = ()
        if few.mean() > 0.25 and not self.normal and not self.seen.all():
            cautions = (Caution(_too_few_donors),)
        return state, details, cautions

    def _too_few_respond(self, fit: ModelFit, rng: np.random.Generator) -> bool:
        """Whether `lam` implies far fewer respondents than there are.

        Small simulated sets are far from each other too, so the test would reject nothing.
        """
        repeats = 1 + 500 // len(self.seen)
        expected = np.mean([len(self.simulate(fit, rng)) for _ in range(repeats)])
        return bool(len(self.y) > max(2 * expected, expected + 3 * np.sqrt(expected)))

    def _shifts(self, eta: float, tilt: Tilt) -> Array:
        """Each row's mean residual, were it a nonrespondent."""
        if self.normal:
            return -eta * self.inflation * self.sigma**2
        return self.sigma * self.residuals.at(tilt.mean)

    def _tilt_slopes(self, eta: float, tilt: Tilt) -> tuple[Array, Array, Array]:
        """Derivatives for the sandwich, through the reweighted residuals.

        They are those of the estimates by each respondent's weight, of the estimates by each
        respondent's z, and of each nonrespondent's standardised shift by its log SD.
        """
        own, gone, mean = self.residuals, ~self.seen, tilt.mean
        apart, even = own.z - own.each(mean), own.weights
        slope = 1 - own.each(eta * own.nodes) * apart
        tables = np.array([tilt.weights * apart - even * own.z, tilt.weights * slope - even])
        slopes = np.empty((2, len(own.z), len(self.terms)))
        for stratum, members in enumerate(np.split(np.arange(len(own.z)), own.starts[1:])):
            part = tables[..., members[0] : members[-1] + 1].transpose(0, 2, 1)
            slopes[:, own.order[members]] = part @ self.node_exposure[:, stratum]
        variance = own.total(tilt.weights * apart**2)
        return slopes[0], self.restored * slopes[1], own.at(mean - eta * own.nodes * variance, gone)

    def _influence(self, eta: float, tilt: Tilt) -> Array:
        """Each respondent's influence on the estimates, through the imputation model.

        It acts directly on the reweighted residuals, and through the fitted variance and mean.
        """
        W, V, z = self.W[self.seen], self.spread.basis[self.seen], self.observed
        sigma, excess = self.sigma[self.seen, None], self.spread.excess[:, None]
        if self.normal:
            direct = by_z = np.zeros((len(z), len(self.terms)))
            by_log_sd = -2 * eta * self.inflation * self.sigma[~self.seen]
        else:
            direct, by_z, by_log_sd = self._tilt_slopes(eta, tilt)
        by_spread = (self.spread.basis[~self.seen].T * by_log_sd) @ self.exposure - V.T @ (z * by_z)
        by_square = V @ np.linalg.solve(V.T @ (excess * V), by_spread / 2)
        by_mean = self.W.T @ self.projection - W.T @ ((by_z + 2 * z * by_square) / sigma)
        return direct + (excess - 1) * by_square + self.e[:, None] * W @ by_mean / len(z)

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        """The standardised residuals of the respondents in one simulated data set."""
        count = len(self.seen)
        group, pick, keep = rng.random((3, count))
        noise = self.bandwidth * rng.standard_normal(count)
        responds = self.seen if self.reuse else group < self.response
        y = self.mean + self.sigma * (self.widening * self.residuals.pick(pick) + noise)
        if not self.one_law:
            # Complete the data, then select the respondents. Otherwise this step is needless,
            # because it would only give back the distribution that y was just drawn from.
            (eta, h, kernel), gone = fit.state, ~responds
            if self.reuse:
                y[responds] = self.y
            shifted = self.mean + self.sigma * (noise - eta * self.sigma * self.bandwidth**2)
            z = self.widening * kernel.draw(gone, pick[gone])
            y[gone] = shifted[gone] + self.sigma[gone] * z
            responds = keep < special.expit(h + eta * y)
        return ((self.rounding(y) - self.mean) / self.sigma)[responds, None]

    def counts(self) -> tuple[str, ...]:
        """Sentences on what is missing, and on the strata."""
        return (*row_counts(self.seen), *grouping_facts([self.grouping], not self.normal))

    def describe(self) -> Description:
        name, is_mean = self.label, self.terms == (INTERCEPT,)
        kind = "Mean" if is_mean else "Regression"
        regression = f"the mean of {name}" if is_mean else f"a linear regression of {name}"
        if self.lam is None:
            rule, identification = "calibrated to the response rate", ""
            selection = "whose intercept matches the response rate"
        else:
            rule = f"given as {self.lam:g}"
            log_odds = f"eta * ({name} {'-' if self.lam < 0 else '+'} {abs(self.lam):g})"
            selection = f"in which the log odds of being observed are {log_odds}"
            identification = (
                "Whatever the data say about eta rests on the assumption that the log odds of "
                f"being observed are exactly {log_odds}."
            )
        blind = ""
        if self.lam is None:
            blind = REUSED_ROWS if self.reuse else ONE_LAW
        residuals = "normal residuals" if self.normal else "residuals of any distribution"
        compared = f"the observed values of {name}"
        if not self.whole or np.ptp(self.mean):
            compared = f"the standardised residuals of {compared}"
        return Description(
            model=f"{kind} with a missing outcome; lambda {rule}",
            analysis=f"{regression}, with a selection model {selection}",
            facts=(self.provenance.counts, *grouping_facts([self.grouping], not self.normal)),
            compared=compared,
            assumptions=(
                f"Given the predictors, the log odds that {name} is observed are linear in {name}, "
                "with slope eta.",
                f"The observed values follow the linear model, with {residuals} and "
                f"{variance_words(self.own_spread, self.whole)}.",
            ),
            std_errors="Standard errors are sandwich estimates.",
            roles=self.roles,
            provenance=self.provenance,
            steps=(PAPERS_RECIPE,) if self.reuse else (),
            identification=identification,
            eta=Eta.continuous(name, self.sd),
            blind=blind,
            nothing_missing=f"No value of {name} is missing" if self.seen.all() else "",
            rounding=self.rounding.remark,
            takes_by=self.whole and self.one_law,
        )
