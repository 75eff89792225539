"""How a computation ended, and what users can do about each failure."""

from enum import StrEnum


class Status(StrEnum):
    """One word for how a computation ended. Members equal their words, and print as them.

    NumPy arrays and files hold the words themselves.
    """

    OK = "ok"
    # A response
    FOLD = "fold"
    UNSTABLE = "unstable"
    NO_EQUILIBRIUM = "no-equilibrium"
    UNDEFINED = "undefined"
    TOLERANCE = "tolerance"
    DIVERGED = "diverged"
    # A surface that has yet to be cross-checked
    UNCHECKED = "unchecked"
    # An attractor
    UNBOUNDED = "unbounded"
    UNDECIDED = "undecided"
    # A normal mode
    RESONANCE = "resonance"
    NOT_A_GRAPH = "not-a-graph"
    NO_OSCILLATION = "no-oscillation"
    OVERDAMPED = "overdamped"
    OUTSIDE = "outside"
    # A certificate, and tuning
    NOT_PROVED = "not-proved"
    INFEASIBLE = "infeasible"
    UNCONFIRMED = "unconfirmed"
    UNFINISHED = "unfinished"

    def __repr__(self) -> str:
        return repr(self.value)


FREE_OFFSET = (
    "An offset is free, as for a rigid body or a stuck slider: it depends on how the motion began, "
    "and so do the means, rms gains and peak gains. Those given are for a slow start from rest."
)

# For each status that a point of a sweep can fail with. MATLAB files number them in this order.
ADVICE = {
    Status.FOLD: "the response folds over, so no single steady state continues the one at small "
    "amplitudes; follow it round the fold with `pdefrf branch`",
    Status.UNSTABLE: "the periodic solution is unstable (or only neutrally stable), so it is not a "
    "steady state; `pdefrf attractor` shows what the system does instead. If it is so at all "
    "amplitudes, check the equilibrium, which is the origin whenever that is at rest",
    Status.NO_EQUILIBRIUM: "there is no equilibrium with the input at zero",
    Status.UNDEFINED: "the model is undefined or overflows along the solution; check the arguments "
    "of log, sqrt, exp, powers and divisions, or lower the amplitude",
    Status.TOLERANCE: "the tolerance cannot be met within the size limit or in double precision; "
    "raise tol, or try another method",
    Status.DIVERGED: "the solver did not converge; lower the amplitude, or try another method. A "
    "model with sign() in a loop needs the method periodic, or tanh in its place",
}
