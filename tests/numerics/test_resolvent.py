"""The three ways to the resolvent, against a chain of lags whose response is known."""

import numpy as np
import pytest

from pdefrf.numerics.resolvent import PartialFractions, Resolvent, solve_shifted

POLES = -np.array([1.0, 2.0, 5.0, 11.0])
CHAIN = np.diag(POLES) + np.eye(4, k=-1)
FIRST = np.eye(4, 1)


def chain_response(s):
    return np.cumprod(1 / (s[:, None] - POLES), axis=1)[..., None]


def test_all_three_give_the_closed_form():
    s = np.array([0, 0.3j, 2 + 7j])
    fractions = PartialFractions(*np.linalg.eig(CHAIN), FIRST, np.eye(4), np.ones((4, 1), bool))
    assert solve_shifted(CHAIN, s, FIRST) == pytest.approx(chain_response(s), rel=1e-13)
    assert Resolvent(CHAIN).states(FIRST, s) == pytest.approx(chain_response(s), rel=1e-12)
    assert np.moveaxis(fractions(s), -1, 0) == pytest.approx(chain_response(s), rel=1e-11)


def test_refinement_restores_a_gain_far_down_a_steep_slope():
    A, s = CHAIN + 0.5 * np.eye(4, k=3), np.array([1e5j])
    exact = solve_shifted(A, s, FIRST)[0, -1, 0]
    assert exact == pytest.approx(chain_response(s)[0, -1, 0], rel=1e-12, abs=0)
    assert abs(Resolvent(A).at(s)(FIRST)[-1, 0] / exact - 1) > 1e-6
    assert abs(Resolvent(A).refined_at(s)(FIRST)[-1, 0] / exact - 1) < 1e-12


def test_a_stack_in_badly_scaled_units():
    units, s = np.array([1e-9, 1.0, 1e6, 1e12]), np.array([0.5j, 3j])
    stack = np.array([CHAIN, CHAIN.T]) * units[:, None] / units
    found = Resolvent(stack, np.tile(units, (2, 1))).at(s)(units[:, None]) / units[:, None]
    for matrix, states in zip((CHAIN, CHAIN.T), found, strict=True):
        assert pytest.approx(solve_shifted(matrix, s, np.ones((4, 1)))[..., 0]) == states.T


def test_on_a_pole_lu_refuses_and_the_least_gap_bounds_the_response():
    with pytest.raises(np.linalg.LinAlgError):
        solve_shifted(np.zeros((1, 1)), np.zeros(1), np.ones((1, 1)))
    assert Resolvent(np.zeros((1, 1))).at(np.zeros(1), 1e-3)(np.ones((1, 1))) == 1e3
