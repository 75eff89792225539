import numpy as np

from pdefrf.numerics.krylov import norms, solve_each


class Matrices:
    def __init__(self, stack):
        self.stack = stack

    def __call__(self, vectors):
        return (self.stack @ vectors[..., None])[..., 0]

    def take(self, rows):
        return Matrices(self.stack[rows])


def systems(count, size):
    """From the identity to ones that need many steps; the first right side is zero."""
    random = np.random.default_rng(0)
    spread = np.linspace(0, 0.8, count) ** 3
    stack = (
        np.eye(size) + spread[:, None, None] * random.normal(size=(count, size, size)) / size**0.5
    )
    right = random.normal(size=(count, size))
    right[0] = 0.0
    return stack, right


def test_every_system_reaches_its_goal_whatever_else_is_in_the_batch():
    stack, right = systems(100, 200)
    goal = np.full(100, 1e-6)
    together = solve_each(Matrices(stack), right, goal, 60)
    left = norms(Matrices(stack)(together.vectors) - right)
    assert left.max() <= 1e-6
    np.testing.assert_allclose(together.residual, left, atol=1e-9)
    for row in (slice(0, 1), slice(20, 21), slice(99, 100)):
        alone = solve_each(Matrices(stack[row]), right[row], goal[row], 60)
        np.testing.assert_allclose(alone.vectors, together.vectors[row], atol=1e-10)


def test_running_out_of_steps_reports_what_is_left():
    stack, right = systems(5, 50)
    found = solve_each(Matrices(stack), right, np.zeros(5), 3)
    left = norms(Matrices(stack)(found.vectors) - right)
    assert left[-1] > 0.1
    np.testing.assert_allclose(found.residual, left, atol=1e-12)


def test_the_amplification_finds_a_nearly_singular_direction():
    diagonal = np.r_[1e-3, np.linspace(0.8, 1.2, 99)]
    found = solve_each(lambda x: diagonal * x, np.ones((1, 100)), np.array([1e-3]), 60)
    assert 500 < found.amplification[0] <= 1000 * (1 + 1e-6)
