"""Stand-ins for numbers and arrays, which record what NumPy code does with them."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import sympy
from numpy.lib.mixins import NDArrayOperatorsMixin

from pdefrf.base.errors import InputError
from pdefrf.builders.loops.switches import joined
from pdefrf.model.functions import call, power

_BRANCH = (
    "a comparison of traced values needs a yes or no, as in `if`, `and`, `or`, or Python's min "
    "and max. Write np.where(condition, a, b), & and |, np.minimum, np.maximum or np.clip instead, "
    "and build the arrays that these act on with np.stack rather than np.array"
)
_FLOAT = (
    "a traced value is turned into a float. Use NumPy's functions rather than those of math, and "
    "return a list, or fill np.zeros_like(x) rather than np.zeros(n)"
)


class Traced(NDArrayOperatorsMixin):
    """One number, known as an expression."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # `a += b` rebinds a number; it must not change the one that other names refer to.
        if isinstance(options.get("out", [None])[0], Traced):
            del options["out"]
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sin calls each entry's method of that name.
        if name not in _RULES:
            raise AttributeError(name)
        return partial(_entry, _RULES[name], self)

    def __getitem__(self, index: Any) -> "Traced":
        """A single input may be used as u or as u[0]."""
        return [self][index]

    def __bool__(self) -> NoReturn:
        raise InputError(_BRANCH)

    def __float__(self) -> NoReturn:
        raise InputError(_FLOAT)

    __int__ = __float__


class Condition(Traced):
    """1 where gap > 0 (or gap ≥ 0, if not strict), and 0 elsewhere."""

    def __init__(self, gap: sympy.Expr, is_strict: bool) -> None:
        sign = call("sign", gap)
        super().__init__(call("max", sign, 0) if is_strict else 1 + call("min", sign, 0))
        self.gap = gap


class TracedArray(np.ndarray):
    """An array of traced numbers. As an ndarray, it can be indexed, stacked and reshaped."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)


def traced_array(names: list[str]) -> TracedArray:
    return np.array([Traced(sympy.Symbol(name)) for name in names], dtype=object).view(TracedArray)


def expression_of(value: Any) -> sympy.Expr:
    """The expression for a traced or a plain number."""
    if isinstance(value, Traced):
        return value.expression
    if isinstance(value, np.ndarray) and value.size == 1:
        return expression_of(value.item())
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"expected a real number, not {value!r:.60}")
    # Exact zeros and ones drop out of the expressions.
    return sympy.Integer(int(float(value))) if value in (-1, 0, 1) else sympy.Float(float(value))


def _entry(rule: Callable[..., Any], *operands: Any) -> Traced:
    result = rule(*map(expression_of, operands))
    return result if isinstance(result, Traced) else Traced(result)


def _ufunc(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    [target] = options.pop("out", [None])
    if ufunc is np.matmul:
        result = np.matmul(*map(_plain, inputs), dtype=object)
    elif ufunc.__name__ in _RULES:
        elementwise = np.frompyfunc(partial(_entry, _RULES[ufunc.__name__]), ufunc.nin, 1)
        options.pop("dtype", None)
        operands = [_plain(operand) for operand in inputs]
        if method == "reduce" and options.get("axis", 0) is None:
            operands, options["axis"] = [operands[0].ravel()], 0
        result = getattr(elementwise, method)(*operands, **options)
    else:
        raise InputError(f"np.{ufunc.__name__} cannot be traced; write it with {_SUPPORTED}")
    if target is None:
        return _wrapped(result)
    if target.dtype != object:
        raise InputError(_FLOAT)
    target[...] = result
    return target


def _function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function.__name__ in _FUNCTIONS:
        return _FUNCTIONS[function.__name__](*arguments, **options)
    return _wrapped(function(*_plain(arguments), **options))


def _plain(value: Any) -> Any:
    """The same values in plain arrays of objects, on which NumPy does not call back."""
    if isinstance(value, Traced):
        box = np.empty((), dtype=object)
        box[()] = value
        return box
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value)) if not _is_flat(value) else value
    return value.view(np.ndarray) if isinstance(value, TracedArray) else value


def _is_flat(values: list[Any] | tuple[Any, ...]) -> bool:
    return all(isinstance(value, Real) for value in values)


def _wrapped(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(map(_wrapped, result))
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(TracedArray) if result.ndim else result.item()
    return result


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return _wrapped(np.frompyfunc(_choice, 3, 1)(*map(_plain, (condition, chosen, other))))


def _choice(condition: Any, chosen: Any, other: Any) -> Any:
    if not isinstance(condition, Traced):
        return chosen if condition else other
    above, below = expression_of(chosen), expression_of(other)
    kinked = joined(condition.gap, above, below) if isinstance(condition, Condition) else None
    return Traced(below + (above - below) * condition.expression if kinked is None else kinked)


def _clip(x: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    # The solvers know that a saturation is odd.
    is_symmetric = (low + high).is_zero and not high.is_negative
    return call("saturation", x, high) if is_symmetric else call("min", call("max", x, low), high)


def _clip_arrays(a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.get("min", a_min), named.get("max", a_max)
    if low is None or high is None:
        return np.minimum(a, high) if low is None else np.maximum(a, low)
    return _wrapped(np.frompyfunc(partial(_entry, _clip), 3, 1)(*map(_plain, (a, low, high))))


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """A table, as a sum of clipped ramps."""
    slopes = np.diff(fp) / np.diff(xp)
    ramps = [s * (np.clip(x, a, b) - a) for s, a, b in zip(slopes, xp[:-1], xp[1:], strict=True)]
    return reduce(operator.add, ramps, fp[0])


_ELEMENTARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign")
_RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(call, name) for name in _ELEMENTARY},
    **dict.fromkeys(("absolute", "fabs"), partial(call, "abs")),
    **dict.fromkeys(("maximum", "fmax"), partial(call, "max")),
    **dict.fromkeys(("minimum", "fmin"), partial(call, "min")),
    **dict.fromkeys(("power", "float_power"), power),
    **dict.fromkeys(("multiply", "bitwise_and", "logical_and"), operator.mul),
    **dict.fromkeys(("bitwise_or", "logical_or"), partial(call, "max")),
    **dict.fromkeys(("invert", "logical_not"), lambda x: 1 - x),
    "add": operator.add,
    "subtract": operator.sub,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "arctan": partial(call, "atan"),
    "hypot": lambda x, y: call("sqrt", x**2 + y**2),
    "clip": _clip,
    "greater": lambda x, y: Condition(x - y, is_strict=True),
    "greater_equal": lambda x, y: Condition(x - y, is_strict=False),
    "less": lambda x, y: Condition(y - x, is_strict=True),
    "less_equal": lambda x, y: Condition(y - x, is_strict=False),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "clip": _clip_arrays,
    "interp": _interp,
    "norm": lambda x: np.sqrt(np.sum(np.square(x))),
    "max": lambda x, axis=None: np.maximum.reduce(x, axis=axis),
    "min": lambda x, axis=None: np.minimum.reduce(x, axis=axis),
}
_SUPPORTED = f"arithmetic, {', '.join(_ELEMENTARY)}, arctan, abs, minimum, maximum, clip or where"
