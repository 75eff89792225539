"""pdefrf.Measure: one number for the performance over a region of amplitude and frequency."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from pdefrf.analysis.sweep import MAX_VALUES
from pdefrf.base.agreement import collective
from pdefrf.base.arguments import one_of, positive, positive_grid, tolerance
from pdefrf.base.arrays import Array, frozen
from pdefrf.base.errors import InputError, located
from pdefrf.base.parallel import Comm
from pdefrf.base.tables import ShownAsTable, Table
from pdefrf.model.parser import identifier, parse
from pdefrf.model.system import System
from pdefrf.model.tape import Tape
from pdefrf.pde.stack import require_dolfinx_on
from pdefrf.tuning.gain_seeds import SEEDS
from pdefrf.tuning.term import Term

KINDS = ("mean", "worst")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Measure(ShownAsTable):
    """The weighted mean or worst case of an output's gain over a grid; smaller is better.

    Measures add, and take positive factors: ``shock + 0.1 * noise`` is a measure too.

    Args:
        output: The output's name.
        omega, amplitude: The grid, with omega in rad/s.
        kind: "mean" for Σ weight × gain / Σ weight, or "worst" for the largest weight × gain.
        weight: An array that broadcasts to (amplitude, omega), or an expression in those two
            names. A point of weight zero is left out.
        gain: "rms_gain", "ac_gain", "peak_gain" or "magnitude", as in a Response.
        input: The input to drive, by default the first.
        name: What tables, plots and messages call the measure.
    """

    name: str
    _terms: tuple[tuple[float, Term], ...]

    # Lets a NumPy number on the left of * defer to __rmul__.
    __array_ufunc__ = None

    def __init__(
        self,
        output: str,
        omega: ArrayLike,
        amplitude: ArrayLike,
        *,
        kind: str = "mean",
        weight: ArrayLike | str = 1.0,
        gain: str = "rms_gain",
        input: str | None = None,
        name: str | None = None,
    ) -> None:
        with located("output"):
            output = identifier(output)
        with located("input"):
            input = None if input is None else identifier(input)
        kind, gain = one_of("kind", kind, KINDS), one_of("gain", gain, SEEDS)
        name = f"{kind} {gain} of {output}" if name is None else str(name)
        term = Term(
            name, output, input, gain, kind, *_weighted_grid(omega, amplitude, weight, kind)
        )
        self._hold(name, ((1.0, term),))

    @collective
    def value(
        self, system: System, *, tol: float = 1e-3, method: str = "auto", comm: Comm | None = None
    ) -> float:
        """The measure of a system, with the options of `pdefrf.sweep`. Collective.

        Raises:
            SolveError: If any point that counts is not "ok".
        """
        for _, term in self._terms:
            term.check(system)
        return self._of({term: term.gains(system, tol, method, comm) for _, term in self._terms})

    @collective
    def gradient(
        self,
        system: System,
        parameters: str | Iterable[str] | None = None,
        *,
        tol: float = 1e-3,
        comm: Comm | None = None,
    ) -> dict[str, float]:
        """The derivative with respect to each parameter, by default all of them. Collective.

        It comes from the adjoint of the finite-element equations, at a cost that does not grow
        with the number of parameters. That of a worst case is the derivative at its worst point.

        Raises:
            SolveError: If any point that counts is not "ok".
        """
        for _, term in self._terms:
            term.check(system)
        names, tol = _parameter_names(system, parameters), tolerance(tol)
        for _, term in self._terms:
            term.require_gradient(system, names)
        require_dolfinx_on(comm)
        from pdefrf.tuning.fem_gains import SolvedTerm

        total = np.zeros(len(names))
        for factor, term in self._terms:
            total += factor * SolvedTerm(term, system, tol, comm).gradient(names)
        return dict(zip(names, total.tolist(), strict=True))

    def __add__(self, other: "Measure") -> "Measure":
        if not isinstance(other, Measure):
            return NotImplemented
        return _sum_of(self._terms + other._terms)

    def __radd__(self, other: int) -> "Measure":
        """So that the built-in sum, which starts from 0, works."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Measure":
        factor = positive("the factor of a measure", factor)
        return _sum_of(tuple((factor * own, term) for own, term in self._terms))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Measure":
        return self * (1 / positive("the divisor of a measure", divisor))

    def _of(self, gains: Mapping[Term, Array]) -> float:
        return sum(factor * term.of(gains[term]) for factor, term in self._terms)

    def _named(self, name: str) -> "Measure":
        return _sum_of(self._terms, name)

    def _hold(self, name: str, terms: tuple[tuple[float, Term], ...]) -> None:
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "_terms", terms)

    def _table(self) -> Table:
        header = ("factor", "kind", "gain", "output", "input", "omega (rad/s)", "amplitude")
        rows = [
            (
                f"{factor:.4g}",
                *(term.kind, term.gain, term.output, term.input or "the first"),
                *map(_extent, (term.omega, term.amplitude)),
            )
            for factor, term in self._terms
        ]
        return Table(f"Measure: {self.name}", header, rows)


def _sum_of(terms: tuple[tuple[float, Term], ...], name: str = "") -> Measure:
    names = [term.name if factor == 1 else f"{factor:.4g} {term.name}" for factor, term in terms]
    measure = object.__new__(Measure)
    measure._hold(name or " + ".join(names), terms)
    return measure


def _extent(grid: Array) -> str:
    return f"{grid[0]:.4g}" + (f" to {grid[-1]:.4g}, {len(grid)} points" if len(grid) > 1 else "")


def _parameter_names(system: System, parameters: Any) -> list[str]:
    if parameters is None:
        return list(system.parameters)
    listed = [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(listed, Iterable):
        raise InputError(f"parameters: expected a list of names, not {parameters!r:.60}")
    return list(
        dict.fromkeys(one_of("parameter", identifier(n), system.parameters) for n in listed)
    )


def _weighted_grid(
    omega: ArrayLike, amplitude: ArrayLike, weight: ArrayLike | str, kind: str
) -> tuple[Array, Array, Array]:
    """Sorted grids without repeats or lines of zero weight, and weights for the same value."""
    omega, amplitude = positive_grid("omega", omega), positive_grid("amplitude", amplitude)
    if (points := omega.size * amplitude.size) > MAX_VALUES:
        raise InputError(f"the grid has {points:,} points; the limit is {MAX_VALUES:,}")
    with located("weight"):
        given = _weights(weight, omega, amplitude)
    frequencies, columns = np.unique(omega, return_inverse=True)
    amplitudes, rows = np.unique(amplitude, return_inverse=True)
    table = np.zeros((len(amplitudes), len(frequencies)))
    if kind == "mean":
        np.add.at(table, np.ix_(rows, columns), given / given.max())
        table /= table.sum()
    else:
        np.maximum.at(table, np.ix_(rows, columns), given)
    rows, columns = np.flatnonzero(table.any(axis=1)), np.flatnonzero(table.any(axis=0))
    return frozen(frequencies[columns]), frozen(amplitudes[rows]), frozen(table[rows][:, columns])


def _weights(weight: ArrayLike | str, omega: Array, amplitude: Array) -> Array:
    if isinstance(weight, str):
        symbols = {name: sympy.Symbol(name) for name in ("amplitude", "omega")}
        [weight] = Tape(list(symbols.values()), [parse(weight, symbols)])(
            [amplitude[:, None], omega]
        )
    shape = (len(amplitude), len(omega))
    try:
        table = np.broadcast_to(np.asarray(weight), shape).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"expected real numbers that broadcast to (amplitude, omega) = {shape}, "
            "or an expression in amplitude and omega"
        ) from None
    if not (np.isfinite(table).all() and table.min() >= 0 and table.any()):
        raise InputError("the weights must be finite, not negative, and not all zero")
    return table
