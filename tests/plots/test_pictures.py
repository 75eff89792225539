import numpy as np
import pytest
from matplotlib import pyplot

import pdefrf
from pdefrf.plots import scene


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
    axes = figure.axes[0]
    pixels = np.asarray(axes.images[0].get_array()).astype(int)
    assert 0.05 < np.mean(pixels[..., 3] > 0) < 0.9
    assert np.sum(np.abs(pixels[..., :3] - [214, 39, 40]).max(axis=2) < 10) > 5000
    assert "x ($10^{-9}$ m)" in [text.get_text() for text in axes.texts]


def titles_of(figure):
    return figure.get_suptitle().replace("\xa0", " ").split("\n")


@pytest.mark.slow
def test_a_surface_shows_each_field():
    surface = pdefrf.solve(pdefrf.load_model("mass-spring-damper"), 1, 1)
    labels = [{text.get_text() for text in axes.texts} for axes in surface.plot().axes]
    assert "x (m)" in labels[0] and "v (m/s)" in labels[1]
    with pytest.raises(pdefrf.InputError, match="output or state"):
        surface.plot(["x", "y"])


@pytest.mark.parametrize("direction", range(0, 360, 15))
def test_a_plane_is_seen_from_above_and_a_gentle_bend_from_the_side(direction):
    w = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    slope = 0.7 * np.array([np.cos(np.radians(direction)), np.sin(np.radians(direction))])
    normal = np.append(-slope, 1) / np.hypot(0.7, 1)
    for bend, least, most in (0, 0.4, 0.6), (0.1, 0.15, 0.35):
        view, signs = scene._oblique_view(np.c_[w, w @ slope + bend * w.prod(axis=1)], True)
        assert least < normal * signs @ view.to_eye < most


@pytest.mark.slow
def test_modes_have_their_own_titles_and_keep_their_axes_in_place():
    masses, titles = pdefrf.load_model("two-dof"), set()
    for c, number in [(0, 1), (0, 2), (0.3, 2)]:
        mode = pdefrf.normal_mode(masses.with_parameters(c=c), number, 0.3, master=("x1", "v1"))
        figure = mode.plot("surface")
        titles.add(figure.get_suptitle())
        for axes in figure.axes:
            across = {text.get_text(): text.get_position()[0] for text in axes.texts}
            assert across["x1"] < across["v1"]
    assert len(titles) == 3


@pytest.mark.slow
def test_a_subharmonic_is_drawn_under_two_periods_of_its_input():
    equations = {"x": "v", "v": "u - 0.05*v - x - 0.5*abs(x)"}
    units = {"u": "N", "x": "m"}
    oscillator = pdefrf.System.from_equations(equations, units=units)
    orbit = pdefrf.orbit(oscillator, omega=1.8, amplitude=0.5, subharmonic=2)
    figure = orbit.plot()
    forcing, position = figure.axes[:2]
    time, u = forcing.lines[0].get_data()
    assert time[-1] == pytest.approx(4 * np.pi / 1.8) == position.lines[0].get_xdata()[-1]
    np.testing.assert_allclose(u, 0.5 * np.sin(1.8 * time), atol=1e-12)
    assert (forcing.get_ylabel(), position.get_ylabel()) == ("Input u (N)", "x (m)")
    assert titles_of(figure) == [
        "x' = v,  v' = u - 0.05*v - x - 0.5*abs(x)",
        "Subharmonic 1/2 at 1.8 rad/s, amplitude 0.5 N",
    ]


@pytest.mark.slow
def test_a_title_has_the_model_its_fixed_parameters_and_the_units():
    system = pdefrf.load_model("mass-spring-damper")
    figure = pdefrf.branch(system, vary="b", span=(1, 2), omega=np.pi, amplitude=3).plot(Hz=True)
    assert titles_of(figure) == [
        f"{system.description}, with m = 1, k = 1",
        "Periodic solutions at 0.5 Hz, amplitude 3 N",
    ]


@pytest.mark.slow
def test_tuning_shows_what_got_worse_and_its_limit():
    # The gain 1 / |jω + k| falls as k rises, and that of k x rises.
    lag = pdefrf.System.from_equations(
        {"x": "u - k*x"}, parameters={"k": 1.0}, outputs={"x": "x", "force": "k*x"}
    )
    motion = pdefrf.Measure("x", [1, 2], 1, name="motion")
    force = pdefrf.Measure("force", [1, 2], 1, kind="worst", weight=2, name="force")
    tuned = pdefrf.tune(lag, motion, bounds={"k": (0.5, 9)}, limits={force: 1.8})
    better, worse = tuned.plot(dB=False).axes
    assert "worse" not in better.get_title() and worse.get_title().endswith("worse")
    after, before, limit = worse.lines
    np.testing.assert_allclose(before.get_ydata(), [2**-0.5, 5**-0.5], rtol=1e-3)
    assert before.get_zorder() > after.get_zorder()
    assert limit.get_ydata()[0] == 0.9 == pytest.approx(after.get_ydata().max(), rel=3e-3)
