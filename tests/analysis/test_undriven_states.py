"""A state that nothing drives, such as the filter of an unused input, changes no result."""

import pytest

import pdefrf
from pdefrf import System


def both(rates, upstream, load):
    """The model without and with such states, whose load stands in place of {}."""
    return (
        System.from_equations(
            {**more, **{name: rate.format(term) for name, rate in rates.items()}},
            outputs={"x": "x"},
            parameters={"c": 0.15},
        )
        for more, term in (({}, "0"), (upstream, load))
    )


@pytest.mark.parametrize("element", ["ratelimit(2*(u - x + {}), 1.5)", "backlash(u - x + {}, 0.1)"])
def test_a_stiff_branch_with_memory(element):
    plain, loaded = (
        pdefrf.branch(system, vary="omega", span=(0.5, 0.7), amplitude=0.8).rms_gain["x"][[0, -1]]
        for system in both({"x": "z - x", "z": f"400*({element} - z)"}, {"d": "-0.14*d"}, "80*d")
    )
    assert loaded == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("force", ["3*deadzone(x, 0.5)", "0.3*x^3 + 0.1*delay(x, 0.4)"])
@pytest.mark.parametrize("upstream", [{"d": "-3.32*d"}, {"d": "e", "e": "-1.32*d - 1.15*e"}])
def test_an_orbit_on_a_grid(force, upstream):
    rates = {"x": "v", "v": f"u - x - c*v - ({force}) + {{}}"}
    for omega in (0.8, 1, 2):
        plain, loaded = (
            pdefrf.orbit(system, omega=omega, amplitude=0.45, tol=1e-4).rms_gain["x"]
            for system in both(rates, upstream, "1.96*d")
        )
        assert loaded == pytest.approx(plain, rel=2e-4)


@pytest.mark.parametrize(
    ("upstream", "load"),
    [({"d": "-0.4*d"}, "0.02*d"), ({"d": "-700*d"}, "200*d"), ({"d": "600*(29 - d)"}, "d - 29")],
)
def test_a_branch_of_limit_cycles(upstream, load):
    rates = {"x": "v", "v": "2*(c - x^2)*v - x - 0.06*ratelimit(v, 0.6) + {}"}
    plain, loaded = (
        pdefrf.branch(system, vary="c", span=(0.15, 0.4), amplitude=0, tol=1e-3).omega[-1]
        for system in both(rates, upstream, load)
    )
    assert loaded == pytest.approx(plain, rel=1e-3)
