"""The tuned numbers of the solve on one ring."""

from pdefrf.model.linear_part import ROUNDING
from pdefrf.numerics.newton import Patience

# --- Accuracy and rounding ---

# Fitted: the nonlinear equations are solved to this share of the tolerance. A larger value lets
# the solver's error into the error estimate.
SOLVER_ACCURACY = 0.04
# Fitted: transfer functions must be this many times more accurate than that solve.
TRANSFER_SAFETY = 10
# Fitted: a signal that only nonlinearities drive is set to zero if it is this much smaller than
# its terms all over a ring. A larger value may erase a real signal.
CANCELLED_SIGNAL = 1e3 * ROUNDING
# Fitted: the same for a nonlinear output.
CANCELLED_OUTPUT = 10 * ROUNDING

# --- Newton's method (fast.py). Its other thresholds are in kernels/balance.c. ---

# Limit: the Newton steps on a ring, after which it has diverged.
NEWTON_STEPS = 20
# Limit: the GMRES steps in one Newton step.
KRYLOV_STEPS = 60
# Fitted: the share of the residual that GMRES may leave. A larger one saves a little time, but sees
# less of a nearly singular direction.
MAX_FORCING = 0.02
# Fitted: a ring is ill suited to the fast path if GMRES misses its forcing term more often than
# this. Decides the path.
MAX_KRYLOV_MISSES = 2
# Limit: the step lengths that the line search tries before the ring has failed.
BACKTRACKS = 6

# --- All states at once (direct.py) ---

# Fitted: when Newton's method has failed. At a diode, the points in contact settle only slowly.
DIRECT_PATIENCE = Patience(iterations=60, setbacks=5, least_damping=1e-4)
# Fitted: the same for full steps, which wander for a while before they find a stiff contact.
FULL_STEP_PATIENCE = Patience(iterations=60, setbacks=15, least_damping=1)
# Fitted: a matrix still holds if no row has changed by more than this fraction (error).
MAX_ROW_CHANGE = 0.1
# Limit: the entries of the factors, 540 MB. A larger ring goes to DOLFINx and MUMPS.
MAX_DIRECT_ENTRIES = 2**26

# --- Sectors and pencils (sector.py, pencil.py, transposed.py) ---

# Fitted: a circle is sampled at this many times the degree in each sector. Affects how well gains
# and peaks are read from a ring.
SAMPLES_PER_DEGREE = 2
# Fitted: a node within this share of a sector's angle from an edge lies on it. Any value between
# the mesh's error and the spacing of the nodes would do.
ON_EDGE = 1e-3

# --- Caches ---

# Limit: the size of the cached pencils, as the sum of unknowns × degree². The oldest go first.
CACHED_PENCIL_ENTRIES = 10_000_000
# Limit: the cached sectors, interpolation matrices of each kind, and transposed rings.
CACHED_SECTORS, CACHED_SAMPLERS, CACHED_TRANSPOSES = 256, 512, 64
