"""A plant that is known by measurement: the data, the fit that stands for them, and its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.base.frequencies import frequency_text

# The plant of a loop is driven by this definition plus this input.
PLANT_INPUT, LOAD = "plant_input", "disturbance"
FOR_THE_FIT = "This holds for the fit of the measured plant, and takes no account of its misfit."


@dataclass(frozen=True, eq=False)
class MeasuredPlant:
    """Frequencies are in rad/s.

    Attributes:
        sections: The fit is e^(−s delay) times their sum. Each has the coefficients of its
            numerator and then of its denominator, in rising powers of s, without the leading 1.
        error_omega, error: The fit's estimated relative error at some frequencies.
    """

    omega: Array
    response: Array
    sections: tuple[tuple[float, ...], ...]
    delay: float
    error_omega: Array
    error: Array

    def __call__(self, omega: Array) -> Array:
        """The fit's response."""
        s = 1j * omega
        return np.exp(-s * self.delay) * sum(
            np.polyval(b[::-1], s) / np.polyval(a[::-1], s) for b, a in self.polynomials
        )

    @property
    def polynomials(self) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
        return [(own[: len(own) // 2], (*own[len(own) // 2 :], 1.0)) for own in self.sections]

    def error_at(self, omega: Array) -> Array:
        """The relative error, also beyond the data.

        Above them, the plant could be anything up to its size at their end. Below them, it could
        stay as it is at their start.
        """
        within, fit = np.interp(omega, self.error_omega, self.error), self(omega)
        first, last = self(self.omega[[0, -1]])
        beyond = np.select(
            [omega > self.omega[-1], omega < self.omega[0]],
            [np.abs(fit) + abs(last), np.abs(fit - first)],
        )
        return within + beyond / np.abs(fit)

    @property
    def form(self) -> str:
        order = sum(len(own) // 2 for own in self.sections)
        delay = f" and a delay of {self.delay:.4g} s" if self.delay else ""
        return f"{order} pole{'s' * (order > 1)}{delay}"

    @property
    def sentence(self) -> str:
        misfit = np.median(np.abs(self.response / self(self.omega) - 1))
        return (
            f"The plant is a fit with {self.form}, to data from {frequency_text(self.omega[0], 4)} "
            f"to {frequency_text(self.omega[-1], 4)}. Its median misfit is {100 * misfit:.2g} %."
        )

    def to_dict(self) -> dict[str, Any]:
        arrays = self.omega, self.response.real, self.response.imag, self.error_omega, self.error
        lists = dict(zip(_ARRAYS, (values.tolist() for values in arrays), strict=True))
        return {"sections": list(map(list, self.sections)), "delay": self.delay, **lists}

    @classmethod
    def from_dict(cls, table: Any) -> "MeasuredPlant":
        try:
            omega, real, imag, places, error = (np.array(table[key], float) for key in _ARRAYS)
            sections = tuple(tuple(map(float, own)) for own in table["sections"])
            found = cls(omega, real + 1j * imag, sections, float(table["delay"]), places, error)
            if omega.shape == real.shape and np.all(found.error_at(omega) >= 0):
                return found
        except (ArithmeticError, LookupError, TypeError, ValueError):
            pass
        raise InputError("measured: it is damaged; build the loop from its data again")


_ARRAYS = ("omega", "real", "imaginary", "error_omega", "error")
