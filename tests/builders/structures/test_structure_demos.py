import re

import numpy as np
import pytest

from tests.test_demos import run_demo

pytestmark = pytest.mark.slow


def test_the_spinning_bar(tmp_path):
    assert run_demo("spinning_bar", tmp_path).count(": 180.5, 138.8, 55.5 MPa") == 2


def test_the_pendulum_converges_at_third_order(tmp_path):
    errors = np.array(re.findall(r"error (\S+)", run_demo("pendulum_in_time", tmp_path)), float)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([3, 3, 3], abs=0.1)


def test_the_plate_with_a_patch_on_two_ranks(tmp_path):
    printed = run_demo("plate_patch", tmp_path, ranks=2)
    assert "207 of 207 points are ok" in printed
    # The plate is linear, so its gain grows as the first harmonic of the plays does.
    phase = np.arange(4096) * 2 * np.pi / 4096
    volts, widths = 80 * np.cos(phase), np.array([[4], [12], [25]])
    falling, rising = (
        np.minimum(volts + widths, 80 - widths),
        np.maximum(volts - widths, widths - 80),
    )
    drive = volts + [0.2, 0.15, 0.1] @ np.where(phase < np.pi, falling, rising)
    small, _, large = map(float, re.findall(r"V: (\S+) µm/V", printed))
    assert large / small == pytest.approx(abs(np.fft.rfft(drive)[1]) / (2048 * 80), rel=1e-4)
