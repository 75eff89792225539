import numpy as np
import pytest

import pdefrf
from pdefrf.model import dynamics
from pdefrf.periodic import multiple_shooting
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


def cycles(span, tol=1e-4, **equations):
    system = model({"p": span[0]}, **equations)
    return pdefrf.branch(system, vary="p", span=span, amplitude=0, tol=tol)


def kinds(found):
    return [bifurcation.kind for bifurcation in found.bifurcations]


def test_a_cycle_that_only_scales_neither_vanishes_nor_stalls():
    # Van der Pol's cycle has the period 6.6632869 and the peak 2.0086199.
    small = cycles((10, 0.01), x="v", v="(1 - (x/p)^2)*v - x")
    assert small.ending == "reached"
    assert small.peak_gain["x"] == pytest.approx(2.0086199 * small.value, rel=1e-4)
    slow = cycles((100, 0.1), x="p*v", v="p*((1 - x^2)*v - x)")
    assert slow.ending == "reached"
    assert slow.omega == pytest.approx(2 * np.pi / 6.6632869 * slow.value, rel=1e-4)


def test_a_doubled_cycle_ends_on_the_one_that_it_doubles():
    found = cycles((3.5, 1), x="-y - z", y="x + 0.2*y", z="0.2 + z*(x - p)")
    assert (found.ending, kinds(found)) == ("joined", [])
    assert found.value[-1] == pytest.approx(2.83245, abs=0.01)


def test_a_cycle_that_meets_a_saddle_has_slowed():
    found = cycles((0.05, -0.4), x="y", y="p - x + x^2 - x*y")
    assert (found.ending, kinds(found)) == ("slowed", ["hopf"]) and found.stable.all()
    # By bisection on whether the saddle's outgoing motion escapes.
    assert found.value[-1] == pytest.approx(-0.213602, abs=2e-5)


@pytest.mark.parametrize("span", [(0, 2), (2, 0)])
def test_a_canard_explosion_has_one_fold_and_positive_multipliers(span):
    found = cycles(span, x="x - x^3/3 - y + p", y="0.08*(x + 0.7 - 0.8*y)")
    assert kinds(found) == ["hopf", "fold", "fold", "hopf"]
    # The model is symmetric about p = 7/8.
    assert sum(values(found, "fold")) == pytest.approx(7 / 4, abs=2e-9)
    assert np.count_nonzero(np.diff(found.stable)) == 2
    # Liouville: in the plane, a multiplier is the exponential of ∫ div f dt.
    assert found.multipliers.real.min() > -1e-6


@pytest.mark.slow
@pytest.mark.parametrize("span", [(0.1, 200), (200, 0.1)])
def test_a_branch_of_relaxation_oscillations_with_spikes_in_the_velocity(span):
    found = cycles(span, x="v", v="p*(1 - x^2)*v - x")
    mu, period = (own[found.value > 50] for own in (found.value, 2 * np.pi / found.omega))
    series = (3 - 2 * np.log(2)) * mu + 7.0143 / mu ** (1 / 3) - (2 / 3 * np.log(mu) + 1.3233) / mu
    assert period == pytest.approx(series, rel=1e-4) and found.stable.all()
    # In a jump, v = mu (x − x³/3 + 2/3) at most, which is 4 mu / 3.
    assert found.peak_gain["v"][found.value > 50] == pytest.approx(4 / 3 * mu, rel=0.01)


@pytest.mark.parametrize("span", [(2, 6), (6, 2)])
def test_the_hopf_point_of_an_equilibrium_other_than_rest(span):
    found = cycles(span, x="x*(1 - x/p) - x*y/(1 + x)", y="y*(x/(1 + x) - 0.5)")
    assert values(found, "hopf") == pytest.approx([3], abs=1e-8)


def test_a_hopf_point_beside_a_very_fast_pole():
    found = cycles((-1, 2), x="v", v="z*v - x", z="1e8*(p - x^2 - z)")
    [hopf] = found.bifurcations
    assert hopf.kind == "hopf" and abs(hopf.value) < hopf.error < 1e-5


def test_an_integrator_keeps_its_offset_along_a_branch():
    found = cycles((-0.5, 4), x="v", v="(p - x^2)*v - x", angle="x")
    assert found.value[-1] == 4 and found.free_offset.all()
    assert np.abs(found.mean["angle"]).max() < 0.1


def test_a_cycle_that_sticks_is_stable():
    slip = "(v - p)"
    friction = f"0.4*sign({slip}) - 0.3*{slip} + 0.1*{slip}^3"
    found = cycles((1.5, 0.1), x="v", v=f"-x - 0.02*v - ({friction})")
    assert found.value[-1] == 0.1 and found.stable.all()


def test_a_relay_loop_is_not_searched_for_rest_at_every_value(monkeypatch):
    searches, search = [], dynamics.find_equilibrium
    monkeypatch.setattr(dynamics, "find_equilibrium", lambda *a: searches.append(a) or search(*a))
    found = cycles((0.5, 0.05), x="-x - relay(x, p)")
    period = 2 * np.log((1 + found.value) / (1 - found.value))
    assert 2 * np.pi / found.omega == pytest.approx(period, rel=1e-4)
    assert len(searches) < len(found.value)


def test_a_spent_budget_keeps_the_cycles_that_were_found(monkeypatch):
    monkeypatch.setattr(multiple_shooting.Budget.__init__, "__defaults__", (150_000,))
    with pytest.raises(pdefrf.SolveError, match="too many steps") as error:
        cycles((1, 20), x="v", v="p*(1 - x^2)*v - x")
    found = error.value.partial
    assert found.ending == "too-long" and 1 == found.value[0] < found.value[-1] < 20


def test_free_attractors():
    cycle = pdefrf.attractor(VAN_DER_POL, amplitude=0)
    assert (cycle.kind, cycle.period) == ("periodic", pytest.approx(3.83929476, rel=1e-5))
    assert pdefrf.attractor(DUFFING, amplitude=0, guess={"x": 1}).kind == "equilibrium"


@pytest.mark.parametrize(
    ("force", "start", "rest", "rates"),
    [
        ("0.5 - sin(x) - 0.1*v", np.pi / 6, np.pi / 6, [-0.05, -0.05]),
        ("1 - x - 1e4*v", None, 1.0, [-1e-4, -1e4]),
        ("-deadzone(x, 0.3) - v", 0.1, 0.1, [0.0, -1.0]),
        ("-x - 0.2*sign(v)", 0.11062295, 0.11062295, [0.0, -np.inf]),
    ],
)
def test_a_start_at_rest_stays_there(force, start, rest, rates):
    found = pdefrf.attractor(model(x="v", v=force), amplitude=0, guess=start and {"x": start})
    assert found.kind == "equilibrium" and found.section[0, -1] == pytest.approx(rest)
    assert found.lyapunov_exponents * np.log(2) == pytest.approx(rates, rel=1e-6, abs=1e-9)


def test_an_undamped_vibration_of_a_stuck_joint_is_not_taken_for_rest():
    joint = model(x="v", v="-x - jenkins(x, 2, 0.2)")
    with pytest.raises(pdefrf.SolveError, match="needs damping"):
        pdefrf.attractor(joint, amplitude=0, guess={"x": 0.01}, periods=200)


@pytest.mark.slow
def test_a_start_beside_a_saddle_reaches_the_cycle_of_predator_and_prey():
    rates = {"x": "x*(1 - x/3) - 2*x*y/(1 + x)", "y": "y*(2*x/(1 + x) - 0.7)"}
    system = pdefrf.System.from_equations(rates)
    found, cycle = pdefrf.attractor(system, amplitude=0), pdefrf.orbit(system, amplitude=0)
    assert found.kind == "periodic" and found.period == pytest.approx(cycle.period, rel=1e-4)


@pytest.mark.parametrize("damping", [0.27, 0.59, 0.76])
def test_a_servo_rests_inside_its_backlash_until_it_is_pushed_to_hunt(damping):
    servo = pdefrf.System.from_equations({"x": "v", "v": f"-{damping}*v - 2*backlash(x, 0.25)"})
    assert pdefrf.attractor(servo, amplitude=0).kind == "equilibrium"
    assert pdefrf.attractor(servo, amplitude=0, guess={"x": 0.5}).kind == "periodic"


def test_lorenzs_attractor():
    lorenz = model(x="10*(y - x)", y="x*(28 - z) - y", z="x*y - 8/3*z")
    found = pdefrf.attractor(lorenz, amplitude=0)
    assert found.kind == "chaotic" and found.dimension == pytest.approx(2.06, abs=0.01)
    assert found.lyapunov_exponents[0] * np.log(2) == pytest.approx(0.906, rel=0.05)


def test_a_damped_oscillator_has_no_cycle():
    with pytest.raises(pdefrf.SolveError, match="no limit cycle was found"):
        pdefrf.orbit(DUFFING, amplitude=0)


DELAYED = pdefrf.System.from_equations({"x": "u - k*tanh(delay(x, 1))"}, parameters={"k": 2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pdefrf.orbit(DUFFING, amplitude=1), "omega is needed"),
        (lambda: pdefrf.orbit(DUFFING, amplitude=-1, omega=1), "amplitude"),
        (lambda: pdefrf.orbit(VAN_DER_POL, amplitude=0, subharmonic=2), "no subharmonic"),
        (lambda: pdefrf.branch(DELAYED, vary="k", span=(1, 2), amplitude=0), "cannot take delay"),
        (lambda: pdefrf.branch(DUFFING, vary="omega", span=(1, 2), amplitude=0), "own omega"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pdefrf.InputError, match=message):
        call()


def test_a_cycle_with_corners_has_its_least_period():
    joints = "jenkins(jenkins(max(-5.53*(0.13 + x), 0), 2, 0.5), 2, 0.5)"
    loop = model(x="v", v="z - 0.6*v - 0.5*x", z=f"2*({joints} + u - z)")
    # By simulation in small equal steps. Newton's method runs round it three times.
    assert pdefrf.orbit(loop, amplitude=0, tol=1e-4).period == pytest.approx(2.72520, rel=1e-5)
