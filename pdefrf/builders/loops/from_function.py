"""Systems from Python functions, and from python-control's input/output systems."""

import logging
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arguments import whole
from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.control_systems import block_of, names_of, numbers_in, require_continuous
from pdefrf.builders.loops.moving_frame import frame_speeds, in_frame
from pdefrf.builders.loops.tracing import TIME, taken_by, trace
from pdefrf.model.equations import MAX_STATES
from pdefrf.model.functions import derivative
from pdefrf.model.parser import number
from pdefrf.model.system import System
from pdefrf.model.text import name_list, named_entries, text_of

logger = logging.getLogger(__name__)


def from_function(
    function: Any,
    states: int | Iterable[str] | None = None,
    *,
    parameters: Mapping[str, float | str] | None = None,
    outputs: Mapping[str, str | Callable[..., Any]] | None = None,
    inputs: Iterable[str] | None = None,
    units: Mapping[str, str] | None = None,
    description: str = "",
    operating_point: Any = None,
) -> System:
    """The system x' = function(x, u), or that of a python-control system or interconnection.

    The function may use arithmetic, `@`, the elementary functions of NumPy and `math`, `abs`,
    `clip`, `min`, `max`, `where` and `if`. The result is checked against the function.

    Args:
        function: Takes the array x, the input u (an array if there are several), and any of the
            parameters by name.
        states: Their names, or their number for x1, x2, ... An `nlsys` has its own.
        parameters: Their values. One with the name of an input holds that input at its value.
        outputs: For each name, text or a function like the first. By default those of an `nlsys`,
            or else every state.
        inputs: Their names; by default "u", or those of an `nlsys`.
        operating_point: The result of `control.find_operating_point`, or a pair of the states and
            the inputs. Those inputs become the bias, and the sine is added to the first.
    """
    given = {}
    for name, value in named_entries("parameters", parameters).items():
        with located(f"parameters.{name}"):
            given[name] = number(value)
    function = function.to_ss() if hasattr(function, "den") else function
    if is_control := hasattr(function, "updfcn"):
        require_continuous(function)
        states = names_of(function.state_labels) if states is None else states
        inputs = names_of(function.input_labels) if inputs is None else inputs
    elif not callable(function):
        raise InputError(f"expected a function or a python-control system, not {function!r:.60}")
    x, u = _state_names(states), name_list("inputs", "u" if inputs is None else inputs)
    held = {name: given.pop(name) for name in u if name in given}
    values = {**(numbers_in(function.params) if is_control else {}), **given}
    start, bias = ({}, {}) if operating_point is None else _operating_point(operating_point, x, u)

    def traced(title: str, own: Callable[..., Any], count: int) -> list[sympy.Expr]:
        def law(x: Any, u: Any, parameters: Mapping[str, Any]) -> Any:
            return own(x, u[0] if len(u) == 1 else u.copy(), **{n: parameters[n] for n in taken})

        taken = taken_by(own, values, 2)
        with located(title):
            return trace(law, own, x, u, values, count)

    observed = {
        name: traced(f"outputs.{name}", h, 1)[0] if callable(h) else h
        for name, h in named_entries("outputs", outputs).items()
    }
    if is_control:
        has_outputs = not observed and function.outfcn is not None
        rates, own = block_of(function, x, u, values, has_outputs)
        if has_outputs:
            observed = dict(zip(names_of(function.output_labels), own, strict=True))
    else:
        rates = traced("function", function, len(x))
    equations, speeds = dict(zip(x, rates, strict=True)), _speeds(rates, x, u, held, bias)
    bias = {name: value for name, value in bias.items() if name not in held}
    bias |= {name: f"{bias[name]!r} + amplitude*sin(omega*t)" for name in list(bias)[:1]}
    for name, expression in observed.items():
        if isinstance(expression, sympy.Expr):
            observed[name] = _text(f"outputs.{name}", expression, speeds)
    return System.from_equations(
        {
            n: _text("function", f - speeds.get(sympy.Symbol(n), 0), speeds)
            for n, f in equations.items()
        },
        parameters={**values, **held},
        outputs=observed,
        inputs=[name for name in u if name not in held],
        units=units,
        description=description,
        forcing=bias,
        operating_point=start,
    )


def _speeds(
    rates: list[sympy.Expr],
    x: list[str],
    u: list[str],
    held: dict[str, float],
    bias: dict[str, Any],
) -> dict[sympy.Symbol, sympy.Expr]:
    """Those of the states that follow a ramp. The inputs that set them are added to ``held``."""
    if not any(rate.has(TIME) for rate in rates):
        return {}
    if (speeds := frame_speeds(rates, list(map(sympy.Symbol, x)))) is None:
        raise InputError(
            "function: it depends on t, but time enters a model only through its inputs"
        )
    for state, speed in speeds.items():
        for name in (name for name in u if speed.has(sympy.Symbol(name)) and name not in held):
            if name not in bias:
                raise InputError(
                    f"function: {state} follows a ramp in t whose slope is the input {name}, "
                    f"which must be constant; give operating_point, or parameters={{{name!r}: ...}}"
                )
            held[name] = bias[name]
        logger.warning(
            "%s follows a ramp, so it is measured from %s.", state, f"{text_of(speed)}*t"
        )
    return speeds


def _text(title: str, expression: sympy.Expr, speeds: dict[sympy.Symbol, sympy.Expr]) -> str:
    with located(title):
        if expression.has(TIME) and not speeds:
            raise InputError("it depends on t, but time enters a model only through its inputs")
        moved = in_frame(expression, speeds) if speeds else expression
        # A position that moves with the frame is measured from it too.
        constants = set().union(*(speed.free_symbols for speed in speeds.values()))
        if derivative(moved, TIME).free_symbols - constants:
            raise InputError("it depends on t otherwise than the states that follow a ramp")
        return text_of(moved.xreplace({TIME: sympy.S.Zero}))


def _operating_point(point: Any, x: list[str], u: list[str]) -> tuple[dict[str, Any], ...]:
    try:
        pair = (point.states, point.inputs) if hasattr(point, "states") else point[:2]
        states, inputs = (
            dict(zip(names, np.ravel(values).astype(float).tolist(), strict=True))
            for names, values in zip((x, u), pair, strict=True)
        )
    except (TypeError, ValueError, KeyError):
        states = inputs = {"": np.nan}
    if not np.isfinite([*states.values(), *inputs.values()]).all():
        raise InputError(
            f"operating_point: expected {len(x)} state(s) and {len(u)} input(s), as "
            "control.find_operating_point gives them if it succeeds"
        )
    return states, inputs


def _state_names(states: Any) -> list[str]:
    if states is None:
        raise InputError("states: give their number or their names")
    if isinstance(states, Real):
        return [f"x{index + 1}" for index in range(whole("states", states, 0, MAX_STATES))]
    return name_list("states", states)
