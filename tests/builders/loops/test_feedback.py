import numpy as np
import pytest
from scipy import signal

import pdefrf
from pdefrf import InputError, feedback_loop, load_model, lure_system
from pdefrf.model.system import dynamics_of
from tests.reference import DATA

DRIVE = dict(load_model("optical-drive").parameters)
VARIABLE_GAIN = "e + alpha*deadzone(e, delta)"
# Stenbro (2.15) and the first form of (2.16).
PLANT = "wa/((m*s^2 + b*s + k)*(s + wa))"
CONTROLLER = "kp*wlp^2*(s^2 + (wd + wi)*s + wd*wi)/(wd*(s^3 + 2*beta*wlp*s^2 + wlp^2*s))"


def drive_polynomials(m, b, k, wa, kp, wi, wd, wlp, beta, **_):
    controller = kp * wlp**2 * np.poly([-wd, -wi]), wd * np.array([1, 2 * beta * wlp, wlp**2, 0])
    return ([wa], np.polymul([m, b, k], [1, wa])), controller


def drive_blocks(form):
    if form == "text":
        return PLANT, CONTROLLER
    if form == "symbolic coefficients":
        return (["wa"], ["m", "b + m*wa", "k + b*wa", "k*wa"]), CONTROLLER
    blocks = drive_polynomials(**DRIVE)
    if form.startswith("control"):
        control = pytest.importorskip("control")
        blocks = [control.tf(*block) for block in blocks]
        return [control.ss(block) for block in blocks] if form.endswith("ss") else blocks
    convert = {"coefficients": lambda *block: block, "matrices": signal.tf2ss, "scipy": signal.lti}
    return [convert[form](*block) for block in blocks]


def response(system, omega, input=None):
    """The linearised gains of all outputs, with shape (outputs, frequencies)."""
    dynamics = dynamics_of(system, input)
    states = np.array([dynamics.linear_response(w)[:, 0] for w in omega])
    direct = dynamics.outputs.input_jacobian(dynamics.equilibrium)
    return dynamics.outputs.jacobian(dynamics.equilibrium) @ states.T + direct


@pytest.mark.parametrize(
    "form",
    ["text", "symbolic coefficients", "coefficients", "matrices", "scipy", "control", "control ss"],
)
def test_the_drive_in_every_form_gives_the_reference_map(form):
    loop = feedback_loop(*drive_blocks(form), VARIABLE_GAIN, parameters=DRIVE)
    assert (len(loop.states), loop.inputs, len(dynamics_of(loop).rates.matrices.C)) == (
        6,
        ("r", "n", "disturbance"),
        1,
    )
    table = np.genfromtxt(DATA / "optical-drive.csv", delimiter=",", names=True)
    omega, amplitude = (np.unique(table[name])[::12] for name in ("omega", "amplitude"))
    rows = table[np.isin(table["omega"], omega) & np.isin(table["amplitude"], amplitude)]
    rows = np.sort(rows, order=["amplitude", "omega"]).reshape(len(amplitude), len(omega))
    for input, output, column in (("r", "error", -2), ("n", "output", -1)):
        found = pdefrf.sweep(loop, omega=omega, amplitude=amplitude, tol=1e-3, input=input)
        assert found.rms_gain[output] == pytest.approx(rows[table.dtype.names[column]], rel=1e-3)
    assert pdefrf.certify(loop.with_parameters(alpha=1.8287)).proved
    assert not pdefrf.certify(loop.with_parameters(alpha=1.8289)).proved


def test_s_and_t_follow_a_gain():
    loop = feedback_loop(PLANT, CONTROLLER, parameters=DRIVE).with_parameters(kp=5e3)
    omega = np.geomspace(100, 1e6, 9)
    plant, controller = drive_polynomials(**loop.parameters)
    L = signal.freqs(*plant, omega)[1] * signal.freqs(*controller, omega)[1]
    assert response(loop, omega, "r")[0] == pytest.approx(1 / (1 + L), rel=1e-10)
    assert response(loop, omega, "n")[1] == pytest.approx(L / (1 + L), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("text", "order", "function"),
    [
        ("2 + 3/s + 0.5*s/(0.1*s + 1)", 2, lambda s: 2 + 3 / s + 0.5 * s / (0.1 * s + 1)),
        ("1/s + 2/s^2", 2, lambda s: 1 / s + 2 / s**2),
        ("1/(s^2 + s) + 1/(2*s)", 2, lambda s: 1 / (s * s + s) + 0.5 / s),
        ("(1 + 2*s + 3/s)/(s + 4)", 2, lambda s: (1 + 2 * s + 3 / s) / (s + 4)),
        ("s*(1/(s + 1) - 1/(s + 2))", 2, lambda s: s / (s + 1) - s / (s + 2)),
        ("(s^2 + 1)/((s + a)*(s + 2))", 2, lambda s: (s * s + 1) / ((s + 3) * (s + 2))),
        ("(1 - s)^5/(a*s + 1)^6", 6, lambda s: (1 - s) ** 5 / (3 * s + 1) ** 6),
        ("1/(1 + a/(s*(s + 1)))", 2, lambda s: 1 / (1 + 3 / (s * (s + 1)))),
        ("-sqrt(a)", 0, lambda s: -np.sqrt(3)),
    ],
)
def test_controllers_as_people_write_them(text, order, function):
    loop = feedback_loop("1/(s + 1)", text, parameters={"a": 3})
    omega = np.geomspace(0.02, 50, 6)
    L = function(1j * omega) / (1j * omega + 1)
    assert len(loop.states) == order + 1
    assert response(loop, omega)[1] == pytest.approx(L / (1 + L), rel=1e-11)


MODES = np.geomspace(30, 3e4, 30)


@pytest.mark.parametrize("form", ["sum", "product", "coefficients", "lags"])
@pytest.mark.slow
def test_sixty_states_stay_accurate(form):
    omega = np.concatenate([MODES, 1.1 * MODES])
    s = 1j * omega[:, None]
    poles = [np.array([1 / w**2, 0.04 / w, 1]) for w in MODES]
    zeros = [np.array([1 / w**2, 0.04 / w, 1]) for w in 1.12 * MODES[:-1]]

    def values(factors):
        return np.hstack([np.polyval(factor, s) for factor in factors])

    def texts(factors):
        return [f"({a}*s^2 + {b}*s + 1)" for a, b, _ in factors]

    exact = values(zeros).prod(axis=1) / values(poles).prod(axis=1)
    if form == "sum":
        plant, exact = " + ".join(f"1/{t}" for t in texts(poles)), (1 / values(poles)).sum(axis=1)
    elif form == "product":
        plant = f"{'*'.join(texts(zeros))}/({'*'.join(texts(poles))})"
    elif form == "lags":
        plant, exact = "1/(s/1e5 + 1)^60", (s[:, 0] / 1e5 + 1) ** -60
    else:
        plant = [np.poly(np.concatenate([np.roots(f) for f in side])) for side in (zeros, poles)]
        exact = np.polyval(plant[0], s[:, 0] * np.longdouble(1))
        exact = (exact / np.polyval(plant[1], s[:, 0] * np.longdouble(1))).astype(complex)
    loop = feedback_loop(plant, 0.5, "e + 0.01*tanh(e)")
    assert len(loop.states) == 60
    L = 0.505 * exact
    assert response(loop, omega)[1] == pytest.approx(L / (1 + L), rel=1e-8, abs=0)
    assert pdefrf.certify(loop).proved


def test_nonlinearities_sit_where_their_signal_is():
    laws = {"e": lambda e, g: g * e**3, "u": "saturation(u, 5)", "y": np.tanh}
    loop = feedback_loop("1/(s + 1)", 2, laws, parameters={"g": 4}, outputs={"effort": "u"})
    dynamics = dynamics_of(loop, "n")
    for y, n in ((0.3, 0.5), (-1.0, 2.0)):
        u = 8 * (n - np.tanh(y)) ** 3
        assert dynamics.rates(np.array([y]), np.array([n])) == pytest.approx([min(u, 5) - y])
        assert dynamics.outputs(np.array([y]), np.array([n])) == pytest.approx([-y, y, u])
    actuator = dynamics_of(feedback_loop("1/s", 3, "saturation(u, 1)"))
    assert actuator.rates(np.array([0.0]), np.array([0.5])) == pytest.approx([1.0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("1/s", "1 + s"), "controller: it is improper"),
        ((([1, 0, 0], [1, 1]),), "plant: it is improper"),
        (("s/(s + 1)", 2), "algebraic loop"),
        (("(s + 2)^2/(s + 1)^2", "1 + 1/s"), "algebraic loop"),
        ((([[-1]], [1], [1], [2]),), "algebraic loop"),
        (("exp(s)/s",), "the delay is negative"),
        (("exp(-s^2)/s",), "only as a delay"),
        (("sqrt(s)",), "ratio of polynomials"),
        (("1/s^0.5",), "ratio of polynomials"),
        (("k/s",), "plant: unknown name 'k'"),
        ((([1], [0, 0]),), "the denominator is zero"),
        (([1, 2],), "ambiguous"),
        ((([[1, 2]], [1], [1]),), "plant: A: expected a square matrix"),
        ((([[1, 2], [3]], [1], [1]),), "the rows must all have the same length"),
        ((([1j], [1, 1]),), "plant: num: expected a number"),
        (("1/((s + 1)^400)^400",), "limit of 500"),
        (("1/((s + 1)^400 + 1)",), "passes degree"),
        ((signal.dlti([1], [1, 0.5]),), "discrete-time"),
        (("1/s", 1, "tanh(x)"), "exactly one of e"),
        (("1/s", 1, {"v": "v"}), "unknown signal 'v'"),
        (("1/s", 1, "deadzone(e, -1)"), "nonlinearity: the half-width"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        feedback_loop(*arguments)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_python_control_systems_that_do_not_fit():
    control = pytest.importorskip("control")
    for plant, message in [
        (control.tf([1], [1, 0.5], 0.1), "discrete-time"),
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), "one input and one output"),
        (control.frd([1, 2], [1, 2]), "expected 16 to 20,000 points"),
        (control.nlsys(None, lambda t, x, u, p: u, inputs=1, outputs=1), "expected a linear model"),
    ]:
        with pytest.raises(InputError, match=message):
            feedback_loop(plant)
    assert len(feedback_loop("1/s", control.ss([], [], [], 2)).states) == 1


def test_a_lure_system_is_stenbros_equation():
    rng = np.random.default_rng(0)
    A, B, C, F, D, Cy, Dy = (
        rng.normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3), (3, 2), (2, 2), (2, 3), (2, 2)]
    )
    system = lure_system(A, B, C, ["exp(z)", np.tanh], F=F, D=D, Cy=Cy, Dy=Dy, inputs=["a", "b"])
    x, dynamics = rng.normal(size=3), dynamics_of(system, "b")
    z = -C @ x + 0.7 * D[:, 1]
    rates = A @ x + B @ [np.exp(z[0]), np.tanh(z[1])] + 0.7 * F[:, 1]
    assert dynamics.rates(x, np.array([0.7])) == pytest.approx(rates, rel=1e-13)
    assert dynamics.outputs(x, np.array([0.7])) == pytest.approx(Cy @ x + 0.7 * Dy[:, 1], rel=1e-13)
    assert tuple(system.outputs) == ("y1", "y2")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"B": [1, 2, 3]}, "B: expected a matrix of 2 by any"),
        ({"F": None}, "the input reaches nothing"),
        ({"nonlinearity": ["z", "z"]}, "there are 2, but B has 1"),
        ({"nonlinearity": "tanh(y)"}, "nonlinearity: unknown name 'y'"),
        ({"parameters": {"z": 1}}, "parameters.z: .* reserved"),
    ],
)
def test_mistakes_in_a_lure_system(changes, message):
    good = {"A": -np.eye(2), "B": [0, 1], "C": [1, 0], "F": [0, 1], "nonlinearity": "z^3"}
    with pytest.raises(InputError, match=message):
        lure_system(**{**good, **changes})


FILES = [
    '[loop]\nplant = "1/(s^2 + s)"\ncontroller = "k"\nnonlinearity = "tanh(e)"',
    '[loop]\nplant = { Num = [1], den = [1, 1, 0] }\ncontroller.num = "k"\ncontroller.den = [1]',
    '[loop]\ncontroller = "k"\n[loop.plant]\nA = [[0, 1], [0, -1]]\nB = [0, 1]\nC = [1, 0]',
    '[lure]\nA = [[0, 1], [0, -1]]\nB = [0, "k"]\nC = [1, 0]\nD = 1\nnonlinearity = "tanh(z)"\n'
    "Cy = [-1, 0]\nDy = 1",
]


@pytest.mark.parametrize("text", FILES)
def test_model_files(text, tmp_path):
    (tmp_path / "loop.toml").write_text(f"[parameters]\nk = 1\n{text}")
    system = load_model(tmp_path / "loop.toml").with_parameters(k=3)
    assert response(system, [2.0])[0] == pytest.approx(1 / (1 + 3 / (2j - 4)))
