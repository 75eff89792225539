"""The fast path: the discrete equations of the general path, with the linear part eliminated.

They are those of `model/balance.py`, with P g = M⁻¹ ∫ g ψ in the modes of the ring's pencil.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.threads import in_calling_thread
from pdefrf.model.balance import Balance, Budget, Modes, Outcome
from pdefrf.model.excitation import on_disk
from pdefrf.model.linear_part import LinearPart
from pdefrf.model.request import PetscOptions
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.pencil import pencil_of
from pdefrf.pde.rings.thresholds import (
    BACKTRACKS,
    KRYLOV_STEPS,
    MAX_FORCING,
    MAX_KRYLOV_MISSES,
    NEWTON_STEPS,
)


@dataclass(frozen=True)
class FastPath:
    """Solves batches of rings of one system to a relative accuracy."""

    linear: LinearPart
    accuracy: float
    options: PetscOptions

    def solve(self, start: Batch) -> tuple[Batch, Array]:
        """All signals on each ring, and each ring's Outcome."""
        linear, sector = self.linear, start.sector
        if not (linear.rates.active.any() or linear.is_sampled):
            fields = sector.harmonics(linear.phasors(start.omega, start.amplitude), linear.orders)
            return replace(start, fields=fields), np.full(len(start), Outcome.SOLVED)
        pencil = pencil_of(sector.shape)
        waves, inputs = sector.waves(linear.exact_orders), None
        modes = Modes(sector.shape, pencil.maps, pencil.eigenvalues, waves)
        if linear.is_sampled:
            w = sector.evaluate(sector.generator, pencil.at_quadrature).reshape(2, 1, -1)
            w1, w2 = start.amplitude[:, None] * w
            inputs = on_disk(linear.excitation, w1, w2, start.omega[:, None]).swapaxes(0, 1)
        budget = Budget(KRYLOV_STEPS, MAX_KRYLOV_MISSES, BACKTRACKS, MAX_FORCING)
        rings = start.omega, start.amplitude, start.fields
        balance = Balance(
            linear,
            modes,
            *rings,
            self.accuracy,
            budget,
            0 if self.options else NEWTON_STEPS,
            inputs,
        )
        if self.options:
            in_calling_thread(partial(self._under_snes, balance))
        return replace(start, fields=balance.signals), balance.outcomes

    def _under_snes(self, balance: Balance) -> None:
        """The same steps, one at a time, so that SNES's monitors and limits apply to them."""
        from pdefrf.pde.snes import run_steps

        run_steps(balance, {"snes_max_it": NEWTON_STEPS, **self.options})
