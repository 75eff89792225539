"""The integrator's two Runge-Kutta methods, in the form that `kernels/stepper.h` takes."""

from functools import cache

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.radau import radau_derivative, radau_nodes

# Derived: the stages that the kernel's Radau method has, and DOP853 with its interpolant.
_RADAU_STAGES, _DOP853_STAGES = 5, 16


@cache
def tableaux() -> tuple[Array, ...]:
    return *_dop853(), *_radau()


def _dop853() -> tuple[Array, ...]:
    """The nodes, and the weights of the stages, of both error estimates and of the interpolant."""
    from scipy.integrate import DOP853

    end = DOP853.n_stages
    weights, errors = np.zeros((_DOP853_STAGES, _DOP853_STAGES)), np.zeros((2, _DOP853_STAGES))
    weights[:end, :end], weights[end, :end], weights[end + 1 :] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    errors[:, : end + 1] = DOP853.E5, DOP853.E3
    return np.r_[DOP853.C, 1.0, DOP853.C_EXTRA], weights, errors, DOP853.D


def _radau() -> tuple[Array, ...]:
    """The nodes, A⁻¹, its eigenvalues, the maps to and from its eigenvectors, and the interpolant.

    A⁻¹ takes the values at the nodes of a polynomial that starts from zero to its derivatives. Of
    each complex pair, one eigenvalue is kept and counted twice.
    """
    nodes, degrees = radau_nodes(_RADAU_STAGES), np.arange(1, _RADAU_STAGES + 1)
    powers = np.linalg.inv(nodes[:, None] ** degrees)
    inverse = radau_derivative(_RADAU_STAGES)
    eigenvalues, vectors = np.linalg.eig(inverse)
    kept = np.argsort(eigenvalues.imag)[_RADAU_STAGES // 2 :]
    out_of = vectors[:, kept] * np.where(eigenvalues[kept].imag, 2, 1)
    return nodes, inverse, eigenvalues[kept], np.linalg.inv(vectors)[kept], out_of, powers
