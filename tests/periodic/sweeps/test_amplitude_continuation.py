"""The decisions of the continuation, on rough solvers whose branches are known in closed form.

Each solver returns size(a) times the linear response to a unit amplitude. The model gives only the
linear range, the stability and the domain; the orbits need not solve its equation.
"""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

import pdefrf
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.sweeps.amplitude_continuation import AmplitudeContinuation

STABLE = "-x - x^3 + u"
# The response of x' = -x + sin t.
SHAPE = np.sin(phases(64) - np.pi / 4)[:, None] / np.sqrt(2)
AMPLITUDES = np.geomspace(0.01, 10, 13)
END = 2.0


@cache
def model(rate):
    return dynamics_of(pdefrf.System.from_equations({"x": rate}))


def follow(size, amplitudes=AMPLITUDES, rate=STABLE):
    """The finished continuation, its guesses, and the amplitudes that it asked the solver for."""
    asked = []

    def solver(amplitude, guess):
        asked.append(amplitude)
        return None if (found := size(amplitude)) is None else found * SHAPE

    continuation = AmplitudeContinuation(model(rate), 1.0, solver)
    # As in `continued_curve`: the power law through the orbit at rest takes log 0.
    with np.errstate(all="ignore"):
        return continuation, list(continuation.guesses(np.array(amplitudes))), asked


def assert_guesses(guesses, size, below):
    """Each amplitude below this one has a guess, within 2 % of the branch."""
    assert [guess.amplitude for guess in guesses] == list(AMPLITUDES[below > AMPLITUDES])
    for guess in guesses:
        exact = size(guess.amplitude) * SHAPE
        assert np.abs(guess.states - exact).max() <= 0.02 * np.abs(exact).max()


def assert_ends(continuation, cause, at=END, rel=1e-3):
    assert continuation.cause == cause
    assert at * (1 - rel) <= continuation.limit <= at


def smooth(a):
    """The root of r + r³ = a."""
    return brentq(lambda r: r + r**3 - a, 0, a)


def folding(a):
    """The lower root of r − r² / (4 END) = a, which meets the upper one at a = END."""
    return 2 * END * (1 - np.sqrt(1 - a / END)) if a <= END else None


def failing(a):
    return smooth(a) if a <= END else None


def too_large(a):
    if a > END:
        raise SolveError("the grid is too large", Status.TOLERANCE)
    return smooth(a)


def test_a_smooth_branch_is_followed_to_the_last_amplitude():
    continuation, guesses, asked = follow(smooth)
    assert continuation.limit == np.inf
    assert_guesses(guesses, smooth, np.inf)
    assert max(asked) == AMPLITUDES[-1]


def test_the_solves_do_not_grow_with_the_number_of_amplitudes():
    _, guesses, asked = follow(smooth, np.geomspace(0.01, 10, 300))
    assert len(guesses) == 300
    assert len(asked) < 30


def test_a_power_law_is_predicted_exactly():
    _, guesses, _ = follow(lambda a: a**3)
    assert [g.states / g.amplitude**3 for g in guesses] == pytest.approx(np.array([SHAPE] * 13))


def test_a_fold_is_located_where_the_solver_fails_beyond_it():
    continuation, guesses, _ = follow(folding)
    assert_ends(continuation, Status.FOLD)
    assert_guesses(guesses, folding, END)


def test_a_fold_is_found_below_a_single_large_amplitude():
    continuation, guesses, _ = follow(lambda a: folding(a) or 5 * a, [10.0])
    assert_ends(continuation, Status.FOLD)
    assert guesses == []


@pytest.mark.parametrize("jump", [0.3, 1.1, 3.0])
def test_landing_on_another_branch_is_a_fold(jump):
    continuation, guesses, _ = follow(lambda a: smooth(a) * (1 if a <= END else jump))
    assert_ends(continuation, Status.FOLD)
    assert_guesses(guesses, smooth, END)


def test_a_steep_but_continuous_rise_is_no_fold():
    continuation, guesses, _ = follow(lambda a: a * (2 + np.tanh(50 * np.log(a / END))))
    assert continuation.limit == np.inf
    assert guesses[-1].states == pytest.approx(30 * SHAPE)


def test_a_failure_on_a_smooth_branch_is_no_fold():
    continuation, guesses, _ = follow(failing)
    assert_ends(continuation, Status.DIVERGED)
    assert_guesses(guesses, smooth, END)


def test_a_single_failure_only_shortens_the_step():
    failed = []

    def once(a):
        if a > END and not failed:
            failed.append(a)
            return None
        return smooth(a)

    continuation, guesses, _ = follow(once)
    assert failed
    assert continuation.limit == np.inf
    assert_guesses(guesses, smooth, np.inf)


def test_the_size_limit_ends_the_branch_at_once():
    continuation, guesses, asked = follow(too_large)
    assert continuation.cause == Status.TOLERANCE
    assert [a for a in asked if a > END] == [asked[-1]]
    assert END / np.e <= continuation.limit <= END
    assert_guesses(guesses, smooth, np.nextafter(continuation.limit, np.inf))


@pytest.mark.parametrize(
    ("size", "amplitudes", "cause"),
    [(lambda a: None, AMPLITUDES, "diverged"), (lambda a: too_large(np.inf), [1.0], "tolerance")],
)
def test_without_a_first_orbit_the_limit_is_zero(size, amplitudes, cause):
    continuation, guesses, _ = follow(size, amplitudes)
    assert (continuation.limit, continuation.cause, guesses) == (0.0, cause, [])


def test_a_solver_that_fails_on_small_orbits_starts_higher():
    continuation, guesses, _ = follow(lambda a: a if a > 0.02 else None)
    assert continuation.limit == np.inf
    assert_guesses(guesses, lambda a: a, np.inf)


@pytest.mark.parametrize(("size", "cause"), [(failing, "unstable"), (folding, "fold")])
def test_instability_explains_a_failure_but_not_a_fold(size, cause):
    # The mean slope −1 + 3 r²/2 is positive from r = 0.82 on, and both branches end at r ≥ 1.
    continuation, _, _ = follow(size, rate="-x + 2*x^3 + u")
    assert_ends(continuation, cause)


def test_a_failure_at_the_edge_of_the_domain_is_undefined():
    # The orbit's lowest point, −a/√2, reaches −1 at a = √2.
    edge = np.sqrt(2)
    continuation, _, _ = follow(lambda a: a if a <= edge else None, rate="-log(1 + x) + u")
    assert_ends(continuation, Status.UNDEFINED, at=edge)


def test_a_refined_orbit_agrees_only_with_a_guess_on_its_own_branch():
    continuation, guesses, _ = follow(smooth)
    exact = smooth(AMPLITUDES[-1]) * SHAPE
    assert continuation.agrees(guesses[-1], 1.05 * exact)
    assert not continuation.agrees(guesses[-1], 1.15 * exact)
    assert not continuation.agrees(guesses[-1], -exact)
