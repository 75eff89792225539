"""The model that users build: x' = f(x, u), y = h(x, u)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, TypeVar

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.equations import Equations
from pdefrf.model.excitation import WAVEFORMS
from pdefrf.model.matrix_form import MatrixForm
from pdefrf.model.parser import as_text, identifier, number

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
    """

    equations: Mapping[str, str]
    outputs: Mapping[str, str]
    definitions: Mapping[str, str]
    parameters: Mapping[str, float]
    inputs: tuple[str, ...]
    units: Mapping[str, str]
    description: str
    _symbolic: Equations
    _waveform: str = "sine"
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
    ) -> "System":
        """Build a system from the tables of a model file; by default every state is an output.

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
        }
        return _checked(cls, tables, None)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in order."""
        return tuple(self.equations)

    def with_parameters(self, /, **values: float | str) -> "System":
        """The same system with other values for some parameters."""
        changed = _table("parameters", values, number)
        for name in changed:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        parameters = {**self.parameters, **changed}
        self._symbolic.check_values(list(parameters.values()))
        return replace(self, parameters=MappingProxyType(parameters))

    def equilibrium(self) -> Array:
        """The state at rest with all inputs zero.

        Raises:
            SolveError: If none is found.
        """
        return dynamics_of(self).equilibrium.copy()

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `from_equations` that rebuild this system, as plain data."""
        tables = ("parameters", "definitions", "equations", "outputs", "units")
        return {
            "description": self.description,
            "inputs": list(self.inputs),
            **{name: dict(getattr(self, name)) for name in tables},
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
    rates = _table("equations", tables.get("equations"), as_text)
    observed = _table("outputs", tables.get("outputs"), as_text) or _table(
        "", {n: n for n in rates}, str
    )
    defined = _table("definitions", tables.get("definitions"), as_text)
    values = _table("parameters", tables.get("parameters"), number)
    labels = _table("units", tables.get("units"), _text)
    with located("inputs"):
        driven = _input_names(tables.get("inputs", ("u",)))
    with located("description"):
        description = _text(tables.get("description", ""))
    symbolic = Equations(rates, observed, defined, driven, list(values), matrices)
    symbolic.check_values(list(values.values()))
    named = [*rates, *observed, *driven, *values, *defined]
    for name in labels.keys() - named:
        with located("units"):
            raise unknown("name", name, named)
    return cls(rates, observed, defined, values, driven, labels, description, symbolic)


def with_one_output(system: System, name: str) -> System:
    """The system with this output alone. Its symbolic work is kept for other parameter values."""
    cache = system._symbolic.cache
    if (key := ("one output", name)) not in cache:
        alone = {"outputs": {name: system.outputs[name]}, "units": {}}
        cache[key] = system_from_dict({**system.to_dict(), **alone}, system._symbolic.matrices)
    return replace(cache[key], parameters=system.parameters, _waveform=system._waveform)


def dynamics_of(system: System, input: str | None = None) -> Dynamics:
    """The numerical form of a system with one input driven (by default the first)."""
    if not isinstance(system, System):
        raise InputError(
            f"expected a pdefrf.System, not {system!r:.60}; "
            "use pdefrf.load_model or System.from_equations"
        )
    name = system.inputs[0] if input is None else identifier(input)
    if name not in system.inputs:
        raise unknown("input", name, system.inputs)
    if name not in system._dynamics:
        values = list(system.parameters.values())
        system._dynamics[name] = Dynamics(
            system._symbolic, values, WAVEFORMS[system._waveform](name)
        )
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


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {value!r:.60}")
    return value


def _input_names(inputs: object) -> tuple[str, ...]:
    listed = [inputs] if isinstance(inputs, str) else inputs
    if not isinstance(listed, Iterable) or not (names := tuple(map(identifier, listed))):
        raise InputError('expected a list of at least one name, such as ["u"]')
    return names
