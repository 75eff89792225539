"""python-control's input/output systems as expressions, block by block."""

import re
from collections.abc import Callable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import sympy

from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.tracer import Traced, expression_of
from pdefrf.builders.loops.tracing import TIME, Law, trace


class Block(NamedTuple):
    rates: list[sympy.Expr]
    outputs: list[sympy.Expr]


def require_continuous(system: Any) -> None:
    """Refuse a python-control or SciPy system that has a sampling time."""
    if system.dt:
        raise InputError("it is a discrete-time system; give its continuous-time equivalent")


def names_of(labels: Sequence[str]) -> list[str]:
    """python-control's x[0] becomes x0."""
    return [re.sub(r"\W+", "_", re.sub(r"\[(\d+)\]", r"\1", label)) for label in labels]


def numbers_in(parameters: Mapping[Any, Any]) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in parameters.items()
        if isinstance(value, Real) and not isinstance(value, bool) and str(name).isidentifier()
    }


def block_of(
    system: Any, x: list[str], u: list[str], values: Mapping[str, float], with_outputs: bool
) -> Block:
    """The rates and outputs, in these names for its states and inputs, and in the parameters."""
    if _is_interconnection(system) and (len(x), len(u)) != (system.nstates, system.ninputs):
        raise InputError(f"it has {system.nstates} state(s) and {system.ninputs} input(s)")
    return _block(system, x, u, values, {}, with_outputs)


def _is_interconnection(system: Any) -> bool:
    """One of linear blocks has matrices of its own."""
    return hasattr(system, "syslist") and not hasattr(system, "A")


def _block(
    system: Any,
    x: list[str],
    u: list[str],
    values: Mapping[str, float],
    inherited: Mapping[str, Any],
    with_outputs: bool = True,
) -> Block:
    """As in python-control, a whole system's parameters take the place of those of its parts."""
    known = {**system.params, **inherited}
    if _is_interconnection(system):
        return _connected(system, x, u, values, known)

    def traced(title: str, function: Callable[..., Any], count: int) -> list[sympy.Expr]:
        with located(title):
            return trace(_law(function, known), function, x, u, values, count)

    rates = traced("function", system.updfcn, len(x)) if x else []
    if system.outfcn is None or not with_outputs:
        return Block(rates, list(map(sympy.Symbol, x))[: system.noutputs])
    return Block(rates, traced("outfcn", system.outfcn, system.noutputs))


def _law(function: Callable[..., Any], known: Mapping[str, Any]) -> Law:
    def law(x: Any, u: Any, parameters: Mapping[str, Any]) -> Any:
        time = Traced(TIME) if x.dtype == object else 0.0
        return function(time, x, u, {**known, **parameters})

    return law


def _connected(
    system: Any, x: list[str], u: list[str], values: Mapping[str, float], known: Mapping[str, Any]
) -> Block:
    """Each part is traced by itself, with inputs of its own that the connections then replace."""
    parts, blocks = system.syslist, []
    ports = [f"port_{id(system)}_{index}" for index in range(len(system.connect_map))]
    states, inputs = (
        pairwise(np.cumsum([0, *(getattr(part, size) for part in parts)]))
        for size in ("nstates", "ninputs")
    )
    for part, own_x, own_u in zip(parts, states, inputs, strict=True):
        with located(part.name):
            blocks.append(_block(part, x[slice(*own_x)], ports[slice(*own_u)], values, known))
    outputs = [output for block in blocks for output in block.outputs]
    sources = [*outputs, *map(sympy.Symbol, u)]
    feeds = _mapped(np.c_[system.connect_map, system.input_map], sources)
    signals = dict(zip(map(sympy.Symbol, ports), feeds, strict=True))
    try:
        uses = {port: feed.free_symbols & signals.keys() for port, feed in signals.items()}
        for port in TopologicalSorter(uses).static_order():
            signals[port] = signals[port].xreplace(signals)
    except CycleError:
        raise InputError(
            "its blocks pass a signal round without a state, which is an algebraic loop; put a lag "
            "into it"
        ) from None
    rates = [rate for block in blocks for rate in block.rates]
    observed = _mapped(system.output_map, [*outputs, *signals])
    return Block(*([own.xreplace(signals) for own in part] for part in (rates, observed)))


def _mapped(matrix: Any, signals: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    return [
        sympy.Add(
            *(expression_of(gain) * own for gain, own in zip(row, signals, strict=True) if gain)
        )
        for row in matrix.tolist()
    ]
