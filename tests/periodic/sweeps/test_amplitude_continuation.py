"""The continuation from rest, with rough solvers that fail or stray on purpose."""

from functools import cache, partial

import numpy as np
import pytest

import pdefrf
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.system import dynamics_of
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.orbits import solve_orbit
from pdefrf.periodic.sweeps.amplitude_continuation import AmplitudeContinuation
from tests.reference import duffing_fold

AMPLITUDES = np.geomspace(0.01, 10, 13)
END = 2.0


@cache
def lag(rate="-x - x^3 + u"):
    return dynamics_of(pdefrf.System.from_equations({"x": rate}))


def solved(dynamics, omega, amplitude, guess=None):
    try:
        return solve_orbit(dynamics, omega, amplitude, guess, tol=1e-4).states
    except SolveError:
        return None


def follow(fault=lambda a, x: x, amplitudes=AMPLITUDES, dynamics=None, omega=1.0):
    """The finished continuation, its guesses, and the amplitudes that it asked the solver for."""
    asked, dynamics = [], dynamics or lag()

    def solver(amplitude, guess):
        asked.append(amplitude)
        return fault(amplitude, solved(dynamics, omega, amplitude, guess))

    continuation = AmplitudeContinuation(dynamics, omega, solver)
    # As in `continued_curve`: the power law through the orbit at rest takes log 0.
    with np.errstate(all="ignore"):
        return continuation, list(continuation.guesses(np.array(amplitudes))), asked


def assert_complete(continuation, guesses):
    """Each amplitude has a guess, within 3 % of its orbit."""
    assert continuation.limit == np.inf
    assert [guess.amplitude for guess in guesses] == list(AMPLITUDES)
    for guess in guesses:
        exact = resample(solved(lag(), 1.0, guess.amplitude), len(guess.states))
        assert np.abs(guess.states - exact).max() <= 0.03 * np.abs(exact).max()


def too_large(above, amplitude, x):
    if amplitude > above:
        raise SolveError("the grid is too large", Status.TOLERANCE)
    return x


def test_a_smooth_branch_is_followed_to_the_last_amplitude():
    continuation, guesses, asked = follow()
    assert_complete(continuation, guesses)
    assert max(asked) == AMPLITUDES[-1]


def test_the_solves_do_not_grow_with_the_number_of_amplitudes():
    _, guesses, asked = follow(amplitudes=np.geomspace(0.01, 10, 300))
    assert len(guesses) == 300
    assert len(asked) < 40


@pytest.mark.parametrize(
    "fault",
    [
        lambda a, x: x if a <= END else None,
        lambda a, x: x if a <= END else 0.3 * x,
        lambda a, x: x if a <= END else 1.1 * x,
        lambda a, x: x if a > 0.02 else None,
        partial(too_large, END),
    ],
    ids=["fails", "jumps down", "jumps up", "fails when small", "too large"],
)
def test_a_fault_of_the_solver_is_no_fold(fault):
    assert_complete(*follow(fault)[:2])


@pytest.mark.parametrize("amplitudes", [np.geomspace(0.01, 10, 13), [10.0]])
@pytest.mark.parametrize("gives_up_at", [0.5, np.inf])
def test_a_fold_is_located_wherever_the_solver_stops(amplitudes, gives_up_at):
    duffing, fold = dynamics_of(pdefrf.load_model("duffing")), duffing_fold(1.3)
    continuation, guesses, _ = follow(
        lambda a, x: x if a < gives_up_at * fold else None, amplitudes, duffing, 1.3
    )
    assert (continuation.cause, continuation.limit) == ("fold", pytest.approx(fold, rel=1e-4))
    assert [guess.amplitude for guess in guesses] == [a for a in amplitudes if a < fold]


@pytest.mark.parametrize(
    ("fault", "cause"), [(lambda a, x: None, "diverged"), (partial(too_large, 0), "tolerance")]
)
def test_without_a_first_orbit_the_limit_is_zero(fault, cause):
    continuation, guesses, _ = follow(fault)
    assert (continuation.limit, continuation.cause, guesses) == (0.0, cause, [])


def test_a_failure_at_the_edge_of_the_domain_is_undefined():
    continuation, _, _ = follow(dynamics=lag("sqrt(1 + u) - 1 - x"))
    assert continuation.cause == "undefined"
    assert continuation.limit == pytest.approx(1, rel=1e-2)


def test_a_refined_orbit_agrees_only_with_a_guess_on_its_own_branch():
    continuation, guesses, _ = follow()
    exact = solved(lag(), 1.0, AMPLITUDES[-1])
    assert continuation.agrees(guesses[-1], 1.05 * exact)
    assert not continuation.agrees(guesses[-1], 1.15 * exact)
    assert not continuation.agrees(guesses[-1], -exact)
