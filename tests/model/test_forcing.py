"""Reading a forcing: expressions, samples, and what is refused."""

import pickle

import control
import numpy as np
import pytest

import pdefrf
from pdefrf.files.toml_model import write_model
from pdefrf.model.driving import driven
from tests.forced import SPRING, TANK, model

ANGLES = np.array([0.3, np.pi / 2, 3, 3.3, 5])


def inputs(system, omega=2.0):
    excitation = driven(system, None, omega, 1.0).excitation
    return excitation(ANGLES / excitation.cycles, 1.0, omega)[:, 0]


@pytest.mark.parametrize(
    ("wave", "expected"),
    [
        ("square", np.sign(np.sin(ANGLES))),
        ("triangle", np.arcsin(np.sin(ANGLES)) * 2 / np.pi),
        ("sawtooth", np.angle(np.exp(1j * ANGLES)) / np.pi),
    ],
)
def test_waves_have_the_period_peak_and_rising_zero_of_the_sine(wave, expected):
    assert inputs(SPRING.with_forcing(u=f"amplitude*{wave}(omega*t)")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("amplitude*t^2", "not periodic"),
        ("amplitude*exp(-t)*sin(omega*t)", "not periodic"),
        ("amplitude*sin(omega*t^2)", "chirp"),
        ("amplitude*sin(omega*t + abs(t))", "chirp"),
        ("amplitude*sin((omega + sin(t))*t)", "chirp"),
        ("sin(amplitude*t)", "changes with the amplitude"),
        ("amplitude*sin(omega*t) - x", "'x' is a state"),
        ("amplitude*sin(omega*t) + u", "'u' is a state or an input"),
        ("amplitude*sin(omega*t) + sin(10*t) + sin(pi*t)", "three or more"),
        ("amplitude*square(omega*t) + sin(10*t)", "sums or products of sin and cos"),
        ("amplitude*sin(2*pi*omega*t)", "only tone"),
        ("amplitude*sqare(omega*t)", "did you mean 'square'"),
        ("amplitude*square(omega*t, 0.3)", "one argument"),
        ("amplitude*square(omega*t + sin(omega*t))", "modulated"),
        ("amplitude*square(p)", "is its phase"),
        ("sin(omega*t)", "nothing in it depends on the amplitude"),
        ("amplitude*log(sin(omega*t))", "undefined"),
        ("amplitude*sin(omega*t) + sqrt(-p)", "constant part"),
        ("amplitude*sin(omega*t/(p - 0.4))", "frequency of a wave"),
        ([1.0], "from 2 to"),
        ([[1, 2], [3, 4]], "list of samples"),
        ({"file": "absent.csv"}, "absent.csv: cannot read"),
        ({"path": "pulse.csv"}, "unknown key 'path'"),
        (None, "expected an expression"),
    ],
)
def test_bad_forcing_is_named(text, message):
    with pytest.raises(pdefrf.InputError, match=f"forcing.*{message}"):
        pdefrf.sweep(SPRING.with_forcing(u=text), 1, 1)


def test_other_conflicts_are_named():
    with pytest.raises(pdefrf.InputError, match="unknown input 'w'"):
        SPRING.with_forcing(w=1)
    for call in (
        lambda: pdefrf.sweep(TANK, 1, 1, input="inflow"),
        lambda: pdefrf.certify(TANK, input="valve"),
        lambda: pdefrf.Measure("y", 1, 1, input="inflow").value(TANK),
    ):
        with pytest.raises(pdefrf.InputError, match="already says what drives"):
            call()
    with pytest.raises(pdefrf.InputError, match="give no mesh"):
        fixed = SPRING.with_forcing(u="amplitude*sin(omega*t) + cos(2*omega*t)")
        pdefrf.solve(fixed, 1, 1, mesh=pdefrf.ring_mesh(4, 8))


@pytest.mark.parametrize("name", ["t", "omega", "amplitude"])
def test_a_parameter_may_have_a_new_word_as_its_name_unless_a_forcing_uses_that(name):
    system = model({"x": f"square*u - {name}*x"}, parameters={name: 2, "square": 1})
    assert pdefrf.sweep(system, 2, 1).magnitude["x"][0, 0] == pytest.approx(8**-0.5)
    with pytest.raises(pdefrf.InputError, match=f"'{name}' stands for.*rename"):
        system.with_forcing(u="amplitude*sin(omega*t)")


def test_a_state_may_be_called_omega():
    shaft = model({"omega": "u - omega"}, forcing={"u": "amplitude*cos(omega*t)"})
    assert pdefrf.sweep(shaft, 1, 1).phase["omega"][0, 0] == pytest.approx(np.pi / 4)


def test_varying_omega_warns_of_a_parameter_of_that_name(caplog):
    system = model({"x": "u - omega*x"}, parameters={"omega": 2})
    pdefrf.branch(system, vary="omega", span=(1, 2), amplitude=1)
    assert "parameter of that name stays at 2" in caplog.text


def test_with_forcing_keeps_the_other_inputs_and_follows_parameters():
    assert TANK.with_forcing(valve=0.4).with_parameters(q=2).equilibrium() == pytest.approx([25])
    assert TANK.equilibrium() == pytest.approx([4])


def test_the_equilibrium_under_a_bias_that_saturates_a_rate_at_the_origin():
    equations = {"y": "q", "q": "10*(1.5*d - q)", "d": "saturation((3*(u - y) - d)/0.002, 3)"}
    assert model(equations, forcing={"u": 0.3}).equilibrium() == pytest.approx([0.3, 0, 0])


def test_a_forcing_survives_pickling_and_a_model_file(tmp_path):
    system = TANK.with_forcing(inflow={"samples": [0, 1, 1, 0], "times": [0, 1, 2, 5]})
    write_model(system, tmp_path / "m.toml")
    for copy in (pickle.loads(pickle.dumps(system)), pdefrf.load_model(tmp_path / "m.toml")):
        assert copy.forcing == system.forcing and np.array_equal(inputs(copy), inputs(system))


def test_a_loop_takes_a_forcing_with_a_file_beside_it(tmp_path):
    (tmp_path / "wave.csv").write_text("0\n1\n0\n-1\n")
    text = '[loop]\nplant = "1/s"\n[forcing]\nr = { file = "wave.csv" }\nn = 0.5\n'
    (tmp_path / "m.toml").write_text(text)
    system = pdefrf.load_model(tmp_path / "m.toml")
    assert inputs(system) == pytest.approx(np.arcsin(np.sin(ANGLES)) * 2 / np.pi)


VALUES = [0.5, 1.25, -0.75, -1.5]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.5\n1.25\n-0.75\n-1.5", "utf-8"),
        ("0.5,1.25,-0.75,-1.5\n", "utf-8"),
        ("0,5\r\n1,25\r\n-0,75\r\n-1,5\r\n", "utf-8-sig"),
        ("Messung 3\n\nZeit;Kraft µN\n0,0;0,5\n0,1;1,25\n0,2;-0,75\n0,3;-1,5\n;\n", "cp1252"),
        ("t\tu\n0\t5E-1\n1\t1,25\n2\t−0,75\n3\t-1,5\n", "utf-16"),
        ('"t","u"\n"0","0,5"\n"1","1,25"\n"2","-0,75"\n"3","-1,5"\n', "utf-8"),
        ("# scope\n  0.0   0.5\n  0.25  1.25\n  0.5  -0.75\n  0.75 -1.5\n  1.0   0.5\n", "utf-8"),
        ("force;t (s)\n0.5;0\n1.25;1\n-0.75;2\n-1.5;3\n", "utf-8"),
        ("time, force,\n0, 0.5,\n1, 1.25,\n2, -0.75,\n3, -1.5,\n", "utf-8"),
    ],
)
def test_samples_are_read_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    system = SPRING.with_forcing(u={"file": tmp_path / "p.csv"})
    assert system.forcing["u"] == {"samples": VALUES}


@pytest.mark.parametrize(
    ("text", "samples"),
    [
        ("0,0\n1,3\n2,1\n", [0, 3, 1]),
        ("0,25\n0,5\n1,5\n1,25\n0,75\n", [0.25, 0.5, 1.5, 1.25, 0.75]),
        ("0;0\n0.25;1\n0.5;0\n0.75;0\n", [0, 1, 0, 0]),
        ("0;0\n0.25;1\n0.5;0\n0.75;0\n1;0\n", [0, 1, 0, 0]),
    ],
)
def test_what_could_be_read_in_two_ways(text, samples, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    assert SPRING.with_forcing(u={"file": tmp_path / "p.csv"}).forcing["u"] == {"samples": samples}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("0,1.0\n1,oops\n2,3.0\n", "line 2"),
        ("0,oops\n1,1.0\n2,3.0\n", "neither a header nor"),
        ("t,u\nn/a,1.0\n1,1.0\n2,3.0\n", "neither a header nor"),
        ("1.0\n#DIV/0!\n2.0\n", "line 2"),
        ("time\n0\n1\n2\n", "values are missing"),
        ("0,1.0\n1\n2,3.0\n", "line 2"),
        ("0,1.0\n1,nan\n2,3.0\n", "line 2: a value is not finite"),
        ("0;1.0\n1;2,5\n2;3\n", "both decimal points and decimal commas"),
        ("0,1.0\n2,2.0\n1,3.0\n", "times must increase"),
        ("0,1.0,2\n1,2.0,3\n2,3.0,4\n", "not 3 columns"),
    ],
)
def test_bad_samples_are_named(text, message, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(pdefrf.InputError, match=rf"p\.csv: .*{message}"):
        SPRING.with_forcing(u={"file": tmp_path / "p.csv"})


def test_the_operating_point_of_python_control_picks_the_equilibrium():
    well = control.nlsys(
        lambda t, x, u, p: [x[1], u[0] + x[0] - x[0] ** 3 - x[1]], states=2, inputs=1
    )
    point = control.find_operating_point(well, [-1, 0], [0.1])
    system = pdefrf.from_function(well, operating_point=point)
    assert system.equilibrium() == pytest.approx(point.states) and point.states[0] < -0.9
    linear = control.linearize(well, point)(2j)[0, 0]
    assert pdefrf.sweep(system, 2, 1e-4).harmonics["x0"][0, 0, 1] == pytest.approx(linear, rel=1e-3)
    with pytest.raises(pdefrf.InputError, match="expected 2 state"):
        pdefrf.from_function(well, operating_point=([1], [0]))
