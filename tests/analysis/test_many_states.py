"""Models with many states, on which the shortcuts for them must agree with the plain methods."""

import numpy as np
import pytest

import pdefrf
from benchmarks.many_states import chain
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.resolvent import Band, solve_shifted
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.box import Box, Linearisation
from pdefrf.periodic.low_rank import LowRankLinearisation, suits_low_rank
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.stability.floquet import stability
from pdefrf.periodic.stability.small_gain import quick_stability


def with_lags(equations, count, all_to_all=False):
    """The equations, with so many lags behind x that do not act back on it."""
    mean = f" + 0.01*({' + '.join(f'w{k}' for k in range(count))})" * all_to_all
    lags = {f"w{k}": f"x - {1 + k / 10}*w{k}{mean}" for k in range(count)}
    return pdefrf.System.from_equations({**equations, **lags}, outputs={"x": "x"})


def test_a_band_keeps_the_digits_of_entries_that_are_tiny():
    A = dynamics_of(chain(120, False)).rest_jacobian
    s, right = np.array([40j, 0.3 + 1j]), np.eye(len(A))[:, 1:2]
    expected = np.array([np.linalg.solve(point * np.eye(len(A)) - A, right) for point in s])
    assert Band.of(A).width <= 3 and np.abs(expected).min() < 1e-100
    np.testing.assert_allclose(solve_shifted(A, s, right), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "system", [chain(60, False), with_lags({"x": "u - x - 3*x^3 - x*w3"}, 30, all_to_all=True)]
)
def test_the_low_rank_solver_inverts_the_matrix_of_the_box_scheme(system):
    dynamics = dynamics_of(system)
    x, right = np.random.default_rng(0).normal(size=(2, 32, dynamics.size))
    box = Box(OrbitProblem(dynamics, 1.3, 1.0), 32)
    expected = Linearisation(box, box.jacobians(x), np.ones(dynamics.size)).solve(right)
    assert suits_low_rank(dynamics)
    assert LowRankLinearisation(box, x).solve(right) == pytest.approx(expected, abs=1e-6)


def test_the_small_gain_test_passes_no_unstable_orbit():
    """Mathieu's first tongue, for x'' + 0.1 x' + (1 + a sin 2t) x = 0, begins at a = 0.2."""
    dynamics = dynamics_of(with_lags({"x": "v", "v": "-0.1*v - x*(1 + u)"}, 20))
    amplitudes = np.array([0.01, 0.04, 0.15, 0.25, 1.0])
    u = amplitudes[:, None, None] * np.sin(phases(64))[:, None]
    arguments = dynamics.rates.arguments(np.zeros(dynamics.size), u)
    verdict = quick_stability(dynamics, 2.0, arguments)
    assert verdict.stable.tolist() == [True, True, True, False, False]
    assert np.isneginf(verdict.growth).tolist() == [True, True, False, False, False]
    plain = stability(dynamics.rates, np.full(5, 2.0), arguments)
    assert verdict.growth[2:] == pytest.approx(plain.growth[2:], rel=1e-9)


@pytest.mark.slow
def test_five_hundred_states():
    """The far end of the chain is damped away, so a shorter one has the same first mass."""
    expected = pdefrf.orbit(chain(200, False), omega=0.5, amplitude=4).peak_gain["first"]
    long = chain(500, False)
    assert pdefrf.sweep(long, 0.5, 4).peak_gain["first"] == pytest.approx(expected, rel=1e-3)
    surface = pdefrf.solve(long, 0.5, 4)
    assert surface.check.passed
    # The far masses, which are no outputs, would ask for 256.
    assert max(ring.sectors for ring in surface.mesh.rings) <= 64
    assert np.abs(surface.circle(4).states[0]).max() / 4 == pytest.approx(expected, rel=2e-3)
