"""A tuning problem as a smooth nonlinear program, for SciPy.

A worst case has corners where its worst point changes, and optima tend to lie on them. So each gets
a variable of its own, which must stay above all its points. The unknowns v are the moves in the
parameters, then these ceilings, and then, while the limits are still broken, their excess.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from pdefrf.base.arrays import Array
from pdefrf.tuning.evaluations import Evaluation, Evaluations
from pdefrf.tuning.measure import Measure

# The cost of a point without a value. It makes the line search step back.
_REFUSED = 1e3
_FLATTEST = 1e-2
# Trials without progress, besides one for each parameter, after which a run is given up.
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

    def __init__(self, trials: Evaluations, start: Evaluation, room: float, repair: bool) -> None:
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
        self._origin, self._steps = start.x, self._steps_at(start)
        heights = [term.of(start.gains[term]) / size for term, size in self._ceilings.items()]
        self._first = np.r_[np.zeros(self._count), heights]
        if repair:
            self._first = np.r_[self._first, excess(trials, start) / self._excess_unit]
        self._rows = len(self._table(self._first, start, None))

    def run(self, reach: float) -> bool:
        """Search this far from the start, and say whether the optimiser converged."""
        scales, tol = self._trials.scales, self._problem.tol
        extra = len(self._first) - self._count
        span = reach * np.minimum(self._steps, 1.0)
        moves = np.clip([scales.lowest, scales.highest] - self._origin, -span, span) / self._steps
        lowest, highest = np.c_[moves, np.tile([[0.0], [np.inf]], extra)]
        if self._repair:
            lowest[-1] = -2 * self._room / self._excess_unit
        constraints: dict[str, Any] = {"type": "ineq", "fun": lambda v: self._values(v)[1:]}
        settings: dict[str, Any] = {"options": {"initial_tr_radius": 0.3, "final_tr_radius": tol}}
        if self._has_gradients:
            constraints["jac"] = lambda v: self._slopes(v)[1:]
            settings = {"jac": lambda v: self._slopes(v)[0], "options": {"ftol": tol / 100}}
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

    def _steps_at(self, start: Evaluation) -> Array:
        """The unit of each unknown, in x.

        SLSQP's first move is the gradient, and it stops if that promises little. These units make
        the move about one in x, or less if that would change a measure by more than itself.
        """
        if not self._has_gradients:
            return 1 / np.maximum(self._probed_slopes(start), 1.0)
        slopes = [
            np.abs(jacobian).max(axis=0) / (term.of(start.gains[term]) or np.inf)
            for term, jacobian in self._trials.jacobians(start.x).items()
        ]
        # A slope of zero says nothing: the parameter may wait for another to leave zero.
        steepest = np.max(slopes, axis=0)
        steepest = np.where(steepest > 0, np.maximum(steepest, _FLATTEST), 1.0)
        return 1 / np.maximum(steepest, np.sqrt(steepest))

    def _probed_slopes(self, start: Evaluation) -> Array:
        """How fast the terms change with each parameter, roughly, from one trial for each."""
        scales, slopes = self._trials.scales, np.zeros(self._count)
        steps = np.where(start.x + scales.detail / 10 > scales.highest, -0.1, 0.1) * scales.detail
        for i, move in enumerate(np.diag(steps)):
            for term, gains in self._trials(start.x + move).gains.items():
                change = term.of(np.abs(gains - start.gains[term])) / abs(steps[i])
                slopes[i] = max(slopes[i], change / (term.of(start.gains[term]) or np.inf))
        return slopes

    def _trial(self, v: Array) -> Evaluation:
        return self._trials(self._origin + self._steps * v[: self._count])

    def _values(self, v: Array) -> Array:
        """The cost, and then all that must not be negative."""
        trial = self._trial(v)
        self._watch(trial)
        if trial.failure:
            return np.r_[_REFUSED, np.full(self._rows - 1, -1.0)]
        return self._table(v, trial, None)[:, 0]

    def _slopes(self, v: Array) -> Array:
        if (trial := self._trial(v)).failure:
            raise _StuckError
        # SLSQP reads its gradients as contiguous memory, whatever their strides.
        return self._table(v, trial, self._trials.jacobians(trial.x))[:, 1:].copy()

    def _watch(self, trial: Evaluation) -> None:
        """Gains jump a little where a mesh changes, and SLSQP can go round in circles there."""
        if not trial.failure and (gain := self._merit(self.lead) - self._merit(trial)) > 0:
            self.lead = trial
            if gain > self._problem.tol / 10:
                self._led_at = len(self._trials.done)
        if self._has_gradients and len(self._trials.done) - self._led_at > _PATIENCE + self._count:
            raise _StuckError

    def _merit(self, trial: Evaluation) -> float:
        over = excess(self._trials, trial) / self._excess_unit
        short = max(self._problem.margin - trial.margin, 0.0) if self._problem.margin else 0.0
        if self._repair:
            return max(over, -self._room) + _PENALTY * short
        return trial.value(self._problem.objective) / self._unit + _PENALTY * (max(over, 0) + short)

    def _table(self, v: Array, trial: Evaluation, jacobians: dict[Any, Array] | None) -> Array:
        """The cost and the constraints in rows: each a value, followed by its derivatives."""
        trials, least = self._trials, self._problem.margin
        variables = np.c_[v, np.eye(len(v))]
        ceilings = dict(zip(self._ceilings, variables[self._count :], strict=False))

        def rows(values: Any, by_x: Any = 0.0) -> Array:
            table = np.zeros((np.size(values), 1 + len(v)))
            table[:, 0], table[:, 1 : 1 + self._count] = values, by_x * self._steps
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
            slope = (
                trials.margin_gradient(trial.x, np.minimum(self._steps, 1)) if jacobians else 0.0
            )
            table.append(rows(trial.margin - least - self._problem.tol / 4, slope))
        return np.vstack(table)


def excess(trials: Evaluations, trial: Evaluation) -> float:
    """The largest fraction by which a limit is exceeded; negative if there is room."""
    return max((trial.value(m) / limit - 1 for m, limit in trials.limits.items()), default=-1.0)
