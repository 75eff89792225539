"""The lowest modes of a supported body, K φ = ω² M φ, by block Lanczos on K⁻¹M."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.builders.solids.body import Body

# Derived: a block finds this many copies of one eigenvalue; a cube's symmetry gives up to three.
_BLOCK = 6
# Fitted: a mode has converged once ‖ω² K⁻¹Mφ − φ‖ is below this. Its ω has twice the digits.
_RESIDUAL = 1e-5
# Fitted: a vector adds nothing to a basis if less than this share of it lies outside.
_DEPENDENT = 1e-7
# Limit: the blocks of one run, beyond one for each wanted mode.
_SPARE_BLOCKS = 30


class Modes(NamedTuple):
    """Shapes of unit mass as rows, and their squared frequencies, from the lowest up."""

    values: Array
    shapes: Array


def lowest_modes(body: Body, count: int) -> Modes:
    """So many modes, or all if there are fewer. Collective."""
    body.factorise()
    count = min(count, body.size)
    basis = inertia = np.empty((0, len(body.free)))
    projected = np.empty((0, 0))
    block = orthonormal(body, body.factors.solve(body.mass(body.random(_BLOCK))), basis, inertia)
    for _ in range(count + _SPARE_BLOCKS):
        basis, inertia = np.vstack([basis, block]), np.vstack([inertia, body.mass(block)])
        images = body.factors.solve(inertia[-len(block) :])
        projected = np.pad(projected, (0, len(block)))
        projected[-len(block) :] = weights = body.dot(images, inertia)
        flexibilities, mix = (part[..., ::-1][..., :count] for part in linalg.eigh(projected))
        outside = images - weights @ basis
        last = mix[-len(block) :]
        residuals = np.sum(last * (body.dot(outside, body.mass(outside)) @ last), axis=0)
        is_converged = len(basis) >= count and np.all(residuals <= (_RESIDUAL * flexibilities) ** 2)
        if is_converged or len(basis) >= body.size:
            return Modes(1 / flexibilities, mix.T @ basis)
        block = orthonormal(body, outside, basis, inertia)[: body.size - len(basis)]
        if not len(block):
            break
    raise SolveError("the eigenvalue solver did not converge; ask for fewer modes")


def orthonormal(body: Body, vectors: Array, basis: Array, inertia: Array) -> Array:
    """A basis of unit mass for what the vectors add to one such basis, whose M x is ``inertia``."""
    weighted = body.mass(vectors)
    sizes = np.sqrt(body.total(np.sum(vectors * weighted, axis=1)))
    vectors = vectors[sizes > 0] / sizes[sizes > 0, None]
    # The second pass removes what rounding leaves after the first.
    for _ in range(2):
        vectors = vectors - body.dot(vectors, inertia) @ basis
        squares, mix = np.linalg.eigh(body.dot(vectors, body.mass(vectors)))
        kept = squares > _DEPENDENT**2
        vectors = (mix[:, kept] / np.sqrt(squares[kept])).T @ vectors
    return vectors


def enriched(body: Body, modes: Modes, loads: Array) -> Modes:
    """The modes, and then artificial ones that make the static response to the loads exact."""
    body.factorise()
    inertia = body.mass(modes.shapes)
    deflections = body.factors.solve(loads)
    further = orthonormal(body, deflections, modes.shapes, inertia)
    values, mix = np.linalg.eigh(body.dot(further, body.stiffness(further)))
    return Modes(np.r_[modes.values, values], np.vstack([modes.shapes, mix.T @ further]))
