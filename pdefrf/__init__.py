"""Frequency response of nonlinear systems, by finite elements.

The names below are the public API; every submodule is private. They load on first use, so that
importing pdefrf is instant and starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdefrf.base.version import __version__ as __version__

_HOMES = {
    "System": "model.system",
    "load_model": "builders.modelfile",
    "InputError": "base.errors",
    "SolveError": "base.errors",
    "solve": "analysis.solve",
    "Surface": "results.surface",
    "cross_check": "analysis.cross_check",
    "sweep": "analysis.sweep",
    "Response": "results.response",
    "load": "loading.load",
    "disk_mesh": "pde.meshes.meshing",
    "ellipse_mesh": "pde.meshes.meshing",
    "ring_mesh": "pde.meshes.meshing",
    "orbit": "analysis.orbit",
    "Orbit": "results.orbit",
    "branch": "analysis.branch",
    "Branch": "results.branch",
    "chart": "analysis.chart",
    "Chart": "results.chart",
    "backbone": "analysis.backbone",
    "Backbone": "results.backbone",
    "attractor": "analysis.attractor",
    "Attractor": "results.attractor",
    "Structure": "builders.structures.structure",
    "feedback_loop": "builders.loops.feedback",
    "plot_fit": "plots.fit",
    "plot_shape": "plots.solid",
    "animate_shape": "plots.solid",
    "lure_system": "builders.loops.lure",
    "from_function": "builders.loops.from_function",
    "certify": "analysis.certify",
    "Certificate": "results.certificate",
    "normal_mode": "analysis.normal_mode",
    "NormalMode": "results.normal_mode",
    "Measure": "tuning.measure",
    "tune": "tuning.tune",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from pdefrf.analysis.attractor import attractor as attractor
    from pdefrf.analysis.backbone import backbone as backbone
    from pdefrf.analysis.branch import branch as branch
    from pdefrf.analysis.certify import certify as certify
    from pdefrf.analysis.chart import chart as chart
    from pdefrf.analysis.cross_check import cross_check as cross_check
    from pdefrf.analysis.normal_mode import normal_mode as normal_mode
    from pdefrf.analysis.orbit import orbit as orbit
    from pdefrf.analysis.solve import solve as solve
    from pdefrf.analysis.sweep import sweep as sweep
    from pdefrf.base.errors import InputError as InputError
    from pdefrf.base.errors import SolveError as SolveError
    from pdefrf.builders.loops.feedback import feedback_loop as feedback_loop
    from pdefrf.builders.loops.from_function import from_function as from_function
    from pdefrf.builders.loops.lure import lure_system as lure_system
    from pdefrf.builders.modelfile import load_model as load_model
    from pdefrf.builders.structures.structure import Structure as Structure
    from pdefrf.loading.load import load as load
    from pdefrf.model.system import System as System
    from pdefrf.pde.meshes.meshing import disk_mesh as disk_mesh
    from pdefrf.pde.meshes.meshing import ellipse_mesh as ellipse_mesh
    from pdefrf.pde.meshes.meshing import ring_mesh as ring_mesh
    from pdefrf.plots.fit import plot_fit as plot_fit
    from pdefrf.plots.solid import animate_shape as animate_shape
    from pdefrf.plots.solid import plot_shape as plot_shape
    from pdefrf.results.attractor import Attractor as Attractor
    from pdefrf.results.backbone import Backbone as Backbone
    from pdefrf.results.branch import Branch as Branch
    from pdefrf.results.certificate import Certificate as Certificate
    from pdefrf.results.chart import Chart as Chart
    from pdefrf.results.normal_mode import NormalMode as NormalMode
    from pdefrf.results.orbit import Orbit as Orbit
    from pdefrf.results.response import Response as Response
    from pdefrf.results.surface import Surface as Surface
    from pdefrf.tuning.measure import Measure as Measure
    from pdefrf.tuning.tune import tune as tune


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdefrf' has no attribute {name!r}")
    return getattr(import_module(f"pdefrf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
