"""A reference for models with delays or memory: many small equal steps, for several points at once.

It shares nothing with pdefrf. The steps are those of Heun's method, and each element is updated
from its argument at the end of a step.
"""

from collections import deque

import numpy as np


class Play:
    def __init__(self, width):
        self.width, self.value = width, 0.0

    def __call__(self, x, step):
        return np.clip(self.value, x - self.width, x + self.width)

    def keep(self, value):
        self.value = value


class Jenkins(Play):
    """Its value is the slider's position times the stiffness."""

    def __init__(self, stiffness, limit):
        super().__init__(limit)
        self.stiffness = stiffness

    def __call__(self, x, step):
        return super().__call__(self.stiffness * x, step)


class Limiter(Play):
    def __call__(self, x, step):
        return np.clip(x, self.value - self.width * step, self.value + self.width * step)


class Delay:
    """By so many steps."""

    def __init__(self, steps):
        self.past = deque([0.0] * steps, maxlen=steps)

    def __call__(self, x, step):
        self.argument = x
        return self.past[0]

    def keep(self, _):
        self.past.append(self.argument)


def marched(rates, output, size, omega, amplitude, elements=(), periods=40, steps=2000):
    """The rms gain of the last period, as the amplitude grows over the first third of the run.

    Args:
        rates, output: Of the states, the input and the elements' values.
        elements: Pairs of an element and its argument, which takes the same three.
    """
    omega, amplitude = np.broadcast_arrays(np.array(omega, float), amplitude)
    x, step, squares = np.zeros((size, *omega.shape)), 2 * np.pi / omega / steps, 0.0

    def at(x, k):
        growth = np.sin(np.pi / 2 * min(1.0, 3 * k / steps / periods)) ** 2
        u, values = growth * amplitude * np.sin(2 * np.pi * k / steps), []
        for element, argument in elements:
            values.append(element(argument(x, u, values), step))
        return x, u, values

    now = at(x, 0)
    for k in range(1, periods * steps + 1):
        slope = np.array(rates(*now))
        x = x + step / 2 * (slope + np.array(rates(*at(x + step * slope, k))))
        now = at(x, k)
        for (element, _), value in zip(elements, now[2], strict=True):
            element.keep(value)
        squares += output(*now) ** 2 * (k > (periods - 1) * steps)
    return np.sqrt(2 * squares / steps) / amplitude


def delayed(rate, delay, omega, amplitude, periods=40, lag_steps=200):
    """The last period's rms gain of x' = rate(x, x(t − delay), u), in steps within the delay."""
    step, period = delay / lag_steps, 2 * np.pi / omega
    x = [0.0] * (lag_steps + 1)
    for k in range(round(periods * period / step)):
        u, after = (amplitude * np.sin(omega * step * j) for j in (k, k + 1))
        slope = rate(x[-1], x[-1 - lag_steps], u)
        x.append(x[-1] + step / 2 * (slope + rate(x[-1] + step * slope, x[-lag_steps], after)))
    times = step * np.arange(len(x))
    last = np.interp(times[-1] - period * np.arange(4096) / 4096, times, x)
    return np.sqrt(2 * np.mean(last**2)) / amplitude
