"""The criteria for a loop with delays.

They are bounds on G(jω) and a count of its encirclements, so they hold with delays too. Up to a
bandwidth, a rational history stands for each delay to rounding, and the usual test applies. Beyond
it, the gain must be below one whatever the delays' phases are.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.certificates.criteria import Criterion, NoCriterionError, Verdict
from pdefrf.certificates.inclusion import Inclusion
from pdefrf.model.delays import LEAST_PHASE

# Fitted: the accuracy of the history within the bandwidth. Proofs rest on it.
_ACCURACY = 1e-12
# Fitted: the peak gain is raised by this fraction, to cover a delay that is taken a little longer.
_ALLOWANCE = 10 * LEAST_PHASE


def criterion_of(inclusion: Inclusion) -> Criterion:
    return DelayedCriterion(inclusion) if inclusion.delays else Criterion(inclusion)


class DelayedCriterion(Criterion):
    """Its quadratic form belongs to the history, and not to the model's states."""

    def __init__(self, inclusion: Inclusion) -> None:
        assert inclusion.delays is not None
        delays, channels, size = inclusion.delays, inclusion.channels, len(inclusion.A)
        if not all(np.isfinite([ch.low, ch.high]).all() for ch in channels):
            raise NoCriterionError("a slope is unbounded, and a loop with a delay is not passive")
        channels = tuple(channel for channel in channels if channel.b.any())
        A = inclusion.A + sum(np.outer(ch.b, ch.c) * (ch.low + ch.high) / 2 for ch in channels)
        moving = [channel for channel in channels if channel.high > channel.low]
        B = np.reshape([ch.b * (ch.high - ch.low) / 2 for ch in moving], (-1, size)).T
        self._open = delays.opened(A, B, np.reshape([ch.c for ch in moving], (-1, size)))
        self._bandwidth = delays.bandwidth([self._open])
        if np.isinf(self._bandwidth):
            raise NoCriterionError("a delay is too long beside the loop's bandwidth to be judged")
        self._own_poles = np.linalg.eigvals(np.delete(np.delete(A, delays.rows, 0), delays.rows, 1))
        history = delays.history(A, self._bandwidth, _ACCURACY)
        lifted = (replace(ch, b=history.feed @ ch.b, c=ch.c @ history.lift) for ch in channels)
        super().__init__(Inclusion(history.matrix(inclusion.A), tuple(lifted)))

    def holds(self) -> bool:
        return super().holds() and self._beyond_bandwidth < 1

    def verdict(self) -> Verdict:
        within, margin = super().verdict(), 2 / (1 + self._beyond_bandwidth) - 1
        if within.margin <= max(margin, 0):
            return within
        return Verdict(margin, "" if margin > 0 else self._excess)

    @property
    def _fastest(self) -> float:
        """The history's own poles say nothing about the loop."""
        return float(np.abs(self._own_poles).max(initial=0.0))

    @cached_property
    def _allowance(self) -> float:
        return super()._allowance + _ALLOWANCE

    @cached_property
    def _beyond_bandwidth(self) -> float:
        """A bound on the scaled gain: |G_zq| + |G_zw| (I − |G_vw|)⁻¹ |G_vq|."""
        if self._is_linear:
            return 0.0
        scales: Array = self._scales / self._evening
        gains, m = self._open.gains[self._open.omega >= self._bandwidth], len(scales)
        inner = np.linalg.solve(np.eye(gains.shape[1] - m) - gains[:, m:, m:], gains[:, m:, :m])
        closed = gains[:, :m, :m] + gains[:, :m, m:] @ inner
        return float(np.linalg.norm(scales[:, None] * closed / scales, 2, axis=(1, 2)).max())
