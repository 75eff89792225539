"""What is to be tuned, checked before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arguments import one_of, positive, tolerance, whole
from pdefrf.base.errors import InputError, located
from pdefrf.model.parser import as_text, names_in, number, parse
from pdefrf.model.system import System, dynamics_of
from pdefrf.model.tape import Tape
from pdefrf.model.text import named_entries
from pdefrf.tuning.measure import Measure
from pdefrf.tuning.term import Term

# Fitted: the defaults that `pdefrf.tune` documents.
_DEFAULT_TOL, _DEFAULT_MARGIN, _DEFAULT_MAX_TRIALS = 1e-3, 0.01, 200
# Limit: the largest max_trials. Every evaluation is kept in memory.
_LARGEST_MAX_TRIALS = 100_000

OPTIMISERS = ("SLSQP", "COBYQA")
_START = sympy.Symbol("start")


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of `pdefrf.tune`. Build it with `checked`.

    Attributes:
        limits: For each measure, a number or an expression in its value at the start.
    """

    system: System
    objective: Measure
    bounds: Mapping[str, tuple[float, float]]
    limits: Mapping[Measure, str]
    margin: float | None
    tol: float
    optimiser: str
    max_trials: int

    @classmethod
    def checked(
        cls,
        system: System,
        objective: Any,
        bounds: Any,
        limits: Any = None,
        margin: Any = None,
        tol: Any = None,
        optimiser: Any = None,
        max_trials: Any = None,
    ) -> "Problem":
        """The problem, with None standing for a default."""
        dynamics_of(system)
        if not isinstance(objective, Measure):
            raise InputError(f"the objective must be a pdefrf.Measure, not {objective!r:.60}")
        optimiser = optimiser.upper() if isinstance(optimiser, str) else optimiser
        max_trials = _DEFAULT_MAX_TRIALS if max_trials is None else max_trials
        problem = cls(
            system,
            objective,
            _bounds(system, bounds),
            _limits(limits),
            _margin(margin),
            tolerance(_DEFAULT_TOL if tol is None else tol),
            one_of("optimiser", "SLSQP" if optimiser is None else optimiser, OPTIMISERS),
            whole("max_trials", max_trials, 1, _LARGEST_MAX_TRIALS),
        )
        for term in problem.terms:
            term.check(system)
            if problem.optimiser == "SLSQP":
                term.require_gradient(system, list(named_entries("bounds", bounds)))
        return problem

    @cached_property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys([self.objective, *self.limits]))

    @cached_property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(term for measure in self.measures for _, term in measure._terms))

    @cached_property
    def inputs(self) -> list[str | None]:
        """The inputs that some measure drives; None for the first, or for a forcing."""
        return list(dict.fromkeys(term.input for term in self.terms))

    @property
    def needs_start(self) -> bool:
        return any(str(_START) in names_in(text) for text in self.limits.values())

    def limits_from(self, start: Mapping[Measure, float]) -> dict[Measure, float]:
        """The limits in numbers, given the measures at the start."""
        limits = {}
        for measure, text in self.limits.items():
            with located(f"limits.{measure.name}"):
                limits[measure] = positive("the limit", _limit(text, start.get(measure, np.nan)))
        return limits


def _bounds(system: System, bounds: Any) -> dict[str, tuple[float, float]]:
    checked = {}
    for name, ends in named_entries("bounds", bounds).items():
        with located(f"bounds.{name}"):
            one_of("parameter", name, system.parameters)
            ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
            if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
                raise InputError(f"expected [lowest, highest], not {ends!r:.60}")
            low, high = checked[name] = number(ends[0]), number(ends[1])
            if not low < high:
                raise InputError(
                    f"the lowest value must lie below the highest, not [{low:g}, {high:g}]; "
                    "to hold a parameter fixed, leave it out"
                )
    if not checked:
        raise InputError("bounds: name at least one parameter to tune, with its range")
    return checked


def _limits(limits: Any) -> dict[Measure, str]:
    limits = {} if limits is None else limits
    if not (isinstance(limits, Mapping) and all(isinstance(key, Measure) for key in limits)):
        raise InputError("limits: expected a mapping from pdefrf.Measure to its highest value")
    checked = {}
    for measure, limit in limits.items():
        with located(f"limits.{measure.name}"):
            text = checked[measure] = as_text(limit)
            value = _limit(text, 1.0)
            if str(_START) not in names_in(text):
                positive("the limit", value)
    return checked


def _limit(text: str, start: float) -> float:
    return float(Tape([_START], [parse(text, {str(_START): _START})])([np.float64(start)])[0])


def _margin(margin: Any) -> float | None:
    if margin is False:
        return None
    if (least := _DEFAULT_MARGIN if margin is None else positive("margin", margin)) >= 1:
        raise InputError(f"margin must lie below 1, the greatest there is, not {least:g}")
    return least
