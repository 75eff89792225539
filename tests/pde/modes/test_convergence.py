"""Each weak form on successively finer meshes, against an independent reference."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from pdefrf.base.parallel import world
from pdefrf.base.progress import silent
from pdefrf.model.signals import Signals
from pdefrf.model.system import dynamics_of
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.growth import Growth
from pdefrf.pde.modes.solver import MeshSolver
from pdefrf.pde.modes.spectrum import linear_mode
from pdefrf.pde.modes.taylor import taylor_core


def drift(field, c, amplitude):
    """How far from the surface the full system gets, from starts on it."""

    def rates(_, state):
        x1, v1, x2, v2 = state
        return [v1, -2 * x1 + x2 - x1**3 / 2 - c * (v1 - v2), v2, x1 - 2 * x2 - c * (2 * v2 - v1)]

    times, worst = np.linspace(0, 6, 200), 0.0
    for x1 in amplitude * np.array([0.7, -0.85, 0.98]):
        start = field(np.array([x1, 0.0]))
        x = solve_ivp(rates, (0, 6), start, "DOP853", times, rtol=1e-12, atol=1e-13).y.T
        worst = max(worst, np.abs(x - field(x[:, :2])).max())
    return worst


@pytest.mark.parametrize("is_upwind", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("c", "number", "amplitude"), [(0, 1, 1.5), (0, 2, 1.5), (0.3, 1, 0.8), (0.3, 2, 1.2)]
)
def test_newton_converges_and_the_error_falls_on_three_meshes(c, number, amplitude, is_upwind):
    dynamics = dynamics_of(pdefrf.load_model("two-dof").with_parameters(c=c))
    frame = Frame(
        dynamics,
        linear_mode(dynamics.rest_jacobian, number),
        Signals.of_states(dynamics.state_names, (0, 1)),
        amplitude,
    )
    growth = Growth(MeshSolver(taylor_core(frame), world(), {}), 1e-5)
    start = growth.grow(silent)[-1].reduced
    stages = [growth.refined(start, amplitude, level, is_upwind) for level in (1, 2, 3)]
    assert None not in stages
    cells = [len(stage.field.mesh.cells) for stage in stages]
    errors = [drift(stage.field, c, amplitude) for stage in stages]
    assert cells[0] < cells[1] < cells[2]
    assert errors[0] > errors[1] > errors[2]
    order = -2 * np.polyfit(np.log(cells), np.log(errors), 1)[0]
    assert order > 4
    assert errors[2] < 1e-6
