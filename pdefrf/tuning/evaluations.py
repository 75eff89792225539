"""The points that a search tries: their margins, measures and derivatives, each computed once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import approx_fprime

from pdefrf.analysis.certify import certify
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.parallel import Comm
from pdefrf.base.progress import Progress
from pdefrf.base.status import Status
from pdefrf.model.system import System, dynamics_of
from pdefrf.tuning.fem_gains import SolvedTerm
from pdefrf.tuning.measure import Measure
from pdefrf.tuning.problem import Problem
from pdefrf.tuning.scales import Scales
from pdefrf.tuning.term import Term

# Fitted: systems with a lower margin are not solved. Many are unstable, which takes long to
# establish, and none could be the result.
_HOPELESS_MARGIN = -0.2
# Derived: the best step of a forward difference is √error, and the margin is good to about 1e-8.
MARGIN_STEP = 1e-4


def _offsets(system: System) -> int:
    """The free offsets at rest. A design that gains one is on the very edge of stability."""
    try:
        return dynamics_of(system).offset_count
    except SolveError:
        return 0


class OutOfTrialsError(Exception):
    """The search has made max_trials evaluations."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A system and each term's gains. Without gains, it has the failure that prevented them."""

    x: Array
    system: System
    margin: float
    gains: Mapping[Term, Array]
    failure: SolveError | None = None

    def value(self, measure: Measure) -> float:
        return measure._of(self.gains)


class Evaluations:
    """Evaluates a problem in scaled coordinates. Collective: all ranks ask for the same points.

    Attributes:
        start: The evaluation of the system as given, which may lie outside the bounds.
        limits: Each measure's limit, with expressions in ``start`` evaluated.
    """

    def __init__(
        self, problem: Problem, comm: Comm, report: Callable[[str], object], progress: Progress
    ) -> None:
        self.problem, self._comm, self._report, self._progress = problem, comm, report, progress
        self.scales = Scales(problem.bounds, problem.system.parameters)
        self._done: dict[bytes, Evaluation] = {}
        self._margins: dict[bytes, float] = {}
        self._jacobians: dict[bytes, dict[Term, Array]] = {}
        self._latest: tuple[System | None, dict[Term, SolvedTerm]] = None, {}

        x, system = self.scales.start, problem.system
        start = self.start = self._solved(x, system, self._margin_of(system), problem.needs_start)
        self._announce("start", start)
        if self.scales.parameters(x).items() <= system.parameters.items():
            self._done[self._key(x)] = start
        if start.failure and problem.needs_start:
            raise SolveError(
                f"a limit refers to the start, but there {start.failure}",
                start.failure.status,
            )
        values = {} if start.failure else {m: start.value(m) for m in problem.limits}
        self.limits = problem.limits_from(values)

    @property
    def done(self) -> list[Evaluation]:
        return list(self._done.values())

    @property
    def failures(self) -> int:
        """How many evaluations had no value, though the certificate allowed them."""
        return sum(
            evaluation.failure is not None and self.is_certified(evaluation)
            for evaluation in self.done
        )

    def is_certified(self, evaluation: Evaluation) -> bool:
        return self.problem.margin is None or evaluation.margin >= self.problem.margin

    def __call__(self, x: Array) -> Evaluation:
        if (key := self._key(x)) not in self._done:
            if len(self._done) >= self.problem.max_trials:
                raise OutOfTrialsError
            self._done[key] = self._try(np.clip(x, self.scales.lowest, self.scales.highest))
            self._announce(f"trial {len(self._done)}", self._done[key])
            self._progress(len(self._done) / self.problem.max_trials)
        return self._done[key]

    def margin(self, x: Array) -> float:
        """The certificate's least margin over the driven inputs. It needs no solve."""
        if (key := self._key(x)) not in self._margins:
            try:
                self._margins[key] = self._margin_of(self._system(x))
            except InputError:
                self._margins[key] = -1.0
        return self._margins[key]

    def margin_gradient(self, x: Array, units: Array) -> Array:
        steps = MARGIN_STEP * units
        return approx_fprime(
            x, self.margin, np.where(x + steps > self.scales.highest, -steps, steps)
        )

    def jacobians(self, x: Array) -> dict[Term, Array]:
        """`SolvedTerm.jacobian` of each term, with respect to x."""
        if (key := self._key(x)) not in self._jacobians:
            names, stretch = self.scales.names, self.scales.stretch(x)
            solved = self._terms_of(self(x).system)
            self._jacobians[key] = {t: s.jacobian(names) * stretch for t, s in solved.items()}
        return self._jacobians[key]

    def _key(self, x: Array) -> bytes:
        return np.array(list(self.scales.parameters(x).values())).tobytes()

    def _system(self, x: Array) -> System:
        return self.problem.system.with_parameters(**self.scales.parameters(x))

    def _margin_of(self, system: System) -> float:
        if self.problem.margin is None:
            return np.nan
        return min(certify(system, input=name).margin for name in self.problem.inputs)

    def _try(self, x: Array) -> Evaluation:
        try:
            system = self._system(x)
        except InputError as error:
            return Evaluation(
                x, self.problem.system, -1.0, {}, SolveError(str(error), Status.UNDEFINED)
            )
        if _offsets(system) > _offsets(self.problem.system):
            failure = SolveError("the trial has lost a restoring force", Status.UNSTABLE)
            return Evaluation(x, system, self.margin(x), {}, failure)
        return self._solved(x, system, self.margin(x))

    def _solved(self, x: Array, system: System, margin: float, insist: bool = False) -> Evaluation:
        if margin < _HOPELESS_MARGIN and not insist:
            return Evaluation(
                x, system, margin, {}, SolveError("far from a proof", Status.NOT_PROVED)
            )
        try:
            return Evaluation(
                x, system, margin, {t: s.gains for t, s in self._terms_of(system).items()}
            )
        except SolveError as error:
            return Evaluation(x, system, margin, {}, error.with_traceback(None))

    def _terms_of(self, system: System) -> dict[Term, SolvedTerm]:
        """The solved terms. Rings are large, so only the latest are kept, for a gradient."""
        if self._latest[0] is not system:
            solve = partial(SolvedTerm, system=system, tol=self.problem.tol, comm=self._comm)
            self._latest = system, {term: solve(term) for term in self.problem.terms}
        return self._latest[1]

    def _announce(self, label: str, evaluation: Evaluation) -> None:
        shown = (
            evaluation.system.parameters
            if label == "start"
            else self.scales.parameters(evaluation.x)
        )
        point = ", ".join(f"{name} {shown[name]:.5g}" for name in self.scales.names)
        if evaluation.failure:
            results = [f"no value ({evaluation.failure.status})"]
        else:
            results = [f"{m.name} {evaluation.value(m):.5g}" for m in self.problem.measures]
        results += [] if np.isnan(evaluation.margin) else [f"margin {evaluation.margin:.3g}"]
        self._report(f"{label}: {point} -> {', '.join(results)}")
