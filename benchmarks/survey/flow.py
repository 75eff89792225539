"""A family's equations, read by SymPy and compiled into `flow.c`."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import sympy
from numpy.ctypeslib import ndpointer

from benchmarks.survey.families import FAMILIES


def _saturation(x: sympy.Expr, limit: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise((limit, x > limit), (-limit, x < -limit), (x, True))


FUNCTIONS = {
    "abs": lambda x: sympy.Piecewise((x, x > 0), (-x, True)),
    "max": lambda x, y: sympy.Piecewise((x, x > y), (y, True)),
    "saturation": _saturation,
    "deadzone": lambda x, limit: x - _saturation(x, limit),
}


def expression(kind: str, text: str) -> sympy.Expr:
    family = FAMILIES[kind]
    names = {name: sympy.Symbol(name) for name in (*family.equations, *family.parameters, "u")}
    return sympy.piecewise_fold(sympy.sympify(text, {**FUNCTIONS, **names}))


def with_derivatives(kind: str) -> sympy.Matrix:
    """A row for each state: its rate, and the derivatives of that in the states and in u."""
    equations = FAMILIES[kind].equations
    rates = sympy.Matrix([expression(kind, text) for text in equations.values()])
    return rates.row_join(rates.jacobian(sympy.symbols([*equations, "u"])))


@cache
def compiled(kind: str) -> Callable[..., int]:
    """The function `flow` of `flow.c`."""
    family = FAMILIES[kind]
    names = {
        sympy.Symbol(name): sympy.Symbol(f"{array}[{i}]")
        for array, group in (("x", family.equations), ("p", family.parameters))
        for i, name in enumerate(group)
    }
    entries = with_derivatives(kind).xreplace(names)
    header = [
        f"enum {{ N = {len(family.equations)} }};",
        "static void model(const double *x, double u, const double *p, double *f) {",
        *(f"f[{i}] = {sympy.ccode(entry)};" for i, entry in enumerate(entries)),
        "}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.h").write_text("\n".join(header))
        source, options = Path(__file__).with_suffix(".c"), ["-O3", "-fno-math-errno", "-fPIC"]
        command = ["cc", *options, "-shared", "-I.", source, "-o", "flow.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        flow = ctypes.CDLL(str(Path(folder, "flow.so"))).flow
    array, real = ndpointer(float, flags="C"), ctypes.c_double
    flow.argtypes = [array, real, real, real, array, array, ctypes.c_int, array]
    return flow


@cache
def output_function(kind: str, text: str) -> Callable[..., np.ndarray]:
    """Of the states, u and the parameters."""
    family = FAMILIES[kind]
    variables = sympy.symbols([*family.equations, "u", *family.parameters])
    return sympy.lambdify(variables, expression(kind, text), "numpy")
