import numpy as np
import pytest

from pdefrf.numerics.waveform import Gains, phases, summarise

THETA = phases(96) + 0.02


@pytest.mark.parametrize(
    ("signal", "peak", "error"),
    [
        (2 * np.sin(THETA + 0.3) - 1, 3, 1e-14),
        (np.clip(np.sin(THETA), -0.5, 0.5), 0.5, 0),
        (np.sign(np.sin(THETA)) * np.exp(-np.abs(np.sin(THETA))), 1, 0.02),
    ],
    ids=["crest between samples", "flat top", "peak at a jump"],
)
def test_peaks_are_never_overshot(signal, peak, error):
    assert peak - error <= Gains.from_summary(summarise(signal)).peak_gain <= peak + 1e-14


def test_half_a_period_of_an_odd_signal_says_as_much_as_the_whole():
    signal = np.tanh(2 * np.sin(THETA)) + 0.1 * np.cos(3 * THETA)
    np.testing.assert_allclose(summarise(signal[:48], odd=True), summarise(signal), atol=1e-14)
