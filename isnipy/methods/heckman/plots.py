"""A coefficient, and the likelihood, against rho."""

import numpy as np

from isnipy.caller import Option, advice
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.display.numbers import format_level
from isnipy.errors import InputError
from isnipy.methods.heckman.likelihood import HeckmanFit
from isnipy.models.estimates import critical_value
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import draw_estimates, mark_null
from isnipy.sensitivity.surface import wald_lines
from isnipy.user_analysis import Fit

_DRAWN = 0.91  # nearer to -1 and 1 the fits at fixed rho run off the page


def estimate(fit: HeckmanFit, cases: Fit, estimand: Estimand, ax: Axes | None) -> Axes:
    """One coefficient from the model, from complete cases and, with a likelihood, at fixed rho."""
    ax, rho = figures.axes(ax), fit.rho[0]
    term, level = estimand.index, estimand.level
    if (profile := fit.profile) is not None:
        shown = (min(rho, -_DRAWN) <= profile.rho) & (profile.rho <= max(rho, _DRAWN))
        lines = wald_lines(profile.coef, profile.se, level)[shown, :, term]
        draw_estimates(ax, estimand, profile.rho[shown], lines, "Estimate at fixed ρ")
    half = critical_value(level, cases.df) * np.sqrt(cases.variances[term])
    ax.errorbar(0, cases.estimates[term], half, fmt="s", c=figures.GREEN, label="Complete cases")
    half = critical_value(level) * fit.se[term]
    ax.errorbar(rho, fit.coef[term], half, fmt="D", c=figures.VERMILION, label="Selection model")
    if profile is None:
        mark_null(ax, estimand)
    ax.set_xlim(-1.05 * max(1, abs(rho)), 1.05 * max(1, abs(rho)))
    return ax


def likelihood(fit: HeckmanFit, level: float, ax: Axes | None) -> Axes:
    """The profile log-likelihood of rho, with the cut-off of a likelihood-ratio interval."""
    if (profile := fit.profile) is None:
        raise InputError(
            "The two-step method has no likelihood.", advice("Fit with {}.", Option("method", "ml"))
        )
    ax, cut = figures.axes(ax), fit.loglik - critical_value(level) ** 2 / 2
    figures.curve(ax, profile.rho, profile.loglik, "Maximum over the other parameters")
    ax.plot(fit.rho[0], fit.loglik, "D", color=figures.VERMILION, label="Estimate")
    figures.reference(ax, y=cut, name=f"{format_level(level)} likelihood-ratio cut-off")
    # The likelihood plunges near -1 and 1, which would flatten its peak if it were all shown.
    bottom = min(cut, max(profile.loglik.min(), fit.loglik - max(30, fit.statistic)))
    margin = (fit.loglik - bottom) / 20
    ax.set_ylim(bottom - margin, profile.loglik.max() + margin)
    return ax
