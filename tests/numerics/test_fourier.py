"""The kernels' own FFT and matrix product, against NumPy's."""

import numpy as np
import pytest

from pdefrf.numerics import native
from pdefrf.numerics.fourier import upsample


@pytest.mark.parametrize("signals", [1, 3, 12])
@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize(("known", "points"), [(4, 8), (8, 4), (24, 64), (264, 140), (2048, 52)])
def test_a_series_on_another_grid(known, points, odd, signals):
    samples = np.random.default_rng(known).normal(size=(2, known // (1 + odd), signals))
    whole = np.concatenate([samples, -samples], axis=1) if odd else samples
    spectrum = np.fft.rfft(whole, axis=1, norm="forward")[:, : min(known, points) // 2]
    expected = np.fft.irfft(spectrum, points, axis=1, norm="forward")[:, : points // (1 + odd)]
    np.testing.assert_allclose(upsample(samples, points, odd), expected, atol=1e-13)


@pytest.mark.parametrize("columns", [*range(1, 30), 53, 101])
def test_a_product_gives_each_row_the_same_digits_among_any_others(columns):
    random = np.random.default_rng(columns)
    first, second = random.normal(size=(107, 19)), random.normal(size=(19, columns))
    product = native.product(first, second)
    np.testing.assert_allclose(product, first @ second, atol=1e-13)
    for rows in (1, 2, 7):
        assert np.array_equal(native.product(first[-rows:], second), product[-rows:])
