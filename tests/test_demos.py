"""Stenbro's four problems, run as a user would. Other demos are tested beside their features."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pdefrf
from tests.conftest import ENVIRONMENT
from tests.reference import ROOT, cubic_lag_error, drive_map


def run_demo(name, folder, ranks=1):
    """Through the script that the Docker image starts."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{ENVIRONMENT['PATH']}"
    done = subprocess.run(
        ["bash", ROOT / "docker/run-demos.sh", name],
        cwd=folder, env={**ENVIRONMENT, "PATH": path, "RANKS": str(ranks)},
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=400,
    )  # fmt: skip
    assert done.returncode == 0 and "some state" not in done.stderr, done.stderr
    pictures = re.findall(r"results/\S+\.png", done.stdout)
    assert pictures and len(set(pictures)) == len(pictures)
    assert all((folder / picture).stat().st_size > 20_000 for picture in pictures)
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linear_lag", "mass_spring_damper"])
def test_the_linear_demos_are_exact(name, tmp_path):
    assert float(re.search(r"Largest gap.*: (\S+)", run_demo(name, tmp_path))[1]) < 1e-10


@pytest.mark.slow
def test_the_cubic_lag_demo_on_two_ranks(tmp_path):
    errors = re.findall(r"triangles: error (\S+)", run_demo("cubic_lag", tmp_path, ranks=2))
    assert len(errors) == 4 and np.all(np.diff(np.log10(np.array(errors, float))) < -0.5)
    assert cubic_lag_error(pdefrf.load(tmp_path / "results/cubic_lag/surface.npz")) < 1e-6


@pytest.mark.slow
def test_the_micro_beam_demo_on_two_ranks(tmp_path):
    printed = run_demo("micro_beam", tmp_path, ranks=2)
    assert float(re.search(r"the whole field +(\S+)", printed)[1]) < 1e-3
    # Beam theory: 438 kHz at rest, and 6 % more at half the thickness.
    peak, kHz = map(float, re.search(r"peak is (\S+) µm at (\S+) kHz", printed).groups())
    assert kHz == pytest.approx(438 * (1 + 0.065 * peak**2), rel=0.01)


@pytest.mark.slow
def test_the_optical_drive_demo(tmp_path):
    printed = run_demo("optical_drive", tmp_path)
    assert "Cross-check" in printed and " fast " in printed and "FAILED" not in printed
    response = pdefrf.load(tmp_path / "results/optical_drive/response.npz")
    given = np.isin(response.omega, 2 * np.pi * np.geomspace(10, 1e4, 50))
    assert given.sum() == 50 < len(given) and "rad/s" not in printed
    for output, gain in drive_map()[2].items():
        np.testing.assert_allclose(response.rms_gain[output][:, given], gain, rtol=1e-3)


@pytest.mark.slow
def test_the_hysteresis_demo(tmp_path):
    printed = run_demo("hysteresis", tmp_path)
    assert "305 of 305 points are ok" in printed
    # The first harmonic of a play of half-width w has the imaginary part −4 (w/a)(1 − w/a)/π.
    shares = np.array([4, 12, 25, 45]) / 75
    loss = 400 / np.pi * shares * (1 - shares) @ [0.2, 0.15, 0.1, 0.05]
    gain, lag = map(float, re.search(r"75 V: (\S+) nm/V, lagging by (\S+)", printed).groups())
    assert gain * np.sin(np.radians(lag)) == pytest.approx(loss, rel=0.02)
