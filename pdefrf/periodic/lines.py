"""The spectral lines of a motion's outputs, with their errors."""

from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.numerics.samples import next_power_of_two
from pdefrf.numerics.waveform import lines_of
from pdefrf.periodic.interpolation import resample_between
from pdefrf.periodic.orbit_gains import summary_with_breaks
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import Record

# Limit: the harmonics that are listed, for each wave of the forcing and in all.
_LINES_PER_WAVE, _MOST_LINES = 32, 512
# Fitted: the samples in a wave of the highest of them (error).
_SAMPLES_PER_LINE = 32
# Fitted (error): the tolerance by which an output's jumps and kinks get further samples.
_ROUGHNESS = 1e-4
# Derived: the rounding error that a mean leaves in the other lines.
_ROUNDING = 4 * EPSILON


class Lines(NamedTuple):
    """The (k, l) of each line and the two tones; sizes and errors with shape (outputs, lines)."""

    orders: Array
    tones: Array
    sizes: Array
    errors: Array


def periodic_lines(problem: OrbitProblem, orbit: Array | Record, errors: Array) -> Lines:
    """For the samples or the record of an orbit whose outputs have these absolute errors."""
    count = min(_LINES_PER_WAVE * problem.waves, _MOST_LINES)
    harmonics = tuple(range(1, count + 1))
    if isinstance(orbit, Record):
        fine = rough = lines_of(orbit.summary(harmonics))
    else:
        points = max(len(orbit), next_power_of_two(_SAMPLES_PER_LINE * count))
        x = resample_between(orbit, points, problem.corners)
        fine, rough = (
            lines_of(summary_with_breaks(problem, x, harmonics, slice(0, None, step), _ROUGHNESS))
            for step in (1, 2)
        )
    tone = problem.frequency / problem.dynamics.excitation.cycles
    # A signal that is nowhere above e has no line above 4e/π.
    error = np.abs(fine - rough) + 4 / np.pi * errors[:, None] + _ROUNDING * np.abs(fine[:, :1])
    return Lines(np.outer((0, *harmonics), [1, 0]), np.array([tone, 0]), np.abs(fine), error)
