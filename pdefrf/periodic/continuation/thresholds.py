"""The thresholds of path following.

Lengths are those of `Metric`, in which a change of each state by its own size is about 1. A
position runs from 0 to 1 over the range that was asked for. Unless a comment says otherwise, a
fitted value changes the cost and not the error that is accepted.
"""

import math

from pdefrf.model.functions import Smoothness

# --- The varied quantity

# Fitted: a range of more than e³, about a factor of 20, is followed on a logarithmic scale.
LOGARITHMIC_SPREAD = 3
# Fitted: near zero, errors in the value are relative to this share of the range instead.
LEAST_VALUE = 1e-2
# Fitted: going back past its start, a branch keeps this share of the way to zero amplitude, and
# on a logarithmic scale it goes back by at most this factor.
TOWARDS_ZERO, FURTHEST_BACK = 0.99, 4

# --- The metric

# Fitted: the length of the whole range; for a frequency, at least so much for each factor of e.
RANGE_LENGTH, LENGTH_PER_LOG = 5.0, 4
# Fitted: no state counts as smaller than so many of its rounding errors.
LEAST_SIZE = 1e6
# Fitted: a size keeps this share from one point to the next, so that a state can pass through zero.
SIZE_MEMORY = 0.7
# Fitted: a state counts as at least the first share of its largest size so far, if at its present
# rate it changes by that much within the second share of the range.
VANISHING_SIZE, VANISHING_RANGE = 1e-2, 1e-2
# Fitted: the sizes are updated at every step, and all else in the metric at every eighth.
REFRESH_EVERY = 8
# Fitted: a state below the first share of its growth over the range, as at zero amplitude, is
# measured against the second share of that growth.
NEGLIGIBLE_START, START_SIZE = 1e-3, 0.1

# --- The corrector

# Limit: Newton steps for one point. More means that the step along the branch was too long.
CORRECTOR_ITERATIONS = 12
# Fitted: within this length of a solution, a Jacobian is good for its tangent and its deferred
# correction. Steps this small may also grow, as points of the grid cross a kink.
CLOSE = 4e-3
# Fitted: after steps s₀ and s₁, about s₁²/s₀ is left. The last step is taken once that is below
# this share of tol, with s₀ counted as at most the second number.
EXPECTED_REMAINDER, LONGEST_CREDIT = 0.3, 0.1
# Fitted: that last step must be below this share of tol at every point of the grid.
REMAINDER = 0.1
# Fitted: for both, tol counts as at most this share of the step along the branch.
STEP_ACCURACY = 0.1

# --- The error of a point

# Fitted: at a kink the defect is sampled on this many points, to notice a brief contact.
CONTACT_SAMPLES = 2048
# Fitted: at a fold no orbit is accurate for an exact value, which may be off by this share of tol.
VALUE_SLACK = 1e-2
# Fitted: errors below so many rounding errors of a state are left out.
ERROR_NOISE = 1e3
# Fitted: a signal below this share of the states in it has cancelled, and has no relative error.
CANCELLED = 1e-9
# Fitted: one that swings by less than this share of them stands still, as a mass that sticks.
STILL = 1e-12
# Derived: a sum below this many machine epsilons of its terms is rounding error.
SUM_ROUNDING = 64

# --- Grids

# Limit: the points of one orbit. Fitted: the fewest for each period of the input.
MOST_POINTS, FEWEST_POINTS = 2**15, 32
# Fitted: refining stops if grids up to this many times as fine have no solution.
FURTHEST_GRID = 4
# Fitted: the grid is halved if the errors of so many points in a row would still be below this
# share of tol.
COARSEN_AFTER, COARSEN_BELOW = 4, 0.5
# Fitted: ramps are made anew when the size of their argument has changed by e to this power.
RAMP_DRIFT = 0.5
# Fitted: the accuracy of a damped solve that prepares a guess for the corrector, over tol.
SETTLING = 1e-2
# Fitted: a first point that moves further than this on the branch's own grid is another orbit.
SAME_START = 0.05

# --- The choice of a discretisation, and multiple shooting

# Fitted: a smooth model that needs more points than this in a period is left to shooting.
EASY_POINTS = 2**10
# Fitted: the relative change of the varied quantity from which its derivative is taken.
NUDGE = 1e-5
# Fitted: beside a corner it takes these shares of that in turn. It straddles the corner if the
# second difference is above the next share of the first, plus so many integrator's tolerances.
NUDGE_SHARES, CORNER_BEND, DIFFERENCE_NOISE = (1, 1 / 16, 1 / 256), 0.02, 4
# Limit: how often a difference is turned into the direction of the branch that it has given.
TURNS = 3
# Fitted: the samples in a period on which an orbit's sizes and its error are taken.
JUDGED_SAMPLES = 128
# Fitted: the gains start on so many samples in a period, which grow by the second factor until
# their own error is the third share of tol. Fitted (cost): the most, before a record.
FIRST_GAIN_SAMPLES, GAIN_SAMPLE_GROWTH, SAMPLING_SHARE = 2**10, 4, 0.3
MOST_GAIN_SAMPLES = 2**12
# Limit: how often the steps of a record are halved for its gains.
LAST_GAIN_RECORD = 4

# --- Steps

# Fitted: the longest step and the first. Limit: the shortest.
LONGEST_STEP, FIRST_STEP, SHORTEST_STEP = 0.15, 0.02, 1e-8
# Cited: Fey (1992, §3.4) bounds the angles between a step and the tangents at its ends.
# Fitted: the bound. A wider one risks a jump to a neighbouring branch.
WIDEST_ANGLE = math.radians(10)
# Fitted: a kink gives the discrete branch corners, which no step is short enough to round. A step
# this short may turn by this angle.
CORNER_STEP, CORNER_ANGLE = 1e-3, math.radians(80)
# Fitted: once steps this many times shorter fail too, the corner is left along its far tangent,
# by this many steps' length.
CORNER_REACH = 8
# Fitted: the next step aims at this share of the widest angle.
AIMED_BEND = 0.7
# Fitted: a refused step is divided by the first factor times its bend, and at least by the second.
# Beyond the third bend, the angle says nothing about the right step, which is halved.
CUT_PER_BEND, LEAST_CUT, WILD_BEND = 1.5, 1.4, 4
# Fitted: the states' own direction is judged if they make up this share of a step's square.
STATES_SHARE = 1e-4
# Fitted: the accepted points to which a path can go back, to try again on a finer grid.
POINTS_REMEMBERED = 4

# --- The end of a path

# Limit: unknowns summed over all steps, where a refused step counts so many times.
MOST_WORK, REFUSAL_COST = 2**26, 8
# Limit: the points of a path, and its attempts while it is back past its start.
MOST_STEPS, MOST_STRAYING = 5000, 400
# Fitted: a path is back at its first orbit within this length, plus so many times that one's error.
SAME_ORBIT, ERROR_MARGIN = 0.01, 3
# Fitted: below this cosine with the axis of the varied quantity, a point may be at a fold.
NEAR_FOLD = 0.1
# Fitted: a branch is vertical below this cosine. It is unbounded if its sizes have also grown by
# this factor within this change of position.
VERTICAL, RUNAWAY, RUNAWAY_WINDOW = 1e-10, 1e4, 1e-2

# --- Multipliers and bifurcations

# Fitted: the multipliers start on so many steps, and are refined to so many times tol.
FLOQUET_STEPS, FLOQUET_TOLERANCE = 16, 10
# Fitted: a multiplier is outside the unit circle if it grows by so many of its rounding errors.
OUTSIDE_MARGIN = 10
# Fitted: a multiplier is real if the sine of its angle is below the first number. At a located
# crossing, where a double real one splits by more, the second holds.
REAL_SINE, CROSSING_SINE = 1e-9, 1e-6
# Fitted: multipliers beyond this modulus add no more to the size of the test function.
TEMPERING = 8
# Derived: beside a multiplier of e²⁵, rounding moves those on the unit circle by 2e-5 and more.
LARGEST_GROWTH = 25.0
# Fitted: no crossing is sought between orbits whose error exceeds both this many times tol and
# the second number.
VAGUE_ORBIT, VAGUE_ERROR = 10, 1e-3
# Limit: crossings closer than this fraction of a step are not told apart.
CLOSEST_CROSSINGS = 1e-3
# Fitted: a peak of the test function at +1 stands this many times as high as its valleys.
PROMINENCE = 2
# Fitted: a turn with no crossing is the tip of a pitchfork if a multiplier is this near to +1.
TOUCHING = 0.05
# Fitted (verdict): below this slope, the error of Newton's matrix may decide its sign.
VAGUE_SLOPE = 1e-3
# Fitted: a test function's zero is found to this fraction of a step, or this share of tol.
ROOT_FRACTION, ROOT_SHARE = 2e-3, 0.3
# Fitted: its slope is taken between points at least this fraction of a step to either side.
SLOPE_SPACING = 0.01
# Limit: the doublings of the grid that confirm a zero. Fitted: a shift of the zero below this
# share of tol needs no new orbit.
CONFIRMATIONS, NEGLIGIBLE_SHIFT = 5, 0.01
# Fitted (verdict): two points are on different legs of a turn if they are this many times as far
# apart as their hyperplanes.
TORN = 4
# Fitted: the fractions at which an arc round a turn is cut, each if the one before has no orbit.
# Limit: the cuts.
CUTS, MOST_CUTS = (0.5, 0.8, 0.2, 0.95, 0.05), 40

# --- Windows of instability that are narrower than a step

# Limit: the rounds of points that are added to look for them.
WINDOW_ROUNDS = 6
# Fitted: a parabola is a rough model, so this share of the rise to the neighbours adds to its dip.
PARABOLA_DOUBT = 0.1
# Fitted: a new point keeps this fraction of a step away from the old one.
LEAST_FRACTION = 0.15
# Fitted: points of an orbit that suffice to measure a step's length.
CHORD_POINTS = 64

# --- Doubled branches

# Fitted: inverse iterations for the mode that a flip excites.
INVERSE_ITERATIONS = 6
# Fitted: the first step along that mode is divided by four, up to 16 times, until the position
# moves by less than this same length.
FIRST_DOUBLING, DOUBLING_CUT, DOUBLING_ATTEMPTS = 0.05, 4, 16
# Fitted: a doubled orbit has met its parent once the difference of its halves falls to this share
# within one step. It has met it at the nearest flip within this length.
JOINED, NEAREST_FLIP = 0.1, 0.3
# Fitted: there a multiplier only touches +1, so its error may put the branch point this many nodes
# from the tip.
TIP_NODES = 3

# --- The search for the first fold in amplitude

# Fitted (verdict): its tolerance, for a model with a jump, with a kink, and a smooth one. Shooting
# is far more accurate than that, so the first two matter only where it fails.
ASCENT_TOLERANCES = {Smoothness.JUMP: 1e-2, Smoothness.KINK: 1e-3, Smoothness.SMOOTH: 1e-4}
# Fitted (verdict): that of its integrator.
ASCENT_INTEGRATOR_TOLERANCE = 1e-8
# Fitted (verdict): that noise decides the course of a mode whose multiplier is this near to +1.
NEUTRAL_MODE = 1e-4
# Fitted: the length of its range, and the steps of its multipliers.
ASCENT_LENGTH, ASCENT_FLOQUET_STEPS = 0.5, 16
# Limit: its orbits, the points of each, and the evaluations of the model by shooting.
ASCENT_STEPS, ASCENT_POINTS, ASCENT_EVALUATIONS = 600, 2**12, 30_000_000

# --- The first orbit

# Fitted: the tolerance of a first orbit, and the samples of a guess in each period.
ROUGHLY, GUESS_POINTS = 1e-3, 128
# Fitted: an orbit that misses that tolerance still counts if its error is below this share of it.
REAL_ORBIT = 0.2
# Fitted: parts of an orbit that agree to this share of its swing are a shorter period, repeated.
REPEATED = 1e-6
# Fitted: periods to simulate before a guess is taken: from a given state, from rest (twice), and
# after a kick.
SETTLING_PERIODS, PERIODS_FROM_REST, PERIODS_AFTER_KICK = 50, (5, 100), 40
# Fitted: the sizes of the slow waves that are tried for a subharmonic, over the harmonic orbit's.
KICKS = (1, 3, 10, 0.3, 30, 100)
# Fitted: a branch in amplitude starts at this share of it, with this tolerance. Limit: its points.
SMALL_START, SCOUTING_TOLERANCE, SCOUTING_STEPS = 1e-3, 1e-2, 600
# Fitted (cost): that of the integrator, where only the course of a branch matters.
SCOUTING_INTEGRATOR_TOLERANCE = 1e-8
# Fitted: a simulated guess has this tolerance, and so many samples in each period.
SIMULATION_TOLERANCE, SIMULATION_POINTS = 1e-7, 4096
# Limit: its evaluations of the model.
MOST_EVALUATIONS = 2_000_000

# Fitted (cost): in a simulation that only gives a guess, delays hold up to this harmonic.
HISTORY_HARMONICS = 5
# Derived: a size beside which a relay's step of 2 is no distance along a branch.
RELAY_SIZE = 1e12
# Fitted (cost): a state that friction can stop counts as at least this share of its size without.
STUCK_SIZE = 0.02
# Limit: the further Newton steps for an orbit that is much smaller than that.
ONSET_STEPS = 8
# Fitted (verdict): a state has not moved if it changes by less than this share of its scale.
STILL_MASS = 1e-6

# Curves through any point

# Fitted (verdict): a chord passes a point that is within this share of its length. The curve itself
# is within half of that, by WIDEST_ANGLE.
BESIDE_CHORD = 0.1
# Fitted (verdict): two orbits on one hyperplane are the same if they are this close.
SAME_CURVE = 3e-3
# Fitted: the least step of a difference in a further parameter, as a share of its range.
LEAST_NUDGE = 1e-6
# Limit: how often the chords of a curve are halved, and the points that this may add.
MOST_HALVINGS, MOST_ADDED = 8, 20_000
# Fitted (error): the estimated gap between a curve and its chords is held to this share of tol.
CHORD_SHARE = 0.5
# Fitted: a state that a guess leaves at rest may move this many times as far as its drive suggests.
IDLE_ROOM = 1e3
