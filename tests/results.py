"""One small result of every kind, each computed once in a process."""

from functools import cache

import pdefrf

DUFFING = pdefrf.load_model("duffing")
LAG = pdefrf.System.from_equations({"x": "u - k*x - x^3"}, parameters={"k": 1.0})
JOINT = pdefrf.System.from_equations({"x": "v", "v": "u - x - 0.1*v - jenkins(x, 1, 0.2)"})
VAN_DER_POL = pdefrf.System.from_equations(
    {"x": "v", "v": "(mu - x^2)*v - x + u"}, parameters={"mu": 0.5}
)


def _tuning():
    mean = pdefrf.Measure("x", [1, 2], [0.5])
    worst = pdefrf.Measure("x", [1, 3], [0.2, 0.5], kind="worst", name="peak")
    return pdefrf.tune(LAG, mean + 0.1 * worst, bounds={"k": (1, 2)}, limits={worst: "start"})


_MAKERS = {
    "response": lambda: pdefrf.sweep(DUFFING, [0.7, 1.2, 2.0], [0.01, 0.1, 1.0], method="fourier"),
    "surface": lambda: pdefrf.solve(LAG, 1.5, 2.0),
    "mode": lambda: pdefrf.normal_mode(pdefrf.load_model("two-dof"), 1, 0.3, tol=1e-3),
    "orbit": lambda: pdefrf.orbit(DUFFING, omega=1.2, amplitude=0.3),
    "orbit with events": lambda: pdefrf.orbit(JOINT, omega=1.0, amplitude=0.5),
    "branch": lambda: pdefrf.branch(DUFFING, vary="omega", span=(0.5, 3), amplitude=0.3),
    "limit cycles": lambda: pdefrf.branch(VAN_DER_POL, vary="mu", span=(1, -0.5), amplitude=0),
    "attractor": lambda: pdefrf.attractor(
        DUFFING, omega=1.6, amplitude=0.3, basins={"x": (-2, 2), "v": (-3, 3)}, cells=12
    ),
    "basins": lambda: result("attractor").basins,
    "spectrum": lambda: result("orbit").spectrum(),
    "backbone": lambda: pdefrf.backbone(DUFFING, 1, 1.0),
    "chart": lambda: pdefrf.chart(DUFFING, vary={"omega": (0.9, 1.5), "amplitude": (0.01, 0.1)}),
    "certificate": lambda: pdefrf.certify(pdefrf.load_model("optical-drive")),
    "tuning": _tuning,
}
KINDS = tuple(_MAKERS)


@cache
def result(kind):
    return _MAKERS[kind]()
