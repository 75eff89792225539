import numpy as np
import pytest
from matplotlib import pyplot

import pdefrf


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_bode_curves_are_the_gains_in_the_units_asked_for():
    omega = np.geomspace(0.1, 10, 15)
    response = pdefrf.sweep(pdefrf.load_model("mass-spring-damper"), omega[::-1], [1.0, 2.0])
    gain, phase = response.plot("x", Hz=True).axes
    exact = 1 / (1 - omega**2 + 1j * omega)
    np.testing.assert_allclose(gain.lines[0].get_xdata(), omega / (2 * np.pi))
    np.testing.assert_allclose(gain.lines[0].get_ydata(), 20 * np.log10(abs(exact)), atol=1e-9)
    np.testing.assert_allclose(phase.lines[0].get_ydata(), np.angle(exact, deg=True))
    assert (gain.get_ylabel(), phase.get_xlabel()) == (
        "RMS gain (dB re 1 m per N)",
        "Frequency (Hz)",
    )


@pytest.mark.parametrize("kind", ["bode", "map"])
@pytest.mark.parametrize("omega", [[1.2], [0.8, 1.2, 2.0]])
@pytest.mark.slow
def test_points_that_are_not_ok_are_left_out_and_named(kind, omega):
    response = pdefrf.sweep(pdefrf.load_model("duffing"), omega, [0.1, 0.3, 1.0])
    figure = response.plot("x", kind=kind, beside=response)
    figure.canvas.draw()
    assert [axes.get_title() for axes in figure.axes[:2]].count(
        "u → x\nleft out: fold\n○ another stable state coexists"
    ) >= 1


def test_the_surface_is_rendered_with_its_circles_and_units():
    figure = pdefrf.solve(pdefrf.load_model("mass-spring-damper"), 1, 8e-7).plot()
    scene = figure.axes[0]
    pixels = np.asarray(scene.images[0].get_array()).astype(int)
    assert 0.05 < np.mean(pixels[..., 3] > 0) < 0.9
    assert np.sum(np.abs(pixels[..., :3] - [214, 39, 40]).max(axis=2) < 10) > 5000
    assert "x ($10^{-9}$ m)" in [text.get_text() for text in scene.texts]
