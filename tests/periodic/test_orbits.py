from pathlib import Path

import numpy as np
import pytest

import pdefrf
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.box import Box
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.newton import solve_on_grid
from pdefrf.periodic.orbits import from_rest, solve_orbit
from pdefrf.periodic.problem import OrbitProblem
from tests.gallery import GALLERY
from tests.shooting import shoot

ANGLES = phases(1999)


def model(**equations):
    return dynamics_of(pdefrf.System.from_equations(equations))


def swing(samples):
    return abs(samples - samples.mean(axis=0)).max(axis=0)


@pytest.mark.parametrize(
    ("name", "omega", "amplitude", "points"),
    [("duffing", 0.4, 1.0, 256), ("fey-beam", 2 * np.pi * 8, 15.0, 2048)],
)
def test_halving_the_step_gives_error_ratios_of_a_quarter_and_a_sixteenth(
    name, omega, amplitude, points
):
    """Fey's convergence ratio (3.40), before and after the deferred correction."""
    dynamics = dynamics_of(pdefrf.load_model(name))
    guess, plain, corrected = from_rest(dynamics, omega, amplitude), [], []
    for factor in (1, 2, 4):
        box = Box(OrbitProblem(dynamics, omega, amplitude), factor * points)
        found = solve_on_grid(box, resample(guess, box.points), 1e-13)
        plain.append(found.states[::factor, 0])
        correction = found.linearisation.deferred_correction(found.states)
        corrected.append((found.states + correction)[::factor, 0])
    for (coarse, middle, fine), expected in ((plain, 1 / 4), (corrected, 1 / 16)):
        ratio = abs(fine - middle).sum() / abs(middle - coarse).sum()
        assert ratio == pytest.approx(expected, rel=0.03)


# Equations, the same by hand with the side of the switch, the switch, and the tightest tolerance.
OSCILLATORS = {
    "smooth": (
        "u - 0.1*v - x - x^3",
        lambda u, x, v, side: u - 0.1 * v - x - x**3,
        lambda x: 1.0,
        1e-10,
    ),
    "kink": (
        "u - 0.3*v - x - 20*min(x + 0.5, 0)",
        lambda u, x, v, side: u - 0.3 * v - x - 20 * (x + 0.5) * (side < 0),
        lambda x: x[0] + 0.5,
        1e-6,
    ),
    "friction": (
        "u - 0.1*v - x - 0.2*sign(v)",
        lambda u, x, v, side: u - 0.1 * v - x - 0.2 * side,
        lambda x: x[1],
        1e-4,
    ),
    "relay": (
        "u - 0.5*v - x - 0.2*sign(x)",
        lambda u, x, v, side: u - 0.5 * v - x - 0.2 * side,
        lambda x: x[0],
        1e-4,
    ),
}


@pytest.mark.parametrize("kind", OSCILLATORS)
@pytest.mark.parametrize(("omega", "amplitude"), [(0.8, 1.3), (1.47082332, 1.11211694)])
def test_errors_meet_the_tolerance_and_never_understate(kind, omega, amplitude):
    text, force, switch, tightest = OSCILLATORS[kind]
    dynamics = model(x="v", v=text)
    guess = solve_orbit(dynamics, omega, amplitude, tol=1e-3).at(phases(37))

    def rates(t, x, side):
        return [x[1], force(amplitude * np.sin(omega * t), *x, side)]

    exact = shoot(rates, 2 * np.pi / omega, guess[0], switch=switch)[0](ANGLES / omega)
    for tol in np.geomspace(1e-2, tightest, 9):
        orbit = solve_orbit(dynamics, omega, amplitude, guess, tol=tol)
        assert orbit.converged
        assert np.all(abs(orbit.at(ANGLES) - exact).max(axis=0) <= orbit.state_error + 1e-12)
        assert np.all(orbit.state_error <= 1.01 * tol * swing(exact))


def test_a_contact_too_brief_for_the_first_grids_is_noticed():
    """The linear orbit grazes a stiff stop midway between two points of 256."""
    dynamics = model(x="v", v="u - v - 1.012*x - 300*max(x - 0.99989, 0)")
    orbit = solve_orbit(dynamics, 1.0, 1.0, tol=1e-3)
    fine = solve_orbit(dynamics, 1.0, 1.0, orbit.at(phases(8192)), tol=1e-7)
    linear = np.imag(np.exp(1j * ANGLES) / (0.012 + 1j))
    assert abs(fine.at(ANGLES)[:, 0] - linear).max() > 3e-5
    assert np.all(abs(orbit.at(ANGLES) - fine.at(ANGLES)).max(axis=0) <= orbit.state_error)


@pytest.mark.parametrize("amplitude", [1e-6, 1e-12])
def test_the_cubic_lag_keeps_its_mean_at_tiny_amplitudes(amplitude):
    guess = amplitude * (0.3 - np.cos(phases(16)))[:, None]
    orbit = solve_orbit(model(x="u - x^3"), 1.0, amplitude, guess, tol=1e-10)
    assert orbit.at(ANGLES)[:, 0] / amplitude == pytest.approx(-np.cos(ANGLES), abs=1e-10)


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery_from_rest_at_its_largest_amplitude(name):
    case = GALLERY[name]
    omega, amplitude = case.omega[1], case.amplitude[-1]
    dynamics = dynamics_of(case.system, case.input)
    orbit = solve_orbit(dynamics, omega, amplitude, tol=1e-6, outputs_only=True)
    y = dynamics.outputs(orbit.at(phases(2**14)), dynamics.inputs(2**14, amplitude, omega))
    expected = [gains[-1, 1] for gains in case.rms_gain.values()]
    assert orbit.converged
    assert np.sqrt(2 * (y**2).mean(axis=0)) / amplitude == pytest.approx(expected, 1e-5, 1e-12)


@pytest.mark.parametrize("row", [0, 49, 30, 1230, 2450, 2499])
def test_the_optical_drive_s_tracking_error(row):
    table = np.genfromtxt(
        Path(__file__).parents[1] / "data/optical-drive.csv", delimiter=",", names=True
    )
    omega, amplitude, rms_gain = (
        table[name][row] for name in ("omega", "amplitude", "error_rms_gain")
    )
    drive = dynamics_of(pdefrf.load_model("optical-drive"))
    orbit = solve_orbit(drive, omega, amplitude, tol=1e-5, outputs_only=True)
    found = np.sqrt(2 * np.mean(orbit.outputs[:, 0] ** 2)) / amplitude
    assert found == pytest.approx(rms_gain, rel=2e-5)


def test_at_the_size_limit_the_errors_say_so():
    dynamics = model(x="v", v="u - 0.1*v - x - x^3")
    fine = solve_orbit(dynamics, 0.8, 1.0, tol=1e-10)
    orbit = solve_orbit(dynamics, 0.8, 1.0, tol=1e-10, most_points=128)
    assert len(orbit.states) == 128
    assert not orbit.converged
    assert np.all(abs(orbit.at(ANGLES) - fine.at(ANGLES)).max(axis=0) <= orbit.state_error)


@pytest.mark.parametrize(
    ("equation", "guess", "status"),
    [
        ("1 + u", 0.0, "diverged"),
        ("1 + x^2 + u", 0.0, "diverged"),
        ("u - sqrt(x)", -1, "undefined"),
    ],
)
def test_no_orbit_is_invented(equation, guess, status):
    with pytest.raises(pdefrf.SolveError) as caught:
        solve_orbit(model(x=equation), 1.0, 1.0, np.full((16, 1), float(guess)), tol=1e-6)
    assert caught.value.status == status


def test_a_sharp_resonance_with_a_high_harmonic_is_in_the_error():
    system = pdefrf.System.from_equations(
        {"x": "v", "v": "301^2*(saturation(u, 0.9) - x) - 3e-4*v"}, outputs={"x": "x"}
    )
    clipped = np.fft.rfft(np.clip(np.sin(phases(2**18)), -0.9, 0.9))
    k = np.arange(len(clipped))
    exact = np.fft.irfft(clipped * 301**2 / (301**2 - k**2 + 3e-4j * k))
    found = solve_orbit(dynamics_of(system), 1.0, 1.0, tol=1e-2, outputs_only=True)
    gap = np.abs(found.outputs[:, 0] - exact[:: len(exact) // len(found.outputs)]).max()
    assert gap <= found.output_error[0]
