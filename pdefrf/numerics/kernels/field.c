#include "field.h"

/* Derived: a break within this relative distance of a phase counts as passed. */
static const double PHASE_ROUNDING = 16 * DBL_EPSILON;
/* Derived: of sin(x) / x and (cos(x) − 1) / x² in x². Up to x = 1/2 they leave less than 3e-17. */
enum { TAYLOR_TERMS = 7 };
static const double SINE_SERIES[] = {
    1, -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880, -1.0 / 39916800, 1.0 / 6227020800};
static const double COSINE_SERIES[] = {-1.0 / 2,          1.0 / 24,       -1.0 / 720,
                                       1.0 / 40320,       -1.0 / 3628800, 1.0 / 479001600,
                                       -1.0 / 87178291200};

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

static Sliding new_sliding(Call *call, const Field *field) {
    Size most = 0;
    for (Size k = 0; k < field->switches; k++) most += field->kinds[k] == FLAT_JUMP;
    return (Sliding){
        .which = SCRATCH(call, Size, most),
        .is_on = SCRATCH(call, bool, field->switches),
        .changes = SCRATCH(call, double, most *(field->n * field->wide + field->outputs)),
        .matrix = zeros(call, most * most),
        .shares = zeros(call, 2 * most),
    };
}

/* An element's row is its argument, which takes the units of its state. */
static void scale_rows(Call *call, Field *field, const Split *split, double omega,
                       const double *origin, const double *scales) {
    Size n = field->n;
    double *rows = zeros(call, split->rows);
    if (!is_sound(call)) return;
    for (Size i = 0; i < split->rows; i++) {
        bool is_element = field->ordinary <= i && i < n;
        rows[i] = i >= n ? 1 : is_element ? scales[i] : omega * scales[i];
        field->constant[i] = split->offset[i] - (is_element ? origin[i] : 0);
        FOR_ENTRIES(k, split->of_terms, i)
            field->has_curved_arguments |=
                is_element && split->of_terms.columns[k] >= n + field->inputs;
    }
    field->of_terms = rescaled(call, split->of_terms, n, origin, scales, rows, field->constant);
    field->of_variables =
        rescaled(call, split->of_variables, n, origin, scales, NULL, field->centre);
}

Field *field_argument(Call *call) {
    const Split *split = split_argument(call);
    const Program *values = object(call, "program"), *slopes = object(call, "program");
    const int32_t *kinds = integers(call, "w");
    const int32_t *laws = integers(call, "e");
    const double *settings = reals(call, "e");
    Size depth = integer(call);
    const double *harmonics = reals(call, "o"), *phasors = complexes(call, "om");
    const double *edges = reals(call, "E"), *polynomials = reals(call, "PmK"), omega = real(call);
    const double *origin = reals(call, "n"), *scales = reals(call, "n");
    Field *field = SCRATCH(call, Field, 1);
    if (!is_sound(call)) return NULL;
    Size n = split->states, m = split->inputs, q = split->arguments, w = size_of(call, 'w');
    Size wide = padded(n + 1), e = size_of(call, 'e'), events = w + DISTANCES_OF_AN_ELEMENT * e;
    for (const Program *p = values; p; p = p == slopes ? NULL : slopes)
        require(call,
                p->arguments == q && p->forces == split->forces + w && p->constant_count >= 2 * w,
                "the program does not belong to the split");
    require(call, split->rows >= n && n >= e, "the split needs one row for each state");
    if (!is_sound(call)) return NULL;
    require(call, size_of(call, 'E') == size_of(call, 'P') + 1, "each piece needs two edges");
    *field = (Field){
        .n = n,
        .inputs = m,
        .arguments = q,
        .forces = split->forces,
        .switches = w,
        .outputs = split->rows - n,
        .ordinary = n - e,
        .events = events,
        .wide = wide,
        .origin = origin,
        .scales = scales,
        .memory = {e, depth, SCRATCH(call, Element, e), false, zeros(call, e * wide),
                   zeros(call, e)},
        .orders = size_of(call, 'o'),
        .pieces = size_of(call, 'P'),
        .powers = size_of(call, 'K'),
        .edges = edges,
        .polynomials = polynomials,
        .harmonics = harmonics,
        .kinds = SCRATCH(call, int32_t, events),
        .phasors = phasors,
        .anchors = SCRATCH(call, Turn, size_of(call, 'o')),
        .values = values,
        .value_registers = new_registers(call, values, 1),
        .slopes = slopes,
        .slope_registers = new_registers(call, slopes, 1),
        .constant = zeros(call, split->rows),
        .centre = zeros(call, q),
        .input_rates = zeros(call, m),
        .terms = zeros(call, term_count(split) * wide),
        .z = zeros(call, q * wide),
        .distance = zeros(call, events),
        .output = zeros(call, split->rows - n),
        .speeds = zeros(call, term_count(split)),
        .side = zeros(call, w),
        .trial_side = zeros(call, w),
        .h = zeros(call, w),
        .bias = zeros(call, w),
        .h_before = zeros(call, w),
        .normals = zeros(call, w * (n + m)),
        .before = zeros(call, n * wide),
        .after = zeros(call, n * wide),
        .lead_room = zeros(call, wide),
        .rates_before = zeros(call, n),
        .arguments_before = zeros(call, e),
    };
    if (!is_sound(call)) return NULL;
    for (Size k = 0; k < events; k++) field->kinds[k] = k < w ? kinds[k] : ELEMENT;
    for (Size k = 0, i = n - e; k < e; k++, i++) {
        double setting = settings[k] / scales[i] / (laws[k] == RATE_LIMIT ? omega : 1);
        field->memory.elements[k] = (Element){laws[k], setting, -origin[i] / scales[i],
                                              (1 - origin[i]) / scales[i], .heading = 1};
    }
    for (Size k = 0; k < field->orders; k++) field->anchors[k] = (Turn){0, 0, 1};
    field->sliding = new_sliding(call, field);
    scale_rows(call, field, split, omega, origin, scales);
    return is_sound(call) ? field : NULL;
}

/* --- One side of every switch */

/* Each switch has two constants in the program: 1 and 0 above it, 0 and 1 below, halves on it. */
INLINE bool run_on_sides(const Field *field, const Program *program, double *registers,
                         const double *side) {
    double *flags = registers + field->arguments, total = 0;
    for (Size k = 0; k < field->switches; k++)
        flags[2 * k] = (1 + side[k]) / 2, flags[2 * k + 1] = (1 - side[k]) / 2;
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
            if (side[k] * field->h[k] < 0 && !field->sliding.is_on[k] &&
                (all || field->kinds[k] == KINK))
                side[k] = -side[k], has_changed = true;
        if (!has_changed) return;
        run_on_sides(field, program, registers, side);
    }
}

/* The stages of a step lie close together, so each turns on from the nearest whole angle by
 * Taylor's series. That is as accurate as the C library, and quicker. */
INLINE Turn turn_to(double angle, Turn *anchor) {
    double whole = rint(angle), rest = angle - whole, square = rest * rest, odd = 0, even = 0;
    if (whole != anchor->angle) *anchor = (Turn){whole, sin(whole), cos(whole)};
#pragma GCC unroll 8
    for (int k = TAYLOR_TERMS - 1; k >= 0; k--)
        odd = odd * square + SINE_SERIES[k], even = even * square + COSINE_SERIES[k];
    odd *= rest, even *= square;
    return (Turn){angle, anchor->sine + (anchor->sine * even + anchor->cosine * odd),
                  anchor->cosine + (anchor->cosine * even - anchor->sine * odd)};
}

INLINE void set_inputs(Field *field, double phase, Size width) {
    double *u = field->terms + field->n * width;
    clear_rows(field->inputs, width, u), clear_rows(field->inputs, 1, field->input_rates);
    for (Size k = 0; k < field->orders; k++) {
        double order = field->harmonics[k];
        Turn turn = turn_to(order * phase, field->anchors + k);
        const double *phasor = field->phasors + 2 * k * field->inputs;
        for (Size j = 0; j < field->inputs; j++, phasor += 2) {
            u[j * width] += phasor[0] * turn.sine + phasor[1] * turn.cosine;
            field->input_rates[j] += order * (phasor[0] * turn.cosine - phasor[1] * turn.sine);
        }
    }
    for (Size j = 0; field->pieces && j < field->inputs; j++) {
        double half = (field->piece_end - field->piece_start) / 2, value = 0, slope = 0;
        double x = (phase - field->piece_start) / half - 1;
        for (Size k = field->powers - 1; k >= 0; k--)
            slope = slope * x + value, value = value * x + field->polynomial[j * field->powers + k];
        u[j * width] += value, field->input_rates[j] += slope / half;
    }
    for (Size j = 0; width > 1 && field->leads && j < field->inputs; j++)
        add_scaled(width - 1, -field->input_rates[j], field->leads + 1, u + j * width + 1);
}

void enter_piece(Field *field, double phase) {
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

/* Some rows of the split. */
INLINE void apply_rows(const Field *field, Size first, Size count, const double *terms, Size width,
                       double *result) {
    Sparse rows = field->of_terms;
    rows.rows = count, rows.starts += first;
    apply(rows, field->constant + first, terms, width, result);
}

/* The forces among the terms, from the states and inputs there. */
INLINE void find_forces(Field *field, Size width, bool with_slopes) {
    const Program *program = with_slopes ? field->slopes : field->values;
    double *registers = with_slopes ? field->slope_registers : field->value_registers;
    double *g = field->terms + (field->n + field->inputs) * width;
    apply(field->of_variables, field->centre, field->terms, width, field->z);
    for (Size j = 0; j < field->arguments; j++) registers[j] = field->z[j * width];
    /* Beyond its switch a side may be undefined, as max(x, 0)^1.5 is with x in place of max. */
    bool is_defined = run_on_sides(field, program, registers, field->side);
    field->has_left_side |= !is_defined;
    if (!is_defined || field->is_free) run_on_true_sides(field, program, registers, !is_defined);
    if (width > 1) {
        clear_rows(field->forces, width, g);
        for (Size e = 0; e < program->entries && program->pattern[e].force < field->forces; e++) {
            Entry entry = program->pattern[e];
            add_scaled(width, slope_at(field, e), field->z + entry.argument * width,
                       g + entry.force * width);
        }
    }
    for (Size i = 0; i < field->forces; i++) g[i * width] = registers[program->results[i]];
}

/* Puts the elements' outputs among the terms, from the innermost outwards. */
INLINE void follow_arguments(Field *field, Size width) {
    Memory *memory = &field->memory;
    double *Y = field->terms + field->ordinary * width;
    put_outputs(memory, false, Y, width);
    for (Size pass = 0; memory->has_followers && pass < memory->depth; pass++) {
        if (field->has_curved_arguments) find_forces(field, width, true);
        apply_rows(field, field->ordinary, memory->count, field->terms, width, memory->arguments);
        put_outputs(memory, true, Y, width);
    }
}

INLINE void evaluate_sides(Field *field, double phase, const double *V, Size width,
                           bool with_slopes, double *F) {
    Memory *memory = &field->memory;
    copy_rows(field->n, width, V, field->terms);
    set_inputs(field, phase, width);
    if (memory->count) follow_arguments(field, width);
    if (field->values->forces)
        find_forces(field, width, with_slopes || field->has_curved_arguments);
    apply_rows(field, 0, field->ordinary, field->terms, width, F);
    if (memory->count) {
        apply_rows(field, field->ordinary, memory->count, field->terms, width, memory->arguments);
        put_rates(memory, F + field->ordinary * width, width);
    }
    if (width == 1) apply_rows(field, field->n, field->outputs, field->terms, 1, field->output);
    for (Size k = 0; k < field->switches; k++)
        field->distance[k] =
            field->side[k] ? field->side[k] * (field->h[k] - field->bias[k]) : -fabs(field->h[k]);
    field->evaluations++;
}

HOT static void evaluate_at_width(Field *field, double phase, const double *V, Size width,
                                  bool with_slopes, double *F) {
    if (width == 1) evaluate_sides(field, phase, V, 1, with_slopes, F);
    else if (width == LANES) evaluate_sides(field, phase, V, LANES, true, F);
    else evaluate_sides(field, phase, V, width, true, F);
}

void evaluate_smooth(Field *field, double phase, const double *V, Size width, bool with_slopes,
                     double *F) {
    evaluate_at_width(field, phase, V, width, with_slopes, F);
}

/* --- Elements */

INLINE double row_times(Sparse matrix, Size row, const double *vector) {
    double sum = 0;
    FOR_ENTRIES(k, matrix, row) sum += matrix.values[k] * vector[matrix.columns[k]];
    return sum;
}

static void find_force_speeds(Field *field) {
    const Program *program = field->slopes;
    double *speeds = field->speeds + field->n + field->inputs;
    clear(field->forces, speeds);
    for (Size e = 0; e < program->entries && program->pattern[e].force < field->forces; e++)
        speeds[program->pattern[e].force] +=
            slope_at(field, e) *
            row_times(field->of_variables, program->pattern[e].argument, field->speeds);
}

/* Their speeds and distances, from the F of the last evaluation. */
INLINE void watch_elements(Field *field, const double *F, Size width) {
    Memory *memory = &field->memory;
    for (Size i = 0; i < field->n; i++) field->speeds[i] = F[i * width];
    copy_rows(field->inputs, 1, field->input_rates, field->speeds + field->n);
    for (Size pass = 0; pass < memory->depth; pass++) {
        if (field->has_curved_arguments) find_force_speeds(field);
        for (Size k = 0, row = field->ordinary; k < memory->count; k++, row++) {
            memory->speeds[k] = row_times(field->of_terms, row, field->speeds);
            if (is_following(memory->elements + k)) field->speeds[row] = memory->speeds[k];
        }
    }
    find_distances(memory, field->terms + field->ordinary * width, width,
                   field->distance + field->switches);
}

HOT void evaluate_field(Field *field, double phase, const double *V, Size width, double *F) {
    if (field->sliding.count) evaluate_sliding(field, phase, V, width, F);
    else evaluate_at_width(field, phase, V, width, false, F);
    if (field->memory.count) watch_elements(field, F, width);
}

void commit_elements(Field *field, double phase, double *V, Size width) {
    Size first = field->ordinary * width;
    if (!field->memory.count) return;
    evaluate_field(field, phase, V, width, field->after);
    copy(field->memory.count * width, field->terms + first, V + first);
}
