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


def test_badly_scaled_units():
    units, s = np.array([1e-9, 1.0, 1e6, 1e12]), np.array([0.5j, 3j])
    scaled = CHAIN.T * units[:, None] / units
    found = Resolvent(scaled, units).at(s)(units[:, None]) / units[:, None]
    assert pytest.approx(solve_shifted(CHAIN.T, s, np.ones((4, 1)))[..., 0]) == found.T


@pytest.mark.parametrize("size", [1, 64])
def test_on_a_pole_lu_refuses(size):
    with pytest.raises(np.linalg.LinAlgError):
        solve_shifted(np.zeros((size, size)), np.zeros(1), np.ones((size, 1)))
