"""Frequency response of nonlinear systems, by finite elements.

The names below are the public API; every submodule is private. They load on first use, so that
importing pdefrf is instant and starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "System": "model.system",
    "load_model": "files.modelfile",
    "InputError": "errors",
    "SolveError": "errors",
    "solve": "analysis.solve",
    "Surface": "pde.surface",
    "cross_check": "analysis.cross_check",
    "sweep": "analysis.sweep",
    "Response": "analysis.response",
    "load": "files.archive",
    "disk_mesh": "pde.meshes.meshing",
    "ellipse_mesh": "pde.meshes.meshing",
    "ring_mesh": "pde.meshes.meshing",
    "orbit": "analysis.orbit",
    "Orbit": "analysis.orbit",
    "branch": "analysis.branch",
    "Branch": "analysis.branch",
    "attractor": "analysis.attractor",
    "Attractor": "analysis.attractor",
    "Structure": "structures.structure",
    "feedback_loop": "loops.feedback",
    "lure_system": "loops.lure",
    "from_function": "loops.tracing",
    "certify": "analysis.certificate",
    "Certificate": "analysis.certificate",
    "normal_mode": "analysis.normal_mode",
    "NormalMode": "analysis.normal_mode",
    "Measure": "analysis.measure",
    "tune": "analysis.tuning",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from pdefrf.analysis.attractor import Attractor as Attractor
    from pdefrf.analysis.attractor import attractor as attractor
    from pdefrf.analysis.branch import Branch as Branch
    from pdefrf.analysis.branch import branch as branch
    from pdefrf.analysis.certificate import Certificate as Certificate
    from pdefrf.analysis.certificate import certify as certify
    from pdefrf.analysis.cross_check import cross_check as cross_check
    from pdefrf.analysis.measure import Measure as Measure
    from pdefrf.analysis.normal_mode import NormalMode as NormalMode
    from pdefrf.analysis.normal_mode import normal_mode as normal_mode
    from pdefrf.analysis.orbit import Orbit as Orbit
    from pdefrf.analysis.orbit import orbit as orbit
    from pdefrf.analysis.response import Response as Response
    from pdefrf.analysis.solve import solve as solve
    from pdefrf.analysis.sweep import sweep as sweep
    from pdefrf.analysis.tuning import tune as tune
    from pdefrf.errors import InputError as InputError
    from pdefrf.errors import SolveError as SolveError
    from pdefrf.files.archive import load as load
    from pdefrf.files.modelfile import load_model as load_model
    from pdefrf.loops.feedback import feedback_loop as feedback_loop
    from pdefrf.loops.lure import lure_system as lure_system
    from pdefrf.loops.tracing import from_function as from_function
    from pdefrf.model.system import System as System
    from pdefrf.pde.meshes.meshing import disk_mesh as disk_mesh
    from pdefrf.pde.meshes.meshing import ellipse_mesh as ellipse_mesh
    from pdefrf.pde.meshes.meshing import ring_mesh as ring_mesh
    from pdefrf.pde.surface import Surface as Surface
    from pdefrf.structures.structure import Structure as Structure


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdefrf' has no attribute {name!r}")
    return getattr(import_module(f"pdefrf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
