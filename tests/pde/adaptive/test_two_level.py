"""Is the difference between a ring's two levels put down to the angle or to the radius?"""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import pdefrf
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import SPREAD
from pdefrf.pde.adaptive.two_level import compare, solve_two_levels
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.observables import radial_nodes
from pdefrf.pde.rings.sector import Shape, sector_of
from pdefrf.pde.rings.solver import RingSolver

INNER, MIDDLE = 0.5, 0.5**0.5
HALVES = (INNER, MIDDLE), (MIDDLE, 1.0)

pytestmark = pytest.mark.parametrize("degree", [3, 6])


def nodes(inner, outer, degree):
    return inner + (outer - inner) * np.array(radial_nodes(degree))


def parts(coarse, fine, degree):
    """The angular and the radial part in each half, for two profiles as functions of the radius."""
    whole = coarse(nodes(INNER, 1.0, degree))
    halves = np.array([fine(nodes(*half, degree)) for half in HALVES])
    shape = Shape(1.0, 16, degree, 3, odd=False)
    return compare(shape, whole.reshape(1, 1, -1, 1), halves.reshape(1, 2, 1, -1, 1)).reshape(2, 2)


def kinked(radius):
    """The halves hold this exactly, and the whole ring cannot."""
    return np.abs(radius - MIDDLE)


def test_a_difference_that_the_whole_ring_could_hold_is_angular(degree):
    angular, radial = parts(np.square, lambda r: r**2 - 0.01 * r, degree)
    assert angular == pytest.approx([0.01 * MIDDLE, 0.01])
    assert radial == pytest.approx(0, abs=1e-12)


def test_levels_that_cross_in_each_half_still_differ(degree):
    crossing = Polynomial.fromroots(np.mean(HALVES, axis=1))
    angular, _ = parts(np.zeros_like, crossing, degree)
    assert angular == pytest.approx(crossing(np.array([INNER, 1.0])))


def test_an_error_of_interpolation_between_the_radial_nodes_is_radial(degree):
    own = nodes(INNER, 1.0, degree)
    interpolant = Polynomial.fit(own, kinked(own), degree)
    radii = np.array([np.linspace(*half, 1000) for half in HALVES])
    angular, radial = parts(kinked, kinked, degree)
    assert angular == pytest.approx(0, abs=1e-12)
    assert radial == pytest.approx(np.abs(kinked(radii) - interpolant(radii)).max(axis=1), rel=0.05)


def test_the_error_of_the_best_fit_to_the_field_is_radial(degree):
    radii = INNER + (1 - INNER) * (np.arange(20_000) + 0.5) / 20_000
    field = Polynomial.fit(radii, radii * kinked(radii), degree, w=np.sqrt(radii))
    angular, radial = parts(lambda r: field(r) / r, kinked, degree)
    assert angular == pytest.approx(0, abs=1e-8)
    assert np.all(radial > 0.01)


def test_a_small_angular_part_beside_a_radial_one_counts_as_radial(degree):
    _, alone = parts(kinked, kinked, degree)
    angular, radial = parts(lambda r: kinked(r) + 1e-4, kinked, degree)
    assert angular == pytest.approx(0, abs=1e-12)
    assert radial == pytest.approx(alone + 1e-4)


@pytest.mark.parametrize(("span", "sectors", "cause"), [(1 / 64, 8, 0), (0.5, 128, 1)])
def test_solved_rings_blame_the_direction_in_which_they_are_coarse(degree, span, sectors, cause):
    solver = RingSolver(dynamics_of(pdefrf.load_model("cubic-lag")), False, 1e-12, {})
    sector = sector_of(Shape(span, sectors, degree, 3, odd=True))
    omega, amplitude = np.ones(1), np.array([2.0])
    linear = sector.harmonics(solver.linear.phasors(omega, amplitude), (1,))
    start = Batch(sector, omega, amplitude, linear)
    coarse, _ = solver.solve(start, general=False)
    levels, outcomes = solve_two_levels(solver, coarse, general=False)
    assert not outcomes.any()
    found = levels.differences[:, 0, :, 0, SPREAD].max(axis=1)
    assert found[cause] > 3 * found[1 - cause]
