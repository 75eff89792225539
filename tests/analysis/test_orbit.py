import numpy as np
import pytest

import pdefrf
from tests.gallery import GALLERY
from tests.shooting import shoot

DUFFING = pdefrf.load_model("duffing")


def system(**equations):
    return pdefrf.System.from_equations(equations)


def test_a_linear_system_gives_its_transfer_function_and_poles():
    found = pdefrf.orbit(pdefrf.load_model("mass-spring-damper"), omega=2.0, amplitude=3.0)
    response, times = 1 / (1 - 4 + 2j), np.array([[0.1, -7.0, 40.0]])
    assert found.magnitude["x"] * np.exp(1j * found.phase["x"]) == pytest.approx(response, 1e-8)
    assert [found.rms_gain["x"], found.peak_gain["x"]] == pytest.approx([abs(response)] * 2, 1e-8)
    assert found(times)[0] == pytest.approx(3 * np.imag(response * np.exp(2j * times)), abs=1e-8)
    poles = np.sort_complex(np.exp(np.pi * np.roots([1, 1, 1])))
    assert np.sort_complex(found.multipliers) == pytest.approx(poles, abs=1e-12)


def test_the_modulus_of_fey_s_multipliers():
    weak = DUFFING.with_parameters(b=0.1, k3=0.7)
    found = pdefrf.orbit(weak, omega=2.0, amplitude=1.0)
    assert abs(found.multipliers) == pytest.approx([0.854636] * 2, abs=1e-6)
    assert found.stable


@pytest.mark.parametrize(
    ("guess", "rank", "stable"),
    [({"x": 0}, 0, True), ({"x": -1.3, "v": -2}, 1, False), ([-1.9, 2.0], 2, True)],
)
def test_a_guess_picks_each_of_three_coexisting_orbits(guess, rank, stable):
    found = pdefrf.orbit(DUFFING, omega=1.2, amplitude=0.18, guess=guess, tol=1e-8)

    def rates(t, x):
        return [x[1], 0.18 * np.sin(1.2 * t) - 0.05 * x[1] - x[0] - 0.1 * x[0] ** 3]

    at, multipliers = shoot(rates, found.period, found.states[:, 0])
    # One harmonic of amplitude r balances when ((1 - ω² + 0.075 r²)² + (0.05 ω)²) r² = a².
    peak = np.sqrt(np.sort(np.roots([0.075**2, -0.15 * 0.44, 0.44**2 + 0.06**2, -(0.18**2)]))[rank])
    assert 0.18 * found.magnitude["x"] == pytest.approx(peak, rel=0.01)
    assert abs(found.outputs["x"] - at(found.time)[:, 0]).max() <= 1.05 * peak * found.error["x"]
    assert abs(found.multipliers - multipliers).max() <= found.multiplier_error + 1e-8 < 1e-6
    assert found.stable is stable


def test_the_upright_pendulum_is_found_although_it_falls_within_a_period():
    found = pdefrf.orbit(pdefrf.load_model("pendulum"), omega=0.2, amplitude=1e-4, guess={"x": 3})
    assert found.outputs["x"].mean() == pytest.approx(np.pi, abs=1e-9)
    growth = np.roots([1, 0.5, -1]).max() * found.period
    assert np.log(found.multipliers[0].real) == pytest.approx(growth, rel=1e-7)
    assert "unstable" in str(found)


@pytest.mark.parametrize(("order", "hertz"), [(1, 15.0), (2, 25.0), (3, 40.0)])
def test_subharmonics_of_the_bilinear_oscillator_start_by_themselves(order, hertz):
    omega, m, k = 2 * np.pi * hertz, 1.0358, 3282.2
    found = pdefrf.orbit(
        pdefrf.load_model("bilinear"), omega=omega, amplitude=20, subharmonic=order
    )

    def rates(t, x, side):
        spring = k * x[0] * (7 if side < 0 else 1)
        return [x[1], (20 * np.sin(omega * t) - 0.02 * np.sqrt(k * m) * x[1] - spring) / m]

    scale = abs(found.states).max(axis=1)
    at, multipliers = shoot(rates, found.period, found(0.0), scale=scale, switch=lambda x: x[0])
    y = at(found.time)[:, 0] / 20
    assert found.rms_gain["x"] == pytest.approx(np.sqrt(2 * np.mean(y**2)), rel=2e-6)
    assert found.magnitude["x"] == pytest.approx(2 * abs(np.fft.rfft(y)[order]) / len(y), rel=1e-4)
    assert abs(found.multipliers - multipliers).max() <= found.multiplier_error + 1e-7 < 1e-3
    assert found.stable
    assert order == 1 or abs(found(found.period / order) - found(0.0))[0] > 0.01 * scale[0]


def test_a_repeated_harmonic_is_not_passed_off_as_a_subharmonic():
    with pytest.raises(pdefrf.SolveError, match="no subharmonic of order 1/2"):
        pdefrf.orbit(pdefrf.load_model("cubic-lag"), omega=1.0, amplitude=1.0, subharmonic=2)


@pytest.mark.parametrize(
    ("equations", "omega", "amplitude"),
    [
        ({"x": "v", "v": "u - 0.2*v - x^3"}, 1.0, 0.3),
        ({"x": "v", "v": "u - x - x^3"}, 1.0, 0.3),
        ({"x": "v", "v": "u - 0.1*v - x - 3600*x^3"}, 2.0, 1.0),
        ({"x": "v", "v": "u - 0.02*v - x + 0.1*x^3"}, 0.9, 0.3),
        ({"x": "v", "v": "u - v - deadzone(x, 0.5)"}, 1.0, 1.0),
        ({"x": "u^2 - exp(x)"}, 1.0, 1.0),
    ],
)
def test_hard_starts(equations, omega, amplitude):
    """Singular at rest, undamped at resonance, chaotic, past a fold, slack, and with no rest."""
    model = system(**equations)
    found = pdefrf.orbit(model, omega=omega, amplitude=amplitude)
    by_hand = {
        "u - 0.2*v - x^3": lambda u, x, v: [v, u - 0.2 * v - x**3],
        "u - x - x^3": lambda u, x, v: [v, u - x - x**3],
        "u - 0.1*v - x - 3600*x^3": lambda u, x, v: [v, u - 0.1 * v - x - 3600 * x**3],
        "u - 0.02*v - x + 0.1*x^3": lambda u, x, v: [v, u - 0.02 * v - x + 0.1 * x**3],
        "u - v - deadzone(x, 0.5)": lambda u, x, v: [v, u - v - x + np.clip(x, -0.5, 0.5)],
        "u^2 - exp(x)": lambda u, x: [u**2 - np.exp(x)],
    }[list(equations.values())[-1]]
    size = abs(found.states).max()
    rates = lambda t, x: by_hand(amplitude * np.sin(omega * t), *x)  # noqa: E731
    at, _ = shoot(rates, found.period, found(0.0), scale=size)
    assert found.states == pytest.approx(at(found.time).T, abs=2e-6 * size)


def test_friction_that_sticks():
    """Between slips x' = 0 and v = 0, which wipes out one direction of any disturbance."""
    found = pdefrf.orbit(
        system(x="v", v="u - 0.1*v - x - 0.6*sign(v)"), omega=0.5, amplitude=1, tol=1e-3
    )
    x, v, step, peak = 0.0, 0.0, found.period / 20_000, 0.0
    for i in range(8 * 20_000):
        free = v + step * (np.sin(0.5 * step * (i + 0.5)) - 0.1 * v - x)
        v = max(abs(free) - 0.6 * step, 0.0) * (1 if free > 0 else -1)
        x += step * v
        peak = max(peak, abs(x)) if i > 7 * 20_000 else 0.0
    assert found.peak_gain["x"] == pytest.approx(peak, rel=1e-3)
    assert found.stable
    assert abs(found.multipliers[1]) < 1e-6


@pytest.mark.parametrize("name", ["nonlinear-outputs", "zero-outputs", "three-inputs", "stiff"])
def test_gains_of_the_gallery(name):
    case = GALLERY[name]
    found = pdefrf.orbit(
        case.system, omega=case.omega[0], amplitude=case.amplitude[-1], input=case.input
    )
    for output in case.system.outputs:
        assert found.error[output] <= 1e-6
        for gain in ("rms_gain", "peak_gain"):
            expected = getattr(case, gain)[output][-1, 0]
            assert getattr(found, gain)[output] == pytest.approx(expected, rel=3e-6, abs=1e-12)


def test_an_unreachable_tolerance_raises_and_keeps_the_orbit():
    with pytest.raises(pdefrf.SolveError, match="above the tolerance") as caught:
        pdefrf.orbit(pdefrf.load_model("bilinear"), omega=100.0, amplitude=1.0, tol=1e-12)
    assert caught.value.status == caught.value.partial.status == "tolerance"
    assert 1e-12 < caught.value.partial.error["x"] < 1e-7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omega": -1.0}, "omega must be positive"),
        ({"guess": {"y": 1}}, "unknown state 'y'"),
        ({"guess": [1.0]}, "one number for each of x, v"),
        ({"guess": {"x": np.nan}}, "guess: x"),
        ({"subharmonic": 0}, "subharmonic must be a whole number"),
        ({"tol": 2}, "tol"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(pdefrf.InputError, match=message):
        pdefrf.orbit(DUFFING, **{"omega": 1.0, "amplitude": 0.1, **options})
