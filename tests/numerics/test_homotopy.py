"""Stepping up in amplitude, with solvers whose reach is known."""

import numpy as np

from pdefrf.numerics.homotopy import StepSizes, step_up

STEPS = StepSizes(retreat=10, floor=1e-6, first=2, power=2, longest=8, shortest=1.01)


def amplitudes(converges, goal):
    """Those that are solved, where a solution is its own amplitude."""
    return [a for a, _ in step_up(lambda a, last: a if converges(a, last) else None, goal, STEPS)]


def test_an_easy_problem_takes_one_solve():
    assert amplitudes(lambda a, last: True, 5.0) == [5.0]


def test_it_retreats_and_then_lengthens_its_steps_up_to_the_limit():
    found = amplitudes(lambda a, last: last or a <= 1, 1000.0)
    assert found == [1, 2, 8, 64, 512, 1000]


def test_it_stops_within_the_shortest_step_of_a_fold():
    found = amplitudes(lambda a, last: a < np.pi, 10.0)
    assert np.pi / 1.01 < found[-1] < np.pi and found == sorted(found)


def test_it_gives_up_at_the_floor():
    tried = []
    assert amplitudes(lambda a, last: tried.append(a), 1.0) == []
    assert 1e-7 <= tried[-1] <= 1e-6
