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
    from isnipy.bounds.api import heir as heir
    from isnipy.bounds.api import heir_from_summaries as heir_from_summaries
    from isnipy.bounds.result import HeirResult as HeirResult
    from isnipy.design.visits import complete_visits as complete_visits
    from isnipy.design.visits import definemissingstatus as definemissingstatus
    from isnipy.imputation.combine import pool as pool
    from isnipy.imputation.result import NnmiResult as NnmiResult
    from isnipy.imputation.selection import heckman as heckman
    from isnipy.imputation.selection_result import HeckmanResult as HeckmanResult
    from isnipy.imputation.sensitivity import nnmi as nnmi
    from isnipy.io.read import read_data as read_data
    from isnipy.isni.glm import isniglm as isniglm
    from isnipy.isni.longitudinal import isniglmmbin as isniglmmbin
    from isnipy.isni.longitudinal import isnilmm as isnilmm
    from isnipy.isni.longitudinal import isnimgm as isnimgm
    from isnipy.isni.missingness import tmdm as tmdm
    from isnipy.isni.patterns import MissingPatterns as MissingPatterns
    from isnipy.isni.patterns import missing_patterns as missing_patterns
    from isnipy.isni.profile import IsniProfile as IsniProfile
    from isnipy.isni.result import IsniResult as IsniResult
    from isnipy.reporting.api import report as report
    from isnipy.simulation.analysis import ssa as ssa
    from isnipy.simulation.bias import CovariateBiasResult as CovariateBiasResult
    from isnipy.simulation.bias import covariate_bias as covariate_bias
    from isnipy.simulation.custom import ssa_custom as ssa_custom
    from isnipy.simulation.generative import gmmdm as gmmdm
    from isnipy.simulation.protocol import SensitivityModel as SensitivityModel
    from isnipy.simulation.result import GmmdmResult as GmmdmResult
    from isnipy.simulation.result import SsaResult as SsaResult

_HOMES = {
    "CovariateBiasResult": "isnipy.simulation.bias",
    "covariate_bias": "isnipy.simulation.bias",
    "ssa": "isnipy.simulation.analysis",
    "ssa_custom": "isnipy.simulation.custom",
    "gmmdm": "isnipy.simulation.generative",
    "SensitivityModel": "isnipy.simulation.protocol",
    "GmmdmResult": "isnipy.simulation.result",
    "SsaResult": "isnipy.simulation.result",
    "complete_visits": "isnipy.design.visits",
    "definemissingstatus": "isnipy.design.visits",
    "IsniResult": "isnipy.isni.result",
    "IsniProfile": "isnipy.isni.profile",
    "MissingPatterns": "isnipy.isni.patterns",
    "isniglm": "isnipy.isni.glm",
    "isnimgm": "isnipy.isni.longitudinal",
    "isnilmm": "isnipy.isni.longitudinal",
    "isniglmmbin": "isnipy.isni.longitudinal",
    "tmdm": "isnipy.isni.missingness",
    "missing_patterns": "isnipy.isni.patterns",
    "datasets": "isnipy.datasets",
    "HeirResult": "isnipy.bounds.result",
    "heir": "isnipy.bounds.api",
    "heir_from_summaries": "isnipy.bounds.api",
    "HeckmanResult": "isnipy.imputation.selection_result",
    "NnmiResult": "isnipy.imputation.result",
    "heckman": "isnipy.imputation.selection",
    "nnmi": "isnipy.imputation.sensitivity",
    "pool": "isnipy.imputation.combine",
    "read_data": "isnipy.io.read",
    "report": "isnipy.reporting.api",
}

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
