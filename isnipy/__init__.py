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
    from isnipy.design.adam import from_adam as from_adam
    from isnipy.design.find_events import find_events as find_events
    from isnipy.design.visits import complete_visits as complete_visits
    from isnipy.design.visits import definemissingstatus as definemissingstatus
    from isnipy.design.wide import from_wide as from_wide
    from isnipy.io.read import read_data as read_data
    from isnipy.methods.covariate_bias.api import covariate_bias as covariate_bias
    from isnipy.methods.covariate_bias.result import CovariateBiasResult as CovariateBiasResult
    from isnipy.methods.deltami.api import deltami as deltami
    from isnipy.methods.deltami.result import DeltamiResult as DeltamiResult
    from isnipy.methods.heckman.api import heckman as heckman
    from isnipy.methods.heckman.result import HeckmanResult as HeckmanResult
    from isnipy.methods.heir.api import heir as heir
    from isnipy.methods.heir.api import heir_from_summaries as heir_from_summaries
    from isnipy.methods.heir.result import HeirResult as HeirResult
    from isnipy.methods.isni.api import isniglm as isniglm
    from isnipy.methods.isni.api import isniglmmbin as isniglmmbin
    from isnipy.methods.isni.api import isnilmm as isnilmm
    from isnipy.methods.isni.api import isnimgm as isnimgm
    from isnipy.methods.isni.api import tmdm as tmdm
    from isnipy.methods.isni.means import IsniMeans as IsniMeans
    from isnipy.methods.isni.profile import IsniProfile as IsniProfile
    from isnipy.methods.isni.result import IsniResult as IsniResult
    from isnipy.methods.isni.survival.api import isnisurv as isnisurv
    from isnipy.methods.isni.survival.result import IsniSurvResult as IsniSurvResult
    from isnipy.methods.nnmi.api import nnmi as nnmi
    from isnipy.methods.nnmi.api import pool as pool
    from isnipy.methods.nnmi.result import NnmiResult as NnmiResult
    from isnipy.methods.refmi.api import refmi as refmi
    from isnipy.methods.refmi.result import RefmiResult as RefmiResult
    from isnipy.methods.ssa.api import gmmdm as gmmdm
    from isnipy.methods.ssa.api import ssa as ssa
    from isnipy.methods.ssa.api import ssa_custom as ssa_custom
    from isnipy.methods.ssa.protocol import SensitivityModel as SensitivityModel
    from isnipy.methods.ssa.result import GmmdmResult as GmmdmResult
    from isnipy.methods.ssa.result import SsaResult as SsaResult
    from isnipy.notes import Note as Note
    from isnipy.notes import silence as silence
    from isnipy.patterns import MissingPatterns as MissingPatterns
    from isnipy.patterns import missing_patterns as missing_patterns
    from isnipy.plans.api import run_plan as run_plan
    from isnipy.reporting.api import report as report
    from isnipy.trials.api import trial as trial
    from isnipy.trials.result import TrialResult as TrialResult

_NAMES = {
    "methods.covariate_bias.api": "covariate_bias",
    "methods.covariate_bias.result": "CovariateBiasResult",
    "methods.heir.api": "heir heir_from_summaries",
    "methods.heir.result": "HeirResult",
    "datasets": "datasets",
    "design.adam": "from_adam",
    "design.find_events": "find_events",
    "design.visits": "complete_visits definemissingstatus",
    "design.wide": "from_wide",
    "trials.api": "trial",
    "trials.result": "TrialResult",
    "methods.nnmi.api": "nnmi pool",
    "methods.nnmi.result": "NnmiResult",
    "io.read": "read_data",
    "methods.isni.api": "isniglm isniglmmbin isnilmm isnimgm tmdm",
    "methods.isni.means": "IsniMeans",
    "methods.isni.profile": "IsniProfile",
    "methods.isni.result": "IsniResult",
    "methods.isni.survival.api": "isnisurv",
    "methods.isni.survival.result": "IsniSurvResult",
    "notes": "Note silence",
    "patterns": "MissingPatterns missing_patterns",
    "methods.refmi.api": "refmi",
    "methods.refmi.result": "RefmiResult",
    "plans.api": "run_plan",
    "reporting.api": "report",
    "methods.heckman.api": "heckman",
    "methods.heckman.result": "HeckmanResult",
    "methods.ssa.api": "gmmdm ssa ssa_custom",
    "methods.ssa.protocol": "SensitivityModel",
    "methods.ssa.result": "GmmdmResult SsaResult",
    "methods.deltami.api": "deltami",
    "methods.deltami.result": "DeltamiResult",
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
