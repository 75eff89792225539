"""Nonlinearities with their mean slope K moved into the linear part, with one K for each ring.

Fields have the shape (rings, signals, ...), and transfer functions (rings, signals, g, modes).
"""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.pde.rings.linear_part import LinearPart
from pdefrf.pde.rings.thresholds import (
    CANCELLED_SIGNAL,
    MAX_ELIMINATED_ROWS,
    MEAN_SLOPE_STRIDE,
    MIN_PIVOT,
)


def slope_terms(linear: LinearPart, z: Array) -> dict[tuple[int, int], Array]:
    """The entries of dg/dz at deviations z, each with the shape of one argument."""
    terms = linear.rates.pointwise.slopes(_absolute(linear, z))
    return {entry: np.broadcast_to(slope, z[:, 0].shape) for entry, slope in terms.items()}


def mean_slopes(linear: LinearPart, z: Array) -> Array:
    """K, with shape (rings, g, arguments)."""
    mean = np.zeros((len(z), *linear.slopes.shape))
    for (i, j), slope in slope_terms(linear, z[..., ::MEAN_SLOPE_STRIDE].copy()).items():
        mean[:, i, j] = slope.mean(axis=tuple(range(1, slope.ndim)))
    return np.where(np.isfinite(mean), mean, 0.0)


def remainder(linear: LinearPart, z: Array, mean: Array) -> Array:
    """g(z₀ + z) − g(z₀) − K z."""
    forces = np.empty((len(z), len(linear.rest_g), *z.shape[2:]))
    for i, g in enumerate(linear.rates.pointwise.forces(_absolute(linear, z))):
        np.subtract(g, linear.rest_g[i], out=forces[:, i])
    for i, j in linear.rates.pointwise.pattern:
        forces[:, i] -= mean[:, i, j].reshape(-1, *[1] * (z.ndim - 2)) * z[:, j]
    return forces


def closed_loop(linear: LinearPart, transfer: Array, mean: Array) -> Array:
    """G_K = G (I − ΔK G_z)⁻¹, the transfer function from the remainder to the signals."""
    change, q = mean - linear.slopes, linear.arguments
    if change.shape[1] == 1:
        loop = np.sum(change.mT[..., None] * transfer[:, :q], axis=1, keepdims=True)
        return transfer * np.reciprocal(1 - loop)
    # The loop is opened at the arguments: G_K = G + G ΔK (I − G_z ΔK)⁻¹ G_z.
    loops = (change.mT[:, None] @ np.ascontiguousarray(transfer).view(float)).view(complex)
    closed = np.empty_like(transfer)
    closed[:, :q] = _solve_returns(loops[:, :q], transfer[:, :q])
    closed[:, q:] = transfer[:, q:]
    for j in range(q):
        closed[:, q:] += loops[:, q:, j, None] * closed[:, None, j]
    return closed


def _solve_returns(loops: Array, right: Array) -> Array:
    """(I − loops)⁻¹ right, with the matrices on axes 1 and 2.

    LAPACK would take the many small matrices one by one, so Gauss-Jordan elimination is applied to
    all at once, without exchanging rows. Large ones, and those with a small pivot, go to LAPACK.
    """
    q = loops.shape[1]
    rows = np.concatenate([np.eye(q)[..., None] - loops, right], axis=2)
    is_doubtful = np.full(rows[:, 0, 0].shape, q > MAX_ELIMINATED_ROWS)
    for k in range(0 if is_doubtful.all() else q):
        is_doubtful |= ~(np.abs(rows[:, k, k]) > MIN_PIVOT)
        row = rows[:, k, k + 1 :] * np.reciprocal(rows[:, k, k, None])
        for i in range(q):
            if i != k and rows[:, i, k].any():
                rows[:, i, k + 1 :] -= rows[:, i, k, None] * row
        rows[:, k, k + 1 :] = row
    rings, modes = np.nonzero(is_doubtful)
    if len(rings):
        returns = np.eye(q) - np.nan_to_num(loops[rings, ..., modes], posinf=0.0, neginf=0.0)
        try:
            inverse = np.linalg.inv(returns)
        except np.linalg.LinAlgError:
            inverse = np.linalg.pinv(returns)
        rows[rings, :, q:, modes] = inverse @ right[rings, ..., modes]
    return rows[:, :, q:]


def linear_phasors(linear: LinearPart, at_harmonics: Array, mean: Array) -> Array:
    """The phasors (rings, signals, orders) at unit amplitude, were the slope K everywhere."""
    excited, from_forces = at_harmonics[:, :, 0], at_harmonics[:, :, 1:]
    forces = (mean - linear.slopes) @ excited[:, : linear.arguments]
    return excited + response(closed_loop(linear, from_forces, mean), forces)


def response(transfer: Array, modes: Array) -> Array:
    """The modes of the signals, for the modes (rings, g, modes) of the forces."""
    if modes.shape[1] == 1:
        return transfer[:, :, 0] * modes
    return np.einsum("rsgm,rgm->rsm", transfer, modes)


def cancelled(transfer: Array, modes: Array, at_harmonics: Array) -> Array:
    """Marks (rings, signals) where only nonlinearities drive a signal, and they cancel."""
    marked = ~at_harmonics[:, :, 0].any(axis=2) & (modes.shape[1] > 1)
    if marked.any():
        terms = response(np.abs(transfer), np.abs(modes)).max(axis=2)
        marked &= np.abs(response(transfer, modes)).max(axis=2) < CANCELLED_SIGNAL * terms
    return marked


def _absolute(linear: LinearPart, z: Array) -> list[Array]:
    return [z[:, j] + rest if rest else z[:, j] for j, rest in enumerate(linear.rest)]
