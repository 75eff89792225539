"""A structure's names, and other outputs, as masters and in guesses."""

import numpy as np
import pytest

import pdefrf

TIP = ("tip", "tip_dot")
# With p = x + x³/3, the masters (p, v) are curved functions of the states.
CURVED = pdefrf.System.from_equations(
    {"x": "v", "v": "-x - x^3 + u"}, outputs={"p": "x + x^3/3", "driven": "x + u"}
)


@pytest.fixture(scope="module")
def cantilever():
    return pdefrf.load_model("cantilever")


@pytest.mark.slow
def test_the_mode_by_its_tip_is_the_mode_by_its_first_coordinate(cantilever):
    by_tip = pdefrf.normal_mode(cantilever, 1, 0.03, master=TIP)
    curve = pdefrf.backbone(cantilever, 1, 0.03, master="tip,tip_dot", tol=1e-5)
    assert by_tip.master == curve.master == TIP
    assert by_tip.backbone.omega[-1] == pytest.approx(curve.omega[-1], rel=2e-5)
    q1 = by_tip(0.03, 0.0)[cantilever.states.index("q1")]
    by_state = pdefrf.backbone(cantilever, 1, abs(q1), tol=1e-5)
    assert by_state.master[0] == "q1"
    assert by_state.omega[-1] == pytest.approx(curve.omega[-1], rel=2e-5)
    assert by_tip.rates(0.01, 0.7)[0] == pytest.approx(0.7, rel=1e-4)


@pytest.mark.slow
def test_a_mode_by_its_tip_opens_again(cantilever, tmp_path):
    mode = pdefrf.normal_mode(cantilever, 1, 0.01, master=TIP, tol=1e-3)
    mode.save(tmp_path / "mode.npz")
    again = pdefrf.load(tmp_path / "mode.npz")
    assert again.master == TIP
    assert again.rates(0.004, 0.2) == pytest.approx(mode.rates(0.004, 0.2))


def test_a_backbone_takes_a_master_that_is_not_linear():
    by_output = pdefrf.backbone(CURVED, 1, 1 + 1 / 3, master=("p", "v"))
    # At x = 1, omega = π sqrt(2) / (2 K(m = 1/4)).
    assert by_output.omega[-1] == pytest.approx(1.3177760, rel=1e-4)


def test_a_surface_refuses_a_master_that_is_not_linear():
    with pytest.raises(pdefrf.InputError, match="linear"):
        pdefrf.normal_mode(CURVED, 1, 0.5, master=("p", "v"))


def test_a_master_that_depends_on_the_input_is_refused():
    with pytest.raises(pdefrf.InputError, match="'driven' is no function of the ordinary states"):
        pdefrf.backbone(CURVED, 1, 0.5, master=("driven", "v"))


@pytest.mark.slow
def test_a_guess_of_the_tip_picks_the_upper_or_the_lower_orbit(cantilever):
    damped = cantilever.with_parameters(zeta=0.01)
    omega = 1.08 * pdefrf.backbone(cantilever, 1, 1e-4).omega[0]
    request = {"omega": omega, "amplitude": 6.0, "tol": 1e-4}
    lower = pdefrf.orbit(damped, guess={"tip": 0.0, "tip_dot": 0.0}, **request)
    upper = pdefrf.orbit(damped, guess={"tip": -0.028}, **request)
    assert lower.stable and upper.stable
    assert np.ptp(upper.outputs["tip"]) > 3 * np.ptp(lower.outputs["tip"])


def test_an_unknown_name_in_a_guess_is_told_of_the_structures_names(cantilever):
    with pytest.raises(pdefrf.InputError, match=r"guess.*tpi.*tip"):
        pdefrf.orbit(cantilever, omega=100, amplitude=1, guess={"tpi": 0.01})
