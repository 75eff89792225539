"""Kinds of models that engineers have, each without dimensions and with ranges for its numbers."""

from dataclasses import dataclass, field

Range = tuple[float, float]
"""A number is drawn between these bounds, uniformly on a logarithmic scale."""


@dataclass(frozen=True)
class Family:
    """Its first state is an output, as are any `outputs`.

    Attributes:
        omega, amplitude: Those around which it is swept.
        is_odd: Whether f(−x, −u) = −f(x, u).
        has_kinks: Whether a slope jumps, which limits the tolerance.
    """

    equations: dict[str, str]
    parameters: dict[str, Range]
    omega: Range
    amplitude: Range
    outputs: dict[str, str] = field(default_factory=dict)
    is_odd: bool = False
    has_kinks: bool = False


def oscillator(force: str) -> dict[str, str]:
    """A unit mass on a unit spring and a damper c, with one more force."""
    return {"x": "v", "v": f"u - x - c*v - ({force})"}


# Canudas de Wit et al. (1995)
_BRISTLE = "(v - s0*abs(v)*z/(fc*(1 + ds*exp(-(v/vs)^2))))"
# Uppal, Ray and Poore (1974)
_REACTION = "da*(1 - r)*exp(T/(1 + T/gam))"
_EFFORT = "(kp*(u - y) + i)"
_CROSSOVER = "(x - gap*tanh(x/(2*gap)))"

FAMILIES = {
    "hardening spring": Family(
        oscillator("k3*x^3"), {"c": (0.02, 0.3), "k3": (0.1, 2)}, (0.7, 1.4), (0.05, 1), is_odd=True
    ),
    "softening resonator": Family(
        oscillator("k2*x^2 - k3*x^3"),
        {"c": (0.005, 0.1), "k2": (0.01, 0.3), "k3": (0.02, 0.3)},
        (0.9, 1.0),
        (0.005, 0.1),
    ),
    "pendulum": Family(
        {"x": "v", "v": "u - sin(x) - c*v"},
        {"c": (0.05, 0.5)},
        (0.6, 1.1),
        (0.05, 0.4),
        is_odd=True,
    ),
    "ship roll": Family(
        oscillator("drag*v*abs(v) - k3*x^3 + k5*x^5"),
        {"c": (0.01, 0.1), "drag": (0.02, 0.5), "k3": (0.05, 0.5), "k5": (0.1, 0.3)},
        (0.7, 1.1),
        (0.03, 0.4),
        is_odd=True,
        has_kinks=True,
    ),
    "electrostatic actuator": Family(
        {"x": "v", "v": "e*(1 + u)^2/(1 - x)^2 - c*v/(1 - x)^3 - x"},
        {"e": (0.01, 0.08), "c": (0.01, 0.5)},
        (0.2, 1.0),
        (0.02, 0.2),
        {"capacitance": "1/(1 - x)"},
    ),
    # The damping is that of Hunt and Crossley (1975).
    "Hertz contact": Family(
        oscillator("kh*max(x - 1, 0)^1.5*(1 + cr*v)"),
        {"kh": (10, 1e4), "cr": (0.01, 0.3), "c": (0.03, 0.4)},
        (0.7, 1.5),
        (0.3, 1),
        has_kinks=True,
    ),
    "one-sided stop": Family(
        oscillator("ks*max(x - 1, 0)"),
        {"ks": (1, 300), "c": (0.03, 0.4)},
        (0.7, 1.5),
        (0.2, 1),
        has_kinks=True,
    ),
    "gear mesh": Family(
        {"x": "v", "v": "u - c*v + 1 - deadzone(x + 1 + gap, gap)"},
        {"gap": (0.3, 3), "c": (0.05, 0.3)},
        (0.6, 1.3),
        (0.1, 0.5),
        has_kinks=True,
    ),
    "LuGre friction": Family(
        {**oscillator(f"s0*z + s1*sqrt(s0)*{_BRISTLE}"), "z": _BRISTLE},
        {"s0": (1e2, 1e4), "s1": (0.3, 1), "fc": (0.4, 0.6), "ds": (0.2, 0.8), "vs": (0.01, 0.2)}
        | {"c": (0.05, 0.5)},
        (0.5, 2),
        (0.5, 1.5),
        is_odd=True,
        has_kinks=True,
    ),
    "Stribeck friction": Family(
        oscillator("0.5*(1 + ds*exp(-(v/vs)^2))*tanh(v/v0)"),
        {"ds": (0.2, 0.8), "vs": (0.03, 0.3), "v0": (1e-3, 3e-2), "c": (0.05, 0.5)},
        (0.5, 2),
        (0.5, 1.5),
        is_odd=True,
    ),
    "bolted joint": Family(
        {**oscillator("saturation(z, 1)"), "z": "kj*v - stiff*deadzone(z, 1)"},
        {"kj": (0.3, 5), "stiff": (100, 2000), "c": (0.02, 0.2)},
        (0.8, 2),
        (0.3, 1.5),
        is_odd=True,
        has_kinks=True,
    ),
    "Bouc-Wen isolator": Family(
        {**oscillator("kz*z"), "z": "v - b*abs(v)*z - g*v*abs(z)"},
        {"kz": (0.5, 10), "b": (0.4, 0.9), "g": (0.05, 0.4), "c": (0.02, 0.2)},
        (0.6, 2),
        (0.3, 3),
        is_odd=True,
        has_kinks=True,
    ),
    "tuned absorber": Family(
        {
            "x": "v",
            "v": "u - x - c*v - m*(k*(x - y) + k3*(x - y)^3 + d*(v - w))",
            "y": "w",
            "w": "k*(x - y) + k3*(x - y)^3 + d*(v - w)",
        },
        {"c": (0.005, 0.05), "m": (0.03, 0.1), "k": (0.7, 1), "k3": (0.01, 0.3), "d": (0.05, 0.3)},
        (0.85, 1.25),
        (0.02, 0.2),
        {"stroke": "x - y"},
        is_odd=True,
    ),
    "loudspeaker": Family(
        {
            **{"x": "v", "v": "(1 - b1*x - b2*x^2)*i - x*(1 + k3*x^2) - c*v"},
            "i": "fast*(u - i - e*(1 - b1*x - b2*x^2)*v)",
        },
        {"b1": (0.01, 0.1), "b2": (0.05, 0.3), "k3": (0.05, 0.5), "c": (0.1, 0.4), "e": (0.5, 3)}
        | {"fast": (10, 100)},
        (0.4, 3),
        (0.01, 0.7),
        {"current": "i"},
    ),
    "rate limiter": Family(
        {"y": "q", "q": "wp*(g*d - q)", "d": "saturation((k*(u - y) - d)/tau, 3)"},
        {"k": (2, 5), "tau": (1e-3, 5e-2), "wp": (5, 15), "g": (0.8, 2)},
        (2, 5),
        (0.3, 1.2),
        {"surface": "d"},
        is_odd=True,
        has_kinks=True,
    ),
    "anti-windup": Family(
        {
            "y": f"saturation({_EFFORT}, 1) - leak*y",
            "i": f"ki*(u - y) - back*deadzone({_EFFORT}, 1)",
        },
        {"kp": (1, 10), "ki": (0.3, 5), "back": (0.1, 300), "leak": (0.05, 1)},
        (0.2, 3),
        (0.5, 4),
        {"error": "u - y"},
        is_odd=True,
        has_kinks=True,
    ),
    "variable gain": Family(
        {
            **{"x": "v", "v": "f + lead*n*(u - x + more*deadzone(u - x, 1) - f) - c*v"},
            "f": "n*(u - x + more*deadzone(u - x, 1) - f)",
        },
        {"lead": (0.7, 2), "n": (5, 30), "more": (0.5, 4), "c": (0.01, 0.3)},
        (0.3, 3),
        (1, 30),
        {"error": "u - x"},
        is_odd=True,
        has_kinks=True,
    ),
    "amplifier": Family(
        {"x": f"rail*tanh(g*(u - {_CROSSOVER})/rail) - x"},
        {"g": (30, 3e3), "rail": (200, 2000), "gap": (0.01, 0.3)},
        (1, 20),
        (0.1, 3),
        {"out": _CROSSOVER},
        is_odd=True,
    ),
    "rectifier": Family(
        {"x": "sat*(exp((u - x)/vt) - 1) - x"},
        {"sat": (1e-9, 1e-4), "vt": (0.02, 0.1)},
        (3, 50),
        (0.5, 2),
    ),
    "ferroresonance": Family(
        {"flux": "e", "e": "u - c*e - flux - sat*flux^7"},
        {"c": (0.05, 0.5), "sat": (0.1, 3)},
        (0.8, 2),
        (0.2, 1.5),
        {"current": "flux + sat*flux^7"},
        is_odd=True,
    ),
    "stirred reactor": Family(
        {"T": f"heat*{_REACTION} - T - cool*(T - u)", "r": f"{_REACTION} - r"},
        {"da": (0.02, 0.05), "gam": (15, 40), "heat": (5, 10), "cool": (0.7, 2)},
        (0.3, 2),
        (0.5, 2),
        {"conversion": "r"},
    ),
    "two tanks": Family(
        {"h": "(sqrt(1 + g) - sqrt(1 + h))/area", "g": "1 + u - sqrt(1 + g)"},
        {"area": (0.3, 5)},
        (0.1, 2),
        (0.1, 0.45),
        {"outflow": "sqrt(1 + h)"},
    ),
}
