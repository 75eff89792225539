"""Backlash, joints, relays, rate limits and friction that sticks."""

import numpy as np
import pytest

import pdefrf
from pdefrf import InputError, System
from tests.marching import Jenkins, Limiter, Play, marched

BACKLASH = System.from_equations(
    {"motor": "4*(u - y)"}, definitions={"y": "backlash(motor, 0.1)"}, outputs={"load": "y"}
)
JENKINS = System.from_equations({"q": "r", "r": "-4*q - 0.08*r - jenkins(q, 3, 0.6) + u"})
RELAY = System.from_equations({"y": "(2*relay(u, 0.3) - y)/0.1"})
STICK_SLIP = System.from_equations(
    {"x": "v", "v": "u - 0.1*v - x - 0.5*sign(v)"}, outputs={"x": "x", "friction": "0.5*sign(v)"}
)
HARDENING = System.from_equations(
    {"q": "r", "r": "-q - 0.05*r - 0.5*q^3 - jenkins(q, 0.5, 0.05) + u"}
)


def static(text):
    return System.from_equations({}, outputs={"y": text})


def first(table):
    return next(iter(table.values()))


@pytest.mark.parametrize(
    ("system", "omega", "amplitude", "gain", "phase"),
    [
        (BACKLASH, 3, 0.6, 0.8550832, -0.7810987),
        (RELAY, 5, 1, 2.337309, -0.7683403),
        (STICK_SLIP, 0.3, 1, 0.9668875, None),
        (JENKINS, 2.5, 0.3, 0.20746842 * 2**0.5 / 0.3, None),
    ],
)
def test_every_analysis_gives_the_known_value(system, omega, amplitude, gain, phase):
    point = {"omega": omega, "amplitude": amplitude}
    response, orbit = pdefrf.sweep(system, **point, tol=1e-6), pdefrf.orbit(system, **point)
    curve = pdefrf.branch(system, vary="omega", span=(1.3 * omega, omega), amplitude=amplitude)
    assert response.ok and orbit.stable and curve.stable.all()
    found = first(response.rms_gain)[0, 0], first(orbit.rms_gain), first(curve.rms_gain)[-1]
    assert found == pytest.approx([gain] * 3, rel=1e-6)
    assert phase is None or first(response.phase)[0, 0] == pytest.approx(phase, abs=1e-6)
    motion = pdefrf.attractor(system, **point)
    assert motion.section[:, 0] == pytest.approx(orbit.states[:, 0], abs=1e-4)
    lines = [first(own.spectrum().size)[1] for own in (orbit, motion)]
    assert lines == pytest.approx([amplitude * first(orbit.magnitude)] * 2, rel=1e-4)


def test_a_joint_that_never_slips_keeps_its_state_at_rest():
    response = pdefrf.sweep(JENKINS, [1, 2.3, 2.5, 3.5], 0.3, tol=1e-6)
    swings = [0.04999556, 0.17443169, 0.29246755, 0.05706176]
    assert 0.3 * response.peak_gain["q"][0] == pytest.approx(swings, rel=1e-6)
    assert response.free_offset[0].tolist() == [True, True, False, True] and response.ok
    orbit = pdefrf.orbit(JENKINS, omega=1, amplitude=0.3, guess={"jenkins1": 0.2})
    assert orbit.stable and orbit.multipliers[0] == 1 and abs(orbit.mean["q"]) < 1e-12
    assert pdefrf.attractor(JENKINS, omega=1, amplitude=0.3).kind == "periodic"
    curve = pdefrf.branch(JENKINS, vary="omega", span=(1, 3.5), amplitude=0.3)
    assert curve.stable.all() and not curve.bifurcations and np.abs(curve.mean["q"]).max() < 1e-7


@pytest.mark.parametrize("amplitude", [0.25, 1.0, 40.0])
def test_describing_functions_in_closed_form(amplitude):
    share = 0.2 / amplitude
    angle = np.arcsin(1 - 2 * share)
    play = (np.pi / 2 + angle + np.sin(2 * angle) / 2 - 4j * share * (1 - share)) / np.pi
    exact = {
        "backlash(u, 0.2)": play,
        "jenkins(u, 5, 1)": 5 * (1 - play),
        "relay(u, 0.2)": 4 / np.pi / amplitude * np.exp(-1j * np.arcsin(share)),
        "backlash(backlash(u, 0.05), 0.15)": play,
    }
    for text, value in exact.items():
        response = pdefrf.sweep(static(text), 3.0, amplitude, tol=1e-7)
        assert response.ok and response.harmonics["y"][0, 0, 1] == pytest.approx(value, rel=1e-7)


def test_a_rate_limit_under_a_sine_and_under_a_square_wave():
    limiter = static("ratelimit(u, 20)")
    response = pdefrf.sweep(limiter, 2.5, [7.9, 30], tol=1e-7)
    assert response.magnitude["y"][:, 0] == pytest.approx([1, 80 / (np.pi * 75)], rel=1e-7)
    assert response.thd["y"][1, 0] == pytest.approx(np.sqrt(np.pi**4 / 96 - 1), rel=1e-6)
    # A trapezium, whose edges last 2a/20 of the half period π/2.5.
    square = pdefrf.sweep(limiter.with_forcing(u="amplitude*square(omega*t)"), 2.5, 3, tol=1e-7)
    edge = 0.3 * 2.5 / np.pi
    assert square.rms_gain["y"] == pytest.approx(np.sqrt(2 * (1 - 2 * edge / 3)), rel=1e-7)


def test_what_never_moves_has_the_gain_zero():
    stuck = pdefrf.sweep(STICK_SLIP, 0.3, 0.4)
    assert stuck.ok and stuck.rms_gain["x"] == 0 and stuck.free_offset.all()
    assert stuck.harmonics["friction"][0, 0, 1] == pytest.approx(1, rel=1e-9)
    assert pdefrf.sweep(BACKLASH, 3, 0.07).rms_gain["load"] == 0
    assert pdefrf.sweep(RELAY, 5, 0.2).mean["y"] == pytest.approx(-2)


@pytest.mark.parametrize("span", [(0.1, 1), (1, 0.1)])
def test_a_branch_passes_the_amplitude_at_which_a_mass_breaks_loose(span):
    curve = pdefrf.branch(STICK_SLIP, vary="amplitude", span=span, omega=0.3)
    moves = curve.ac_gain["x"] > 0
    assert np.array_equal(moves, curve.value > 0.5) and curve.stable.all()
    assert curve.rms_gain["x"][curve.value.argmax()] == pytest.approx(0.9668875, rel=1e-4)


def test_a_fold_ends_the_sweep_where_the_branch_turns():
    curve = pdefrf.branch(HARDENING, vary="amplitude", span=(0.01, 2), omega=1.6)
    response = pdefrf.sweep(HARDENING, 1.6, [1.2, 1.21, 2])
    assert [fold.kind for fold in curve.bifurcations] == ["fold", "fold"]
    assert response.status["q"][:, 0].tolist() == ["ok", "fold", "fold"]
    assert response.amplitude_limit[0] == pytest.approx(curve.bifurcations[0].value, rel=1e-3)
    assert not curve.stable[curve.bifurcations[0].point + 1 : curve.bifurcations[1].point].any()


def test_a_relay_loop_hunts_until_the_forcing_locks_it():
    loop = pdefrf.feedback_loop("1/(s*(s + 1))", 1, "relay(e, 0.05)")
    assert pdefrf.sweep(loop, 3, [0.001, 1]).status["error"][:, 0].tolist() == ["unstable", "ok"]


def test_a_slide_that_ends_exactly_as_the_period_begins():
    """y follows r while |y + r'| < 1, and here r' = 1 where y = 0."""
    loop = pdefrf.feedback_loop("1/(s + 1)", 1, "sign(e)")
    response = pdefrf.sweep(loop, 0.2, [*np.geomspace(0.02, 5, 9), 5.00001], tol=1e-5)
    gains = response.rms_gain["output"][:, 0]
    assert (
        response.ok
        and gains[0] == pytest.approx(1)
        and gains[-2] == pytest.approx(gains[-1], rel=1e-5)
    )


def iwan_rates(x, u, sliders):
    return x[1], u - x[0] - 0.3 * x[1] - sum(0.5 * x[0] - own for own in sliders)


MARCHED = {
    "an Iwan joint under a load": (
        {
            "x": "v",
            "v": "u - x - 0.3*v - " + " - ".join(f"jenkins(x, 0.5, {f})" for f in (0.05, 0.2, 0.6)),
        },
        iwan_rates,
        lambda: [(Jenkins(0.5, f), lambda x, u, _: x[0]) for f in (0.05, 0.2, 0.6)],
    ),
    "a saturating actuator with a rate limit and play": (
        {"x": "v", "v": "backlash(ratelimit(saturation(u - x, 0.8), 0.9), 0.05) - v - x"},
        lambda x, u, held: (x[1], held[1] - x[1] - x[0]),
        lambda: [
            (Limiter(0.9), lambda x, u, _: np.clip(u - x[0], -0.8, 0.8)),
            (Play(0.05), lambda x, u, held: held[0]),
        ],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MARCHED)
def test_against_small_steps_in_time(name):
    equations, rates, elements = MARCHED[name]
    omega, amplitude = np.array([0.5, 1.3, 2.2]), np.array([0.3, 1, 3])
    response = pdefrf.sweep(System.from_equations(equations), omega, amplitude, tol=1e-5)
    exact = marched(rates, lambda x, *_: x[0], 2, omega, amplitude[:, None], elements(), 60, 4000)
    assert response.ok and response.rms_gain["x"] == pytest.approx(exact, rel=1e-4)


def test_a_preload_pushes_the_slider_only_as_far_as_it_must():
    """The joint carries its limit at the peak, and is a spring for the rest of the period."""
    loaded = JENKINS.with_forcing(u="3 + amplitude*sin(omega*t)")
    swing = 0.3 / abs(7 - 1 + 0.08j)
    mean = (3 - 0.6 + 3 * swing) / 4
    response, orbit = pdefrf.sweep(loaded, 1, 0.3), pdefrf.orbit(loaded, omega=1, amplitude=0.3)
    curve = pdefrf.branch(loaded, vary="omega", span=(2.6, 1), amplitude=0.3)
    found = response.mean["q"][0, 0], orbit.mean["q"], curve.mean["q"][-1]
    assert found == pytest.approx([mean] * 3, rel=1e-6) and orbit.stable and orbit.free_offset


def test_two_masses_stick_at_once():
    """While the second never moves, the first sees it as ground."""
    pair = {"x": "v", "v": "u - 0.1*v - (x - z) - 0.5*sign(v)", "z": "w", "w": "x - z - 5*sign(w)"}
    response = pdefrf.sweep(System.from_equations(pair), 0.3, 1, tol=1e-6)
    assert response.ok and response.rms_gain["z"] == 0
    assert response.rms_gain["x"] == pytest.approx(0.9668875, rel=1e-6)


@pytest.mark.parametrize(("length", "time"), [(1e-6, 1e-4), (1e4, 1e3)])
def test_units_do_not_matter(length, time):
    force = f"u - 4*q - jenkins(q, 3, {0.6 * length}) - 1e-9*q^3/{length**2}"
    text = f"({force})/{time**2} - 0.08*r/{time}"
    scaled = System.from_equations({"q": "r", "r": text})
    found = pdefrf.sweep(scaled, 2.5 / time, 0.3 * length, tol=1e-6).peak_gain["q"]
    assert 0.3 * found == pytest.approx(0.29246755, rel=1e-6)


def test_a_joint_among_a_structure_s_forces():
    mass = pdefrf.Structure.from_matrices(
        mass=[[1]], stiffness=[[4]], damping=[[0.08]], dofs={"q": 0}
    )
    system = mass.to_system(forces={"q": "u - jenkins(q, 3, 0.6)"})
    found = pdefrf.sweep(system, 2.5, 0.3, tol=1e-6).peak_gain["q"]
    assert 0.3 * found == pytest.approx(0.29246755, rel=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda m=m: pdefrf.sweep(JENKINS, 1, 1, method=m)
            for m in ("fem", "fourier", "periodic")
        ),
        lambda: pdefrf.solve(JENKINS, 1, 1),
        lambda: pdefrf.certify(JENKINS),
        lambda: pdefrf.normal_mode(JENKINS, 1, 0.1),
        lambda: pdefrf.sweep(JENKINS.with_forcing(u="amplitude*sin(omega*t) + sin(pi*t)"), 1, 1),
    ],
)
def test_a_refusal_names_what_can_take_the_element(call):
    with pytest.raises(InputError, match=r"cannot take jenkins\(\).*method auto or simulate"):
        call()
