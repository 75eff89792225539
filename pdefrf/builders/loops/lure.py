"""A linear system with static nonlinearities in feedback (Stenbro 2009, equation 2.12)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy

from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.wiring import Nonlinearity, Wiring, products
from pdefrf.model.system import System
from pdefrf.model.text import name_list


def lure_system(
    A: Any,
    B: Any,
    C: Any,
    nonlinearity: Nonlinearity | Sequence[Nonlinearity],
    *,
    F: Any = None,
    D: Any = None,
    Cy: Any = None,
    Dy: Any = None,
    parameters: Mapping[str, float | str] | None = None,
    definitions: Mapping[str, str | float] | None = None,
    outputs: Mapping[str, str | float] | None = None,
    inputs: Iterable[str] = ("u",),
    units: Mapping[str, str] | None = None,
    description: str = "",
) -> System:
    """x' = A x + B μ(z) + F u, with z = -C x + D u and outputs y = Cy x + Dy u.

    Entries may be expressions in the parameters, and a matrix that is left out is zero. The states
    are x1, x2, ...; several z or y are numbered likewise.

    Args:
        nonlinearity: μ, as text in z or as a Python function. Give a list for a different μ on
            each z.
        outputs: Further outputs. With neither these nor Cy, every state is an output. The
            remaining arguments are those of `System.from_equations`.
    """
    names = name_list("inputs", inputs)
    wiring = Wiring(parameters, definitions, ("z",))
    A = wiring.square("A", A)
    B = wiring.matrix("B", B, (A.rows, None))
    C = wiring.matrix("C", C, (B.cols, A.rows))
    if F is None and D is None:
        raise InputError("the input reaches nothing; give F, D or both")
    if Cy is None and Dy is not None:
        raise InputError("Dy needs Cy")

    def from_inputs(title: str, values: Any, rows: int) -> sympy.Matrix:
        shape = (rows, len(names))
        return sympy.zeros(*shape) if values is None else wiring.matrix(title, values, shape)

    x, u = wiring.states("x", A.rows), [sympy.Symbol(name) for name in names]
    arguments = products((-C).row_join(from_inputs("D", D, C.rows)), [*x, *u])
    z = [wiring.define(*pair) for pair in _numbered("z", arguments).items()]
    with located("nonlinearity"):
        laws: Any = nonlinearity
        if not isinstance(laws, list | tuple):
            laws = [laws] * len(z)
        if len(laws) != len(z):
            raise InputError(f"there are {len(laws)}, but B has {len(z)} column(s)")
        mu = [
            wiring.nonlinearity(law, "z", *map(str, z)).xreplace({sympy.Symbol("z"): argument})
            for law, argument in zip(laws, z, strict=True)
        ]
    w = [wiring.link("nonlinear", expression) for expression in mu]
    rates = A.row_join(B).row_join(from_inputs("F", F, A.rows))
    wiring.set_rates(x, products(rates, [*x, *w, *u]))

    observed = {}
    if Cy is not None:
        Cy = wiring.matrix("Cy", Cy, (None, A.rows))
        observed = _numbered("y", products(Cy.row_join(from_inputs("Dy", Dy, Cy.rows)), [*x, *u]))
    own = {name: str(wiring.define(name, value)) for name, value in observed.items()}
    return wiring.system(own, outputs, inputs=names, units=units, description=description)


def _numbered(name: str, values: list[sympy.Expr]) -> dict[str, sympy.Expr]:
    if len(values) == 1:
        return {name: values[0]}
    return {f"{name}{count}": value for count, value in enumerate(values, start=1)}
