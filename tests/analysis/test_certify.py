import itertools
import json

import numpy as np
import pytest
from scipy import optimize

from pdefrf import InputError, System, certify, load_model
from pdefrf.certificates.proof import proves_convergence
from pdefrf.model.system import dynamics_of
from pdefrf.model.text import combination


def judged(system, **options):
    """The certificate, once the cheap test has agreed with it."""
    if isinstance(system, dict):
        system = System.from_equations(system, **options)
    certificate = certify(system)
    assert proves_convergence(dynamics_of(system)) == certificate.proved == (certificate.margin > 0)
    assert np.isfinite(certificate.margin)
    return certificate


def lure(A, B, C, texts):
    names = [f"x{i}" for i in range(len(A))]
    terms = [
        text.replace("z", f"({combination(c, names)})") for text, c in zip(texts, C, strict=True)
    ]
    rows = np.hstack([A, B, np.ones((len(A), 1))])
    return {x: combination(row, [*names, *terms, "u"]) for x, row in zip(names, rows, strict=True)}


def assert_contracts(P, jacobians):
    assert np.linalg.eigvalsh(P)[0] > 0
    for J in jacobians:
        np.linalg.cholesky(-(J.T @ P + P @ J))


def test_the_drives_limit_is_that_of_its_transfer_functions():
    drive = load_model("optical-drive")
    m, b, k, wa, kp, wi, wd, wlp, beta, *_ = drive.parameters.values()

    def real_part(omega):
        s = 1j * omega
        controller = (
            kp * wlp**2 * (s + wi) * (s + wd) / (wd * s * (s**2 + 2 * beta * wlp * s + wlp**2))
        )
        loop = controller * wa / ((m * s**2 + b * s + k) * (s + wa))
        return (loop / (1 + loop)).real

    limit = -1 / optimize.minimize_scalar(real_part, bounds=(8e3, 4e4)).fun
    assert limit == pytest.approx(1.8288, abs=5e-5)
    assert judged(drive.with_parameters(alpha=limit * (1 - 1e-6))).proved
    assert not judged(drive.with_parameters(alpha=limit * (1 + 1e-6))).proved
    for alpha in (1.5, 4.0):
        assert certify(drive.with_parameters(alpha=alpha)).limits("alpha")[1] == pytest.approx(
            limit
        )


def test_the_margin_is_continuous_also_where_the_loop_turns_unstable():
    drive = load_model("optical-drive")

    def largest_step(count):
        alphas = np.linspace(0.1, 9, count)
        margins = [certify(drive.with_parameters(alpha=alpha)).margin for alpha in alphas]
        assert margins[0] > 0 and margins[-1] < -1
        return np.abs(np.diff(margins)).max()

    assert largest_step(400) < 0.6 * largest_step(100)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6])
@pytest.mark.parametrize("omega", [1e-4, 1.0, 1e6])
def test_a_narrow_resonance_is_not_missed_in_any_units(damping, omega):
    """The least real part of 1/(s² + 2ζs + 1) is -1/(4ζ(1 + ζ))."""
    equations = {"x": "1e-9*v", "v": "1e9*w^2*(u - x - k*saturation(x, 1e-9)) - 2*z*w*v"}
    limit = 4 * damping * (1 + damping)
    for factor in (0.9999, 1.0001):
        parameters = {"w": omega, "z": damping, "k": factor * limit}
        assert judged(equations, parameters=parameters).proved == (factor < 1)


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "-x + u"},
        {"x": "-x - x^3 + u"},
        {"x": "-x - x^3 + x^2 + u^2"},
        {"x": "-1e-7*x - 1e9*x*abs(x) + u"},
        {"x": "-x - sign(x) + u"},
        {"x": "-x - x*u^2 + tanh(u)"},
        {"x": "-x + 0.999*sin(x) + u"},
        {"x": "-x + y^2", "y": "-y + u"},
        {"x": "-x - x^3 + 5*y + u", "y": "-x - y"},
        {"x": "-x - x^3 - (x - y)^3 + y + u", "y": "-y - y^3 + (x - y)^3 - x"},
        {"x": "-x + 100*tanh(y) + u", "y": "-y + 0.0099*sin(x)"},
        {"x": "-x - x^3 + 100*tanh(y) + u", "y": "-y + 0.0099*sin(x)"},
    ],
)
def test_what_the_theory_proves(equations):
    certificate = judged(equations)
    assert certificate.proved
    if certificate.matrix is None:
        assert "y^2" in certificate.slopes
    else:
        rng = np.random.default_rng(0)
        x = rng.normal(size=(200, len(equations))) * rng.choice([0.01, 1, 30], size=(200, 1))
        assert_contracts(
            certificate.matrix, dynamics_of(certificate.system).rates.jacobian(x, np.array([0.7]))
        )


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "u"},
        {"x": "x + u"},
        {"x": "v", "v": "-x + u"},
        {"x": "-0.1*x + 0.3*y + u", "y": "0.7*x - 2.1*y"},
        {"x": "-deadzone(x, 1) + u"},
        {"x": "-tanh(x) + u"},
        {"x": "-x + saturation(x, 1) + u"},
        {"x": "-x + sign(x) + u"},
        {"x": "-x + 1e-6*sign(x - 5) + u"},
        {"x": "-x + 1.001*tanh(x) + u"},
        {"x": "x - x^3 + u"},
        {"x": "-x + 1e-30*x^3 + u"},
        {"x": "-x + x*u"},
        {"x": "-x + 1/y", "y": "-y + u"},
        {"x": "-x + sign(y)", "y": "-y + u^2 - u*u"},
        {"x": "v", "v": "-0.05*v - x - 0.1*x^3 + u"},
        {"x": "v", "v": "-0.1*v - sin(x) + u"},
        {"x": "-x + 100*tanh(y) + u", "y": "-y + 0.0101*sin(x)"},
        {"x": "-x - x^3 + 3*y^3 + u", "y": "-y - y^3 + 3*x^3"},
    ],
)
def test_what_is_not_convergent_is_not_proved(equations):
    certificate = judged(equations)
    assert not certificate.proved and certificate.matrix is None
    assert "not proved" in str(certificate) and "not convergent" not in str(certificate)


def test_one_nonlinearity_agrees_with_a_dense_frequency_grid():
    rng, verdicts = np.random.default_rng(2), []
    omega = np.concatenate([[0], np.geomspace(1e-3, 1e4, 4000)])
    for trial in range(120):
        n = rng.integers(1, 6)
        A = rng.normal(size=(n, n)) - 1.5 * np.eye(n)
        b, c = rng.normal(size=(n, 1)), rng.normal(size=(1, n))
        G = (c @ np.linalg.solve(1j * omega[:, None, None] * np.eye(n) - A, b[None]))[:, 0, 0]
        is_cubic = trial % 2
        expected = np.linalg.eigvals(A).real.max() < 0 and G.real.max() < (0 if is_cubic else 1)
        # The units of the states must not matter.
        units = 10.0 ** rng.integers(-6, 7, size=n)
        scaled = A * units / units[:, None], b / units[:, None], c * units
        verdicts.append(judged(lure(*scaled, ["z^3" if is_cubic else "tanh(z)"])).proved)
        assert verdicts[-1] == expected, trial
    assert 10 < sum(verdicts[1::2]) < sum(verdicts[::2]) < 55


@pytest.mark.slow
def test_every_quadratic_form_serves_at_every_corner():
    rng, proved = np.random.default_rng(3), 0
    for trial in range(60):
        A, B, C = rng.normal(size=(4, 4)) - 3.5 * np.eye(4), *rng.normal(size=(2, 4, 3))
        is_cubic = trial % 2
        if is_cubic:
            C[:, 0] = -B[:, 0]
        texts = ["z^3" if is_cubic else "atan(z)", "tanh(z)", "sin(z)"]
        certificate = judged(lure(A, B, C.T, texts))
        if certificate.proved:
            proved += 1
            corners = itertools.product([0, 1e5 if is_cubic else 1], [0, 1], [-1, 1])
            assert_contracts(certificate.matrix, [A + B * corner @ C.T for corner in corners])
    assert 10 < proved < 50


def test_a_chain_of_sixty_states():
    """The loop's gain peaks at rest, where it is 1/2^60 times k."""
    chain = {f"x{i}": f"x{i - 1} - 2*x{i}" for i in range(1, 60)}
    for factor in (0.999, 1.001):
        equations = {"x0": "u - 2*x0 + k*tanh(x59)", **chain}
        assert judged(equations, parameters={"k": factor * 2.0**60}).proved == (factor < 1)


def test_the_other_inputs_are_zero():
    system = System.from_equations({"x": "-x + a*x + b"}, inputs=["a", "b"])
    assert [certify(system, input=name).proved for name in "ab"] == [False, True]


def test_limits():
    certificate = judged({"x": "-k*x + g*tanh(x) + u"}, parameters={"k": 2, "g": 0.5, "idle": 0})
    assert certificate.limits("g") == pytest.approx((-np.inf, 2), rel=1e-6)
    assert certificate.limits("k") == pytest.approx((0.5, np.inf), rel=1e-6)
    assert certificate.limits("idle") == (-np.inf, np.inf)
    assert judged({"x": "x + k*u"}, parameters={"k": 1}).limits("k") is None
    with pytest.raises(InputError, match="unknown parameter 'h'"):
        certificate.limits("h")


def test_the_nyquist_curve_is_the_loop_around_the_nonlinearity():
    axes = judged({"x": "-x - 3*tanh(x) + u"}).plot().axes[0]
    curve = axes.lines[0].get_xydata() @ [1, 1j]
    assert np.abs(curve - 1.5) == pytest.approx(1.5)
    assert curve.imag.max() <= 0
    with pytest.raises(InputError, match="exactly one nonlinearity"):
        judged({"x": "-x + u"}).plot()


def test_the_command_gives_the_drives_limit(cli, tmp_path):
    result = cli("certify", "optical-drive", "--out", "out")
    assert result.returncode == 0, result.stderr
    assert "alpha < 1.8288" in result.stdout
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["proved"] and summary["limits"]["alpha"][1] == pytest.approx(1.8288, abs=5e-5)
    assert (tmp_path / "out/nyquist.png").stat().st_size > 10_000


def test_the_command_exits_with_three_when_there_is_no_proof(cli, tmp_path):
    result = cli("certify", "optical-drive", "--set", "alpha=2.5", "--vary", "alpha", "--no-plots")
    assert result.returncode == 3
    assert "alpha < 1.8288" in result.stdout and "may still be convergent" in result.stderr
    assert json.loads((tmp_path / "results/summary.json").read_text())["status"] == "not-proved"


def test_a_model_with_a_range_is_left_open_for_that_reason():
    equations = {"x": "u - x - within(x, 1)*y^3", "y": "x - y - within(y, 2)*x^3"}
    certificate = certify(System.from_equations(equations))
    assert not certificate.proved
    assert "only within a range" in certificate.reason
    assert str(certificate).count("unknown") == 2
