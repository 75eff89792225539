"""Stepping up in amplitude, where Newton's method does not converge from the linear response."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

Solution = TypeVar("Solution")

# Limit: the attempts of one continuation, which only a solver that fails at random could use up.
_MOST_ATTEMPTS = 200


@dataclass(frozen=True)
class StepSizes:
    """How boldly to step. A step is the ratio of the next amplitude to the last that was solved.

    Attributes:
        retreat: What the amplitude is divided by, as long as none has been solved.
        floor: The fraction of the goal at which that search ends.
        first: The step after the first solution.
        power: After a success, the step is raised to this power.
        longest: The largest step.
        shortest: The continuation ends when a step as small as this fails.
    """

    retreat: float
    floor: float
    first: float
    power: float
    longest: float
    shortest: float


def step_up(
    solve: Callable[[float, Solution | None], Solution | None],
    goal: float,
    steps: StepSizes,
    start: float | None = None,
) -> Iterator[tuple[float, Solution]]:
    """Increasing amplitudes with their solutions, up to the goal or as far as they go.

    A step that fails is halved on a logarithmic scale.

    Args:
        solve: From an amplitude and the last solution, if any, to a solution or None.
        start: The first amplitude to try; by default the goal.
    """
    reached, last, amplitude = 0.0, None, goal if start is None else start
    for _ in range(_MOST_ATTEMPTS):
        if (found := solve(amplitude, last)) is not None:
            yield amplitude, found
            if amplitude == goal:
                return
            step = (
                min((amplitude / reached) ** steps.power, steps.longest) if reached else steps.first
            )
            reached, last, amplitude = amplitude, found, min(goal, amplitude * step)
        elif not reached and amplitude > steps.floor * goal:
            amplitude /= steps.retreat
        elif reached and amplitude > steps.shortest * reached:
            amplitude = math.sqrt(amplitude * reached)
        else:
            return
