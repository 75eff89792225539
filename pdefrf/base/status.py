"""How a computation ended."""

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
    NOT_PERIODIC = "not-periodic"
    # A distortion too faint to resolve
    BELOW_FLOOR = "below-floor"
    # A surface before its cross-check; a distortion from a file that holds no error for it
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

# Why a point of a sweep can fail. MATLAB files number these in this order, after "ok".
REFUSALS = (
    Status.FOLD,
    Status.UNSTABLE,
    Status.NO_EQUILIBRIUM,
    Status.UNDEFINED,
    Status.TOLERANCE,
    Status.DIVERGED,
    Status.NOT_PERIODIC,
)
