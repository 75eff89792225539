"""A system in numbers, under one excitation: what the solvers work on."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from scipy.linalg import block_diag

from pdefrf.base.arrays import EPSILON, Array, frozen
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.delayed_plant import DelayedPlant
from pdefrf.model.elements import Law
from pdefrf.model.equations import Equations
from pdefrf.model.equilibrium import find_equilibrium, under_growing_bias
from pdefrf.model.excitation import BY_OMEGA, Excitation, Sine
from pdefrf.model.functions import derivative
from pdefrf.model.measured import LOAD, PLANT_INPUT
from pdefrf.model.plant import DensePlant, LinearPlant
from pdefrf.model.split import Split
from pdefrf.model.stand_ins import marked, refusal
from pdefrf.model.symbolic_split import SymbolicSplit
from pdefrf.model.tape import Tape
from pdefrf.numerics.offsets import poles_without_offsets
from pdefrf.numerics.pieces import BESIDE
from pdefrf.numerics.waveform import phases, synthesise

# Fitted: a damping, in units of ω, that keeps the response of an undamped resonance finite.
SLIGHT_DAMPING = 1e-3
# Derived: the error of a computed pole, in units of ω, with room for its condition number.
_ON_A_POLE = 1e-12
# Derived: rounding moves a triple zero pole by ε^(1/3) = 6e-6 of the largest; here with room.
_SPLIT_ZERO = 1e-4
# Derived: the rounding error of an argument at the equilibrium, relative to its terms.
_AT_ZERO = 64 * EPSILON
# Fitted: the samples that show the range of a waveform with corners, for first scales (cost).
_SPANNING_POINTS = 32


class Dynamics:
    """x' = rates(x, u) and y = outputs(x, u), where u holds the driven inputs less their bias.

    Time counts in `Excitation.cycles`, so a period of the forcing lasts 2π / ω.

    Attributes:
        rates, outputs: Callable splits, which also give their Jacobians.
        size: The number of states.
        parameters: The parameters' values, by name.
        cache: Results that hold for all values of the parameters, kept by whoever derives them.
    """

    def __init__(
        self,
        equations: Equations,
        parameters: Sequence[float],
        excitation: Excitation,
        bias: Mapping[str, sympy.Expr],
        start: Sequence[float],
    ) -> None:
        """The equilibrium is sought first from the states ``start``."""
        self._equations, self.excitation, self.size = equations, excitation, len(equations.states)
        self.parameters = dict(zip(equations.parameter_names, parameters, strict=True))
        self._bias, self._start = {name: b for name, b in bias.items() if b != 0}, start
        self._no_equilibrium: tuple[str, Status] | None = None
        self._growth: tuple[Array, Array] | None = None
        key = excitation.inputs, excitation.cycles, tuple(self._bias.items())
        self.cache: dict[Any, Any] = equations.cache.setdefault(key, {})
        if "splits" not in self.cache:
            rows = [excitation.cycles * rate for rate in equations.rates]
            rates = self._split(rows, equations.mixing)
            self.cache["splits"] = rates, self._split(equations.outputs)
        self.rates, self.outputs = (
            Split.at(split, parameters, excitation.smoothness) for split in self.cache["splits"]
        )
        if equations.elements:
            self._add_elements()

    def refuse_elements(self, who: str, *, delays: bool = True, memory: bool = True) -> None:
        """Raise InputError if the model has one of those kinds, and name what can take it."""
        for element in self._equations.elements:
            if delays if element.law == Law.DELAY else memory:
                raise refusal(who, element, self._equations.elements)

    def delay_slopes(self, name: str) -> Array:
        """The derivative of each delay's time in a parameter."""
        equations, symbol = self._equations, sympy.Symbol(name)
        if (key := ("delay slopes", name)) not in self.cache:
            slopes = [derivative(element.setting, symbol) for element in equations.elements]
            self.cache[key] = Tape(equations.parameters, slopes)
        return self._of_parameters(self.cache[key]) / self.excitation.cycles

    @cached_property
    def bias(self) -> dict[str, float]:
        """The inputs at rest, where they are not zero."""
        tape = Tape(self._equations.parameters, self._bias.values())
        return dict(zip(self._bias, self._of_parameters(tape).tolist(), strict=True))

    @property
    def input(self) -> str:
        """The name of the first driven input, to which gains refer."""
        return self.excitation.inputs[0]

    @property
    def state_names(self) -> list[str]:
        return [str(state) for state in self._equations.states]

    @property
    def ranges(self) -> str:
        """See `Equations.ranges`."""
        return self._equations.ranges()

    def with_parameter(self, name: str, value: float) -> "Dynamics":
        values = list({**self.parameters, name: value}.values())
        excitation = self.excitation.with_parameter(name, value)
        return Dynamics(self._equations, values, excitation, self._bias, self._start)

    def with_growth(self, rates: Array, centre: Array) -> "Dynamics":
        """With `Split.with_growth` in what the integrator reads. All else stays as it is."""
        changed = copy(self)
        changed.rates = self.rates.with_growth(rates, centre)
        changed._growth = rates, centre
        vars(changed).pop("observed", None)
        return changed

    def with_histories(self, orders: tuple[int, ...], least: float) -> "Dynamics":
        """See `Equations.with_histories`."""
        assert self.rates.delays is not None
        if (key := ("histories", orders, least)) not in self.cache:
            self.cache[key] = self._equations.with_histories(orders, least)
        counts = self.rates.delays.counts(self.size, orders)
        values, start = list(self.parameters.values()), np.repeat(self._start, counts).tolist()
        return Dynamics(self.cache[key], values, self.excitation, self._bias, start)

    def under(self, excitation: Excitation) -> "Dynamics":
        return self._of(self._equations, excitation)

    @cached_property
    def with_plant_ports(self) -> "Dynamics":
        """For a loop: with its load among the inputs, and the plant's input as a last output.

        It is `Equations.without_memory`, and has those elements' arguments before that output.
        """
        equations, memory = self._equations, self._equations.memory
        if "plant ports" not in self.cache:
            drive = equations.named(PLANT_INPUT) + equations.named(LOAD)
            further = [*(element.argument for element in memory), drive]
            self.cache["plant ports"] = equations.with_outputs(further).without_memory()
        names = [*self.excitation.inputs, LOAD, *(element.state.name for element in memory)]
        return self._of(self.cache["plant ports"], Sine(tuple(dict.fromkeys(names))))

    @cached_property
    def with_arguments_observed(self) -> "Dynamics":
        """With further outputs.

        They are the arguments of the forces in `with_plant_ports`, those of the elements with
        memory, and these elements' outputs.
        """
        if "arguments" not in self.cache:
            memory = self._equations.memory
            lags = {element.state: element.state - element.argument for element in memory}
            further = [form.xreplace(lags) for form in self.with_plant_ports.rates.symbolic.forms]
            further += [*(element.argument for element in memory), *lags]
            self.cache["arguments"] = self._equations.with_outputs(further)
        return self._of(self.cache["arguments"], self.excitation)

    def _of(self, equations: Equations, excitation: Excitation) -> "Dynamics":
        values, start = list(self.parameters.values()), self._start[: len(equations.states)]
        return Dynamics(equations, values, excitation, self._bias, start)

    def inputs(self, points: int, amplitude: Any, omega: float, periods: int = 1) -> Array:
        """u at equal steps over whole periods, with shape (*amplitude.shape, points, inputs).

        The sample beside a jump is the mean over its step, so that sums over the grid are right.
        """
        excitation = self.excitation
        if not excitation.is_proportional:
            each = [_samples(excitation, points, periods, a, omega) for a in np.ravel(amplitude)]
            return np.reshape(each, (*np.shape(amplitude), points, len(excitation.inputs)))
        unit = _samples(
            excitation, points, periods, 1.0, omega if self.input_follows_omega else 1.0
        )
        return (
            amplitude[..., None, None] if isinstance(amplitude, np.ndarray) else amplitude
        ) * unit

    @cached_property
    def input_follows_omega(self) -> bool:
        return self.excitation.derivative(BY_OMEGA, phases(1), 1.0, 1.0) is not None

    def extreme_inputs(self, amplitude: float, omega: float) -> Array:
        """A few values of u that span its range, with shape (values, inputs)."""
        points = 4 if self.excitation.is_harmonic else _SPANNING_POINTS
        return self.inputs(points * self.excitation.fineness, amplitude, omega)

    def nearly_at_rest(self, amplitude: float) -> float:
        """At most this amplitude, and one below which the forcing shrinks about in proportion."""
        return min(amplitude, self.excitation.onset / 4 or np.inf)

    @cached_property
    def observed(self) -> Split:
        """For the integrator: the rates, the arguments of any elements, and then the outputs."""
        if "observed" not in self.cache:
            mixing, outputs = self._equations.mixing, self._equations.outputs
            mixing = None if mixing is None else block_diag(mixing, np.eye(len(outputs)))
            self.cache["observed"] = self._split([*self._rates_and_arguments(), *outputs], mixing)
        observed = self._at(self.cache["observed"])
        return observed.with_growth(*self._growth) if self._growth else observed

    @cached_property
    def plant(self) -> LinearPlant:
        """The linear part of the rates."""
        plant, delays = DensePlant(self.rates.matrices), self.rates.delays
        return DelayedPlant(plant, delays) if delays else plant

    @cached_property
    def equilibrium(self) -> Array:
        """The state at rest. Raises SolveError if none is found."""
        if self._no_equilibrium is None:
            try:
                return self._find_equilibrium()
            except SolveError as error:
                # A search that fails takes long, and would be repeated at every use.
                self._no_equilibrium = str(error), error.status
        raise SolveError(*self._no_equilibrium)

    @property
    def may_rest_on_a_jump(self) -> bool:
        """Whether only a sign() could balance the forces at rest, as when friction holds a load."""
        try:
            _ = self.rates.has_switches and self.equilibrium
        except SolveError as error:
            return error.status == Status.NO_EQUILIBRIUM
        return False

    @property
    def has_sought_rest(self) -> bool:
        """Whether `equilibrium` answers at once."""
        return "equilibrium" in vars(self) or self._no_equilibrium is not None

    def _find_equilibrium(self) -> Array:
        try:
            return frozen(find_equilibrium(self.rates, np.array(self._start)))
        except SolveError:
            if not self._bias or (moved := under_growing_bias(*self._unbiased)) is None:
                raise
            return frozen(find_equilibrium(self.rates, moved))

    @cached_property
    def _unbiased(self) -> tuple[Split, Array]:
        """The rates with every input that has a bias as a variable, and those inputs at rest."""
        inputs = tuple({**dict.fromkeys(self.excitation.inputs), **self._bias})
        plain = Dynamics(self._equations, list(self.parameters.values()), Sine(inputs), {}, ())
        return plain.rates, np.array([self.bias.get(name, 0.0) for name in inputs])

    @cached_property
    def is_odd(self) -> bool:
        """Whether the second half of a period mirrors the first about rest, by the model's form.

        A bias keeps that symmetry if it leaves every argument at zero, as an integrator does.
        """
        if not self.excitation.is_half_wave_symmetric:
            return False
        if not self._bias:
            return self.rates.is_odd and not self.equilibrium.any()
        rates, bias = self._unbiased
        rest = np.r_[self.equilibrium, bias]
        forms = np.c_[rates.matrices.C, rates.matrices.D]
        return rates.is_odd and bool(
            np.all(np.abs(forms @ rest) <= _AT_ZERO * np.abs(forms) @ np.abs(rest))
        )

    @cached_property
    def rest_slopes(self) -> Array:
        """dg/dz at the equilibrium, with zero where it has no finite value."""
        slopes = self.rates.slopes(self.rates.arguments(self.equilibrium))
        return np.where(np.isfinite(slopes), slopes, 0.0)

    @cached_property
    def rest_jacobian(self) -> Array:
        """df/dx at the equilibrium."""
        return self.rates.jacobian_with(self.rest_slopes)

    @cached_property
    def linearised(self) -> LinearPlant:
        """The plant closed with the slopes at rest. Its signals are z, and then the states."""
        return self.with_states(self.plant.closed(self.rest_slopes))

    @cached_property
    def rest_poles(self) -> Array:
        """The poles of the linearised system, without those of free offsets, which are zero."""
        poles = self.linearised.poles
        is_slow = np.abs(poles).min() <= _SPLIT_ZERO * np.abs(poles).max()
        return poles_without_offsets(self.linearised.matrix) if is_slow else poles

    @property
    def offset_count(self) -> int:
        """How many offsets are free at rest."""
        return len(self.linearised.poles) - len(self.rest_poles)

    @property
    def has_offset(self) -> bool:
        return self.offset_count > 0

    def poles_with(self, slopes: Array) -> Array:
        """Those of the plant closed with each matrix (..., forces, arguments) of slopes."""
        jacobians = self.rates.jacobian_with(slopes)
        if self.rates.delays and isinstance(plant := self.linearised, DelayedPlant):
            jacobians = plant.history.matrix(jacobians)
        return np.linalg.eigvals(jacobians)

    def with_states(self, plant: LinearPlant) -> LinearPlant:
        """A plant of this system, with all states as further signals."""
        no_inputs = np.zeros((self.size, len(self.excitation.inputs)))
        return plant.observing(np.eye(self.size), no_inputs)

    def with_outputs(self, plant: LinearPlant) -> LinearPlant:
        """Likewise with the linear part of each output, and then the outputs' arguments."""
        A, B, _, C, D = self.outputs.matrices
        return plant.observing(np.vstack([A, C]), np.vstack([B, D]))

    def linear_response(self, omega: float, damping: float = 0.0, amplitude: float = 1.0) -> Array:
        """The phasors (states, orders) of the linearised system, over the amplitude.

        They serve as a first guess. ``damping``, in units of ω, moves every pole to the left.
        """
        excitation = self.excitation
        s = (1j * np.array(excitation.orders) + damping) * omega
        if np.any(np.abs(s[:, None] - self.linearised.poles) <= _ON_A_POLE * omega):
            s += SLIGHT_DAMPING * omega
        transfer = self.linearised.transfer(s).values
        from_inputs = transfer[:, self.rates.argument_count :, : len(excitation.inputs)]
        return np.einsum("kni,ki->nk", from_inputs, excitation.phasors(omega, amplitude))

    def linear_orbit(
        self, omega: float, amplitude: float, angles: Array, damping: float = 0.0
    ) -> Array:
        """The states (angles, states) of that response."""
        phasors = self.linear_response(omega, damping, amplitude)
        return self.equilibrium + amplitude * synthesise(phasors, self.excitation.orders, angles)

    def _of_parameters(self, tape: Tape) -> Array:
        return np.array(tape(list(np.array(list(self.parameters.values())))), dtype=float)

    def _add_elements(self) -> None:
        equations = self._equations
        if "elements" not in self.cache:
            self.cache["elements"] = (
                self._split(self._rates_and_arguments(), equations.mixing),
                Tape(equations.parameters, [element.setting for element in equations.elements]),
            )
        symbolic, settings = self.cache["elements"]
        laws = equations.elements, self._of_parameters(settings), self.excitation.cycles
        self.rates = marked(self.rates, self._at(symbolic), *laws)
        self.outputs = replace(self.outputs, state_smoothness=self.rates.state_smoothness)

    def _rates_and_arguments(self) -> list[sympy.Expr]:
        rates, memory = self._equations.rates, self._equations.memory
        own = [self.excitation.cycles * rate for rate in rates[: len(rates) - len(memory)]]
        return [*own, *(element.argument for element in memory)]

    def _at(self, symbolic: SymbolicSplit) -> Split:
        return Split.at(symbolic, list(self.parameters.values()), self.excitation.smoothness)

    def _split(
        self, expressions: Sequence[sympy.Expr], mixing: Array | None = None
    ) -> SymbolicSplit:
        equations, driven = self._equations, list(map(sympy.Symbol, self.excitation.inputs))
        inputs = {u: self._bias.get(u.name, 0) + u * int(u in driven) for u in equations.inputs}
        changed = {u: value for u, value in inputs.items() if value != u}
        biased = [expression.xreplace(changed) for expression in expressions]
        return SymbolicSplit(biased, equations.states, driven, equations.parameters, mixing)


@lru_cache(maxsize=32)
def _samples(
    excitation: Excitation, points: int, periods: int, amplitude: float, omega: float
) -> Array:
    angles, (jumps, changes) = periods * phases(points), excitation.jumps(amplitude, omega)
    if not len(jumps):
        return excitation(angles, amplitude, omega)
    step, u = 2 * np.pi * periods / points, excitation(angles + BESIDE, amplitude, omega)
    places = np.ravel(jumps + 2 * np.pi * np.arange(periods)[:, None]) / step
    nearest = np.rint(places).astype(int)
    shares = 0.5 - (places - nearest) - (places - nearest < BESIDE / step)
    np.add.at(u, nearest % points, shares[:, None] * np.tile(changes, (periods, 1)))
    return u
