"""Systems from Python functions, by calling them once on stand-ins for their arguments."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arguments import whole
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.switches import Parameter
from pdefrf.builders.loops.tracer import Traced, expression_of, traced_array
from pdefrf.model.equations import MAX_STATES
from pdefrf.model.parser import number
from pdefrf.model.system import System
from pdefrf.model.tape import Tape
from pdefrf.model.text import name_list, named_entries, text_of

# These decide whether a traced function is accepted. They do not change the model.
# Fitted: the function is compared with its trace at so many random points of each of these sizes.
_CHECK_SIZES, _POINTS_PER_SIZE = [1e-3, 1, 10], 8
# Fitted: the relative difference between the two that passes as rounding.
_CHECK_TOLERANCE = 1e-6
# Fitted: so does the function's own change when its arguments change by this fraction.
_ARGUMENT_ROUNDING = 1e-13

# A function of the states, the inputs and the parameters by name.
Law = Callable[[Any, Any, Mapping[str, Any]], Any]

_TIME = sympy.Dummy("t")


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
    """The system x' = function(x, u), or that of a python-control `nlsys` or `StateSpace`.

    The function may use NumPy's arithmetic, `@`, elementary functions, `abs`, `clip`, `minimum`,
    `maximum` and `where`, but no `if` on a state. The result is checked against the function.

    Args:
        function: Takes the array x, the input u (an array if there are several), and any of the
            parameters by name.
        states: Their names, or their number for x1, x2, ... An `nlsys` has its own.
        outputs: For each name, text or a function like the first. By default those of an `nlsys`,
            or else every state.
        inputs: Their names; by default "u", or those of an `nlsys`.
        operating_point: The result of `control.find_operating_point`, or a pair of the states and
            the inputs. Those inputs become the bias, and the sine is added to the first.
    """
    values = {}
    for name, value in named_entries("parameters", parameters).items():
        with located(f"parameters.{name}"):
            values[name] = number(value)
    if is_control := hasattr(function, "updfcn"):
        require_continuous(function)
        states = _labels(function.state_labels) if states is None else states
        inputs = _labels(function.input_labels) if inputs is None else inputs
        values = {**_numbers_in(function.params), **values}
    elif not callable(function):
        raise InputError(f"expected a function or a python-control system, not {function!r:.60}")
    x, u = _state_names(states), name_list("inputs", "u" if inputs is None else inputs)

    def traced(title: str, law: Law, count: int) -> list[str]:
        with located(title):
            return [text_of(expression) for expression in _trace(law, x, u, values, count)]

    law = _control_law(function, function.updfcn) if is_control else _plain_law(function, values)
    equations = dict(zip(x, traced("function", law, len(x)), strict=True))
    observed = {
        name: traced(f"outputs.{name}", _plain_law(h, values), 1)[0] if callable(h) else h
        for name, h in named_entries("outputs", outputs).items()
    }
    if is_control and not observed and function.outfcn is not None:
        names = _labels(function.output_labels)
        texts = traced("outfcn", _control_law(function, function.outfcn), len(names))
        observed = dict(zip(names, texts, strict=True))
    return System.from_equations(
        equations,
        parameters=values,
        outputs=observed,
        inputs=u,
        units=units,
        description=description,
        **({} if operating_point is None else _tables_for(operating_point, x, u)),
    )


def _tables_for(point: Any, x: list[str], u: list[str]) -> dict[str, Any]:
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
    forcing = {**inputs, u[0]: f"{inputs[u[0]]!r} + amplitude*sin(omega*t)"}
    return {"forcing": forcing, "operating_point": states}


def trace_static(function: Callable[..., Any], variable: str, values: Mapping[str, Any]) -> Any:
    """The expression for a function of one number, and of any of the parameters by name."""
    taken = _taken(function, values, 1)

    def law(x: Any, _: Any, parameters: Mapping[str, Any]) -> Any:
        return function(x[0], **{name: parameters[name] for name in taken})

    return _trace(law, [variable], [], {name: number(values[name]) for name in taken}, 1)[0]


def require_continuous(system: Any) -> None:
    """Refuse a python-control or SciPy system that has a sampling time."""
    if system.dt:
        raise InputError("it is a discrete-time system; give its continuous-time equivalent")


@np.errstate(all="ignore")
def _trace(
    law: Law, x: list[str], u: list[str], values: Mapping[str, float], count: int
) -> list[sympy.Expr]:
    symbols = {name: Traced(Parameter(name)) for name in values}
    try:
        results = _flat(law(traced_array(x), traced_array(u), symbols))
    except InputError:
        raise
    except Exception as error:
        # NumPy wraps the tracer's complaint when it fills an array of floats.
        if isinstance(cause := error.__cause__ or error.__context__, InputError):
            raise cause from None
        raise InputError(f"it cannot be traced: {type(error).__name__}: {error}") from error
    if len(results) != count:
        raise InputError(f"it returns {len(results)} value(s), not {count}")
    plain = {Parameter(name): sympy.Symbol(name) for name in values}
    expressions = [expression_of(result).xreplace(plain) for result in results]
    if any(expression.has(_TIME) for expression in expressions):
        raise InputError("it depends on t, but time enters a model only through its inputs")
    _check(law, expressions, x, u, values)
    return expressions


def _check(
    law: Law, expressions: list[sympy.Expr], x: list[str], u: list[str], values: Mapping[str, float]
) -> None:
    """Compare with the function on numbers, since a function can tell that it is being traced."""
    tape = Tape([sympy.Symbol(name) for name in (*x, *u, *values)], expressions)
    sizes = np.repeat(_CHECK_SIZES, _POINTS_PER_SIZE)[:, None]
    points = sizes * np.random.default_rng(0).standard_normal((len(sizes), len(x) + len(u)))

    def called(point: Array) -> list[Any]:
        try:
            return _flat(law(point[: len(x)].copy(), point[len(x) :].copy(), values))
        except (ArithmeticError, ValueError):
            return [np.nan] * len(expressions)

    exact, nearby = (
        np.array([called(p) for p in points * f], dtype=float) for f in (1, 1 + _ARGUMENT_ROUNDING)
    )
    results = tape([*points.T, *np.array(list(values.values()))])
    found = np.column_stack(np.broadcast_arrays(points[:, 0], *results)[1:])
    is_defined = np.isfinite(exact)
    if np.any(is_defined & np.isnan(found)):
        raise InputError(
            "both branches of np.where must be defined everywhere; "
            "write, say, np.log(np.maximum(x, 1e-9))"
        )
    # The two round differently, which matters where terms cancel or the function is steep.
    typical = np.median(np.abs(np.where(is_defined, exact, 0)), axis=0)
    rounding = _CHECK_TOLERANCE * (np.abs(exact) + typical) + np.abs(nearby - exact)
    if np.any(is_defined & (np.abs(found - exact) > rounding)):
        raise InputError(
            "on numbers it gives other values than when traced; it must depend on its "
            "arguments alone, and treat them as numbers"
        )


def _plain_law(function: Callable[..., Any], values: Mapping[str, float]) -> Law:
    taken = _taken(function, values, 2)
    return lambda x, u, parameters: function(
        x, u[0] if len(u) == 1 else u.copy(), **{name: parameters[name] for name in taken}
    )


def _control_law(system: Any, function: Callable[..., Any]) -> Law:
    def law(x: Any, u: Any, parameters: Mapping[str, Any]) -> Any:
        time = Traced(_TIME) if x.dtype == object else 0.0
        return function(time, x, u, {**system.params, **parameters})

    return law


def _taken(function: Callable[..., Any], names: Iterable[str], positional: int) -> list[str]:
    """The parameters that a function takes by name."""
    if isinstance(function, np.ufunc) or inspect.isbuiltin(function):
        return []
    signature = inspect.signature(function)
    listed = list(signature.parameters.values())
    takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in listed)
    taken = [n for n in names if takes_all or n in {a.name for a in listed[positional:]}]
    try:
        signature.bind(*range(positional), **dict.fromkeys(taken))
    except TypeError as error:
        form = "(x, u)" if positional == 2 else "one number"
        raise InputError(
            f"the function must take {form}, then parameters by name: {error}"
        ) from None
    return taken


def _flat(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        values = np.asarray(values).ravel().tolist()
    return (
        [v for part in values for v in _flat(part)]
        if isinstance(values, list | tuple)
        else [values]
    )


def _state_names(states: Any) -> list[str]:
    if states is None:
        raise InputError("states: give their number or their names")
    if isinstance(states, Real):
        return [f"x{index + 1}" for index in range(whole("states", states, 1, MAX_STATES))]
    return name_list("states", states)


def _labels(labels: Sequence[str]) -> list[str]:
    """python-control's x[0] becomes x0."""
    return [re.sub(r"\W+", "_", re.sub(r"\[(\d+)\]", r"\1", label)) for label in labels]


def _numbers_in(parameters: Mapping[Any, Any]) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in parameters.items()
        if isinstance(value, Real) and not isinstance(value, bool) and str(name).isidentifier()
    }
