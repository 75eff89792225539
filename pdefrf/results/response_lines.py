"""The spectral lines of a sweep: at one point, and as intermodulation ratios."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arguments import positive
from pdefrf.base.arrays import Array, ratio
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.status import Status
from pdefrf.model.driving import driven
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.distortion import HARMONIC_SAFETY, THD_FLOOR, THD_TOLERANCE
from pdefrf.results.line_spectrum import LineSpectrum, first_of_its_frequency, line_spectrum

if TYPE_CHECKING:
    from pdefrf.periodic.torus.balance import Torus
    from pdefrf.results.response import Response

# Fitted, refuses an argument: the relative distance within which a value counts as swept.
_SAME_VALUE = 1e-6


def swept(name: str, grid: Array, value: float) -> int:
    """The index of a value in a grid."""
    index = int(np.abs(np.log(grid / positive(name, value))).argmin())
    if not np.isclose(grid[index], value, rtol=_SAME_VALUE, atol=0):
        raise InputError(f"{name} {value:g} was not swept; the nearest is {grid[index]:.9g}")
    return index


def chosen_point(
    response: "Response", omega: float | None, amplitude: float | None
) -> tuple[int, int]:
    """The row and column of the point that is ok, has these values, and is most distorted."""
    allowed = np.any([status == Status.OK for status in response.status.values()], axis=0)
    if amplitude is not None:
        allowed[np.arange(len(allowed)) != swept("amplitude", response.amplitude, amplitude)] = (
            False
        )
    if omega is not None:
        allowed[:, np.arange(allowed.shape[1]) != swept("omega", response.omega, omega)] = False
    if not allowed.any():
        raise InputError("no such point of the response is ok, so it has no spectrum")
    tables = [response.thd, *([response.imd3] if response._has_two_tones else [])]
    distortion = np.nan_to_num([list(table.values()) for table in tables]).max(axis=(0, 1))
    row, column = np.unravel_index(np.where(allowed, distortion, -1).argmax(), allowed.shape)
    return int(row), int(column)


def spectrum_at(response: "Response", row: int, column: int) -> LineSpectrum:
    """An output that is not ok there has no lines."""
    amplitude, at = float(response.amplitude[row]), (row, column)
    sizes, errors = (amplitude * table for table in _sizes_and_errors(response, at))
    sizes[[status[at] != Status.OK for status in response.status.values()]] = np.nan
    point, tones = (float(response.omega[column]), amplitude), response.tones[column]
    return line_spectrum(response.system, point, response.line_orders, tones, sizes, errors)


def spectra(response: "Response") -> Iterator[LineSpectrum]:
    """At every point, in the order of the response's CSV file."""
    for column, row in np.ndindex(len(response.omega), len(response.amplitude)):
        yield spectrum_at(response, row, column)


def intermodulation(response: "Response", products: list[tuple[int, int]]) -> Array:
    """The rms of these lines over that of the two tones, with shape (outputs, amplitude, omega).

    It is NaN without a second tone, and where one of the lines coincides with another.
    """
    sizes, errors = _sizes_and_errors(response, (slice(None), slice(None)))
    orders = list(map(tuple, response.line_orders.tolist()))
    if not response._has_two_tones:
        return np.full(sizes.shape[:-1], np.nan)
    one, two = _two_tones(response, 0).excitation.tones.divisors
    mixed, own = (
        [orders.index((one * k, two * m)) for k, m in p] for p in (products, [(1, 0), (0, 1)])
    )
    base = np.linalg.norm(sizes[..., own], axis=-1)
    found, error = (ratio(np.linalg.norm(t[..., mixed], axis=-1), base) for t in (sizes, errors))
    error = (
        error + found * ratio(np.linalg.norm(errors[..., own], axis=-1), base)
    ) / HARMONIC_SAFETY
    is_resolved = error <= (response.thd_tol or THD_TOLERANCE) * found
    found = np.select([is_resolved, found + error < THD_FLOOR], [found, 0.0], np.nan)
    is_apart = [
        first_of_its_frequency(response.line_orders, t)[mixed + own].all() for t in response.tones
    ]
    return np.where(is_apart, found, np.nan)


def torus_at(response: "Response", row: int, column: int) -> "Torus":
    """A response keeps only its lines, so the torus is solved once more."""
    from pdefrf.periodic.torus.curves import Growth

    if not response._has_two_tones:
        raise InputError("only a response to two tones lies on a torus")
    amplitudes = response.amplitude[[row]]
    request = SweepRequest(
        _two_tones(response, column), amplitudes, response.tol, response.proved_unique
    )
    with np.errstate(all="ignore"):
        growth = Growth(request)
        if (rough := growth.up_to(float(amplitudes[0]))) is None:
            raise SolveError("the torus was not found again")
        return growth.refined(rough)[0]


def _two_tones(response: "Response", column: int) -> Any:
    omega = response.omega[column]
    return driven(response.system, None, omega, response.amplitude, sweeps_omega=True)


def _sizes_and_errors(response: "Response", at: tuple) -> tuple[Array, Array]:
    """Over the amplitude, with the outputs first and the lines last."""

    def joined(harmonics: Any, others: Any) -> Array:
        return np.abs([np.concatenate([harmonics[n][at], others[n][at]], axis=-1) for n in others])

    return (
        joined(response.harmonics, response.other_lines),
        joined(response.harmonic_error, response.other_line_error),
    )
