"""The decisions of path following, on algebraic curves whose shape is known."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.path import follow
from pdefrf.periodic.continuation.problem import Grids, Residual
from pdefrf.periodic.continuation.stepping import after_refusal, after_success
from pdefrf.periodic.continuation.thresholds import CORNER_STEP, LONGEST_STEP, WIDEST_ANGLE

TOL = 1e-8


@dataclass
class Curve:
    """A `ContinuationProblem` for f(x, *λ) = 0: first F, and then any conditions."""

    f: object
    parameters: tuple
    is_kinked: bool = False
    grids = Grids(1, 1, 2)

    def values(self, vector):
        pairs = zip(self.parameters, vector[1:], strict=True)
        return np.array([vector[0], *(parameter.value(position) for parameter, position in pairs)])

    def equations(self, vector):
        return np.atleast_1d(self.f(*self.values(vector)))

    def residual(self, vector, metric):
        equations = self.equations(vector)
        return Residual(equations[0], equations[1:])

    def linearise(self, vector, metric):
        return CurveJacobian(self, vector)

    def metric_at(self, point=None):
        return Metric(np.ones(1), np.ones(1), np.ones(1), np.full(len(self.parameters), 5.0))

    def retuned(self, point):
        return None

    def settled(self, guess, metric, tol):
        return None

    def pushed(self, point, position, reach):
        return None

    def equivalents(self, states):
        return [states]

    def followed(self, x, *others, **options):
        guess = pack(np.array([x]), 0.0, *others)
        start = correct(self, self.metric_at(), guess, np.eye(len(guess))[1], TOL, hold=True)
        with np.errstate(all="ignore"):
            path = follow(self, start, TOL, **options)
        return path.ending, np.array([self.values(point.vector) for point in path.points]).T


class CurveJacobian:
    def __init__(self, curve, vector):
        matrix = np.atleast_2d(approx_fprime(vector, curve.equations, 1e-8 * (1 + np.abs(vector))))
        self.residual, self.conditions = curve.residual(vector, None), matrix[1:]
        self.slope, self.sign = matrix[0, 0], np.sign(matrix[0, 0])
        self.responses = np.c_[-matrix[0, 1:] / self.slope, np.eye(len(vector) - 1)]

    def cancel(self, equations):
        return np.append(-equations / self.slope, np.zeros(len(self.responses)))

    def holds_at(self, vector):
        return True

    def improved(self, vector, bordered, tol):
        return vector, 0.0


def curve(f, first, last, **options):
    return Curve(f, (FreeParameter("p", first, last),), **options)


def test_an_s_curve_is_followed_round_both_folds_and_lands_on_the_end():
    ending, (x, p) = curve(lambda x, p: x**3 - x - p, -1, 1).followed(-1.3)
    assert (ending, p[0], p[-1]) == ("reached", -1, 1)
    assert np.all(np.diff(x) > 0) and x**3 - x == pytest.approx(p, abs=TOL)
    turns = p[1:-1][np.diff(np.sign(np.diff(p))) != 0]
    assert turns == pytest.approx(np.array([2, -2]) / 27**0.5, abs=2e-3)


def test_steps_are_long_on_a_line_and_turn_little_on_a_circle():
    _, (x, p) = curve(lambda x, p: x - 1e-3 * p, 0, 1).followed(0.0)
    assert 5 * np.diff(p).max() == pytest.approx(LONGEST_STEP, rel=1e-3)
    ending, (x, p) = curve(lambda x, p: 2 * x**2 + 25 * p**2 - 0.01, 0, 1).followed(0.07)
    turn = np.diff(np.unwrap(np.arctan2(5 * p, 2**0.5 * x)))
    assert ending == "closed" and turn.sum() == pytest.approx(2 * np.pi)
    assert WIDEST_ANGLE < turn.max() < 2.3 * WIDEST_ANGLE


def test_a_branch_that_turns_back_for_good_ends_where_it_began():
    ending, (x, p) = curve(lambda x, p: x**2 + p - 0.25, 0, 1).followed(0.5)
    assert (ending, p[-1]) == ("returned", 0) and x[-1] == pytest.approx(-0.5)


def test_a_step_does_not_jump_to_a_branch_that_passes_close_by():
    ending, (x, _) = curve(lambda x, p: x * (x - p) - 1e-4, -1, 1).followed(1e-4)
    assert ending == "reached" and x.min() > 0 and x[-1] == pytest.approx(1.0001)


@pytest.mark.parametrize(("is_kinked", "expected"), [(True, "reached"), (False, "diverged")])
def test_a_sharp_corner_is_rounded_only_if_the_problem_has_kinks(is_kinked, expected):
    def zigzag(x, p):
        return x - 2 * np.clip(x, -0.2, 0.2) - p

    ending, (x, p) = curve(zigzag, -1, 1, is_kinked=is_kinked).followed(-1.4)
    assert ending == expected
    assert x[-1] == pytest.approx(1.4 if is_kinked else -0.2, abs=1e-3)
    assert zigzag(x, p) == pytest.approx(0, abs=1e-7)


def test_the_edge_of_the_domain_a_pole_and_the_budget_each_have_their_ending():
    ending, (_, p) = curve(lambda x, p: x - 1 + 0 * np.sqrt(0.6 - p), 0, 1).followed(1.0)
    assert ending == "diverged" and p[-1] == pytest.approx(0.6, abs=1e-6)
    assert curve(lambda x, p: x * (0.6 - p) - 1, 0, 1).followed(1.7)[0] == "unbounded"
    ending, (x, _) = curve(lambda x, p: x - p, 0, 1).followed(0.0, most_steps=4)
    assert (ending, len(x)) == ("too-long", 4)


def test_two_free_parameters_and_a_condition_follow_the_folds_of_a_cusp():
    """x³ − a x − b = 0 folds where 3x² = a, and so on the curve 27 b² = 4 a³."""
    free = FreeParameter("b", -2, 2), FreeParameter("a", 0, 3)
    folds = Curve(lambda x, b, a: [3 * x**2 - a, x**3 - a * x - b], free)
    ending, (x, b, a) = folds.followed(1.0, 1.0)
    assert (ending, b[-1]) == ("reached", 2) and x[-1] == pytest.approx(-1)
    assert 27 * b**2 == pytest.approx(4 * a**3, abs=1e-6)


def test_the_next_step_follows_the_bend():
    steps = [after_success(0.02, bend) for bend in (0, 0.5, 0.7, 1)]
    assert steps[0] == 0.04 and steps[2] == 0.02 and all(a > b for a, b in pairwise(steps))
    assert after_success(0.1, 0) == LONGEST_STEP
    assert after_success(CORNER_STEP, np.inf) == CORNER_STEP
    assert after_refusal(0.1, np.inf) == 0.05 and 2 * after_refusal(0.1, 2) / 0.1 < 1
