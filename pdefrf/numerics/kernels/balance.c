/* Damped Newton-Krylov steps on the arguments z of one ring or circle after another:
 *
 *     F(z) = z − z_K − G_K M⁻¹ ∫ (g(z) − K z) ψ = 0.
 *
 * Residuals and steps are measured by their rms, relative to each argument's size on its ring.
 */
#include "krylov.h"
#include "loop.h"
#include "pencil.h"

/* As in `model/balance.py`. */
typedef enum { UNFINISHED = -1, SOLVED, DIVERGED, UNDEFINED, ILL_SUITED } Outcome;

/* Fitted: the least forcing term η (cost). */
static const double ETA_MIN = 1e-4;
/* Fitted: a ring is ill suited if GMRES leaves more than this share of the residual. */
static const double MAX_KRYLOV_RESIDUAL = 0.5;
/* Fitted: each try of the line search shortens the step by this factor, and try k = 0, 1, ... must
 * lower the residual by the share 1e-3 / 4^k (Armijo's condition). Affects which rings fail. */
static const double BACKTRACK_FACTOR = 0.3, SUFFICIENT_DECREASE = 1e-3, DECREASE_DIVISOR = 4;
/* Fitted: GMRES gives a lower bound α on ‖J⁻¹‖, and α min(α, this) is taken for the norm itself.
 * A smaller value accepts larger errors near folds and resonances. */
static const double MAX_INVERSE_SAFETY = 5;
/* Fitted: a ring has not converged, whatever its residual, after a step this long. */
static const double MAX_LAST_STEP = 0.5;
/* Fitted: if the line search fails, as it does at rounding level, the ring is still solved if the
 * step is at most this many times the accuracy. Affects the accepted error. */
static const double STAGNATION_STEP = 3;
/* Fitted: the mean slope K is computed anew after a step longer than this. Affects cost. */
static const double NEW_SLOPE_STEP = 0.1;
/* Fitted: where the loop gain of K is above this, the residual's goal is lowered in proportion.
 * A larger value accepts larger errors in models such as a diode. */
static const double HIGH_LOOP_GAIN = 10;
/* Fitted: a residual below the first number is rounding error, and no goal is below the second. */
static const double ROUNDING = 64 * DBL_EPSILON, MIN_GOAL = 640 * DBL_EPSILON;
/* Fitted: a residual below this share of its goal needs no step, and so gets no estimate of ‖J⁻¹‖.
 * The accuracy is then missed only if ‖J⁻¹‖ is above the inverse of this. */
static const double SOLVED_WITHOUT_STEP = 1e-4;
/* Fitted: an argument that only nonlinearities drive is restarted from zero once it falls below
 * this share of its first guess. Affects cost, as the iteration then goes on. */
static const double VANISHING = 1e-2;

/* What a ring's iteration remembers, to go on in a later call. The mean slopes, the scales and the
 * first peaks follow these. */
enum { OUTCOME, GOAL, AMPLIFICATION, MISSES, REMEMBERED };

typedef struct {
    Pencil pencil;
    Loop *loop;
    Krylov krylov;
    const double *waves; /* (harmonics, sine and cosine, nodes), on a ring of radius 1 */
    double accuracy, most_eta;
    Size backtracks, most_misses, length;

    /* Of the present ring. */
    double *memory, *scales, *first_peaks, *z, *residual, norm;
    const double *noise;
    double *samples, *slopes, *remainder;
    bool has_slopes;
    Planes modes; /* of the remainder at z */

    double *step, *trial, *trial_samples, *trial_residual;
    Planes signal_modes;
} Newton;

INLINE double rms(Size count, const double *x) {
    return count ? sqrt(dot(count, x, x) / count) : 0;
}

static void sample(const Newton *s, const double *factors, const double *z, double *samples) {
    for (Size j = 0; j < s->loop->arguments; j++)
        at_quadrature(&s->pencil, factors ? factors[j] : 1, z + j * s->pencil.nodes,
                      samples + j * s->pencil.samples);
}

/* G_K applied to `remainder`, at the nodes. Where no nonlinearity acts, that is zero. */
HOT static void respond_at_nodes(const Newton *s, double *fields) {
    const Transfer *t = &s->loop->at_modes;
    bool is_idle = true;
    for (Size i = 0; i < s->loop->forces; i++) {
        const double *force = s->remainder + i * s->pencil.samples;
        Planes modes = shifted(t->forces, i * t->stride);
        if (force[0] == 0 && peak_of(s->pencil.samples, force) == 0)
            clear(t->stride, modes.re), clear(t->stride, modes.im);
        else project(&s->pencil, force, modes), is_idle = false;
    }
    if (is_idle) clear(s->length, fields);
    else respond(s->loop, t);
    for (Size j = 0; !is_idle && j < s->loop->arguments; j++)
        to_nodes(&s->pencil, shifted(t->arguments, j * t->stride), fields + j * s->pencil.nodes);
}

INLINE void add_linear_response(const Newton *s, Size signal, double *field) {
    Size nodes = s->pencil.nodes;
    for (Size k = 0; k < s->loop->at_harmonics.modes; k++) {
        double phasor[2];
        linear_phasor(s->loop, signal, k, phasor);
        for (int part = 0; part < 2; part++)
            add_scaled(nodes, phasor[part], s->waves + (2 * k + part) * nodes, field);
    }
}

/* F, not yet scaled. */
HOT static void find_residual(const Newton *s, const double *z, const double *samples,
                              double *residual) {
    find_remainder(s->loop, s->pencil.samples, samples, s->remainder);
    respond_at_nodes(s, residual);
    for (Size j = 0; j < s->loop->arguments; j++)
        add_linear_response(s, j, residual + j * s->pencil.nodes);
    for (Size i = 0; i < s->length; i++) residual[i] = z[i] - residual[i];
}

HOT static double scaled_norm(const Newton *s, double *residual) {
    for (Size j = 0; j < s->loop->arguments; j++)
        scale_by(s->pencil.nodes, 1 / s->scales[j], residual + j * s->pencil.nodes);
    return rms(s->length, residual);
}

static void keep_modes(const Newton *s) {
    const Transfer *t = &s->loop->at_modes;
    copy(s->loop->forces * t->stride, t->forces.re, s->modes.re);
    copy(s->loop->forces * t->stride, t->forces.im, s->modes.im);
}

static void update_slopes(Newton *s) {
    if (!s->has_slopes) find_slopes(s->loop, s->pencil.samples, s->samples, s->slopes);
    s->has_slopes = true;
}

/* Moves the present mean slope into the linear part, and measures the residual anew. */
HOT static void precondition(Newton *s) {
    Size nodes = s->pencil.nodes;
    update_slopes(s), take_mean(s->loop, s->pencil.samples, s->slopes);
    close_loop(s->loop), close_transfer(s->loop, &s->loop->at_modes);
    find_residual(s, s->z, s->samples, s->residual), keep_modes(s);
    for (Size j = 0; j < s->loop->arguments; j++) {
        double size = peak_of(nodes, s->z + j * nodes);
        size = larger(size > 0 ? size : peak_of(nodes, s->residual + j * nodes),
                      s->noise[j] / s->accuracy);
        s->scales[j] = size > 0 ? size : 1;
    }
    s->norm = scaled_norm(s, s->residual);
    /* Where the true slope is far below the mean, as in a diode, F understates the error. */
    double goal = s->accuracy / fmax(1, loop_gain(s->loop) / HIGH_LOOP_GAIN);
    s->memory[GOAL] = goal = fmax(goal, MIN_GOAL);
    if (s->norm <= fmax(SOLVED_WITHOUT_STEP * goal, ROUNDING)) s->memory[OUTCOME] = SOLVED;
    if (!isfinite(s->norm)) s->memory[OUTCOME] = UNDEFINED;
}

/* The derivative of F, on scaled fields. */
HOT static void apply_jacobian(void *context, const double *vector, double *image) {
    const Newton *s = context;
    const Loop *loop = s->loop;
    Size count = s->pencil.samples, nodes = s->pencil.nodes;
    sample(s, s->scales, vector, s->trial_samples);
    if (loop->forces > 1) clear(loop->forces * count, s->remainder);
    for (Size e = 0; e < loop->entries; e++) {
        const double *restrict slope = s->slopes + e * count, mean = loop->mean[e];
        const double *restrict change = s->trial_samples + loop->pattern[e].argument * count;
        double *restrict force = s->remainder + loop->pattern[e].force * count;
        if (e == 0)
            for (Size i = 0; i < count; i++) force[i] = (slope[i] - mean) * change[i];
        else
            for (Size i = 0; i < count; i++) force[i] += (slope[i] - mean) * change[i];
    }
    respond_at_nodes(s, image);
    for (Size j = 0; j < loop->arguments; j++) {
        double factor = 1 / s->scales[j];
        for (Size i = j * nodes; i < (j + 1) * nodes; i++) image[i] = vector[i] - factor * image[i];
    }
}

/* A backtracking line search. If it fails, the ring gets its outcome. */
HOT static void search(Newton *s) {
    Size nodes = s->pencil.nodes;
    double damping = 1, decrease = SUFFICIENT_DECREASE;
    bool was_undefined = false;
    for (Size attempt = 0; attempt < s->backtracks; attempt++) {
        copy(s->length, s->z, s->trial);
        for (Size j = 0; j < s->loop->arguments; j++)
            add_scaled(nodes, -damping * s->scales[j], s->step + j * nodes, s->trial + j * nodes);
        sample(s, NULL, s->trial, s->trial_samples);
        find_residual(s, s->trial, s->trial_samples, s->trial_residual);
        double norm = scaled_norm(s, s->trial_residual), *samples = s->samples;
        if (norm <= (1 - decrease) * s->norm) {
            copy(s->length, s->trial, s->z), copy(s->length, s->trial_residual, s->residual);
            s->samples = s->trial_samples, s->trial_samples = samples;
            s->norm = norm, s->has_slopes = false;
            keep_modes(s);
            return;
        }
        was_undefined |= isnan(norm);
        damping *= BACKTRACK_FACTOR, decrease /= DECREASE_DIVISOR;
    }
    s->memory[OUTCOME] = was_undefined ? UNDEFINED : DIVERGED;
}

/* An argument can be exactly zero, as behind a dead zone. Newton's iterates only approach that
 * value, so their relative error would never become small. Returns whether any was set to zero. */
static bool zero_what_vanishes(Newton *s) {
    Size nodes = s->pencil.nodes;
    bool has_vanished = false;
    for (Size j = 0; j < s->loop->arguments; j++)
        if (s->first_peaks[j] > 0 &&
            peak_of(nodes, s->z + j * nodes) < VANISHING * s->first_peaks[j]) {
            clear(nodes, s->z + j * nodes),
                clear(s->pencil.samples, s->samples + j * s->pencil.samples);
            s->first_peaks[j] = 0, s->has_slopes = false, has_vanished = true;
        }
    return has_vanished;
}

/* One Newton step. A ring is solved once ‖J⁻¹‖ ‖F‖ is within its goal. */
HOT static void take_step(Newton *s) {
    double *memory = s->memory, norm = s->norm, root = sqrt((double)s->length);
    /* GMRES stops once ‖F − J s‖ ≤ η ‖F‖. η = ‖F‖ keeps convergence quadratic, and
     * η ≥ goal / (2‖F‖) avoids oversolving the last step. */
    double eta = clipped(fmax(norm, memory[GOAL] / memory[AMPLIFICATION] / (2 * norm)), ETA_MIN,
                         s->most_eta);
    update_slopes(s);
    KrylovResult found =
        solve_by_gmres(&s->krylov, apply_jacobian, s, s->residual, eta * norm * root, s->step);
    memory[MISSES] += !(found.residual <= eta * norm * root);
    if (!(found.residual <= MAX_KRYLOV_RESIDUAL * norm * root) || memory[MISSES] > s->most_misses) {
        memory[OUTCOME] = ILL_SUITED;
        return;
    }
    double length = rms(s->length, s->step), bound = found.amplification;
    search(s);
    /* The larger GMRES's bound on ‖J⁻¹‖ is, the further it tends to fall short. ‖s‖ / ‖F‖ is
     * another bound from below. */
    memory[AMPLIFICATION] = fmax(bound * fmin(bound, MAX_INVERSE_SAFETY), length / norm);
    bool is_going = memory[OUTCOME] == UNFINISHED;
    bool is_done = is_going
                       ? s->norm * memory[AMPLIFICATION] <= memory[GOAL] && length < MAX_LAST_STEP
                       : length <= STAGNATION_STEP * s->accuracy;
    if (!is_going && !is_done) return;
    bool has_vanished = zero_what_vanishes(s);
    memory[OUTCOME] = is_done && !has_vanished ? SOLVED : UNFINISHED;
    if (has_vanished || (!is_done && length > NEW_SLOPE_STEP)) precondition(s);
}

static void begin(Newton *s, const int32_t *is_driven) {
    s->memory[OUTCOME] = UNFINISHED, s->memory[AMPLIFICATION] = 1, s->memory[MISSES] = 0;
    for (Size j = 0; j < s->loop->arguments; j++)
        s->first_peaks[j] = is_driven[j] ? 0 : peak_of(s->pencil.nodes, s->z + j * s->pencil.nodes);
    precondition(s);
}

static void resume(Newton *s) {
    close_loop(s->loop), close_transfer(s->loop, &s->loop->at_modes);
    find_residual(s, s->z, s->samples, s->residual), keep_modes(s);
    s->norm = scaled_norm(s, s->residual);
}

/* The arguments, and the other signals that the same nonlinear forces bring about. */
HOT static void store_signals(Newton *s, double *signals) {
    const Loop *loop = s->loop;
    const Transfer *t = &loop->at_modes;
    Size nodes = s->pencil.nodes, count = loop->forces * t->stride;
    if (!isfinite(s->norm)) clear(s->length, s->residual);
    copy(s->length, s->z, signals);
    for (Size j = 0; j < loop->arguments; j++)
        add_scaled(nodes, -s->scales[j], s->residual + j * nodes, signals + j * nodes);
    bool is_idle = peak_of(count, s->modes.re) == 0 && peak_of(count, s->modes.im) == 0;
    copy(count, s->modes.re, t->forces.re), copy(count, s->modes.im, t->forces.im);
    if (loop->forces > 1) respond(loop, t);
    complete_forces(loop, t);
    for (Size signal = loop->arguments; signal < loop->signals; signal++) {
        double *field = signals + signal * nodes;
        bool is_there = is_idle || find_signal(loop, t, signal, s->signal_modes);
        if (is_idle || !is_there) clear(nodes, field);
        else to_nodes(&s->pencil, s->signal_modes, field);
        if (is_there) add_linear_response(s, signal, field);
    }
}

KERNEL(balance) {
    Newton s = {.pencil = pencil_argument(call)};
    set_size(call, 'N', s.pencil.samples);
    Loop *loop = s.loop = loop_argument(call);
    if (!is_sound(call)) return;
    Size q = loop->arguments, count = s.pencil.samples,
         remembered = REMEMBERED + loop->entries + 2 * q;
    s.length = q * s.pencil.nodes;
    require(call, q + loop->inputs > 0, "there is nothing to balance");
    set_size(call, 'R', remembered);
    s.waves = reals(call, "o2ks");
    const int32_t *is_driven = integers(call, "q");
    const double *noise = reals(call, "rq"), *starts = reals(call, "rqks");
    const double *memories = is_none(call) ? NULL : reals(call, "rR");
    s.accuracy = real(call);
    Size steps = integer(call);
    s.krylov = new_krylov(call, s.length, integer(call));
    s.most_misses = integer(call), s.backtracks = integer(call), s.most_eta = real(call);

    double *signals = new_reals(call, "rSks"), *z = new_reals(call, "rqks");
    double *residuals = new_reals(call, "rqks"), *memory = new_reals(call, "rR");
    s.samples = SCRATCH(call, double, q *count), s.trial_samples = SCRATCH(call, double, q *count);
    s.slopes = SCRATCH(call, double, loop->entries *count),
    s.remainder = zeros(call, loop->forces * count);
    s.step = SCRATCH(call, double, s.length), s.trial = SCRATCH(call, double, s.length);
    s.trial_residual = SCRATCH(call, double, s.length);
    s.modes = new_planes(call, loop->forces * loop->at_modes.stride);
    s.signal_modes = new_planes(call, s.pencil.modes);
    Size rings = size_of(call, 'r');
    if (!ready(call, 1e3 * rings * s.length)) return;

    copy(rings * s.length, starts, z);
    if (memories) copy(rings * remembered, memories, memory);
    for (Size ring = 0; ring < rings; ring++) {
        select_ring(loop, ring);
        s.memory = memory + ring * remembered, loop->mean = s.memory + REMEMBERED;
        s.scales = loop->mean + loop->entries, s.first_peaks = s.scales + q;
        s.z = z + ring * s.length, s.residual = residuals + ring * s.length,
        s.noise = noise + ring * q;
        s.has_slopes = false;
        sample(&s, NULL, s.z, s.samples);
        if (memories) resume(&s);
        else begin(&s, is_driven);
        for (Size step = 0; step < steps && s.memory[OUTCOME] == UNFINISHED; step++) take_step(&s);
        store_signals(&s, signals + ring * loop->signals * s.pencil.nodes);
    }
}
