"""Find a source inside a body from measurements on its surface.

The names in `__all__` are the public API. They are imported on first use, so that `soar --help`
and reading a result need no DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from soar_fenicsx.errors import InputError, SoarWarning, SolverError
from soar_fenicsx.version import VERSION

if TYPE_CHECKING:
    from soar_fenicsx.case.study import load_case
    from soar_fenicsx.examples import paper_example, write_example
    from soar_fenicsx.inversion.checks import check_operator
    from soar_fenicsx.inversion.reconstruct import reconstruct, reconstruct_batch
    from soar_fenicsx.inversion.result import Result
    from soar_fenicsx.pde.conditions import BoundaryCondition
    from soar_fenicsx.physics.elliptic import SourceProblem
    from soar_fenicsx.physics.heat import HeatProblem
    from soar_fenicsx.physics.light import Band, BioluminescenceProblem
    from soar_fenicsx.physics.parameter import ParameterProblem
    from soar_fenicsx.physics.simulation import simulate
    from soar_fenicsx.physics.transient import ParabolicProblem, TransientHeatProblem
    from soar_fenicsx.physics.wave import WaveProblem
    from soar_fenicsx.plots.saved import SavedResult, load_result
    from soar_fenicsx.regularization.methods import (
        CGLS,
        DRM,
        SOAR,
        Landweber,
        Method,
        Nesterov,
        NuMethod,
        Tikhonov,
    )
    from soar_fenicsx.regularization.state import State
    from soar_fenicsx.regularization.stopping import History, Morozov, StoppingRule, TotalEnergy
    from soar_fenicsx.results.checkpoint import Checkpoint
    from soar_fenicsx.results.record import Source

__version__ = VERSION

__all__ = [
    "CGLS",
    "DRM",
    "SOAR",
    "Band",
    "BioluminescenceProblem",
    "BoundaryCondition",
    "Checkpoint",
    "HeatProblem",
    "History",
    "InputError",
    "Landweber",
    "Method",
    "Morozov",
    "Nesterov",
    "NuMethod",
    "ParabolicProblem",
    "ParameterProblem",
    "Result",
    "SavedResult",
    "SoarWarning",
    "SolverError",
    "Source",
    "SourceProblem",
    "State",
    "StoppingRule",
    "Tikhonov",
    "TotalEnergy",
    "TransientHeatProblem",
    "WaveProblem",
    "check_operator",
    "load_case",
    "load_result",
    "paper_example",
    "reconstruct",
    "reconstruct_batch",
    "simulate",
    "write_example",
]

_MODULES = {
    "inversion.checks": ["check_operator"],
    "pde.conditions": ["BoundaryCondition"],
    "physics.heat": ["HeatProblem"],
    "physics.elliptic": ["SourceProblem"],
    "inversion.reconstruct": ["reconstruct", "reconstruct_batch"],
    "inversion.result": ["Result"],
    "physics.parameter": ["ParameterProblem"],
    "physics.simulation": ["simulate"],
    "results.record": ["Source"],
    "results.checkpoint": ["Checkpoint"],
    "plots.saved": ["SavedResult", "load_result"],
    "physics.light": ["Band", "BioluminescenceProblem"],
    "physics.transient": ["ParabolicProblem", "TransientHeatProblem"],
    "physics.wave": ["WaveProblem"],
    "examples": ["paper_example", "write_example"],
    "case.study": ["load_case"],
    "regularization.methods": [
        *("CGLS", "DRM", "SOAR", "Landweber", "Method", "Nesterov", "NuMethod", "Tikhonov")
    ],
    "regularization.state": ["State"],
    "regularization.stopping": ["History", "Morozov", "StoppingRule", "TotalEnergy"],
}


def __getattr__(name: str) -> Any:
    module = next((module for module, names in _MODULES.items() if name in names), None)
    if module is None:
        raise AttributeError(f"module 'soar_fenicsx' has no attribute '{name}'")
    if module != "plots.saved":
        importlib.import_module("soar_fenicsx.runtime.requirements").require_dolfinx()
    return getattr(importlib.import_module(f"soar_fenicsx.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
