"""After the chains have run: the warnings on what they gave, and the complete-case comparison."""

import numpy as np

from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import counted, joined, listing
from isnipy.methods.deltami.analyses import Analysis, UsersOwn
from isnipy.methods.deltami.preparation import Setup
from isnipy.methods.deltami.runner import Outcomes
from isnipy.models.pooling import Pooled
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import report_on_fits


def warn_of_outcomes(source: Source, ready: Setup, grid: Grid, outcomes: Outcomes) -> None:
    run, fits, failed = ready.procedure, outcomes.fits, sorted(outcomes.failures)
    if failed:
        source.warn(
            "shift-impossible",
            f"There are no estimates at {counted(len(failed), 'point')} of the grid: "
            f"{listing((f'({grid.describe([point])})' for point in failed), 4)}.",
            str(outcomes.failures[failed[0]]),
            "Use smaller shifts. Or, for a variable that must be positive, impute and shift a "
            "column of its logarithms; and give cut() the outer breaks -Inf and Inf.",
        )
    if outcomes.drifting:
        source.warn(
            "not-mixed",
            f"The chains had not mixed after {counted(run.iterations, 'iteration')}: the "
            f"imputations of {joined(outcomes.drifting)} were still drifting, so the estimates may "
            "be biased.",
            advice(
                "Run them for longer, as with {}.",
                Option("iterations", max(10, 5 * run.iterations)),
            ),
        )
    unknown = np.isnan(np.delete(fits.estimates, failed, axis=1).sum(axis=0))
    if unknown.any():
        where = "" if unknown.any(axis=1).all() else " at some values of delta"
        source.warn(
            "separation",
            "Separation: in some completed data sets the outcome is predicted perfectly in part of "
            f"the data, as when a group has no events. "
            f"{listing(np.array(ready.analysis.terms)[unknown.any(axis=0)], 8)} then has no finite "
            f"estimate, and is shown as NA{where}.",
            "To avoid this, merge levels or leave the term out.",
        )
    if isinstance(ready.analysis, UsersOwn):
        first = run.incomplete[0].name if run.incomplete else ""
        report_on_fits(source.warn, fits, first, bool(run.incomplete))


def complete_cases(analysis: Analysis) -> Pooled:
    """The complete-case fit in the form of a pooled one; NaN if there is none."""
    fit, unknown = analysis.complete_cases(), np.full(len(analysis.terms), np.nan)
    if fit is None:
        return Pooled(unknown, unknown, unknown, unknown, unknown)
    df = np.full(len(unknown), fit.df if fit.uses_t else np.inf)
    return Pooled(fit.estimates, np.sqrt(fit.variances), df, unknown, unknown)
