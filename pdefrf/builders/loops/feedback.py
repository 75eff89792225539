"""A plant under a controller, with nonlinearities in the loop (Stenbro 2009, 2.2)."""

from collections.abc import Mapping
from typing import Any

import sympy

from pdefrf.base.errors import InputError, located, unknown
from pdefrf.builders.loops.blocks import add_block, further_inputs
from pdefrf.builders.loops.wiring import Nonlinearity, Wiring, variables_in
from pdefrf.builders.measured.data import is_measured, measured_plant
from pdefrf.model.elements import is_element
from pdefrf.model.measured import LOAD, PLANT_INPUT, MeasuredPlant
from pdefrf.model.system import System, with_measured_plant
from pdefrf.model.text import named_entries, renamed_definitions

# The signals that a nonlinearity can act on, and the names of what it makes of them.
_SHAPED = {"e": "controller_input", "u": PLANT_INPUT, "y": "measurement"}


def feedback_loop(
    plant: Any,
    controller: Any = 1.0,
    nonlinearity: Nonlinearity | Mapping[str, Nonlinearity] | None = None,
    *,
    parameters: Mapping[str, float | str] | None = None,
    definitions: Mapping[str, str | float] | None = None,
    outputs: Mapping[str, str | float] | None = None,
    units: Mapping[str, str] | None = None,
    description: str = "",
) -> System:
    """The loop e = r + n - y, u = controller(e), y = plant(u), with inputs r and n.

    A third input, "disturbance", adds to the input of the plant. Any further inputs of the plant
    follow it, under their own names.

    The gain from r to the output "error" = r - y is the sensitivity S, and the gain from n to
    "output" = y is the complementary sensitivity T.

    Args:
        plant, controller: Text in s, a number, (num, den), (A, B, C, D), or a python-control
            `TransferFunction` or `StateSpace`. Coefficients may be expressions in the parameters,
            and text may hold delays, as exp(-tau*s). The plant may also be measured: a
            `FrequencyResponseData`, or ``{"data": "frf.csv"}``.
        nonlinearity: What the next block receives in place of e, u or y: text in one of them, a
            Python function of e, or a table from some of these names to either.
        outputs: Further outputs. The remaining arguments are those of `System.from_equations`.
    """
    wiring = Wiring(parameters, definitions, ("r", "n", "s", *_SHAPED))
    r, n, e, u, y = sympy.symbols("r n e u y")
    shaped = {name: sympy.Symbol(result) for name, result in _SHAPED.items()}
    control = add_block(wiring, "controller", controller, shaped["e"])
    # A model may have that name for a parameter or a definition of its own.
    with located("plant"):
        plant = measured_plant(plant) if is_measured(plant) else plant
    further = further_inputs(plant)
    loads = [] if LOAD in (*wiring.names, *further) else [LOAD]
    push = sympy.Add(shaped["u"], *map(sympy.Symbol, loads))
    with located("nonlinearity"):
        given = _by_signal(nonlinearity)
        laws = {name: wiring.nonlinearity(given.get(name, name), name) for name in _SHAPED}
        called = (node for law in laws.values() for node in law.atoms(sympy.Function))
        memory = {type(node).__name__ for node in called if is_element(node)} - {"delay"}
    # A history needs a signal with two derivatives. A relay makes jumps, and the others corners.
    output = add_block(wiring, "plant", plant, push, further, bool(memory) + ("relay" in memory))
    if wiring.depends(control, shaped["e"]) and wiring.depends(output, shaped["u"]):
        raise InputError(
            "the plant and the controller both pass their input straight through, which makes an "
            "algebraic loop, even with a delay or an element in it; give one of them more poles "
            "than zeros"
        )
    for signal, value in {e: r + n - shaped["y"], u: control, y: output}.items():
        wiring.define(str(signal), value)
    for name, result in _SHAPED.items():
        wiring.define(result, laws[name])
    with renamed_definitions(dict.fromkeys(_SHAPED.values(), "nonlinearity")):
        system = wiring.system(
            {"error": "r - y", "output": "y"},
            outputs,
            inputs=("r", "n", *loads, *further),
            units=units,
            description=description,
        )
    return with_measured_plant(system, plant) if isinstance(plant, MeasuredPlant) else system


def _by_signal(nonlinearity: Any) -> dict[str, Nonlinearity]:
    if nonlinearity is None or isinstance(nonlinearity, Mapping):
        laws = named_entries("the table", nonlinearity)
        for name in laws.keys() - _SHAPED.keys():
            raise unknown("signal", name, _SHAPED)
        return laws
    used = ["e"] if callable(nonlinearity) else variables_in(nonlinearity, list(_SHAPED))
    if len(used) != 1:
        raise InputError(
            "write it in exactly one of e (the error), u (the controller's output) and y (the "
            "plant's output); for several, give a table such as {e = ..., u = ...}"
        )
    return {used[0]: nonlinearity}
