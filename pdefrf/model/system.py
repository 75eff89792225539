"""The model that users build: x' = f(x, u), y = h(x, u)."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from types import MappingProxyType
from typing import Any, TypeVar

from pdefrf.base.arguments import positive
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.equations import Equations
from pdefrf.model.excitation import Sine
from pdefrf.model.forcing import Forcing
from pdefrf.model.lookup import with_points
from pdefrf.model.matrix_form import MatrixForm
from pdefrf.model.measured import LOAD, PLANT_INPUT, MeasuredPlant
from pdefrf.model.parser import as_text, identifier, number
from pdefrf.model.waveforms import samples_entry

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A nonlinear system x' = f(x, u) with outputs y = h(x, u).

    Build one with `System.from_equations` or `pdefrf.load_model`.

    Attributes:
        equations: Each state's time derivative, as text, in state order.
        outputs: Each output's expression, as text.
        definitions: Named expressions that the others use.
        parameters: Each parameter's value.
        inputs: The inputs' names.
        units: Units of states, inputs and outputs. They label plots and change no number.
        description: One line about the system.
        forcing: What drives each input, as text or as samples. If empty, a sine drives one input.
        operating_point: The states from which the equilibrium is sought first.
    """

    equations: Mapping[str, str]
    outputs: Mapping[str, str]
    definitions: Mapping[str, str]
    parameters: Mapping[str, float]
    inputs: tuple[str, ...]
    units: Mapping[str, str]
    description: str
    _symbolic: Equations
    forcing: Mapping[str, Any] = field(default_factory=dict)
    operating_point: Mapping[str, float] = field(default_factory=dict)
    _forcing: Forcing | None = None
    _measured: MeasuredPlant | None = None
    _cutoff: float | None = None
    _dynamics: dict[str, Dynamics] = field(default_factory=dict, init=False)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str | float],
        *,
        parameters: Mapping[str, float | str] | None = None,
        definitions: Mapping[str, str | float] | None = None,
        outputs: Mapping[str, str | float] | None = None,
        inputs: Iterable[str] = ("u",),
        units: Mapping[str, str] | None = None,
        description: str = "",
        forcing: Mapping[str, Any] | None = None,
        operating_point: Mapping[str, float | str] | None = None,
        measured: Mapping[str, Any] | None = None,
        cutoff: float | str | None = None,
    ) -> "System":
        """Build a system from the tables of a model file; by default every state is an output.

        ``measured`` takes back what `to_dict` gives for a loop with a measured plant. ``cutoff`` is
        the frequency in rad/s up to which the model holds; faster forcing gets a warning.

        Raises:
            InputError: With the key and the cause, if anything is wrong.
        """
        tables = {
            "equations": equations,
            "parameters": parameters,
            "definitions": definitions,
            "outputs": outputs,
            "inputs": inputs,
            "units": units,
            "description": description,
            "forcing": forcing,
            "operating_point": operating_point,
            "measured": measured,
            "cutoff": cutoff,
        }
        return _checked(cls, tables, None)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in order. Each delay or element with memory adds one at the end."""
        return self._symbolic.state_names

    def with_parameters(self, /, **values: float | str) -> "System":
        """The same system with other values for some parameters."""
        changed = _table("parameters", values, number)
        for name in changed:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        parameters = {**self.parameters, **changed}
        self._symbolic.check_values(list(parameters.values()))
        return _with_finite_bias(replace(self, parameters=MappingProxyType(parameters)))

    def with_forcing(self, /, **entries: Any) -> "System":
        """The same system with these inputs driven so, and the others as they were.

        Args:
            entries: For an input, a number, or an expression in t, omega, amplitude and the
                parameters; or one period that the amplitude scales, as an array of samples or as
                ``{"file": "pulse.csv"}``.
        """
        changed = _table("forcing", entries, _forcing_entry)
        for name in changed.keys() - set(self.inputs):
            with located("forcing"):
                raise unknown("input", name, self.inputs)
        if not (both := {**self.forcing, **changed}):
            return self
        table = MappingProxyType({name: both[name] for name in self.inputs if name in both})
        forcing = Forcing(table, self._symbolic)
        return _with_finite_bias(replace(self, forcing=table, _forcing=forcing))

    def equilibrium(self) -> Array:
        """The state at rest with the inputs at their bias, which is zero unless forced.

        Raises:
            SolveError: If none is found.
        """
        return dynamics_of(self).equilibrium[: len(self.states)].copy()

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `from_equations` that rebuild this system, as plain data."""
        tables = ["parameters", "definitions", "equations", "outputs", "units"]
        tables += [name for name in ("forcing", "operating_point") if getattr(self, name)]
        return {
            "description": self.description,
            "inputs": list(self.inputs),
            **({"cutoff": self._cutoff} if self._cutoff else {}),
            **{name: dict(getattr(self, name)) for name in tables},
            **({"measured": self._measured.to_dict()} if self._measured else {}),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return system_from_dict, (self.to_dict(), self._symbolic.matrices)

    def __repr__(self) -> str:
        return (
            f"<System: states {', '.join(self.states)}; inputs {', '.join(self.inputs)}; "
            f"outputs {', '.join(self.outputs)}>"
        )


def system_from_dict(tables: Mapping[str, Any], matrices: MatrixForm | None = None) -> System:
    """The inverse of `System.to_dict`. The solvers take ``matrices``, if given, for its text."""
    return (
        System.from_equations(**tables) if matrices is None else _checked(System, tables, matrices)
    )


def _checked(cls: type[System], tables: Mapping[str, Any], matrices: MatrixForm | None) -> System:
    rates = _table("equations", tables.get("equations"), _expression)
    observed = _table("outputs", tables.get("outputs"), _expression) or _table(
        "", {n: n for n in rates}, str
    )
    defined = _table("definitions", tables.get("definitions"), _expression)
    values = _table("parameters", tables.get("parameters"), number)
    labels = _table("units", tables.get("units"), _text)
    with located("inputs"):
        driven = _input_names(tables.get("inputs", ("u",)))
    with located("description"):
        description = _text(tables.get("description", ""))
    symbolic = Equations(rates, observed, defined, driven, list(values), matrices)
    symbolic.check_values(list(values.values()))
    named = [*symbolic.state_names, *observed, *driven, *values, *defined, "amplitude"]
    for name in labels.keys() - named:
        with located("units"):
            raise unknown("name", name, named)
    system = cls(rates, observed, defined, values, driven, labels, description, symbolic)
    if tables.get("cutoff") is not None:
        with located("cutoff"):
            cutoff = number(tables["cutoff"])
        system = replace(system, _cutoff=positive("cutoff", cutoff))
    if tables.get("measured") is not None:
        system = with_measured_plant(system, MeasuredPlant.from_dict(tables["measured"]))
    return with_tables(system, tables.get("forcing"), tables.get("operating_point"))


def with_measured_plant(system: System, plant: MeasuredPlant) -> System:
    """A loop whose equations hold the fit of this plant."""
    if LOAD not in system.inputs or PLANT_INPUT not in system.definitions:
        raise InputError(f"a loop with a measured plant needs the names {LOAD} and {PLANT_INPUT}")
    return replace(system, _measured=plant)


def measured_plant_of(system: System) -> MeasuredPlant | None:
    dynamics_of(system)
    return system._measured


def with_tables(system: System, forcing: object, operating_point: object) -> System:
    """With the two tables that any kind of model may have."""
    point = _table("operating_point", operating_point, number)
    for name in point.keys() - set(system.states):
        with located("operating_point"):
            raise unknown("state", name, system.states)
    entries = _table("forcing", forcing, lambda entry: entry)
    return replace(system, operating_point=point).with_forcing(**entries)


def _forcing_entry(entry: object) -> Any:
    return as_text(entry) if isinstance(entry, str | Real) else samples_entry(entry)


def _with_finite_bias(system: System) -> System:
    for name, value in dynamics_of(system).bias.items() if system.forcing else ():
        if not math.isfinite(value):
            raise InputError(f"forcing.{name}: its constant part is not a finite number")
    return system


def with_one_output(system: System, name: str) -> System:
    """The system with this output alone, and with any fit or reduction taken as exact.

    Its symbolic work is kept for other parameter values.
    """
    cache = system._symbolic.cache
    if (key := ("one output", name)) not in cache:
        alone: dict[str, Any] = {
            "outputs": {name: system.outputs[name]},
            "units": {},
            "forcing": {},
        }
        alone |= {"operating_point": {}, "measured": None, "cutoff": None}
        cache[key] = system_from_dict({**system.to_dict(), **alone}, system._symbolic.matrices)
    own = ("parameters", "forcing", "operating_point", "_forcing")
    return replace(cache[key], **{table: getattr(system, table) for table in own})


def dynamics_of(system: System, input: str | None = None) -> Dynamics:
    """The numerical form of a system, with a sine on one input (by default the first).

    A system with a forcing has its bias here, and a sine in place of the rest; `driven` has that.
    """
    if not isinstance(system, System):
        raise InputError(
            f"expected a pdefrf.System, not {system!r:.60}; "
            "use pdefrf.load_model or System.from_equations"
        )
    name = system.inputs[0] if input is None else identifier(input)
    if name not in system.inputs:
        raise unknown("input", name, system.inputs)
    if name not in system._dynamics:
        forcing, values = system._forcing, list(system.parameters.values())
        sine = Sine(tuple(forcing.varying if forcing else ()) or (name,))
        start = [system.operating_point.get(state, 0.0) for state in system.states] or [0.0]
        bias = forcing.bias if forcing else {}
        system._dynamics[name] = Dynamics(system._symbolic, values, sine, bias, tuple(start))
    return system._dynamics[name]


def _table(title: str, entries: object, convert: Callable[[Any], Value]) -> Mapping[str, Value]:
    if not isinstance(entries, Mapping | None):
        raise InputError(f"{title}: expected a table of name = value, not {entries!r:.60}")
    table: dict[str, Value] = {}
    for key, value in (entries or {}).items():
        with located(f"{title}.{key!s:.60}"):
            if (name := identifier(key)) in table:
                raise InputError("the name is given twice")
            table[name] = convert(value)
    return MappingProxyType(table)


def _expression(value: object) -> str:
    return with_points(as_text(value))


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {value!r:.60}")
    return value


def _input_names(inputs: object) -> tuple[str, ...]:
    listed = [inputs] if isinstance(inputs, str) else inputs
    if not isinstance(listed, Iterable) or not (names := tuple(map(identifier, listed))):
        raise InputError('expected a list of at least one name, such as ["u"]')
    return names
