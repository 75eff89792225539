import numpy as np
import pytest
from scipy import linalg, optimize

from pdefrf import Structure

BAR = {"length": 0.3, "width": 0.02, "thickness": 1e-3, "modulus": 7e10, "density": 2700}
EI, RHO_A = 7e10 * 0.02 * 1e-9 / 12, 2700 * 2e-5
PATCH = {"x": (0.03, 0.09), "thickness": 3e-4, "width": 0.015}
PATCH |= {"modulus": 6.3e10, "density": 7600, "d31": -1.9e-10}
COVERED_EI = EI + 6.3e10 * 0.015 * (1.6e-3**3 - 1e-9) / 12


def patched(**options):
    return Structure.spline_beam(**BAR, patches={"v": PATCH}, **options)


def exact_frequency(guess):
    """A root of the cantilever's transfer matrix for (w, w', EI w'', EI w''')."""
    pieces = [(0.03, EI, RHO_A), (0.06, COVERED_EI, RHO_A + 7600 * 9e-6), (0.21, EI, RHO_A)]

    def determinant(omega):
        transfer = np.eye(4)
        for length, rigidity, mass in pieces:
            rates = np.diag([1, 1 / rigidity, 1], 1) + np.diag([mass * omega**2], -3)
            transfer = linalg.expm(length * rates) @ transfer
        return linalg.det(transfer[2:, 2:])

    return optimize.brentq(determinant, 0.99 * guess, 1.01 * guess, xtol=1e-13)


def test_a_patched_cantilever_against_its_transfer_matrix():
    found = patched().eigenfrequencies(6)
    assert found == pytest.approx([exact_frequency(omega) for omega in found], rel=1e-5)


def test_the_fitted_order_stays_four_across_a_jump_in_rigidity():
    counts = np.array([10, 20, 40])
    found = np.array([patched(elements=n).eigenfrequencies(2)[1] for n in counts])
    order = -np.polyfit(np.log(counts), np.log(found / exact_frequency(found[-1]) - 1), 1)[0]
    assert order == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("elements", [1, None, 1000])
def test_a_patch_drives_and_senses(elements):
    beam = patched(elements=elements, dofs={"tip": 0.3}, slopes={"a": 0.3})
    curvature = 100 * 6.3e10 * -1.9e-10 * 0.015 * 1.3e-3 / COVERED_EI
    driven = beam.deflection({"v": 100})
    assert driven["a"] == pytest.approx(curvature * 0.06, rel=1e-7)
    assert driven["tip"] == pytest.approx(curvature * 0.06 * 0.24, rel=1e-7)
    assert beam.deflection({"tip": 100})["v"] == pytest.approx(driven["tip"], rel=1e-7)


def test_the_supports_of_a_beam():
    half = Structure.spline_beam(
        **BAR, left="sliding", right="pinned", dofs={"y": 0}, distributed={"q": 1}
    )
    assert half.deflection({"q": EI})["y"] == pytest.approx(5 * 0.6**4 / 384, rel=1e-8)
    free = Structure.spline_beam(**BAR, left="free").eigenfrequencies(3)
    exact = np.sqrt(EI / RHO_A) * (4.730040744862704 / 0.3) ** 2
    assert free == pytest.approx([0, 0, exact], rel=1e-6, abs=0)


SHEET = {"thickness": 1e-3, "modulus": 7e10, "poisson": 0.3, "density": 2700, "elements": 6}
LINE = {"length": 0.3, "area": 2e-5, "modulus": 7e10, "density": 2700, "elements": 6}


@pytest.mark.parametrize(
    ("kind", "sizes", "mass"),
    [
        ("rod", LINE, RHO_A),
        ("beam", LINE | {"second_moment": 1e-12}, RHO_A),
        ("spline_beam", BAR, RHO_A),
        ("plate", SHEET | {"size": (0.3, 0.2)}, 2.7),
        ("circular_plate", SHEET | {"radius": 0.2, "harmonics": 2}, 2.7),
        ("cylinder", SHEET | {"radius": 0.2, "length": 0.3, "harmonics": 8}, None),
    ],
)
def test_the_two_kinds_of_damping(kind, sizes, mass):
    """A mode has 2ζω = c ω²/E + γ/m. In a shell the air meets the radial share of its motion."""
    build = getattr(Structure, kind)
    viscous = build(**sizes, kelvin_voigt=3e5).reduce(modes=2)
    assert viscous.damping.diagonal() == pytest.approx(3e5 / 7e10 * viscous.stiffness.diagonal())
    airy = build(**sizes, air_damping=0.4).reduce(modes=2).damping.diagonal()
    if mass is None:
        assert np.all((airy > 0.95 * 0.4 / 2.7) & (airy < 0.995 * 0.4 / 2.7))
    else:
        assert airy == pytest.approx(0.4 / mass)
