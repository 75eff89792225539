"""Block elimination against a solve with the whole matrix."""

import numpy as np
import pytest

from pdefrf.numerics.bordered import Bordered


@pytest.mark.parametrize("borders", [1, 2, 5])
def test_it_solves_the_whole_system_and_has_its_sign(borders):
    random = np.random.default_rng(borders)
    whole, right = random.normal(size=(6 + borders,) * 2), random.normal(size=6 + borders)
    J, C, R, D = whole[:6, :6], whole[:6, 6:], whole[6:, :6], whole[6:, 6:]
    bordered = Bordered(-np.linalg.solve(J, C).T, lambda x: x @ R.T, D)
    inner = np.linalg.solve(J, right[:6])
    found = np.append(bordered.solve(inner, right[6:]), bordered.weights(inner, right[6:]))
    assert found == pytest.approx(np.linalg.solve(whole, right))
    assert bordered.sign == np.sign(np.linalg.det(whole) / np.linalg.det(J))


def test_a_system_that_is_not_finite_gives_nan_and_no_exception():
    bordered = Bordered(np.array([[1.0, np.nan], [0, 1]]), lambda x: x)
    assert np.isnan(bordered.solve(np.ones(2))).all()


@pytest.mark.parametrize("borders", [1, 2])
def test_a_weight_that_nothing_determines_is_zero(borders):
    bordered = Bordered(np.eye(borders), lambda x: 0 * x)
    assert bordered.weights(np.ones(borders), 1.0).tolist() == [0] * borders
