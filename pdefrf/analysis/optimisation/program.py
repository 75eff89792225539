"""A tuning problem as a smooth nonlinear program, for SciPy.

A worst case has corners where its worst point changes, and optima tend to lie on them. So each gets
a variable of its own, which must stay above all its points. The unknowns v are the scaled
parameters, then these ceilings, and then, while the limits are still broken, their excess.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from pdefrf.analysis.measure import Measure
from pdefrf.analysis.optimisation.trials import Trial, Trials
from pdefrf.arrays import Array

# The cost of a point without a value. It makes the line search step back.
_REFUSED = 1e3
_PATIENCE = 6
_PENALTY = 10.0


class _StuckError(Exception):
    """The optimiser gets nowhere, or has settled on a point without a value."""


class Program:
    """One run of the optimiser from a trial, at which all quantities are scaled to about one.

    Args:
        room: By what fraction to stay inside the limits.
        repair: Whether to minimise the excess over the limits, and not the objective.

    Attributes:
        lead: The best trial so far, with a penalty on broken constraints.
    """

    def __init__(self, trials: Trials, start: Trial, room: float, repair: bool) -> None:
        self._trials, self._room, self._repair = trials, room, repair
        self.lead, self._led_at = start, len(trials.done)
        problem = self._problem = trials.problem
        self._has_gradients = problem.optimiser == "SLSQP"
        self._count = len(start.x)
        self._ceilings = {
            term: term.of(start.gains[term]) or 1.0
            for term in problem.terms
            if term.kind == "worst"
        }
        self._unit = start.value(problem.objective) or 1.0
        self._excess_unit = max(excess(trials, start), 1.0)
        self._first = np.r_[start.x, [t.of(start.gains[t]) / s for t, s in self._ceilings.items()]]
        if repair:
            self._first = np.r_[self._first, excess(trials, start) / self._excess_unit]
        self._rows = len(self._table(self._first, start, None))

    def run(self, reach: float) -> bool:
        """Search this far from the start, and say whether the optimiser converged."""
        scales, tol, x = self._trials.scales, self._problem.tol, self.lead.x
        extra = len(self._first) - self._count
        lowest = np.r_[np.maximum(scales.lowest, x - reach), np.zeros(extra)]
        highest = np.r_[np.minimum(scales.highest, x + reach), np.full(extra, np.inf)]
        if self._repair:
            lowest[-1] = -2 * self._room / self._excess_unit
        constraints: dict[str, Any] = {"type": "ineq", "fun": lambda v: self._values(v)[1:]}
        settings: dict[str, Any] = {"options": {"initial_tr_radius": 0.3, "final_tr_radius": tol}}
        if self._has_gradients:
            constraints["jac"] = lambda v: self._slopes(v)[1:]
            settings = {"jac": lambda v: self._slopes(v)[0], "options": {"ftol": tol / 10}}
        try:
            return minimize(
                lambda v: self._values(v)[0],
                np.clip(self._first, lowest, highest),
                method=self._problem.optimiser,
                bounds=Bounds(lowest, highest),
                constraints=[constraints] if self._rows > 1 else [],
                **settings,
            ).success
        except _StuckError:
            return False

    def _values(self, v: Array) -> Array:
        """The cost, and then all that must not be negative."""
        trial = self._trials(v[: self._count])
        self._watch(trial)
        if trial.failure:
            return np.r_[_REFUSED, np.full(self._rows - 1, -1.0)]
        return self._table(v, trial, None)[:, 0]

    def _slopes(self, v: Array) -> Array:
        if (trial := self._trials(x := v[: self._count])).failure:
            raise _StuckError
        # SLSQP reads its gradients as contiguous memory, whatever their strides.
        return self._table(v, trial, self._trials.jacobians(x))[:, 1:].copy()

    def _watch(self, trial: Trial) -> None:
        """Gains jump a little where a mesh changes, and SLSQP can go round in circles there."""
        if not trial.failure and (gain := self._merit(self.lead) - self._merit(trial)) > 0:
            self.lead = trial
            if gain > self._problem.tol / 10:
                self._led_at = len(self._trials.done)
        if self._has_gradients and len(self._trials.done) - self._led_at > _PATIENCE + self._count:
            raise _StuckError

    def _merit(self, trial: Trial) -> float:
        over = excess(self._trials, trial) / self._excess_unit
        short = max(self._problem.margin - trial.margin, 0.0) if self._problem.margin else 0.0
        if self._repair:
            return max(over, -self._room) + _PENALTY * short
        return trial.value(self._problem.objective) / self._unit + _PENALTY * (max(over, 0) + short)

    def _table(self, v: Array, trial: Trial, jacobians: dict[Any, Array] | None) -> Array:
        """The cost and the constraints in rows: each a value, followed by its derivatives."""
        trials, least = self._trials, self._problem.margin
        variables = np.c_[v, np.eye(len(v))]
        ceilings = dict(zip(self._ceilings, variables[self._count :], strict=False))

        def rows(values: Any, by_x: Any = 0.0) -> Array:
            table = np.zeros((np.size(values), 1 + len(v)))
            table[:, 0], table[:, 1 : 1 + self._count] = values, by_x
            return table

        def of_term(term: Any, values: Any) -> Array:
            return rows(values, jacobians[term] if jacobians else 0.0)

        def of_measure(measure: Measure) -> Any:
            return sum(
                factor * self._ceilings[term] * ceilings[term]
                if term in ceilings
                else factor * of_term(term, term.of(trial.gains[term]))
                for factor, term in measure._terms
            )

        cost = variables[-1] if self._repair else of_measure(self._problem.objective) / self._unit
        allowed = rows(1.0) + cost * self._excess_unit if self._repair else rows(1 - self._room)
        table = [cost]
        for measure, limit in trials.limits.items():
            table.append((allowed - of_measure(measure) / limit) / self._excess_unit)
        for term, size in self._ceilings.items():
            table.append(ceilings[term] - of_term(term, term.weighted(trial.gains[term])) / size)
        if least is not None:
            slope = trials.margin_gradient(trial.x) if jacobians else 0.0
            table.append(rows(trial.margin - least - self._problem.tol / 4, slope))
        return np.vstack(table)


def excess(trials: Trials, trial: Trial) -> float:
    """The largest fraction by which a limit is exceeded; negative if there is room."""
    return max((trial.value(m) / limit - 1 for m, limit in trials.limits.items()), default=-1.0)
