"""Newton's method on scalar equations whose behaviour is textbook."""

from dataclasses import dataclass

import numpy as np
import pytest

from pdefrf.numerics.newton import Patience, damped_newton, undamped_newton

DAMPED = Patience(iterations=60, setbacks=12, least_damping=1e-10)


@dataclass
class Tangent:
    function: object
    slope: float

    def newton_step(self, x):
        return -self.function(x) / self.slope

    def weights(self, x, step, accuracy):
        return np.ones(1)

    def holds_at(self, x):
        return True


def root(function, slope, start, patience=DAMPED):
    with np.errstate(all="ignore"):
        found = damped_newton(
            lambda x: Tangent(function, slope(x.item())), np.array([[start]]), 1e-12, patience
        )
    return found and found.x.item()


def test_damping_reaches_the_root_of_atan_from_where_full_steps_diverge():
    def slope(x):
        return 1 / (1 + np.float64(x) ** 2)

    assert root(np.arctan, slope, 5.0) == pytest.approx(0, abs=1e-12)
    assert root(np.arctan, slope, 5.0, Patience(60, 12, least_damping=1)) is None


def test_a_trial_outside_the_domain_is_cut_back():
    assert root(np.log, lambda x: 1 / x, 50.0) == pytest.approx(1, abs=1e-12)


def test_an_equation_without_a_root_fails():
    assert root(lambda x: x**2 + 1, lambda x: 2 * x, 0.7) is None


def test_full_steps_end_as_soon_as_one_grows():
    def iterates(start):
        def step(x):
            change = -np.arctan(x) * (1 + x**2)
            return change, abs(change), None

        return [i.x for i in undamped_newton(step, start, 6, lambda last: last)]

    # The iteration converges from below 1.3917, and diverges from above.
    assert abs(iterates(1.2)[-1]) < 1e-12
    assert len(iterates(1.5)) == 1
