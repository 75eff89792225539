"""A tuning problem as a smooth nonlinear program, for SciPy.

A worst case has corners where its worst point changes, and optima tend to lie on them. So each gets
a variable of its own, a ceiling, which must stay above all its points (the epigraph form). The
unknowns v are the moves in the parameters, then these ceilings, and then, while the limits are
still broken, their excess.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from pdefrf.base.arrays import Array
from pdefrf.tuning.evaluations import Evaluation, Evaluations
from pdefrf.tuning.measure import Measure

# These steer the search. They change its cost and where it stops, but not the checks on its result.
# Fitted: the scaled cost of a point without a value, high enough to make the line search step back.
_FAILURE_COST = 1e3
# Fitted: the least relative slope that sets an unknown's unit, which is then at most 10 in x.
_FLATTEST = 1e-2
# Fitted: without gradients, slopes come from a step of `Scales.detail` over this factor.
_PROBE_DIVISOR = 10
# Fitted: COBYQA's first trust radius, in the units of the unknowns.
_FIRST_RADIUS = 0.3
# Fitted: SLSQP's ftol is tol over this factor.
_FTOL_DIVISOR = 100
# Fitted: a fall in the merit counts as progress if it exceeds tol over this factor.
_PROGRESS_DIVISOR = 10
# Fitted: evaluations without progress, besides one for each parameter, after which a run ends.
_PATIENCE = 6
# Fitted: the weight of broken constraints in the merit.
_PENALTY = 10.0
# Fitted: a repair aims at up to this multiple of the room, so that it ends inside the room.
_REPAIR_DEPTH = 2
# Fitted: the margin is aimed tol over this factor above its bound, which optimisers may just miss.
_MARGIN_ROOM_DIVISOR = 4


class _StuckError(Exception):
    """The optimiser gets nowhere, or has settled on a point without a value."""


class Program:
    """One run of the optimiser from an evaluation, at which all quantities are scaled to about one.

    Args:
        room: By what fraction to stay inside the limits.
        repair: Whether to minimise the excess over the limits, and not the objective.

    Attributes:
        lead: The evaluation of least merit so far: its cost plus a penalty on broken constraints.
    """

    def __init__(
        self, evaluations: Evaluations, start: Evaluation, room: float, repair: bool
    ) -> None:
        self._evaluations, self._room, self._repair = evaluations, room, repair
        self.lead, self._led_at = start, len(evaluations.done)
        problem = self._problem = evaluations.problem
        self._has_gradients = problem.optimiser == "SLSQP"
        self._count = len(start.x)
        self._ceilings = {
            term: term.of(start.gains[term]) or 1.0
            for term in problem.terms
            if term.kind == "worst"
        }
        self._unit = start.value(problem.objective) or 1.0
        self._excess_unit = max(excess(evaluations, start), 1.0)
        self._origin, self._steps = start.x, self._steps_at(start)
        heights = [term.of(start.gains[term]) / size for term, size in self._ceilings.items()]
        self._first = np.r_[np.zeros(self._count), heights]
        if repair:
            self._first = np.r_[self._first, excess(evaluations, start) / self._excess_unit]
        self._rows = len(self._table(self._first, start, None))

    def run(self, reach: float) -> bool:
        """Search this far from the start, and say whether the optimiser converged."""
        scales, tol = self._evaluations.scales, self._problem.tol
        extra = len(self._first) - self._count
        span = reach * np.minimum(self._steps, 1.0)
        moves = np.clip([scales.lowest, scales.highest] - self._origin, -span, span) / self._steps
        lowest, highest = np.c_[moves, np.tile([[0.0], [np.inf]], extra)]
        if self._repair:
            lowest[-1] = -_REPAIR_DEPTH * self._room / self._excess_unit
        constraints: dict[str, Any] = {"type": "ineq", "fun": lambda v: self._values(v)[1:]}
        settings: dict[str, Any] = {
            "options": {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": tol}
        }
        if self._has_gradients:
            constraints["jac"] = lambda v: self._slopes(v)[1:]
            settings = {
                "jac": lambda v: self._slopes(v)[0],
                "options": {"ftol": tol / _FTOL_DIVISOR},
            }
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
            for term, jacobian in self._evaluations.jacobians(start.x).items()
        ]
        # A zero slope gives no unit: the parameter may act only once another has left zero.
        steepest = np.max(slopes, axis=0)
        steepest = np.where(steepest > 0, np.maximum(steepest, _FLATTEST), 1.0)
        return 1 / np.maximum(steepest, np.sqrt(steepest))

    def _probed_slopes(self, start: Evaluation) -> Array:
        """How fast the terms change with each parameter, roughly, from one evaluation for each."""
        scales, slopes = self._evaluations.scales, np.zeros(self._count)
        is_at_top = start.x + scales.detail / _PROBE_DIVISOR > scales.highest
        steps = np.where(is_at_top, -1, 1) / _PROBE_DIVISOR * scales.detail
        for i, move in enumerate(np.diag(steps)):
            for term, gains in self._evaluations(start.x + move).gains.items():
                change = term.of(np.abs(gains - start.gains[term])) / abs(steps[i])
                slopes[i] = max(slopes[i], change / (term.of(start.gains[term]) or np.inf))
        return slopes

    def _evaluation_at(self, v: Array) -> Evaluation:
        return self._evaluations(self._origin + self._steps * v[: self._count])

    def _values(self, v: Array) -> Array:
        """The cost, and then the constraints, which must not be negative."""
        evaluation = self._evaluation_at(v)
        self._watch(evaluation)
        if evaluation.failure:
            return np.r_[_FAILURE_COST, np.full(self._rows - 1, -1.0)]
        return self._table(v, evaluation, None)[:, 0]

    def _slopes(self, v: Array) -> Array:
        if (evaluation := self._evaluation_at(v)).failure:
            raise _StuckError
        # SLSQP reads its gradients as contiguous memory, whatever their strides.
        return self._table(v, evaluation, self._evaluations.jacobians(evaluation.x))[:, 1:].copy()

    def _watch(self, evaluation: Evaluation) -> None:
        """Update the lead, and end a run that makes no progress.

        Gains jump a little where a mesh changes, and SLSQP can cycle there.
        """
        if (
            not evaluation.failure
            and (gain := self._merit(self.lead) - self._merit(evaluation)) > 0
        ):
            self.lead = evaluation
            if gain > self._problem.tol / _PROGRESS_DIVISOR:
                self._led_at = len(self._evaluations.done)
        if (
            self._has_gradients
            and len(self._evaluations.done) - self._led_at > _PATIENCE + self._count
        ):
            raise _StuckError

    def _merit(self, evaluation: Evaluation) -> float:
        over = excess(self._evaluations, evaluation) / self._excess_unit
        short = max(self._problem.margin - evaluation.margin, 0.0) if self._problem.margin else 0.0
        if self._repair:
            return max(over, -self._room) + _PENALTY * short
        return evaluation.value(self._problem.objective) / self._unit + _PENALTY * (
            max(over, 0) + short
        )

    def _table(self, v: Array, evaluation: Evaluation, jacobians: dict[Any, Array] | None) -> Array:
        """The cost and the constraints in rows: each a value, followed by its derivatives."""
        evaluations, least = self._evaluations, self._problem.margin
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
                else factor * of_term(term, term.of(evaluation.gains[term]))
                for factor, term in measure._terms
            )

        cost = variables[-1] if self._repair else of_measure(self._problem.objective) / self._unit
        allowed = rows(1.0) + cost * self._excess_unit if self._repair else rows(1 - self._room)
        table = [cost]
        for measure, limit in evaluations.limits.items():
            table.append((allowed - of_measure(measure) / limit) / self._excess_unit)
        for term, size in self._ceilings.items():
            table.append(
                ceilings[term] - of_term(term, term.weighted(evaluation.gains[term])) / size
            )
        if least is not None:
            slope = (
                evaluations.margin_gradient(evaluation.x, np.minimum(self._steps, 1))
                if jacobians
                else 0.0
            )
            table.append(
                rows(evaluation.margin - least - self._problem.tol / _MARGIN_ROOM_DIVISOR, slope)
            )
        return np.vstack(table)


def excess(evaluations: Evaluations, evaluation: Evaluation) -> float:
    """The largest fraction by which a limit is exceeded; negative if there is room."""
    return max(
        (evaluation.value(m) / limit - 1 for m, limit in evaluations.limits.items()), default=-1.0
    )
