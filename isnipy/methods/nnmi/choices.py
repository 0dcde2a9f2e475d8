"""What one call of `nnmi` ran, so that its printout and sentences describe no more than that."""

from dataclasses import dataclass

from isnipy.design.outcome import Outcome
from isnipy.methods.nnmi.cells import Cells
from isnipy.sensitivity.estimand import LOGIT_SCALE, OWN_SCALE, USERS_SCALE
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.levels import Levels


@dataclass(frozen=True, eq=False)
class Choices:
    """The options and the data of one run.

    Attributes
    ----------
    asked
        The values of rho that the user asked for. They need not include 0.
    levels
        The levels of ``by=``, if that was given.
    residuals
        Whether donors gave their residuals, and not their values.
    own_analysis
        Whether the user's function took the place of the regression.
    pooled_levels
        The levels that were too small for the regression to give them a variance of their own.
    """

    outcome: Outcome
    asked: Grid
    levels: Levels | None
    cells: Cells
    residuals: bool
    own_analysis: bool
    pooled_levels: tuple[str, ...] = ()

    @property
    def scale(self) -> str:
        """The scale of the estimates, in words."""
        if self.own_analysis:
            return USERS_SCALE
        return LOGIT_SCALE if self.outcome.is_binary else OWN_SCALE

    @property
    def missing(self) -> int:
        """The number of values imputed."""
        return int(self.cells.missing.sum())

    @property
    def departs_from_mar(self) -> bool:
        """Whether any missing value was imputed at a rho other than 0."""
        if self.levels is None or len(self.asked.names) == 1:
            return bool(self.missing and self.asked.points.any())
        incomplete = [level not in self.levels.complete for level in self.levels.names]
        return bool(self.asked.points[:, incomplete].any())
