import numpy as np
import pytest

from pdefrf import InputError, System, certify
from pdefrf.model.system import dynamics_of

INF = np.inf


def bounds(text):
    """The certificate's bounds on the derivative of the whole text, and the system."""
    system = System.from_equations({"y": f"({text})", "x": "u"})
    channels = certify(system)._inclusion.channels
    ends = [sorted(ch.b[0] * ch.c[1] * np.array([ch.low, ch.high])) for ch in channels]
    return np.sum([[0, 0], *ends], axis=0) + dynamics_of(system).plant.state_space.A[0, 1], system


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("deadzone(x - u, 1e-9)", 0, 1),
        ("saturation(3*x, 1e6)", 0, 3),
        ("tanh(1e9*x)", 0, 1e9),
        ("atan(x)", 0, 1),
        ("sin(x) + x", 0, 2),
        ("cos(2*x)", -2, 2),
        ("abs(x - 7)", -1, 1),
        ("x^3", 0, INF),
        ("(x - 1)^5", 0, INF),
        ("x^3 - x^2", -1 / 3, INF),
        ("x*abs(x)", 0, INF),
        ("sinh(x)", 1, INF),
        ("2^x", 0, INF),
        ("max(x, 0)^1.5", 0, INF),
        ("sign(x)", 0, INF),
        ("-sign(x - 1e30)", -INF, 0),
        ("sign(x)*sqrt(abs(x))", 0, INF),
        ("x/(1 + x^2)", -1 / 8, 1),
        ("x^3/(1e-16 + x^2)", 0, 9 / 8),
        ("x/sqrt(1 + x^2)", 0, 1),
        ("x/(1 + abs(x))", 0, 1),
        ("log(1 + x^2)", -1, 1),
        ("x*exp(-x^2)", -2 * np.exp(-1.5), 1),
        ("1/(2 + 3*exp(-x))", 0, 1 / 8),
        ("x*u^2", 0, INF),
        # A spike that no sampling would find.
        ("1e-6*tanh(1e9*(x - 12345.678))", 0, 1e3),
    ],
)
def test_bounds_enclose_the_exact_slopes_closely(text, low, high):
    found, _ = bounds(text)
    assert found[0] <= low + 1e-15 and high * (1 - 1e-15) <= found[1]
    assert found == pytest.approx([low, high], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    "text", ["log(x)", "sqrt(x + 1e30)", "1/(x - 3.3)", "tan(x)", "x^1.5", "tanh(1/x)", "x*sqrt(u)"]
)
def test_what_is_undefined_somewhere_has_no_bounds(text):
    assert np.isnan(bounds(text)[0]).all()


def test_underflow_does_not_hide_growth():
    assert bounds("exp(-x^2)*exp(2*x^2)")[0].tolist() == [-INF, INF]


def random_expression(rng, depth):
    if depth == 0:
        return f"({rng.normal():.2f}*x + {rng.normal():.2f})" if rng.random() < 0.5 else "x"
    a, b = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    unary = ["sin", "cos", "atan", "tanh", "abs", "sign", "exp", "cosh", "sinh"]
    forms = [f"{name}({a})" for name in unary] + [
        *(f"({a} {operator} {b})" for operator in "+-*"),
        *(f"{name}({a}, {b})" for name in ("min", "max", "deadzone", "saturation")),
        f"({a})/(1 + ({b})^2)",
        f"sqrt(1 + ({a})^2)",
        f"log(2 + sin({a}))",
        f"exp(-({a})^2)*{b}",
        f"abs({a})^0.7",
        f"({a})^3/(1 + abs({a})^2.5)",
    ]
    return rng.choice(forms)


def test_no_secant_of_a_random_expression_leaves_the_bounds():
    rng, informative = np.random.default_rng(1), 0
    x = np.sinh(np.linspace(-6, 6, 4001) + 1e-4)
    for _ in range(150):
        text = random_expression(rng, 3)
        try:
            (low, high), system = bounds(text)
        except InputError:
            continue
        with np.errstate(all="ignore"):
            y = dynamics_of(system).rates(np.column_stack([0 * x, x]))[:, 0]
            secants, noise = np.diff(y) / np.diff(x), 1e-9 * (1 + np.abs(y[1:]))
            assert not np.any((secants + noise < low) | (secants - noise > high)), text
        informative += np.isfinite([low, high]).any()
    assert informative > 80
