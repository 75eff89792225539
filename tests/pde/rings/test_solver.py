"""The three ways to solve one ring give the same discrete solution."""

import numpy as np
import pytest

import pdefrf
from pdefrf.model.system import dynamics_of
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.sector import Shape, sector_of
from pdefrf.pde.rings.solver import RingSolver

MODELS = {
    "odd": {"x": "v", "v": "u - v - x - x^3"},
    "lopsided": {"x": "v - 0.2*x*v", "v": "u + 0.5 - v - x - 0.3*x^2 - tanh(v)", "w": "x*u - w"},
    "more arguments than forces": {"x": "u - x - 0.3*x*y^2", "y": "u - 2*y"},
}


def solved(dynamics, shape, general=False, options=None, **settings):
    solver, sector = RingSolver(dynamics, True, 1e-11, options or {}, **settings), sector_of(shape)
    omega, amplitude = np.array([1.3, 0.7]), np.array([1.0, 0.5])
    linear = sector.harmonics(solver.linear.phasors(omega, amplitude), (1,))
    found, outcomes = solver.solve(Batch(sector, omega, amplitude, linear), general)
    assert not outcomes.any() and np.abs(found.fields - linear).max() > 1e-3
    return found.fields


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("span", "sectors", "degree"), [(1.0, 16, 3), (0.5, 12, 1), (2.0, 8, 6), (np.inf, 20, 2)]
)
def test_the_fast_path_agrees_with_the_lu_of_all_states(name, span, sectors, degree):
    dynamics = dynamics_of(pdefrf.System.from_equations(MODELS[name]))
    shape = Shape(span, sectors, degree, min(degree, 3), dynamics.is_odd)
    assert solved(dynamics, shape) == pytest.approx(solved(dynamics, shape, True), abs=1e-9)


def test_that_lu_agrees_with_dolfinx_and_snes():
    dynamics, shape = (
        dynamics_of(pdefrf.System.from_equations(MODELS["odd"])),
        Shape(1.0, 16, 3, 3, True),
    )
    by_dolfinx = solved(dynamics, shape, True, by_dolfinx=True)
    assert solved(dynamics, shape, True) == pytest.approx(by_dolfinx, abs=1e-9)


def test_steps_that_snes_drives_are_the_same_steps(capfd):
    dynamics = dynamics_of(pdefrf.System.from_equations(MODELS["lopsided"]))
    shape = Shape(1.0, 16, 3, 3, False)
    monitored = solved(dynamics, shape, options={"snes_monitor": None})
    assert capfd.readouterr().out.count("SNES Function norm") > 2
    assert np.array_equal(monitored, solved(dynamics, shape))
