"""The tuned numbers of the `periodic`, `fourier` and `simulate` methods, in the order of their use.

At each frequency, a method finds a first orbit in the linear range, continues it in amplitude with
rough solves, refines an orbit at each requested amplitude, measures its gains, and gives a verdict.
The "arguments" are those of the nonlinearities: z = C x + D u in f = A x + B u + E g(z).

Each fitted number says what it affects: only the cost, the accepted error, or a verdict (status).
"""

import numpy as np

from pdefrf.base.arrays import EPSILON
from pdefrf.numerics.homotopy import PREDICTION_TOLERANCE

# ---- Shared by several steps

# Fitted (cost, rounding estimates): the points of an orbit at which Jacobians are taken for scales.
JACOBIAN_SAMPLES = 16
# Fitted (verdict): a change in an argument below this fraction of |C| |x| is solver noise.
ARGUMENT_NOISE = 1e-9
# Fitted (cost): a signal's swing counts as at least this fraction of its size, to divide by it.
LEAST_SWING = 1e-6
# Fitted (error): the error of the finer of two solutions, in multiples of the gap between them.
GAP_SAFETY = 2

# ---- The first orbit (linear_range.py, amplitude_continuation.py)

# Fitted (verdict): the points of the linear response, at which the slopes of g are compared.
LINEAR_POINTS = 64
# Fitted (cost): the factors by which an orbit is shrunk in search of the linear range, to 1e-15.
SHRINK_FACTORS = 0.25 ** np.arange(26)
# Fitted (verdict): the largest loop gain in the linear range. The small-gain theorem needs only 1,
# but this gain comes from a few samples and harmonics. A larger value may start beyond a fold.
SMALL_GAIN = 0.05
# Fitted (verdict): the least motion of a state in the first orbit, relative to its value at rest.
VISIBLE_MOTION = 1e-6
# Fitted (verdict): an argument must swing this much, relative to its value at rest, for rounding
# not to decide on which side of a kink a sample lies.
RESOLVED_SWING = 1e-13
# Limit: the solves at ever smaller amplitudes in one search for the linear range.
MOST_DESCENTS = 6
# Fitted (cost): the factor on the amplitude after one of those solves has failed.
RETREAT_FACTOR = 1 / 16
# Fitted (verdict): without an orbit in the linear range, this many amplitudes are tried, from this
# fraction of the first one up. A fold below the one that succeeds is missed.
FALLBACK_ATTEMPTS, FALLBACK_FRACTION = 5, 1 / 256
# Limit: the searches for a first orbit, each from an amplitude at least this many times the last.
MOST_STARTS, START_GROWTH = 8, 4
# Fitted (verdict): the shifts along an offset at which it is tried whether a gap closes.
PLAY_PROBES = np.outer([-1, 1], np.logspace(-12, 12, 25)).ravel()

# ---- Continuation in amplitude (amplitude_continuation.py). Steps are in log(amplitude).

# Limit: the steps at one frequency, rejected ones included. Beyond, the status is "tolerance".
MOST_AMPLITUDE_STEPS = 1000
# Fitted (verdict): a refined orbit further than this from its guess is on another branch.
BRANCH_TOLERANCE = 4 * PREDICTION_TOLERANCE
# Fitted (cost): path following takes over when a step shorter than this is rejected.
SHORTEST_STEP = 2e-3
# Limit: how often it may do so at one frequency. Each time it goes twice as far.
MOST_HANDOVERS = 12
# Fitted (cost): it also takes over, up to the next amplitude that was asked for, if that has been
# more than so many steps away for the second number in a row. A narrow pulse that moves in phase,
# as at the start of a slip, keeps the predictions short, but hardly moves the segments' starts.
CRAWLING_STEPS, LEAST_CRAWLS = 16, 4
# Fitted (verdict): an argument's size counts as at least this share of its size in a rejected orbit
# ahead. Without it, a signal that sets in from zero, as behind a dead zone, would stall the steps.
ONSET_SHARE = 0.1
# Fitted (cost): the prediction assumes that states and forces grow at most as this power of a.
HIGHEST_POWER = 5
# Fitted (cost): a prediction whose forces exceed that growth by this factor is not used as a guess.
FORCE_OVERSHOOT = 3

# ---- Why a branch ended (amplitude_continuation.py, curves.py)

# Fitted (verdict): an orbit is at the edge of the model's domain if it leaves that when enlarged
# by this factor and sampled this many times as densely.
DOMAIN_MARGIN, DOMAIN_OVERSAMPLING = 1.01, 4

# ---- Refinement by finite differences (differences.py)

# Limit: the points of a rough orbit, in all three methods.
ROUGH_POINTS = 2**12
# Fitted (verdict): the tolerance of a rough orbit. It must lie well below PREDICTION_TOLERANCE.
DIFFERENCES_ROUGH_TOLERANCE = 2e-3
# Limit: the points of a refined orbit.
DIFFERENCES_MOST_POINTS = 2**18
# Limit: the solves of one orbit, at ever tighter tolerances.
MOST_TIGHTENINGS = 8
# Fitted (cost): each solve aims this many times below the tolerance that seems to be needed.
TOLERANCE_MARGIN = 3
# Fitted (cost): the largest factor by which the tolerance falls from one solve to the next.
LARGEST_TIGHTENING = 100.0

# ---- Refinement by Fourier series (fourier.py)

# Fitted (cost, verdict): the fewest points of a rough orbit, for a smooth and for a kinked model.
FEWEST_SMOOTH_POINTS, FEWEST_KINKED_POINTS = 32, 64
# Fitted (verdict): a rough orbit is done when doubling its grid changes each argument by less than
# this fraction. It must lie well below PREDICTION_TOLERANCE.
FOURIER_ROUGH_TOLERANCE = 3e-3
# Fitted (verdict): a rough solve gives up when Newton's method has failed on this many grids.
MOST_FAILED_GRIDS = 2
# Limit: the points of a refined orbit.
FOURIER_MOST_POINTS = 2**16
# Limit: the samples of all signals of all orbits that are worked on at once.
FOURIER_MOST_ENTRIES = 2**21
# Fitted (error): Newton's method stops at this share of the tolerance, or at the second number.
NEWTON_SHARE, LOOSEST_NEWTON_ACCURACY = 0.02, 1e-4
# Fitted (cost): for a rough orbit, it stops at this share of the rough tolerance.
ROUGH_NEWTON_SHARE = 0.1
# Fitted (error): the error of the transfer functions, as a share of Newton's accuracy.
TRANSFER_SHARE = 0.1
# Fitted (error): an error counts as at least the gap of the doubling before, over this factor, for
# a smooth and for a kinked model. Larger factors trust a chance agreement of two grids more.
FASTEST_SMOOTH_FALL, FASTEST_KINKED_FALL = 16, 2

# ---- Newton's method on one Fourier grid (harmonic_balance.py)

# Limit: the Newton steps on one grid.
BALANCE_NEWTON_STEPS = 30
# Limit: the GMRES steps in one Newton step. Memory may lower them, but not below the first number.
FEWEST_KRYLOV_STEPS, MOST_KRYLOV_STEPS = 10, 300
# Fitted (cost): the most of them where another method is waiting, which suits a stiff model better.
IMPATIENT_KRYLOV_STEPS = 40
# Limit: the entries of the Krylov basis, 270 MB.
MOST_KRYLOV_ENTRIES = 2**25
# Limit: the trial points of one line search.
MOST_BACKTRACKS = 10
# Fitted (error): the share of the residual that GMRES may leave. At 0.2, orbits on a steep part of
# the response were accepted with 70 times the error asked for.
MOST_FORCING = 1e-3

# ---- Refinement by integration in time (simulation.py)

# Limit: the evaluations of the model in one period, for a rough and for a refined orbit.
ROUGH_EVALUATIONS, MOST_EVALUATIONS = 1_000_000, 10_000_000
# Limit: the points of a refined orbit.
SIMULATION_MOST_POINTS = 2**16
# Limit: the samples of all states of an orbit.
SIMULATION_MOST_ENTRIES = 2**22
# Fitted (verdict): the integrator's tolerance and the interpolation error of a rough orbit.
ROUGH_INTEGRATOR_TOLERANCE, ROUGH_INTERPOLATION_ERROR = 1e-6, 1e-3
# Fitted (error): the ratio of the integrator's tolerances in successive runs. The gap between two
# runs bounds the error of the second only if this is large.
TIGHTENING = 30.0
# Limit: the fewest and the most tolerances in the sequence of runs for one orbit.
FEWEST_RUNS, MOST_RUNS = 3, 7
# Fitted (cost): the first run's tolerance is at most this share of the user's, and at most the
# second number, unless that leaves fewer than FEWEST_RUNS.
FIRST_RUN_SHARE, LOOSEST_FIRST_RUN = 0.03, 10 * ROUGH_INTEGRATOR_TOLERANCE
# Fitted (cost): the share of the user's tolerance that is left to interpolation between samples.
INTERPOLATION_SHARE = 0.1
# Fitted (cost): the order assumed for the interpolation of the states of a kinked model.
KINKED_INTERPOLATION_ORDER = 3
# Fitted (cost): the least factor on the points after the first run, and after a missed tolerance.
FIRST_POINT_GROWTH, LATER_POINT_GROWTH = 2, 4
# Fitted (cost): the largest factor on the points from one run to the next.
MOST_POINT_GROWTH = 16

# ---- Newton's method on the period map (shooting.py). States are over their scales.

# Limit: the Newton steps for one orbit.
SHOOTING_NEWTON_STEPS = 12
# Fitted (verdict): the iteration is abandoned if a step is this many times the one before.
DIVERGENT_GROWTH = 2
# Fitted (cost): the tolerance of the tangent map, and at most this share of the slowest decay.
TANGENT_TOLERANCE, TANGENT_SHARE = 1e-5, 1e-3
# Fitted (error): Newton's method leaves an error below this multiple of the integrator's tolerance,
# or else below the second multiple of the rounding error.
LAST_STEP_FACTOR, LAST_STEP_OVER_NOISE = 10, 1e3
# Fitted (error): the integrator's error, magnified by a slow decay, stays below this share of the
# bound on the last Newton step.
INTEGRATION_SHARE = 0.1
# Fitted (verdict): the most periods that a transient may take to decay. The tangent map
# cannot tell a slower one from none, and the status is "tolerance".
SLOWEST_DECAY = 1e8
# Fitted (cost): a signal this much smaller than its terms is zero, and needs no relative accuracy.
CANCELLATION = 1e-8
# Fitted (error): the cap on a state's estimated rounding error, which loosens the tolerance.
LARGEST_NOISE = 1e-4
# Fitted (error): the integrator's tolerance is at least this many times that rounding error.
TOLERANCE_OVER_NOISE = 4

# ---- Gains and their errors (measurement.py, contacts.py)

# Limit: the samples of one output, and those of all signals of all orbits that are held at once.
MOST_SAMPLES, MOST_SAMPLE_ENTRIES = 2**18, 2**23
# Fitted (cost): the samples grow by this factor until their error is this share of the tolerance.
SAMPLE_GROWTH, SAMPLING_SHARE = 4, 1 / 4
# Fitted (error): from this many samples on, a summary is also checked against every fourth one.
FEWEST_SAMPLES_TO_QUARTER = 128
# Fitted (error): the samples on which kinks are looked for. A briefer contact can be missed.
KINK_SEARCH_POINTS = 2**13
# Fitted (cost): an orbit that misses a contact is refined as if its error were this many times tol.
CONTACT_EXCESS = 2.0
# Fitted (verdict): slopes that differ by less than this fraction show no kink.
SLOPE_NOISE = 1e-9
# Derived: an orbit that only touches a kink does so at its two crests, with one sample at each.
GRAZING_SAMPLES = 2
# Fitted (error): samples above this fraction of the peak count towards the error of the peak gain.
NEAR_PEAK = 0.9
# Fitted (cost): the distortion is refined to this share of its tolerance, beyond so many rounding
# errors of the output.
THD_SHARE, SPECTRAL_ROUNDINGS = 0.9, 16
# Fitted (error): the rounding error of an output, relative to the size of its terms.
OUTPUT_ROUNDING = 4 * EPSILON

# ---- Constant states and outputs (measurement.py, undriven.py)

# Fitted (verdict): an output that varies by less than this many rounding errors may be a constant.
FLAT_ROUNDINGS = 1e3
# Fitted (verdict): an output that varies by less than its error is measured against its mean, if
# that error is below this fraction of the mean and some state moves by the second fraction.
STEADY_ERROR, CLEAR_MOTION = 1e-9, 1e-3
# Fitted (verdict): a sum is zero, or constant, if it is so to this fraction of its terms.
SUM_ROUNDING = 256 * EPSILON
# Fitted (verdict): an output with moving terms is constant only if they swing this many times more
# than its rounding error. Otherwise its variation may merely be hidden by a large mean.
CLEAR_CANCELLATION = 1e9
# Fitted (verdict): the points at which an output's slopes are taken for that test.
CONSTANCY_SAMPLES = 8
# Fitted (cost): if all states move at some amplitude, none is tested beyond this multiple of it.
ALL_MOVE_MARGIN = 2

# ---- Batches and the verdict (curves.py)

# Limit: the amplitudes, and the states of all of them, that are refined together.
BATCH_AMPLITUDES, BATCH_STATES = 64, 4096
# Fitted (verdict): an orbit is called unstable only if some gain's error is at most this.
MOST_ERROR_FOR_INSTABILITY = 0.1
# Fitted (verdict): at a kink, the multipliers are computed again by shooting if the error of
# log |μ| is above both this share of it and the second number.
CLEAR_VERDICT, LEAST_VERDICT_ERROR = 0.1, 1e-6

# Fitted (verdict): the gain round a ramp that stands for a jump. An orbit is held by the jump if it
# crosses it by less than the second number, as a share of what it would without the jump.
STEEP_GAIN, HELD_SWING = 1e4, 0.05
