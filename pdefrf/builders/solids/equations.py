"""A condensed structure's equations as the text of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.builders.solids.lagrange import Accelerations
from pdefrf.builders.solids.polynomials import Polynomial
from pdefrf.model.text import combination


@dataclass(frozen=True, eq=False)
class SmallModel:
    """Numbers only, and the same on every rank.

    The system's states are the names of the range, and then q2, q3, ...: each follower plus a share
    of those names. A follower alone is tiny or zero in most motions, and solvers that judge each
    state by its own size would spend their effort on digits that do not matter.

    Attributes:
        limits: For each coordinate, the size beyond which the model has no value.
        to_coordinates: The coordinates are this matrix times ξ.
        shares: The states are the coordinates plus this matrix times them. Its square is zero.
        critical: The damping ξ'' = −critical ξ' gives every mode a damping ratio of one.
        interface: The names that can carry forces, in the order of the accelerations' gains.
        readings: The names that are no coordinates, as functions of ξ.
    """

    limits: Mapping[str, float]
    to_coordinates: Array
    shares: Array
    accelerations: Accelerations
    critical: Array
    interface: Sequence[str]
    readings: Mapping[str, Polynomial]

    @property
    def states(self) -> list[str]:
        """Without their velocities."""
        mixed = self.shares.any(axis=1)
        return [f"q{k + 1}" if mixed[k] else name for k, name in enumerate(self.limits)]

    @property
    def to_states(self) -> Array:
        return self.to_coordinates + self.shares @ self.to_coordinates

    def scaled(self, states: Array) -> tuple[Array, Array]:
        """ξ and ξ' with shape (times, coordinates), from states with shape (states, times)."""
        own = states[: 2 * len(self.limits)]
        position, velocity = (np.linalg.solve(self.to_states, own[k::2]).T for k in (0, 1))
        return position, velocity

    def definitions(self) -> dict[str, str]:
        """The followers, the scaled coordinates ξ, the other names, and all their velocities."""
        names, scaled, texts = list(self.limits), self._scaled, {}
        unmixed = zip(names, np.eye(len(names)) - self.shares, strict=True)
        sums = [(name, row, self.states) for name, row in unmixed if name not in self.states]
        rows = zip(scaled, np.linalg.inv(self.to_coordinates), strict=True)
        for name, row, terms in [*sums, *((name, row, names) for name, row in rows)]:
            texts[name] = combination(row, terms)
            texts[f"{name}_dot"] = combination(row, _velocities(terms))
        for name, reading in self.readings.items():
            texts[name] = reading.text(scaled)
            slopes = [reading.derivative(i).text(scaled) for i in range(len(scaled))]
            texts[f"{name}_dot"] = combination(slopes, _velocities(scaled))
        return texts

    def equations(self, forced: Sequence[str], is_damped: bool) -> dict[str, str]:
        """In the definitions above, NAME_force for the forced names, and modal_damping."""
        names, scaled, rates = self.states, self._scaled, self.accelerations
        forward, back = self.to_states, np.linalg.inv(self.to_states)
        ports = [self.interface.index(name) for name in forced]
        forces = [f"{name}_force" for name in forced]
        damping = [f"modal_damping*{velocity}" for velocity in _velocities(names)]
        table = [forward @ rates.linear @ back, forward @ rates.gains[ports].T]
        table.append(-is_damped * (forward @ self.critical @ back))
        guard = "*".join(f"within({name}, {limit!r})" for name, limit in self.limits.items())
        # The leading coordinates are sums of states, and cheapest if they are written least often.
        variables = [
            name for pair in zip(scaled, _velocities(scaled), strict=True) for name in pair
        ]
        order = np.arange(len(variables)).reshape(2, -1).T.ravel()
        texts = {}
        for name, mix, row in zip(names, forward, np.hstack(table), strict=True):
            own = Polynomial(rates.nonlinear.powers[:, order], rates.nonlinear.coefficients @ mix)
            parts = [own.text(variables)]
            for port, force in zip(ports, forces, strict=True):
                loaded = rates.loaded[port]
                parts.append(
                    f"({Polynomial(loaded.powers, loaded.coefficients @ mix).text(scaled)})*{force}"
                )
            linear = combination(row, [*names, *forces, *damping])
            texts[name] = f"{name}_dot"
            texts[f"{name}_dot"] = f"{linear} + {guard}*({' + '.join(parts)})"
        return texts

    @property
    def _scaled(self) -> list[str]:
        return [f"{name}_scaled" for name in self.limits]


def _velocities(names: Sequence[str]) -> list[str]:
    return [f"{name}_dot" for name in names]
