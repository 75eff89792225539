import numpy as np
import pytest
from scipy.linalg import block_diag

from pdefrf.numerics.cyclic import CyclicLU


@pytest.mark.parametrize(
    ("points", "n"), [(1, 2), (4, 1), (6, 3), (9, 4), (32, 2), (16, 7), (3, 24)]
)
def test_solutions_satisfy_the_cyclic_equations(points, n):
    here, ahead, right = np.random.default_rng(0).standard_normal((3, points, n, n))
    right = right.transpose(2, 0, 1)
    x = CyclicLU(here, ahead).solve(right)
    left = np.einsum("ijk,bik->bij", here, x) + np.einsum("ijk,bik->bij", ahead, np.roll(x, -1, 1))
    assert left == pytest.approx(right, abs=1e-9)


def test_a_mode_that_grows_beyond_the_range_of_doubles_does_no_harm():
    """Elimination from one end would multiply by 2^4096."""
    step = np.tile([[1.25, 0.75], [0.75, 1.25]], (4096, 1, 1))
    x = CyclicLU(step, -np.tile(np.eye(2), (4096, 1, 1))).solve(np.tile([2.5, 1.5], (4096, 1)))
    assert x == pytest.approx(np.tile([1.0, 3.0], (4096, 1)), rel=1e-12)


@pytest.mark.parametrize(("points", "n"), [(4, 1), (5, 3), (8, 2)])
def test_the_sign_follows_that_of_the_determinant(points, n):
    ratios = set()
    for here, ahead in np.random.default_rng(0).standard_normal((20, 2, points, n, n)):
        dense = block_diag(*here) + np.roll(block_diag(*ahead), n, axis=1)
        ratios.add(CyclicLU(here, ahead).sign * np.sign(np.linalg.det(dense)))
    assert ratios in ({1}, {-1})
