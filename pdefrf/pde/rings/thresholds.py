"""The tuned numbers of the solve on one ring.

Residuals and Newton steps are measured by their rms, relative to each argument's size on its ring.
"""

from pdefrf.base.arrays import EPSILON

# --- Accuracy and rounding ---

# Fitted: the nonlinear equations are solved to this share of the tolerance. A larger value lets
# the solver's error into the error estimate.
SOLVER_ACCURACY = 0.04
# Fitted: transfer functions must be this many times more accurate than that solve.
TRANSFER_SAFETY = 10
# Fitted: a sum this much smaller than its terms is rounding error. Affects the smallest error that
# is asked for, and which signals count as zero.
ROUNDING = 64 * EPSILON
# Fitted: the rounding of the one difference g(z) − K z is ROUNDING divided by this, so 4 ε.
DIFFERENCE_DISCOUNT = 16
# Fitted: a signal that only nonlinearities drive is set to zero if it is this much smaller than
# its terms all over a ring. A larger value may erase a real signal.
CANCELLED_SIGNAL = 1e3 * ROUNDING
# Fitted: the same for a nonlinear output.
CANCELLED_OUTPUT = 10 * ROUNDING

# --- Newton's method (fast.py) ---

# Limit: the Newton steps on a ring, after which it has diverged.
NEWTON_STEPS = 20
# Limit: the GMRES steps in one Newton step.
KRYLOV_STEPS = 60
# Fitted: the bounds on the forcing term η. They change the cost, not the accepted error.
ETA_MIN, ETA_MAX = 1e-4, 0.2
# Fitted: a ring is ill suited to the fast path if GMRES leaves more than this share of the
# residual, or misses its forcing term more often than this. Decides the path.
MAX_KRYLOV_RESIDUAL, MAX_KRYLOV_MISSES = 0.5, 2
# Limit: the step lengths that the line search tries before the ring has failed.
BACKTRACKS = 6
# Fitted: each try shortens the step by this factor. Affects cost, and which rings fail.
BACKTRACK_FACTOR = 0.3
# Fitted: try k = 0, 1, ... must lower the residual by the share 1e-3 / 4^k (Armijo's condition).
# Affects cost, and which rings fail.
SUFFICIENT_DECREASE, DECREASE_DIVISOR = 1e-3, 4
# Fitted: GMRES gives a lower bound α on ‖J⁻¹‖, and α min(α, this) is taken for the norm itself.
# A smaller value accepts larger errors near folds and resonances.
MAX_INVERSE_SAFETY = 5
# Fitted: a ring has not converged, whatever its residual, after a step this long.
MAX_LAST_STEP = 0.5
# Fitted: if the line search fails, as it does at rounding level, the ring is still solved if the
# step is at most this many times the accuracy. Affects the accepted error.
STAGNATION_STEP = 3
# Fitted: the mean slope K is computed anew after a step longer than this. Affects cost.
NEW_SLOPE_STEP = 0.1
# Fitted: where the loop gain of K is above this, the residual's goal is lowered in proportion.
# A larger value accepts larger errors in models such as a diode.
HIGH_LOOP_GAIN = 10
# Fitted: the residual's goal is never below this, which rounding would keep out of reach.
MIN_GOAL = 10 * ROUNDING
# Fitted: a residual below this share of its goal needs no step, and so gets no estimate of ‖J⁻¹‖.
# The accuracy is then missed only if ‖J⁻¹‖ is above the inverse of this.
SOLVED_WITHOUT_STEP = 1e-4
# Fitted: an argument that only nonlinearities drive is restarted from zero once it falls below
# this share of its first guess. Affects cost, as the iteration then goes on.
VANISHING = 1e-2

# --- The mean slope (mean_slope.py) ---

# Fitted: the mean slope is taken over every third point. Any K gives the same solution.
MEAN_SLOPE_STRIDE = 3
# Fitted: matrices with more rows than this are left to LAPACK. Affects only cost.
MAX_ELIMINATED_ROWS = 6
# Fitted: so are those with a pivot this small, since the elimination does not exchange rows. A
# smaller value lets rounding errors grow.
MIN_PIVOT = 0.2

# --- Probing the model (linear_part.py) ---

# Fitted: G is zero everywhere if it is zero at this many points s, on a ray at this angle in
# radians. Any ray that avoids the axes, where poles and zeros gather, would do.
PROBE_POINTS, PROBE_ANGLE = 3, 0.6
# Fitted: those points reach below the slowest and above the fastest pole by these factors, which
# are uneven so that a point is unlikely to fall on a pole or zero.
PROBE_BELOW, PROBE_ABOVE = 1.7, 1.3
# Fitted: a nonlinearity is tested for acting at this many random deviations and their negatives,
# with sizes from 10⁻¹⁵ to 10¹⁵. Too few may take an acting one for idle.
PROBE_SWINGS, PROBE_DECADES = 64, 15
# Fitted: slopes along a sine are sampled at this many phases a wave. Affects only the first ring
# and the choice of K.
SLOPE_PHASES = 8
# Fitted: `slope_change` takes the largest gain at this many harmonics, counting from 0.
LOOP_GAIN_HARMONICS = 10
# Limit: stands for a loop gain that is infinite or undefined, which LAPACK would refuse.
HUGE_LOOP_GAIN = 1e100
# Fitted: a stabilising K is sought among the mean slopes at these swings: 10⁻¹² to 10⁸, by decades.
SWING_EXPONENTS = (-12, 8, 21)
# Fitted: the best such K makes the slowest decay rate this many times smaller than the fastest
# pole at rest. Any K gives the same solution, so this affects only conditioning.
RATE_OVER_DECAY = 10

# --- Sectors and pencils (sector.py, pencil.py, transposed.py) ---

# Fitted: a circle is sampled at this many times the degree in each sector. Affects how well gains
# and peaks are read from a ring.
SAMPLES_PER_DEGREE = 2
# Fitted: a node within this share of a sector's angle from an edge lies on it. Any value between
# the mesh's error and the spacing of the nodes would do.
ON_EDGE = 1e-3
# Fitted: up to this many sectors, a DFT is faster as a matrix product than as an FFT.
DENSE_DFT_SECTORS = 128

# --- Caches ---

# Limit: the cached values of transfer functions. Beyond it, all are dropped.
CACHED_TRANSFER_ENTRIES = 2_000_000
# Limit: the size of the cached pencils, as the sum of unknowns × degree². The oldest go first.
CACHED_PENCIL_ENTRIES = 10_000_000
# Limit: the cached sectors, interpolation matrices of each kind, and transposed rings.
CACHED_SECTORS, CACHED_SAMPLERS, CACHED_TRANSPOSES = 256, 512, 64
