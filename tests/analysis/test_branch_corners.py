"""Branches through the corners at which an element begins to slip, to saturate or to switch."""

import numpy as np
import pytest

import pdefrf
from pdefrf import SolveError, System
from tests.marching import Limiter, marched
from tests.resonance import values


def model(**rates):
    return System.from_equations(rates, outputs={"x": "x"})


def both_ways(system, vary, span, **point):
    return [pdefrf.branch(system, vary=vary, span=ends, **point) for ends in (span, span[::-1])]


@pytest.mark.parametrize(
    ("friction", "limit", "omega"),
    [
        ("0.102*v + 0.212*(1 + 0.5*x^2)*sign(v)", 0.212, 0.713),
        ("0.08*v + 0.103*sign(v)", 0.103, 1.622),
        ("0.101*v + 0.272*sign(v)*(1 + 0.5*exp(-(v/0.2)^2))", 1.5 * 0.272, 0.422),
    ],
)
def test_a_mass_that_comes_to_stick_has_accurate_orbits(friction, limit, omega):
    mass = model(x="v", v=f"u - x - ({friction})")
    for curve in both_ways(mass, "amplitude", (0.01, 1.5), omega=omega):
        assert curve.ending == "reached"
        assert np.all(curve.ac_gain["x"][curve.value > limit] > 0)
        assert curve.value[curve.ac_gain["x"] == 0].max() == pytest.approx(limit, rel=2e-3)


@pytest.mark.parametrize(
    ("gain", "width", "omega"),
    [
        (2.551, 0.21, 1.431),
        (3.997, 0.197, 2.36),
        (3.351, 0.157, 0.523),
        (3.325, 0.073, 2.088),
        (3.37, 0.289, 0.96),
        (1.882, 0.118, 0.351),
    ],
)
def test_a_valve_jumps_where_its_command_first_crosses_the_backlash(gain, width, omega):
    valve = model(x=f"-x + backlash({gain}*(u - x) + z, {width})", z="0.7*(u - x)")
    curves = both_ways(valve, "amplitude", (0.01, 1.5), omega=omega)
    up, down = (values(curve, "fold") for curve in curves)
    assert len(up) == 2 and up == pytest.approx(down, rel=1e-4)
    assert [up[1], down[1]] == pytest.approx([width / np.hypot(gain, 0.7 / omega)] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("rates", "span", "omega", "amplitude"),
    [
        # At the fold, the multiplier that breaks the symmetry jumps through +1 too.
        ({"x": "-1.332*x + ratelimit(3*(u - x), k)"}, (0.5, 2), 0.505, 1.686),
        ({"x": "-1.287*x + ratelimit(3*(u - x), k)"}, (0.5, 2), 1.01, 0.745),
        # The limiter leaves the saturation just as a segment begins.
        (
            {
                "x": "-0.3*x + ratelimit(saturation(2*(u - x) + z, 1.164), k)",
                "z": "0.5*(u - x) - 0.1*z",
            },
            (0.5, 2),
            0.881,
            1.416,
        ),
        # The integrator's error jumps as the play starts on its limit or beside it.
        (
            {"x": "-x + backlash(2.834*(u - x) + z, k)", "z": "0.7*(u - x)"},
            (0.02, 0.3),
            0.968,
            0.332,
        ),
    ],
)
def test_a_branch_in_an_element_s_setting_is_the_same_both_ways(rates, span, omega, amplitude):
    system = System.from_equations(rates, parameters={"k": 1.0}, outputs={"x": "x"})
    up, down = both_ways(system, "k", span, omega=omega, amplitude=amplitude)
    assert up.ending == down.ending == "reached"
    assert values(up, "fold") == pytest.approx(values(down, "fold"), rel=1e-4)
    assert up.rms_gain["x"][[0, -1]] == pytest.approx(down.rms_gain["x"][[-1, 0]], rel=1e-4)


def test_an_unstable_orbit_beyond_a_fold_is_found_without_a_guess():
    rates = {"x": "v", "v": "-c*v + ratelimit(1.5*(u - x), 1)"}
    loop = System.from_equations(rates, parameters={"c": 1.0}, outputs={"x": "x"})
    point = {"omega": 1.06, "amplitude": 1.7}
    found, damped = pdefrf.orbit(loop, **point), pdefrf.branch(loop, vary="c", span=(2, 1), **point)
    limiter = Limiter(1), lambda x, u, _: 1.5 * (u - x[0])
    gain = marched(
        lambda x, u, y: (x[1], y[0] - 2 * x[1]), lambda x, *_: x[0], 2, 1.06, 1.7, [limiter]
    )
    assert damped.rms_gain["x"][0] == pytest.approx(gain, rel=5e-3)
    assert not found.stable
    assert found.rms_gain["x"] == pytest.approx(damped.rms_gain["x"][-1], rel=1e-4)
    with pytest.raises(SolveError, match="still growing"):
        pdefrf.attractor(loop, **point)


def test_a_branch_names_the_relay_that_ends_it():
    switched = model(x="v", v="u - 0.4*v - x + 0.3*relay(x, 0.2)")
    with pytest.raises(SolveError, match="argument of a relay") as caught:
        pdefrf.branch(switched, vary="amplitude", span=(0.1, 1.5), omega=1.2)
    reach = (0.3 + 0.2) * abs(1 - 1.2**2 + 0.4j * 1.2)
    assert caught.value.partial.value[-1] == pytest.approx(reach, rel=1e-6)
