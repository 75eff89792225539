"""The tuned numbers of the torus. Points count along one phase, for a forcing of single sines."""

from pdefrf.numerics.newton import Patience

# --- Newton's method

# Limit: its iterations. Fitted: a poor guess is better mended by a shorter step in amplitude.
PATIENCE = Patience(iterations=25, setbacks=4, least_damping=1e-3)
# Fitted: it stops at this share of tol, and at most at the second number (error).
NEWTON_SHARE, LOOSEST_NEWTON = 0.03, 1e-4
# Fitted: the share of the residual that GMRES may leave (cost). Limit: its steps.
FORCING_TERM, KRYLOV_STEPS = 1e-2, 60
# Limit: the steps of GMRES for one amplitude that is asked for, with all that lead up to it.
MOST_KRYLOV_STEPS = 10_000
# Fitted: a convergent system first gets plain iterations, while each is this share of the last
# (cost). Limit: their number.
SLOWEST_CONTRACTION, MOST_ITERATIONS = 0.7, 60
# Fitted: a step that leaves more than this share of the residual is no step.
FAILED_KRYLOV = 0.5

# Derived: a line whose frequency is this share of the first tone's is constant, but for rounding.
AT_REST = 1e-10

# --- Stepping up in amplitude

# Fitted (verdict): a solution continues the last if it is this near to the one predicted.
PREDICTION_TOLERANCE = 0.05
# Fitted: the longest step in log(amplitude), and the shortest, at which the response ends.
LONGEST_STEP, SHORTEST_STEP = 1.0, 1e-3
# Fitted: a first amplitude that is not nearly linear is divided by this. Limit: so often.
RETREAT, MOST_RETREATS = 8, 10
# Limit: the steps from one amplitude that is asked for to the next.
MOST_STEPS = 300
# Fitted (verdict): it ends at a fold if it grows this many times as fast as the amplitude there.
FOLD_SLOPE = 4

# --- Grids

# Fitted: the points of the first grid (cost), and the factor by which stepping may raise them.
FIRST_POINTS, MOST_STEPPING_GROWTH = 16, 4
# Fitted: N points miss a crest by about (π/N)², so a kink is looked for on this over √tol.
KINK_POINTS_FACTOR = 4
# Limit: the points that a kink can ask for; and the points of a grid times its signals.
MOST_KINK_POINTS, MOST_ENTRIES = 512, 2**23
# Limit: a grid with this many points in all is not refined for the distortion alone.
THD_MOST_POINTS = 2**14
# Fitted: a phase gets no more points while its tail of lines is this much below the other's (cost).
UNEVEN_TAILS = 8

# --- Gains

# Fitted: the error of the peak is the largest where |y| is above this share of it.
NEAR_PEAK = 0.9
# Fitted: the peak is sought from so many crests, on ever smaller patches of so many points, until
# it rises by less than this share of tol (error). Limit: the patches.
CRESTS, PATCH_POINTS, PEAK_SHARE, MOST_ZOOMS = 4, 9, 0.3, 12
# Fitted: the error of the rms about the mean is relative to at least this share of the whole rms.
LEAST_RIPPLE = 1e-9
# Fitted: two tones in the ratio p : q fill the torus if p and q exceed this number over √tol,
# for the reason above. Limit: the largest that is told from an irrational ratio.
CLOSED_FACTOR, LARGEST_RATIO = 8, 2048
# Limit: the samples of such a closed motion.
MOST_CLOSED_SAMPLES = 2**18

# --- The check by simulation. Times count in periods of the faster tone.

# Fitted: so many motions start on the torus, each for so long, and are seen so many times.
CHECKED_MOTIONS, CHECKED_PERIODS, CHECKED_SAMPLES = 3, 1, 8
# Fitted: the integrator's tolerance, as a share of tol; and that of its tangents.
INTEGRATOR_SHARE, TANGENT_TOLERANCE = 1e-4, 1e-6
# Limit: the evaluations of the model in one run.
MOST_EVALUATIONS = 50_000_000
# Fitted: for the Lyapunov exponent, a motion starts anew on the torus after so many periods.
RESTART_PERIODS = 4
# Fitted: the first run has so many periods, and so many of the slowest beat. Limit: the longest.
FIRST_RUN, BEATS, LONGEST_RUN = 64, 3, 2**14
# Fitted (verdict): the exponent's sign counts once it is this many times its uncertainty.
CLEAR_SIGN = 2
