"""Forcing beyond the frequency up to which a reduced model holds."""

import pickle

import pytest

import pdefrf
from pdefrf import InputError, Structure, System
from pdefrf.files.toml_model import write_model

WARNING = "The forcing reaches 3 rad/s, but the model holds only up to its cutoff of 2 rad/s"
BEAM = {"area": 1, "second_moment": 1, "modulus": 1, "density": 1, "elements": 20}
CALLS = {
    "sweep": lambda s, w: pdefrf.sweep(s, [1, w], 0.1, method="fourier"),
    "solve": lambda s, w: pdefrf.solve(s, w, 0.1),
    "orbit": lambda s, w: pdefrf.orbit(s, omega=w, amplitude=0.1),
    "attractor": lambda s, w: pdefrf.attractor(s, omega=w, amplitude=0.1),
    "branch": lambda s, w: pdefrf.branch(s, vary="omega", span=(1, w), amplitude=[0.1, 0.2]),
    "chart": lambda s, w: pdefrf.chart(s, vary={"omega": (w, 1), "amplitude": (0.1, 0.2)}),
    "measure": lambda s, w: pdefrf.Measure("x", omega=[1, w], amplitude=0.1).value(s),
}


@pytest.fixture(scope="module")
def lag():
    return System.from_equations({"x": "u - x - x^3"}, cutoff=2)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_forced_analysis_warns_once_and_only_beyond(lag, call, caplog):
    call(lag, 1.9)
    assert "cutoff" not in caplog.text
    call(lag, 3)
    assert caplog.text.count(WARNING) == 1


@pytest.mark.parametrize(
    ("forcing", "omega"),
    [("sin(omega*t) + sin(3*omega*t)", 1), ("sin(omega*t) + sin(3*t)", 2**0.5)],
    ids=["harmonic", "second tone"],
)
def test_the_fastest_sine_of_a_forcing_counts(lag, forcing, omega, caplog):
    pdefrf.sweep(lag.with_forcing(u=f"amplitude*({forcing})"), omega, 0.1)
    assert WARNING in caplog.text


def test_the_cutoff_is_saved_with_the_model(lag, tmp_path):
    write_model(lag, tmp_path / "lag.toml")
    pdefrf.orbit(lag, omega=1, amplitude=0.1).save(tmp_path / "orbit.npz")
    copies = pdefrf.load_model(tmp_path / "lag.toml"), pdefrf.load(tmp_path / "orbit.npz").system
    for system in (*copies, pickle.loads(pickle.dumps(lag))):
        assert system.to_dict()["cutoff"] == 2


def test_coupled_parts_hold_up_to_the_lowest_cutoff():
    left = Structure.beam(length=1, dofs={"y": 1}, **BEAM)
    right = Structure.beam(length=1, left="free", right="clamped", dofs={"y": 0}, **BEAM)

    def cutoff(structure):
        return structure.to_system({"y": "u"}).to_dict().get("cutoff")

    joined = left.reduce(cutoff=50).couple(right.reduce(cutoff=30), at=["y"])
    assert cutoff(joined.attach("y", mass=1).reduce(modes=2)) == 30
    assert cutoff(left) is None
    assert cutoff(left.reduce(cutoff=1e9)) is None


@pytest.mark.parametrize("value", [0, -1, "fast", [2]])
def test_a_cutoff_is_a_positive_number(value):
    with pytest.raises(InputError, match="cutoff"):
        System.from_equations({"x": "u - x"}, cutoff=value)
