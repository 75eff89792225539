import numpy as np
import pytest

import pdefrf
from tests.resonance import DUFFING, VAN_DER_POL, model, values


@pytest.mark.parametrize("omega", [None, 0.7, 5.0])
def test_a_self_excited_oscillator(omega):
    cycle = pdefrf.orbit(VAN_DER_POL, omega=omega, amplitude=0)
    assert cycle.period == pytest.approx(3.83929476, rel=1e-6) and cycle.stable
    assert cycle.peak_gain["q"] == pytest.approx(2.00836343, rel=1e-6)
    assert cycle.multipliers == pytest.approx([1, 0.00100680], abs=1e-7)


def test_a_saturated_loop_hunts():
    loop = model(a="b", b="c", c="10*saturation(u - a, 1) - 2*b - 3*c")
    cycle = pdefrf.orbit(loop, amplitude=0)
    assert [cycle.omega, cycle.peak_gain["a"]] == pytest.approx([1.399866, 2.065151], rel=2e-6)


def test_a_relaxation_oscillation():
    stiff = model(q="r", r="50*(1 - q^2)*r - q")
    # Dorodnitsyn's series for the period.
    series = (3 - 2 * np.log(2)) * 50 + 7.0143 / 50 ** (1 / 3) - (2 / 3 * np.log(50) + 1.3233) / 50
    assert pdefrf.orbit(stiff, amplitude=0).period == pytest.approx(series, rel=1e-4)


def test_a_thermostat_has_the_period_of_its_two_exponentials():
    cycle = pdefrf.orbit(model(x="u - x - relay(x, 0.3)"), amplitude=0)
    assert cycle.period == pytest.approx(2 * np.log(1.3 / 0.7), rel=1e-6)


def test_a_branch_from_a_subcritical_hopf_point_turns_at_its_fold():
    # r' = r (mu + r² − r⁴), and the angle turns at 2 rad/s.
    growth = "(mu + (x^2 + y^2) - (x^2 + y^2)^2)"
    normal = model({"mu": 0.0}, x=f"{growth}*x - 2*y", y=f"{growth}*y + 2*x")
    found = pdefrf.branch(normal, vary="mu", span=(-0.5, 0.5), amplitude=0)
    assert values(found, "hopf") == pytest.approx([0], abs=1e-6)
    assert values(found, "fold") == pytest.approx([-0.25], abs=1e-4)
    square = found.peak_gain["x"] ** 2
    assert found.value == pytest.approx(square**2 - square, abs=1e-3)
    assert found.omega == pytest.approx(2, rel=1e-4)
    assert found.stable[square > 0.55].all() and not found.stable[square < 0.45].any()


def test_the_brusselator_begins_to_oscillate_at_one_plus_a_squared():
    reactor = model({"b": 1.0}, x="1 - (b + 1)*x + x^2*y", y="b*x - x^2*y")
    found = pdefrf.branch(reactor, vary="b", span=(1, 3), amplitude=0)
    assert values(found, "hopf") == pytest.approx([2], rel=1e-6)


def test_a_branch_without_a_hopf_point_starts_from_simulation():
    found = pdefrf.branch(VAN_DER_POL, vary="mu", span=(1.7, 3), amplitude=0)
    assert 2 * np.pi / found.omega[0] == pytest.approx(3.83929476, rel=1e-4)
    assert found.value[-1] == 3 and found.stable.all()


def test_free_attractors():
    cycle = pdefrf.attractor(VAN_DER_POL, amplitude=0)
    assert (cycle.kind, cycle.period) == ("periodic", pytest.approx(3.83929476, rel=1e-5))
    assert pdefrf.attractor(DUFFING, amplitude=0, guess={"x": 1}).kind == "equilibrium"


@pytest.mark.slow
def test_lorenzs_attractor():
    lorenz = model(x="10*(y - x)", y="x*(28 - z) - y", z="x*y - 8/3*z")
    found = pdefrf.attractor(lorenz, amplitude=0)
    assert found.kind == "chaotic" and found.dimension == pytest.approx(2.06, abs=0.01)
    assert found.lyapunov_exponents[0] * np.log(2) == pytest.approx(0.906, rel=0.05)


def test_a_damped_oscillator_has_no_cycle():
    with pytest.raises(pdefrf.SolveError, match="no limit cycle was found"):
        pdefrf.orbit(DUFFING, amplitude=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pdefrf.orbit(DUFFING, amplitude=1), "omega is needed"),
        (lambda: pdefrf.orbit(DUFFING, amplitude=-1, omega=1), "amplitude"),
        (lambda: pdefrf.orbit(VAN_DER_POL, amplitude=0, subharmonic=2), "no subharmonic"),
        (lambda: pdefrf.orbit(model(x="u - delay(x, 2)"), amplitude=0), "delay"),
        (lambda: pdefrf.branch(DUFFING, vary="omega", span=(1, 2), amplitude=0), "own omega"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pdefrf.InputError, match=message):
        call()
