"""The tuned numbers of normal modes, in the order of the method's steps (docs/normal-modes.md).

A mode is accepted only if two meshes agree within tol and it passes the cross-check. So a number
that affects "cost" can also change how far a mode is found, but not the error that is accepted.
"""

from pdefrf.base.arrays import EPSILON
from pdefrf.numerics.homotopy import StepSizes

# The linear mode and its masters (spectrum.py)

# Derived: rounding splits a double eigenvalue by about √ε = 1.5e-8, here rounded up. Eigenvalues
# this close, relatively, count as equal.
DOUBLE_ROOT_SPLIT = 1e-7
# Fitted, decides a verdict: a real part this small beside the largest eigenvalue is no damping.
NO_DAMPING = 100 * EPSILON
# Fitted, cost: slave eigenvalues form one group, with one scale and one LU, if their distance is
# within the first fraction of their own size plus the second of the largest.
GROUP_RELATIVE, GROUP_ABSOLUTE = 1e-4, 10 * DOUBLE_ROOT_SPLIT
# Fitted, picks the default masters: a displacement and its velocity are preferred to other pairs
# if they have this fraction of the largest participation.
LEAST_PARTICIPATION = 0.1
# Fitted, picks the default masters: pairs with this fraction of the best participation are tied.
TIED_PARTICIPATION = 0.8
# Fitted, decides "not-a-graph": the least area of the masters' ellipse over its uncancelled size.
LEAST_MASTER_AREA = 1e-9

# The slaves that no force reaches (frame.py)

# Fitted, holds a slave at zero: a force this small beside the sum of its terms' sizes is rounding.
CANCELLED_FORCE = 1e-13
# Fitted: the number of random states at which that is tested, and the range of their sizes, as
# powers of ten of the amplitude.
PROBE_COUNT, PROBE_DECADES = 32, (-3, 0.5)

# The Taylor series (taylor.py)

# Fitted: the order of the series. A higher one widens the core, from whose edge errors grow as r^σ.
TAYLOR_ORDER = 27
# Derived: the first power of two above 2 (TAYLOR_ORDER + 1), so that no harmonic is aliased.
TAYLOR_ANGLES = 64
# Fitted, decides "resonance": a forced exact resonance up to this order is refused. One of higher
# order only ends the series, since the surface is still tangent to the linear mode.
FATAL_RESONANCE_ORDER = 3
# Fitted, decides "resonance": a detuning below this, over the mode's frequency, is zero. The second
# is for the harmonic 0, which meets the double zero of a rigid body, split by rounding.
EXACT_DETUNING, EXACT_STATIC_DETUNING = 1e-9, 1e-6
# Fitted: at an exact resonance, singular values this small count as zero.
SINGULAR_CUTOFF = 10 * EXACT_DETUNING
# Fitted, decides "resonance": a resonant term is forced if its residual exceeds the first fraction
# of the uncancelled forcing plus the second of the actual forcing.
FORCING_NOISE, UNSOLVED_FORCING = 1e-9, 1e-6
# Fitted, cost: the radii tried for the core, in units of the amplitude: first, last, and how many.
CORE_RADII = (2, 1e-9, 500)
# Fitted: the terms beyond this fraction of the series' length stand for its truncation error.
TAIL_START = 0.75
# Fitted: that error is relative to a state's largest term plus this much of its uncancelled size.
TAIL_FLOOR = 1e-3

# The core, on which the surface is held to the series (growth.py)

# Fitted: the series' error on the core is the first number times min(tol, the second), but at least
# the third. It is far below tol because it grows outwards as r^σ.
CORE_ERROR_PER_TOL, CORE_LOOSEST_TOL, CORE_LEAST_ERROR = 1e-5, 1e-5, 1e-14
# Fitted, cost: the core ends within this fraction of the rim's least radius.
CORE_MOST_OF_RIM = 0.7
# Fitted, affects the error estimate: each finer mesh multiplies the core's radius by this, so that
# the change between two meshes includes the error of the series.
CORE_SHRINKAGE = 0.97

# Growing in amplitude (growth.py)

# Fitted, cost: the first stage ends where the series has this relative error.
FIRST_STAGE_ERROR = 1e-3
# Fitted, cost: each stage is extrapolated from the last, which holds only a little beyond its rim.
GROWTH_STEPS = StepSizes(retreat=2, floor=1e-9, first=1.5, power=1.5, longest=1.5, shortest=1.04)
# Fitted, cost: a rough stage's number of backbone amplitudes, and its last relative Newton step.
ROUGH_ROWS, ROUGH_ACCURACY = 24, 1e-4
# Fitted, decides where growth ends: a rough stage needs this defect on one of so many first meshes.
ROUGH_DEFECT, ROUGH_LEVELS = 0.01, 3

# The domain and its mesh (chart.py, growth.py)

# Fitted, cost: the cell size on the unit disk at each level. Each about doubles the cells.
CELL_SIZES = (0.4, 0.27, 0.18, 0.125, 0.085, 0.06, 0.042)
# Fitted, cost: the degree of the elements.
DEGREE = 5
# Fitted: the degree of the cells' geometry. `Chart.mesh` places the nodes of cubic cells only.
GEOMETRY_ORDER = 3
# Fitted, cost: how often the cells at the centre are halved, to resolve the smallest orbits.
CENTRE_HALVINGS = 3
# Fitted, cost: cells start to grow at this multiple of the radius where the series has this error.
KNEE_FACTOR, KNEE_SERIES_ERROR = 2.5, 1e-10
# Fitted, cost: the integrator's tolerance for the turn on which the next rim is laid.
RIM_TURN_ACCURACY = 1e-7
# Fitted, cost: up to this logarithmic decrement, a turn is closed enough to set the axes' ratio.
MOST_DECREMENT_TO_STRETCH = 1
# Fitted, cost: the harmonics of log R that the rim omits add up to at most this multiple of the
# decrement, kept within this range. A spiral crosses the rim anyway, so it needs a less exact one.
RIM_ERROR_PER_DECREMENT, RIM_ERROR_RANGE = 0.05, (3e-4, 0.03)
# Limit: the harmonics of the rim, with its mean.
MOST_RIM_HARMONICS = 49

# Newton's method on one mesh (solver.py, weak_form.py)

# Fitted, affects the error: the last relative Newton step is this fraction of tol, or this floor.
NEWTON_STEP_PER_TOL, LEAST_NEWTON_STEP = 1e-2, 1e-11
# Limit: Newton steps, and trials in each line search. A failure is retried with other settings.
MOST_NEWTON_STEPS, MOST_LINE_SEARCH_STEPS = 12, 6
# Fitted, decides where growth ends: Newton has failed once so many steps do not halve the residual.
NEWTON_PATIENCE = 4
# Fitted: a slave's scale is at least this much of its uncancelled size, lest rounding be magnified.
LEAST_SLAVE_SCALE = 1e-4
# Fitted, no effect on results: the scale of a state that is zero throughout, to divide by.
ZERO_STATE_SCALE = 1e-100
# Fitted: added to the scaled unknowns, which vanish on a linear mode, because SNES measures its
# step against their norm. It is of their own size, one.
OFFSET = 1.0
# Fitted, cost: the residual's weight |w|⁻³ levels off at the core, or at this fraction of the rim.
LEAST_WEIGHT_RADIUS = 0.02

# The motion on the surface (reduced.py)

# Fitted, affects the error: the steps of angle at which a turn is recorded. A multiple of four.
TURN_STEPS = 512
# Fitted, affects the error: the degree of the surface's spline, and its radial intervals.
SPLINE_DEGREE, SPLINE_INTERVALS = 5, 64
# Fitted: the spline holds (x − rest) / r, which is 0/0 at the centre, so it starts at this level.
INNERMOST_LEVEL = 1e-3
# Derived: about √ε. Within this fraction of the rim, the motion's nonlinear part, of relative size
# r, is below its rounding error, ε / r.
LINEAR_RADIUS = 1e-8
# Derived: about ε^(1/3), the best step of a central difference; here in radians of the motion.
DIFFERENCE_STEP = 1e-5
# Fitted: a motion grows, and its turn is followed backwards, if log r gains this much in a turn.
LEAST_GROWTH = 1e-3
# Fitted, decides where growth ends: a turn has stalled at this fraction of its typical rate.
STALLED_RATE = 1e-6
# Limit: the evaluations of the reduced model in one integration of a turn.
MOST_EVALUATIONS = 20_000
# Fitted, cost: the integrator's first and longest step along a turn, in radians.
FIRST_ANGLE_STEP, LONGEST_ANGLE_STEP = 0.01, 0.2
# Fitted, affects the error: the integrator's tolerance for a backbone, over the last Newton step.
ODE_TOL_PER_NEWTON_STEP = 1e-3
# Fitted, affects the error: its tolerance for a simulation or a cross-check, over the mode's tol.
ODE_TOL_PER_TOL = 1e-4
# Derived: its tightest tolerance is SciPy's least rtol, 100 ε = 2.2e-14, rounded up.
LEAST_ODE_TOL = 1e-13
# Fitted, decides "outside": a simulation ends at this level, just past the rim at level 1.
EXIT_LEVEL = 1.005

# The error of a stage (stage.py)

# Fitted, affects the error: the amplitudes of the backbone, at all of which meshes are compared.
BACKBONE_ROWS = 120
# Fitted, affects the error: meshes are compared at every so-manieth angle of a turn.
COMPARISON_STRIDE = 4
# Fitted, affects the error: the estimate is this multiple of the change between two meshes. A
# factor s gives a bound if refining multiplies the error by at most s / (s + 1).
ERROR_SAFETY = 2
# Fitted, defines tol: a damping ratio below this is held to the same absolute error as this one.
SMALL_DAMPING = 0.01
# Fitted, defines tol: a state's size on the rim counts as at least this fraction of its peak. That
# floor falls linearly towards rest, where a state that starts as r² or r³ falls faster.
PEAK_FLOOR = 1 / 16
# Fitted, defines tol: a state has cancelled to zero if its peak is within both the error estimate
# and this fraction of its uncancelled size.
CANCELLED_STATE = 1e-3
# Fitted, defines tol: further floors, as fractions of the uncancelled size: for a state that has
# cancelled to zero, and for any other.
CANCELLED_FLOOR, UNCANCELLED_FLOOR = 0.1, 1e-5
# Fitted: the same floor for the defect and the diagnosis, which have no second mesh to tell by.
ROUGH_FLOOR = 1e-2
# Fitted, cost: the trouble begins where the error first reaches this fraction of its largest.
TROUBLE_ONSET = 0.5

# Refining (levels.py)

# Limit: no finer mesh follows one with more cells times slave states than this.
MOST_CELL_FIELDS = 24_000
# Fitted, decides "tolerance": each further mesh may divide the error by this multiple of the
# last factor, kept within this range. Refining stops if even that would miss tol.
GAIN_OPTIMISM, GAIN_RANGE = 2, (6, 16)
# Fitted, decides "tolerance": the first level at which refining may stop for that reason.
FIRST_LEVEL_TO_GIVE_UP = 2
# Fitted, cost: SUPG counts as unstable if its defect is over this multiple of the rough stage's.
UNSTABLE_DEFECT_RATIO = 3
# Fitted, cost: least squares is tried too, unless SUPG has divided the error by this.
LEAST_SUPG_GAIN = 2

# Why a mode ends (breakdown.py). These choose the status and its message, after a failure.

# Fitted: the samples of an orbit whose harmonics are searched for a resonance.
ORBIT_SAMPLES = 128
# Fitted: at a "resonance", the ratio of the two frequencies is within this of a whole number.
MOST_DETUNING = 0.3
# Fitted: on a steep surface, that ratio must also become whole within this much of log(amplitude).
RESONANCE_REACH = 0.3
# Fitted: harmonics with less than this share of the largest bend are no candidates.
LEAST_BEND = 0.1
# Fitted: "not-a-graph" needs a state's local power of r to be this many times its power at rest.
FOLD_STEEPNESS = 3.0
# Fitted: an error r^σ with σ below this could pass for a fold, so the steepness must exceed σ too.
MOST_FOLD_LIKE_POWER = 2 * FOLD_STEEPNESS
# Fitted: the relative step inwards of the difference that gives the local power.
STEEPNESS_STEP = 0.01
# Fitted: the power at rest, measured between the two smallest amplitudes, is taken as at most this.
MOST_POWER_AT_REST = 9
# Fitted: "undefined" if the equations have no value at this multiple of the rim's radius.
BEYOND_RIM = 1.1
# Fitted: "no-oscillation" if the angular rate falls to this fraction of its least at the centre.
SLOW_SPIN = 0.3
# Fitted: the message for "tolerance" blames errors that grow as r^σ if some σ is above this.
LEAST_BLAMED_POWER = 2
