#include "field.h"

/* Derived: a break within this relative distance of a phase counts as passed. */
static const double PHASE_ROUNDING = 16 * DBL_EPSILON;
/* Fitted: a switching function has jumped if it changes by this share of its inputs' terms. */
static const double LEAST_JUMP = 1e-9;

/* A copy with entry (i, j) times columns[j] / rows[i] for j < n, and else over rows[i]. Returns in
 * `shift` what the origin of the first n columns adds to each row. */
static Sparse rescaled(Call *call, Sparse matrix, Size n, const double *origin,
                       const double *columns, const double *rows, double *shift) {
    Sparse scaled = matrix;
    scaled.values = SCRATCH(call, double, matrix.starts[matrix.rows]);
    for (Size i = 0; is_sound(call) && i < matrix.rows; i++) {
        double factor = rows ? 1 / rows[i] : 1;
        FOR_ENTRIES(k, matrix, i) {
            Size j = matrix.columns[k];
            shift[i] += j < n ? matrix.values[k] * origin[j] : 0;
            scaled.values[k] = matrix.values[k] * (j < n ? columns[j] : 1) * factor;
        }
        shift[i] *= factor;
    }
    return scaled;
}

Field *field_argument(Call *call) {
    const Split *split = split_argument(call);
    const Program *values = object(call, "program"), *slopes = object(call, "program");
    const int32_t *kinds = integers(call, "w");
    const double *harmonics = reals(call, "o"), *phasors = complexes(call, "om");
    const double *edges = reals(call, "E"), *polynomials = reals(call, "PmK"), omega = real(call);
    const double *origin = reals(call, "n"), *scales = reals(call, "n");
    Field *field = SCRATCH(call, Field, 1);
    if (!is_sound(call)) return NULL;
    Size n = split->states, m = split->inputs, q = split->arguments, w = size_of(call, 'w');
    Size wide = padded(n + 1);
    for (const Program *p = values; p; p = p == slopes ? NULL : slopes)
        require(call,
                p->arguments == q && p->forces == split->forces + w && p->constant_count >= 2 * w,
                "the program does not belong to the split");
    require(call, split->rows == n, "the split needs one row for each state");
    require(call, size_of(call, 'E') == size_of(call, 'P') + 1, "each piece needs two edges");
    *field = (Field){
        .n = n,
        .inputs = m,
        .arguments = q,
        .forces = split->forces,
        .switches = w,
        .wide = wide,
        .orders = size_of(call, 'o'),
        .pieces = size_of(call, 'P'),
        .powers = size_of(call, 'K'),
        .edges = edges,
        .polynomials = polynomials,
        .harmonics = harmonics,
        .kinds = kinds,
        .phasors = phasors,
        .values = values,
        .value_registers = new_registers(call, values, 1),
        .slopes = slopes,
        .slope_registers = new_registers(call, slopes, 1),
        .constant = zeros(call, n),
        .centre = zeros(call, q),
        .input_rates = zeros(call, m),
        .terms = zeros(call, term_count(split) * wide),
        .z = zeros(call, q * wide),
        .distance = zeros(call, w),
        .side = zeros(call, w),
        .trial_side = zeros(call, w),
        .h = zeros(call, w),
        .bias = zeros(call, w),
        .normal = zeros(call, 2 * n),
        .input_normal = zeros(call, 2 * m),
        .before = zeros(call, n * wide),
        .after = zeros(call, n * wide),
        .other = zeros(call, n * wide),
    };
    double *rows = zeros(call, n);
    if (!is_sound(call)) return NULL;
    for (Size i = 0; i < n; i++) rows[i] = omega * scales[i], field->constant[i] = split->offset[i];
    field->of_terms = rescaled(call, split->of_terms, n, origin, scales, rows, field->constant);
    field->of_variables =
        rescaled(call, split->of_variables, n, origin, scales, NULL, field->centre);
    return field;
}

/* --- One side of every switch */

/* Each switch has two constants in the program: 1 and 0 above it, 0 and 1 below. */
INLINE bool run_on_sides(const Field *field, const Program *program, double *registers,
                         const double *side) {
    double *flags = registers + field->arguments, total = 0;
    for (Size k = 0; k < field->switches; k++)
        flags[2 * k] = side[k] > 0, flags[2 * k + 1] = side[k] < 0;
    run_point(program, registers);
    for (Size i = 0; i < program->forces; i++) total += registers[program->results[i]];
    for (Size k = 0; k < field->switches; k++)
        field->h[k] = registers[program->results[field->forces + k]];
    return !isnan(total);
}

/* Runs on the sides that the state is on. One switch may lie inside another, so this repeats. */
static void run_on_true_sides(Field *field, const Program *program, double *registers, bool all) {
    double *side = field->trial_side;
    copy(field->switches, field->side, side);
    for (Size pass = 0; pass <= field->switches; pass++) {
        bool has_changed = false;
        for (Size k = 0; k < field->switches; k++)
            if (side[k] * field->h[k] < 0 && k != field->sliding &&
                (all || field->kinds[k] == KINK))
                side[k] = -side[k], has_changed = true;
        if (!has_changed) return;
        run_on_sides(field, program, registers, side);
    }
}

INLINE void set_inputs(Field *field, double phase, Size width) {
    double *u = field->terms + field->n * width;
    clear(field->inputs * width, u), clear(field->inputs, field->input_rates);
    for (Size k = 0; k < field->orders; k++) {
        double order = field->harmonics[k], sine = sin(order * phase), cosine = cos(order * phase);
        const double *phasor = field->phasors + 2 * k * field->inputs;
        for (Size j = 0; j < field->inputs; j++, phasor += 2) {
            u[j * width] += phasor[0] * sine + phasor[1] * cosine;
            field->input_rates[j] += order * (phasor[0] * cosine - phasor[1] * sine);
        }
    }
    for (Size j = 0; field->pieces && j < field->inputs; j++) {
        double half = (field->piece_end - field->piece_start) / 2, value = 0, slope = 0;
        double x = (phase - field->piece_start) / half - 1;
        for (Size k = field->powers - 1; k >= 0; k--)
            slope = slope * x + value, value = value * x + field->polynomial[j * field->powers + k];
        u[j * width] += value, field->input_rates[j] += slope / half;
    }
}

/* Takes the piece that goes on from a phase. */
static void enter_piece(Field *field, double phase) {
    field->piece_end = INFINITY;
    if (!field->pieces) return;
    double ahead = phase + PHASE_ROUNDING * (1 + fabs(phase));
    double turns = 2 * M_PI * floor(ahead / (2 * M_PI));
    Size low = 0, high = field->pieces;
    while (high - low > 1) {
        Size middle = (low + high) / 2;
        if (turns + field->edges[middle] <= ahead) low = middle;
        else high = middle;
    }
    field->polynomial = field->polynomials + low * field->inputs * field->powers;
    field->piece_start = turns + field->edges[low];
    field->piece_end = fmax(turns + field->edges[high], ahead);
}

/* result = matrix × terms, with `shift` added to the first column. */
INLINE void apply(Sparse matrix, const double *shift, const double *terms, Size width,
                  double *restrict result) {
    for (Size i = 0; i < matrix.rows; i++) {
        if (width == 1) {
            double sum = shift[i];
            FOR_ENTRIES(k, matrix, i) sum += matrix.values[k] * terms[matrix.columns[k]];
            result[i] = sum;
        }
        for (Size c = 0; width > 1 && c < width; c += LANES) {
            Vector sum = {c ? 0 : shift[i]};
            FOR_ENTRIES(k, matrix, i)
                sum += matrix.values[k] * VECTOR_AT(terms + matrix.columns[k] * width + c);
            VECTOR_AT(result + i * width + c) = sum;
        }
    }
}

/* An infinite slope, as that of sqrt at 0, holds at one point only, and counts as zero. */
INLINE double slope_at(const Field *field, Size entry) {
    double slope = field->slope_registers[field->slopes->results[field->slopes->forces + entry]];
    return isfinite(slope) ? slope : 0;
}

INLINE void evaluate_sides(Field *field, double phase, const double *V, Size width,
                           bool with_slopes, double *F) {
    const Program *program = with_slopes ? field->slopes : field->values;
    double *registers = with_slopes ? field->slope_registers : field->value_registers;
    double *g = field->terms + (field->n + field->inputs) * width;
    copy(field->n * width, V, field->terms);
    set_inputs(field, phase, width);
    apply(field->of_variables, field->centre, field->terms, width, field->z);
    for (Size j = 0; j < field->arguments; j++) registers[j] = field->z[j * width];
    /* Beyond its switch a side may be undefined, as max(x, 0)^1.5 is with x in place of max. */
    bool is_defined = run_on_sides(field, program, registers, field->side);
    if (!is_defined || field->is_free) run_on_true_sides(field, program, registers, !is_defined);
    if (width > 1) {
        clear(field->forces * width, g);
        for (Size e = 0; e < program->entries && program->pattern[e].force < field->forces; e++) {
            Entry entry = program->pattern[e];
            add_scaled(width, slope_at(field, e), field->z + entry.argument * width,
                       g + entry.force * width);
        }
    }
    for (Size i = 0; i < field->forces; i++) g[i * width] = registers[program->results[i]];
    apply(field->of_terms, field->constant, field->terms, width, F);
    for (Size k = 0; k < field->switches; k++)
        field->distance[k] = field->side[k] * (field->h[k] - field->bias[k]);
    field->evaluations++;
}

HOT static void evaluate_smooth(Field *field, double phase, const double *V, Size width,
                                bool with_slopes, double *F) {
    if (width == 1) evaluate_sides(field, phase, V, 1, with_slopes, F);
    else if (width == LANES) evaluate_sides(field, phase, V, LANES, true, F);
    else evaluate_sides(field, phase, V, width, true, F);
}

/* --- Sliding along a jump (Filippov 1988) */

/* The gradient of a switching function in the states and the inputs, at the last evaluation. */
static void find_normal(const Field *field, Size which, double *normal, double *input_normal) {
    clear(field->n, normal), clear(field->inputs, input_normal);
    for (Size e = 0; e < field->slopes->entries; e++) {
        if (field->slopes->pattern[e].force != field->forces + which) continue;
        FOR_ENTRIES(k, field->of_variables, field->slopes->pattern[e].argument) {
            Size j = field->of_variables.columns[k];
            double *entry = j < field->n ? normal + j : input_normal + (j - field->n);
            *entry += slope_at(field, e) * field->of_variables.values[k];
        }
    }
}

static double along_column(Size n, const double *normal, const double *column, Size width) {
    double sum = 0;
    for (Size i = 0; i < n; i++) sum += normal[i] * column[i * width];
    return sum;
}

/* dh/dθ under the field F. */
static double approach(const Field *field, const double *normal, const double *input_normal,
                       const double *F, Size width) {
    return along_column(field->n, normal, F, width) +
           dot(field->inputs, input_normal, field->input_rates);
}

/* Adds (first − second) × factor × (normal · column) to each tangent column of `target`. */
static void add_rank_one(const Field *field, const double *normal, const double *first,
                         const double *second, double factor, double *target, Size width) {
    for (Size c = 1; c < width; c++) {
        double weight = factor * along_column(field->n, normal, target + c, width);
        for (Size i = 0; i < field->n; i++)
            target[i * width + c] += (first[i * width] - second[i * width]) * weight;
    }
}

/* The mixture of the two sides that keeps h constant. It holds while both sides push towards the
 * switch; `side` is left as the one that pushes less, on which the motion would leave. */
static void evaluate_sliding(Field *field, double phase, const double *V, Size width, double *F) {
    Size k = field->sliding;
    double *normal = field->normal, *below = field->other;
    field->side[k] = -1;
    evaluate_smooth(field, phase, V, width, false, below);
    field->side[k] = 1;
    evaluate_smooth(field, phase, V, width, false, F);
    double up = approach(field, normal, field->input_normal, below, width);
    double down = -approach(field, normal, field->input_normal, F, width);
    double share = up + down > 0 ? up / (up + down) : 0.5;
    for (Size i = 0; i < field->n; i++)
        for (Size c = 1; c < width; c++)
            F[i * width + c] += (1 - share) * (below[i * width + c] - F[i * width + c]);
    /* The share changes with the state, by what keeps each tangent's rate within the surface. */
    if (up + down > 0) add_rank_one(field, normal, F, below, 1 / (up + down), F, width);
    for (Size i = 0; i < field->n; i++)
        F[i * width] += (1 - share) * (below[i * width] - F[i * width]);
    field->side[k] = down < up ? 1 : -1;
    field->distance[k] = smaller(up, down);
}

void evaluate_field(Field *field, double phase, const double *V, Size width, double *F) {
    if (field->sliding == NOT_SLIDING) evaluate_smooth(field, phase, V, width, false, F);
    else evaluate_sliding(field, phase, V, width, F);
}

/* --- Crossing */

static void change_side(Field *field, Size which) {
    if (which != field->sliding) {
        field->side[which] = -field->side[which];
        return;
    }
    /* The slide has drifted off the surface by the integrator's error. */
    field->bias[which] = field->h[which];
    field->sliding = NOT_SLIDING;
}

/* Changes the side of every switch that the state is beyond, except one. */
static void settle(Field *field, Size except, double phase, const double *V, Size width,
                   double *F) {
    for (Size pass = 0; pass <= field->switches; pass++) {
        evaluate_field(field, phase, V, width, F);
        bool has_changed = false;
        for (Size k = 0; k < field->switches; k++)
            if (k != except && field->distance[k] < 0) change_side(field, k), has_changed = true;
        if (!has_changed) return;
    }
}

void settle_field(Field *field, double phase, const double *V, Size width) {
    if (field->switches) settle(field, field->switches, phase, V, width, field->after);
}

void start_field(Field *field, double phase, const double *V, Size width) {
    enter_piece(field, phase);
    field->sliding = NOT_SLIDING, field->is_free = false;
    for (Size k = 0; k < field->switches; k++) field->side[k] = 1, field->bias[k] = 0;
    settle_field(field, phase, V, width);
}

void pass_break(Field *field, double phase, const double *V, Size width) {
    Size k = field->sliding;
    double before = 0, size = 0;
    if (k != NOT_SLIDING)
        evaluate_smooth(field, phase, V, width, false, field->after), before = field->h[k];
    enter_piece(field, phase);
    if (k != NOT_SLIDING) {
        evaluate_smooth(field, phase, V, width, false, field->after);
        for (Size j = 0; j < field->inputs; j++)
            size += fabs(field->input_normal[j] * field->terms[(field->n + j) * width]);
        if (fabs(field->h[k] - before) > LEAST_JUMP * size)
            field->side[k] = field->h[k] > before ? 1 : -1, field->sliding = NOT_SLIDING;
    }
    settle_field(field, phase, V, width);
}

bool cross_switch(Field *field, Size which, double phase, double *V, Size width) {
    Size n = field->n;
    double *normal = field->normal + n, *input_normal = field->input_normal + field->inputs;
    bool is_leaving = which == field->sliding;
    if (!is_leaving) {
        evaluate_smooth(field, phase, V, width, true, field->before);
        find_normal(field, which, normal, input_normal);
    }
    if (field->sliding != NOT_SLIDING) evaluate_field(field, phase, V, width, field->before);
    /* A jump may be crossed at the same instant as a kink, as in sign(v) + abs(2 v). */
    bool jumps = field->kinds[which] != KINK;
    for (Size k = 0; k < field->switches; k++)
        jumps |= field->distance[k] < 0 && field->kinds[k] != KINK;
    change_side(field, which);
    settle(field, which, phase, V, width, field->after);
    if (is_leaving || !jumps) return true;

    double side = field->side[which],
           arrival = approach(field, normal, input_normal, field->before, width);
    if (side * approach(field, normal, input_normal, field->after, width) < 0 &&
        side * arrival > 0) {
        if (field->kinds[which] != FLAT_JUMP || field->sliding != NOT_SLIDING) return false;
        copy(n, normal, field->normal), copy(field->inputs, input_normal, field->input_normal);
        field->sliding = which;
        evaluate_field(field, phase, V, width, field->after);
    }
    /* The saltation matrix: I + (F₊ − F₋) ∇hᵀ / (dh/dθ)₋. */
    if (side * arrival > 0)
        add_rank_one(field, normal, field->after, field->before, 1 / arrival, V, width);
    return true;
}
