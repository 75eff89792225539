"""Python functions as expressions, by calling them on stand-ins for their arguments."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.loops.branches import over_all_paths
from pdefrf.builders.loops.math_names import with_elements, with_math
from pdefrf.builders.loops.switches import Parameter
from pdefrf.builders.loops.tracer import FloatError, Traced, expression_of, merged, traced_array
from pdefrf.model.elements import is_element
from pdefrf.model.parser import number
from pdefrf.model.tape import Tape

# These decide whether a traced function is accepted. They do not change the model.
# Fitted: the function is compared with its trace at so many random points of each of these sizes.
_CHECK_SIZES, _POINTS_PER_SIZE = [1e-3, 1, 10], 8
# Fitted: the relative difference between the two that passes as rounding.
_CHECK_TOLERANCE = 1e-6
# Fitted: so does the function's own change when its arguments change by this fraction.
_ARGUMENT_ROUNDING = 1e-13

# A function of the states, the inputs and the parameters by name.
Law = Callable[[Any, Any, Mapping[str, Any]], Any]

TIME = sympy.Dummy("t")


@np.errstate(all="ignore")
def trace(
    law: Law, function: Any, x: list[str], u: list[str], values: Mapping[str, float], count: int
) -> list[sympy.Expr]:
    """The expressions of a law, in which the user's function does the work."""
    symbols = {name: Traced(Parameter(name)) for name in values}

    def results() -> list[sympy.Expr]:
        found = _flat(law(traced_array(x), traced_array(u), symbols))
        if len(found) != count:
            raise InputError(f"it returns {len(found)} value(s), not {count}")
        return list(map(expression_of, found))

    # No name is touched unless the function needs it.
    for stage in (
        nullcontext,
        partial(with_math, function, False),
        partial(with_math, function, True),
    ):
        if (found := _attempt(results, stage())) is not None:
            break
    else:
        raise InputError(
            "a traced value is turned into a float, as by float() or a function that NumPy lacks; "
            "leave the conversion out, or use NumPy's functions"
        )
    plain = {Parameter(name): sympy.Symbol(name) for name in values}
    expressions = [expression.xreplace(plain) for expression in found]
    # A function with a memory gives nothing to compare with.
    if not any(map(is_element, set().union(*(e.atoms(sympy.Function) for e in expressions)))):
        _check(law, [e.xreplace({TIME: sympy.S.Zero}) for e in expressions], x, u, values)
    return expressions


def _attempt(
    results: Callable[[], list[sympy.Expr]], stage: AbstractContextManager[None]
) -> list[sympy.Expr] | None:
    """None if a traced value is needed as a float."""
    try:
        with with_elements(), stage:
            return over_all_paths(results, merged)
    except Exception as error:
        # NumPy wraps the tracer's complaint when it fills an array of floats.
        for cause in (error, error.__cause__ or error.__context__):
            if isinstance(cause, FloatError):
                return None
            if isinstance(cause, InputError):
                raise cause from None
        raise InputError(f"it cannot be traced: {type(error).__name__}: {error}") from error


def trace_static(function: Callable[..., Any], variable: str, values: Mapping[str, Any]) -> Any:
    """The expression for a function of one number, and of any of the parameters by name."""
    taken = taken_by(function, values, 1)

    def law(x: Any, _: Any, parameters: Mapping[str, Any]) -> Any:
        return function(x[0], **{name: parameters[name] for name in taken})

    return trace(law, function, [variable], [], {name: number(values[name]) for name in taken}, 1)[
        0
    ]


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
        except (ArithmeticError, AssertionError, LookupError, ValueError):
            return [np.nan] * len(expressions)

    exact, nearby = (
        np.array([called(p) for p in points * f], dtype=float) for f in (1, 1 + _ARGUMENT_ROUNDING)
    )
    results = tape([*points.T, *np.array(list(values.values()))])
    found = np.column_stack(np.broadcast_arrays(points[:, 0], *results)[1:])
    is_defined = np.isfinite(exact)
    if np.any(is_defined & np.isnan(found)):
        raise InputError(
            "both branches of np.where or of an `if` must be defined everywhere; "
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


def taken_by(function: Callable[..., Any], names: Iterable[str], positional: int) -> list[str]:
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
