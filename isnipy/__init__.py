"""Sensitivity analysis for data that may be missing not at random.

The public names load on first use, so that the command line can answer ``--help``
without importing the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from isnipy._version import __version__ as __version__
from isnipy.errors import ConvergenceError, InputError, IsnipyError, IsnipyWarning

if TYPE_CHECKING:
    from isnipy import datasets as datasets
    from isnipy.bias.api import covariate_bias as covariate_bias
    from isnipy.bias.result import CovariateBiasResult as CovariateBiasResult
    from isnipy.bounds.api import heir as heir
    from isnipy.bounds.api import heir_from_summaries as heir_from_summaries
    from isnipy.bounds.result import HeirResult as HeirResult
    from isnipy.design.visits import complete_visits as complete_visits
    from isnipy.design.visits import definemissingstatus as definemissingstatus
    from isnipy.design.wide import from_wide as from_wide
    from isnipy.imputation.api import nnmi as nnmi
    from isnipy.imputation.api import pool as pool
    from isnipy.imputation.result import NnmiResult as NnmiResult
    from isnipy.io.read import read_data as read_data
    from isnipy.isni.api import isniglm as isniglm
    from isnipy.isni.api import isniglmmbin as isniglmmbin
    from isnipy.isni.api import isnilmm as isnilmm
    from isnipy.isni.api import isnimgm as isnimgm
    from isnipy.isni.api import tmdm as tmdm
    from isnipy.isni.means import IsniMeans as IsniMeans
    from isnipy.isni.profile import IsniProfile as IsniProfile
    from isnipy.isni.result import IsniResult as IsniResult
    from isnipy.isni.survival.api import isnisurv as isnisurv
    from isnipy.isni.survival.result import IsniSurvResult as IsniSurvResult
    from isnipy.patterns import MissingPatterns as MissingPatterns
    from isnipy.patterns import missing_patterns as missing_patterns
    from isnipy.reference.api import refmi as refmi
    from isnipy.reference.result import RefmiResult as RefmiResult
    from isnipy.reporting.api import report as report
    from isnipy.selection.api import heckman as heckman
    from isnipy.selection.result import HeckmanResult as HeckmanResult
    from isnipy.simulation.api import gmmdm as gmmdm
    from isnipy.simulation.api import ssa as ssa
    from isnipy.simulation.api import ssa_custom as ssa_custom
    from isnipy.simulation.protocol import SensitivityModel as SensitivityModel
    from isnipy.simulation.result import GmmdmResult as GmmdmResult
    from isnipy.simulation.result import SsaResult as SsaResult
    from isnipy.trials.api import trial as trial
    from isnipy.trials.result import TrialResult as TrialResult

_NAMES = {
    "bias.api": "covariate_bias",
    "bias.result": "CovariateBiasResult",
    "bounds.api": "heir heir_from_summaries",
    "bounds.result": "HeirResult",
    "datasets": "datasets",
    "design.visits": "complete_visits definemissingstatus",
    "design.wide": "from_wide",
    "trials.api": "trial",
    "trials.result": "TrialResult",
    "imputation.api": "nnmi pool",
    "imputation.result": "NnmiResult",
    "io.read": "read_data",
    "isni.api": "isniglm isniglmmbin isnilmm isnimgm tmdm",
    "isni.means": "IsniMeans",
    "isni.profile": "IsniProfile",
    "isni.result": "IsniResult",
    "isni.survival.api": "isnisurv",
    "isni.survival.result": "IsniSurvResult",
    "patterns": "MissingPatterns missing_patterns",
    "reference.api": "refmi",
    "reference.result": "RefmiResult",
    "reporting.api": "report",
    "selection.api": "heckman",
    "selection.result": "HeckmanResult",
    "simulation.api": "gmmdm ssa ssa_custom",
    "simulation.protocol": "SensitivityModel",
    "simulation.result": "GmmdmResult SsaResult",
}
_HOMES = {name: f"isnipy.{home}" for home, names in _NAMES.items() for name in names.split()}

__all__ = ["ConvergenceError", "InputError", "IsnipyError", "IsnipyWarning"]
__all__ += list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'isnipy' has no attribute {name!r}")
        module = import_module(_HOMES[name])
        globals()[name] = module if name == "datasets" else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(__all__)
