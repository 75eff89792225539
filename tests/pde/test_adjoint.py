"""The adjoint equations of one ring, against the forward operators and against sparse LU."""

import numpy as np
import pytest

import pdefrf
from pdefrf.model.system import dynamics_of
from pdefrf.pde.adjoint import AdjointEquations
from pdefrf.pde.rings.assembly import sector_matrices
from pdefrf.pde.rings.sector import Shape
from pdefrf.pde.rings.transposed import transposed_of

SHAPE = Shape(span=0.5, sectors=16, degree=3, order=3, odd=False)


def test_the_transposed_ring_is_the_transpose_of_the_forward_one():
    """<b, (D + 2M)⁻¹ Q r> = <Qᵀ (Dᵀ + 2Mᵀ)⁻¹ b, r>, with b read at the quadrature points."""
    ring = transposed_of(SHAPE)
    points = ring.at_quadrature(ring.sector.generator[:1]).shape
    rates, reading = np.random.default_rng(0).normal(size=(2, *points))
    sector, (transport, load, at_quadrature) = ring.sector, sector_matrices(ring.sector)
    count, sectors = sector.kept * sector.size, np.eye(sector.kept)
    closing = sector.closed(np.eye(count).reshape(count, sector.kept, -1)).reshape(count, -1)
    matrix = closing @ np.kron(sectors, transport + 2 * load.T @ at_quadrature.T) @ closing.T
    response = np.linalg.solve(matrix, closing @ (rates @ load).ravel()).reshape(1, sector.kept, -1)
    adjoint = ring.to_nodes(ring.to_modes(ring.loads(reading)) / (ring.eigenvalues + 2))
    assert np.vdot(reading, ring.at_quadrature(response)) == pytest.approx(
        np.vdot(ring.weights(adjoint), rates), rel=1e-9
    )


def equations_of(system, omega, slopes_of):
    ring, dynamics = transposed_of(SHAPE), dynamics_of(system)
    w1, w2 = ring.at_quadrature(ring.sector.generator)
    loads = ring.loads(np.array([np.cos(k * w1 + w2) for k in range(dynamics.size)]))
    return AdjointEquations(dynamics, omega, ring, slopes_of(w1, w2), 1e-11), loads


def assert_alike(found, expected):
    gaps = np.abs(found - expected).max(axis=(1, 2))
    assert np.all(gaps <= 1e-7 * np.abs(expected).max(axis=(1, 2)))


@pytest.mark.parametrize("omega", [60.0, 1e4, 1e6])
def test_both_solvers_agree_in_every_state_of_the_badly_scaled_drive(omega):
    drive = pdefrf.load_model("optical-drive")
    equations, loads = equations_of(drive, omega, lambda w1, w2: {(0, 0): 1.0 * (abs(w1) > 0.4)})
    assert_alike(equations.by_krylov(loads), equations.by_lu(loads))


def test_both_solvers_agree_with_repeated_poles_and_crossed_nonlinearities():
    system = pdefrf.System.from_equations({"x": "u - x + x*y", "y": "x - y - y^3"})
    entries = dynamics_of(system).rates.pointwise.pattern
    equations, loads = equations_of(
        system, 1.0, lambda w1, w2: {e: 0.5 * (w1 + k * w2) for k, e in enumerate(entries)}
    )
    assert_alike(equations.by_krylov(loads), equations.by_lu(loads))


def test_lu_takes_over_where_the_slope_varies_too_much():
    system = pdefrf.System.from_equations({"x": "u - x - x^3"})
    equations, loads = equations_of(system, 1.0, lambda w1, w2: {(0, 0): np.exp(16 * w1)})
    assert equations.by_krylov(loads) is None
    # Summed over all test functions, Dᵀ drops out, and the balance of the loads is left.
    ring = transposed_of(SHAPE)
    slope = 1 + np.exp(16 * ring.at_quadrature(ring.sector.generator[0]))
    assert np.sum(slope * ring.weights(equations.solve(loads))) == pytest.approx(loads.sum())
