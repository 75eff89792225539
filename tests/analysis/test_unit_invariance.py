"""A change in the units of states, input, output or time changes no result beyond its error."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdefrf

# An oscillator behind a lag. The load moves its equilibrium away from the origin.
RATES = {"x": "v", "v": "-x - 0.8*v - k*phi + w + 0.3", "w": "2*(u - w) - 0.2*x"}
OUTPUT = "x + 0.5*v - 0.2*u"
# Each has slopes from 0 to 1.
NONLINEARITIES = ["tanh(x)", "deadzone(x, 0.5)", "atan(x - 0.5)"]
OMEGA, AMPLITUDE = np.array([0.6, 1.7]), np.array([0.3, 3.0])
ROUNDING = 1e-12


class Units(NamedTuple):
    """The size of each new unit, in plain units."""

    x: float = 1.0
    v: float = 1.0
    w: float = 1.0
    u: float = 1.0
    y: float = 1.0
    time: float = 1.0


def random_units(seed):
    """From a seed, since in so few examples Hypothesis would leave most units at one."""
    decades = np.array([9, 9, 9, 9, 9, 6])
    return Units(*(10 ** np.random.default_rng(seed).uniform(-decades, decades)).tolist())


PLAIN = Units()
units = st.integers(min_value=0).map(random_units)
nonlinearities = st.sampled_from(NONLINEARITIES)


def model(nonlinearity, unit, k=0.6):
    """The model in new variables, from which the definitions recover the plain ones."""
    return pdefrf.System.from_equations(
        {f"new_{n}": f"{unit.time / getattr(unit, n)!r}*({rate})" for n, rate in RATES.items()},
        definitions={n: f"{getattr(unit, n)!r}*new_{n}" for n in "xvwu"} | {"phi": nonlinearity},
        parameters={"k": k},
        inputs=["new_u"],
        outputs={"y": f"({OUTPUT})/{unit.y!r}"},
    )


@cache
def response(nonlinearity, unit, method):
    system = model(nonlinearity, unit)
    return pdefrf.sweep(system, OMEGA * unit.time, AMPLITUDE / unit.u, method=method)


@cache
def orbit(nonlinearity, unit):
    return pdefrf.orbit(
        model(nonlinearity, unit), omega=1.7 * unit.time, amplitude=3 / unit.u, tol=1e-5
    )


@pytest.mark.parametrize("method", ["fem", "fourier", "periodic"])
@settings(max_examples=8)
@given(nonlinearity=nonlinearities, unit=units)
def test_gains(method, nonlinearity, unit):
    plain, other = (response(nonlinearity, each, method) for each in (PLAIN, unit))
    assert plain.ok and other.ok, other.status
    factor, gain = unit.y / unit.u, plain.rms_gain["y"]
    claimed, tol = plain.error["y"] + other.error["y"] + ROUNDING, plain.tol + other.tol
    assert np.all(np.abs(factor * other.rms_gain["y"] - gain) <= claimed * gain)
    assert factor * other.peak_gain["y"] == pytest.approx(plain.peak_gain["y"], rel=tol)
    gap = np.abs(factor * other.harmonics["y"] - plain.harmonics["y"])
    assert np.all(gap <= tol * gain[..., None])


@settings(max_examples=8)
@given(nonlinearities, units)
def test_multipliers(nonlinearity, unit):
    plain, other = orbit(nonlinearity, PLAIN), orbit(nonlinearity, unit)
    assert plain.stable and other.stable
    claimed = plain.multiplier_error + other.multiplier_error + ROUNDING
    assert claimed < 1e-3
    gaps = np.abs(plain.multipliers[:, None] - other.multipliers)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= claimed


@settings(max_examples=15)
@given(nonlinearities, units)
def test_the_equilibrium(nonlinearity, unit):
    plain = model(nonlinearity, PLAIN).equilibrium()
    assert abs(plain[0]) > 0.01
    assert model(nonlinearity, unit).equilibrium() * unit[:3] == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize(("k", "proved"), [(0.6, True), (30.0, False), (-2.0, False)])
@settings(max_examples=8)
@given(nonlinearity=nonlinearities, unit=units)
def test_the_verdict_of_certify(k, proved, nonlinearity, unit):
    for each in (PLAIN, unit):
        assert pdefrf.certify(model(nonlinearity, each, k)).proved == proved
