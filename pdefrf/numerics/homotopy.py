"""Stepping up in amplitude, where Newton's method does not converge from the linear response."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

Solution = TypeVar("Solution")

# Limit: the attempts of one continuation, which only a solver that fails at random could use up.
_MOST_ATTEMPTS = 200

# Fitted (verdict): how far an orbit may lie from its prediction, relative to its size. A larger
# value takes fewer steps, and leaves the multipliers more room to hide a fold.
PREDICTION_TOLERANCE = 0.02
# Fitted (verdict): the longest step in log(amplitude). A longer one could pass over two folds.
LONGEST_STEP = 1.0
# Fitted (cost): the share taken of the step that would just meet the prediction's tolerance.
_STEP_SAFETY = 0.8
# Fitted (cost): the bounds on the ratio of one step to the one before.
_LEAST_STEP_RATIO, _MOST_STEP_RATIO = 0.3, 2.0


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


def next_logarithmic_step(step: float, miss: float) -> float:
    """h √(tolerance / miss), with a margin and bounds: a prediction's error is O(h²)."""
    factor = _STEP_SAFETY * math.sqrt(PREDICTION_TOLERANCE / miss) if miss else math.inf
    return min(LONGEST_STEP, step * min(max(_LEAST_STEP_RATIO, factor), _MOST_STEP_RATIO))
