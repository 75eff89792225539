"""Properties that every response has, checked on seeded random systems by finite elements."""

import numpy as np
import pytest

import pdefrf

# Each has slopes between 0 and 1, and the slope given here at z = 0.
NONLINEARITIES = {
    "tanh({z})": 1.0,
    "deadzone({z}, 0.3)": 0.0,
    "{z} - atan({z})": 0.0,
    "saturation({z}, 0.5)": 1.0,
    "max({z} - 0.2, 0)": 0.0,
    "log(1 + exp({z})) - log(2)": 0.5,
}
SEEDS = [
    pytest.param(seed, marks=pytest.mark.slow if seed >= len(NONLINEARITIES) else [])
    for seed in range(3 * len(NONLINEARITIES))
]


class Lure:
    """x' = A x + B u - E φ(C x) with y = H x, at random but within the circle criterion."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        n = random.integers(2, 6)
        self.nonlinearity = list(NONLINEARITIES)[seed % len(NONLINEARITIES)]
        mixing = 1.5 * random.normal(size=(n, n))
        shift = np.linalg.eigvals(mixing).real.max() + random.uniform(0.1, 1)
        self.A = mixing - shift * np.eye(n)
        self.B, self.C, self.E, self.H = random.normal(size=(4, n))
        self.C /= np.abs(self.transfer(self.A, self.B, self.C, [1.0]))
        # For slopes from 0 to 1, the criterion is Re G(jω) > -1.
        loop = self.transfer(self.A, self.E, self.C, np.geomspace(1e-4, 1e3, 3000))
        self.E /= max(-loop.real.min() / 0.8, np.abs(loop).max() / 5)
        self.omega = np.sort(10 ** random.uniform(-0.7, 0.7, 2))

    @staticmethod
    def transfer(A, B, C, omega):
        return np.linalg.solve(1j * np.multiply.outer(omega, np.eye(len(A))) - A, B) @ C

    def system(self):
        def combination(row):
            return " + ".join(f"({value:.17g})*x{i}" for i, value in enumerate(row))

        equations = {
            f"x{i}": f"{combination(a)} + ({b:.17g})*u - ({e:.17g})*phi"
            for i, (a, b, e) in enumerate(zip(self.A, self.B, self.E, strict=True))
        }
        return pdefrf.System.from_equations(
            equations,
            definitions={"z": combination(self.C), "phi": self.nonlinearity.format(z="z")},
            outputs={"y": combination(self.H), "argument": "z"},
        )


def assert_same(first, second):
    """The two may differ by no more than the sum of the errors that they claim."""
    for response in (first, second):
        assert response.ok, response.status
    for name, gain in first.rms_gain.items():
        claimed = first.error[name] + second.error[name] + 1e-12
        assert np.all(np.abs(second.rms_gain[name] - gain) <= claimed * gain)
        tol = first.tol + second.tol
        assert second.peak_gain[name] == pytest.approx(first.peak_gain[name], rel=tol)
        gap = np.abs(second.harmonics[name][..., 1] - first.harmonics[name][..., 1])
        assert np.all(gap <= tol * gain)


@pytest.mark.parametrize("seed", SEEDS)
def test_finite_elements_agree_with_the_periodic_solver(seed):
    lure, amplitude = Lure(seed), [0.05, 0.4, 1.5, 8.0]
    system = lure.system()
    assert_same(
        pdefrf.sweep(system, lure.omega, amplitude),
        pdefrf.sweep(system, lure.omega, amplitude, method="periodic", tol=1e-5),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_small_amplitudes_give_the_transfer_function(seed):
    lure = Lure(seed)
    A = lure.A - NONLINEARITIES[lure.nonlinearity] * np.outer(lure.E, lure.C)
    expected = lure.transfer(A, lure.B, lure.H, lure.omega)
    response = pdefrf.sweep(lure.system(), lure.omega, 1e-5, tol=1e-5)
    assert response.ok, response.status
    assert response.magnitude["y"][0] == pytest.approx(np.abs(expected), rel=1e-5)
    assert response.phase["y"][0] == pytest.approx(np.angle(expected), abs=1e-5)
    assert response.rms_gain["y"][0] == pytest.approx(np.abs(expected), rel=1e-5)
