"""A tape as numbers for the interpreter in `numerics/kernels/program.c`.

An instruction is (operation, target, first operand, second operand), and all but the operation are
registers. These hold the arguments, the parameters, the tape's numbers, and then what is computed.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from pdefrf.model.tape import Tape, whole_power
from pdefrf.numerics import native

_CODES = {name: code for code, name in enumerate(native.OPERATIONS)}
_CHAINS = {"Add": "add", "Mul": "multiply"}


class Code:
    """The instructions for forces and slopes, whatever the values of the parameters.

    Args:
        tape: Of the arguments and then the parameters. It gives the forces and then the slopes.
        pattern: The position (force, argument) of each slope.
    """

    def __init__(self, tape: Tape, arguments: int, pattern: Sequence[tuple[int, int]] = ()) -> None:
        self._numbers = [step.constant for step in tape.steps if step.name == "number"]
        given = tape.symbol_count + len(self._numbers)
        listing: list[tuple[str, int, int]] = []
        values = [_Value(slot, listing, given) for slot in range(tape.symbol_count)]
        numbers = (_Value(slot, listing, given) for slot in range(tape.symbol_count, given))
        for name, sources, constant in tape.steps:
            operands = [values[source] for source in sources]
            if name == "number":
                values.append(next(numbers))
            elif name == "Pow":
                values.append(whole_power(operands[0], constant))
            elif name in _CHAINS:
                values.append(reduce(lambda a, b: a.apply(_CHAINS[name], b), operands))
            else:
                values.append(operands[0].apply(name, operands[-1]))
        results = [values[slot] for slot in tape.results]
        # The interpreter mends slopes in place, so each needs a register of its own.
        forces = len(results) - len(pattern)
        results[forces:] = [slope.apply("copy", slope) for slope in results[forces:]]
        self._arguments, self._pattern = arguments, np.array(pattern, np.int32).reshape(-1, 2)
        self._registers, self._code, self._results = _allocated(
            listing, given, [result.slot for result in results]
        )

    def program(self, parameters: Sequence[float]) -> "native.Program":
        """The program for these values of the parameters."""
        tables = self._code, self._results, self._pattern
        return native.program(
            self._arguments, self._registers, *tables, [*parameters, *self._numbers]
        )


class _Value:
    """An operand that lists the operations on it. Operation k gives the slot ``given`` + k."""

    def __init__(self, slot: int, listing: list[tuple[str, int, int]], given: int) -> None:
        self.slot, self._listing, self._given = slot, listing, given

    def apply(self, name: str, other: "_Value") -> "_Value":
        self._listing.append((name, self.slot, other.slot))
        return _Value(self._given + len(self._listing) - 1, self._listing, self._given)

    def __mul__(self, other: "_Value") -> "_Value":
        return self.apply("multiply", other)

    def __rtruediv__(self, one: float) -> "_Value":
        return self.apply("reciprocal", self)


def _allocated(
    listing: list[tuple[str, int, int]], given: int, results: list[int]
) -> tuple[int, Any, Any]:
    """The number of registers, the instructions, and the registers of the results.

    A register is used again once its value is dead, which keeps a block of them in the cache.
    """
    last_use = {slot: k for k, (_, *operands) in enumerate(listing) for slot in operands}
    last_use.update(dict.fromkeys([*range(given), *results], len(listing)))
    register_of, count = list(range(given)), given
    code: list[tuple[int, ...]] = []
    free: list[int] = []
    for k, (name, first, second) in enumerate(listing):
        if not free:
            free, count = [count], count + 1
        register_of.append(free.pop())
        code.append((_CODES[name], register_of[-1], register_of[first], register_of[second]))
        free += [register_of[slot] for slot in sorted({first, second}) if last_use[slot] == k]
    kept = [register_of[slot] for slot in results]
    return count, np.array(code, np.int32).reshape(-1, 4), np.array(kept, np.int32)
