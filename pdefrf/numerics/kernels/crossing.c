/* What happens at an event: sides and modes change, outputs of elements jump, and tangents turn. */
#include "field.h"

/* Fitted: a switching function or an argument has jumped if it changes by this share of its terms.
 */
static const double LEAST_JUMP = 1e-9;
/* Fitted: a distance in scaled states that is clear of rounding (error). */
static const double WIDENING = 1e-13;

/* The gradient of a switching function, at the last evaluation. */
static void find_normal(const Field *field, Size which) {
    double *normal = normal_of(field, which);
    clear(field->n + field->inputs, normal);
    for (Size e = 0; e < field->slopes->entries; e++)
        if (field->slopes->pattern[e].force == field->forces + which)
            FOR_ENTRIES(k, field->of_variables, field->slopes->pattern[e].argument)
                normal[field->of_variables.columns[k]] +=
                    slope_at(field, e) * field->of_variables.values[k];
}

static void change_side(Field *field, Size which) {
    if (!field->sliding.is_on[which]) {
        double side = field->side[which];
        field->side[which] = side ? -side : copysign(1, field->h[which]);
        return;
    }
    /* The slide has drifted off the surface by the integrator's error. */
    field->bias[which] = field->h[which];
    stop_sliding(field, which);
}

void rest_on_switch(Field *field, Size which) { field->side[which] = field->bias[which] = 0; }

void note_reach(Field *field, Size width) {
    Size n = field->n;
    for (Size k = 0; k < field->memory.count; k++) {
        const double *argument = field->memory.arguments + k * width;
        double *highest = field->reach + 2 * k * (n + 1), *lowest = highest + n + 1;
        if (*argument > *highest) copy(least(width, n + 1), argument, highest);
        if (*argument < *lowest) copy(least(width, n + 1), argument, lowest);
    }
}

/* Of the jumps that cannot hold, only the first is left: the others may hold without it. */
static bool change_sides(Field *field, Size except) {
    bool has_changed = false, has_left = false;
    for (Size k = 0; k < field->switches; k++) {
        bool is_leaving = field->sliding.is_on[k];
        if (k != except && field->distance[k] < 0 && !(is_leaving && has_left))
            change_side(field, k), has_changed = true, has_left |= is_leaving;
    }
    return has_changed;
}

/* A change of sides can make the h of a jump zero, as at the edge of a dead zone within it. */
static bool rest_on_switches(Field *field, bool is_first) {
    bool has_changed = false;
    for (Size k = 0; k < field->switches; k++) {
        if (!is_first && field->h[k] == 0 && field->h_before[k] != 0 && field->kinds[k] != KINK &&
            !field->sliding.is_on[k])
            rest_on_switch(field, k), has_changed = true;
        field->h_before[k] = field->h[k];
    }
    return has_changed;
}

/* A surface on which the motion slides may bend at a kink. */
static void find_sliding_normals(Field *field, double phase, double *V, Size width, double *F) {
    if (field->sliding.count && field->sliding.count < field->switches) {
        evaluate_smooth(field, phase, V, width, true, F);
        for (Size j = 0; j < field->sliding.count; j++) find_normal(field, field->sliding.which[j]);
    }
}

/* Changes the side of every switch that the state is beyond, except one, and then the elements. */
static void settle(Field *field, Size except, double phase, double *V, Size width, double *F) {
    Memory *memory = &field->memory;
    double *Y = V + field->ordinary * width;
    release_elements(memory, Y, width);
    for (Size pass = 0; pass <= field->events + field->switches; pass++) {
        find_sliding_normals(field, phase, V, width, F);
        evaluate_field(field, phase, V, width, F);
        if (rest_on_switches(field, pass == 0)) continue;
        if (!change_sides(field, except) && !make_jumps(memory, Y, width)) break;
    }
    note_reach(field, width);
    for (Size pass = 0; pass <= memory->depth && choose_modes(memory, Y, width); pass++)
        evaluate_field(field, phase, V, width, F);
}

void hold_sides(Field *field, double phase, double *V, Size width) {
    commit_elements(field, phase, V, width);
    field->is_free = false;
    settle(field, field->events, phase, V, width, field->after);
}

void start_field(Field *field, double phase, double *V, Size width) {
    enter_piece(field, phase);
    field->sliding.count = 0, field->is_free = false;
    for (Size k = 0; k < field->switches; k++)
        field->side[k] = 1, field->bias[k] = 0, field->sliding.is_on[k] = false;
    clear(reach_size(field), field->reach);
    for (Size k = 0; k < 2 * field->memory.count; k++)
        field->reach[k * (field->n + 1)] = k % 2 ? INFINITY : -INFINITY;
    if (field->events) settle(field, field->events, phase, V, width, field->after);
}

void pass_break(Field *field, double phase, double *V, Size width) {
    Sliding *sliding = &field->sliding;
    commit_elements(field, phase, V, width), note_reach(field, width);
    if (sliding->count) evaluate_smooth(field, phase, V, width, false, field->after);
    for (Size j = 0; j < sliding->count; j++) sliding->shares[j] = field->h[sliding->which[j]];
    enter_piece(field, phase);
    if (sliding->count) evaluate_smooth(field, phase, V, width, false, field->after);
    for (Size j = sliding->count - 1; j >= 0; j--) {
        Size k = sliding->which[j];
        double size = 0, jump = field->h[k] - sliding->shares[j];
        for (Size i = field->n; i < field->n + field->inputs; i++)
            size += fabs(normal_of(field, k)[i] * field->terms[i * width]);
        if (fabs(jump) > LEAST_JUMP * size)
            field->side[k] = jump > 0 ? 1 : -1, stop_sliding(field, k);
    }
    if (field->events) settle(field, field->events, phase, V, width, field->after);
}

/* dy/dθ of all states, those that follow an argument included. */
static void true_rates(const Field *field, const double *F, Size width, double *rates) {
    for (Size i = 0; i < field->n; i++)
        rates[i] = i < field->ordinary ? F[i * width] : field->speeds[i];
}

/* The rate at which the event's function is approached, and in `changes` what each tangent adds to
 * that function. The rate is 0 if no rate of a state can jump there. */
static double find_arrival(Field *field, Size which, const double *V, Size width, double *changes) {
    if (which < field->switches) {
        for (Size c = 1; c < width; c++)
            changes[c] = along_column(field->n, normal_of(field, which), V + c, width);
        double arrival = approach(field, which, field->rates_before, 1);
        return field->side[which] * arrival <= 0 ? arrival : 0;
    }
    Size k = (which - field->switches) / DISTANCES_OF_AN_ELEMENT, row = field->ordinary + k;
    const Element *element = field->memory.elements + k;
    /* A play that is picked up makes no rate jump, but for that of an element further out. */
    bool is_limit = (which - field->switches) % DISTANCES_OF_AN_ELEMENT == 0;
    if (element->law == PLAY && !(is_limit && field->memory.depth > 1)) return 0;
    if (is_following(element)) return 0;
    for (Size c = 1; c < width; c++)
        changes[c] = field->memory.arguments[k * width + c] - V[row * width + c];
    return field->memory.speeds[k] - field->rates_before[row];
}

/* Moves each tangent along the motion, by its own lead. */
static void shift_tangents(const Field *field, const double *rates, double sense, double *V,
                           Size width) {
    for (Size i = 0; i < field->n; i++)
        add_scaled(width - 1, sense * rates[i], field->leads + 1, V + i * width + 1);
}

/* A limiter that has caught up with its argument has overshot it by the event's slack. */
static void meet_arguments(const Field *field, double *Y, Size width) {
    for (Size k = 0; k < field->memory.count; k++) {
        const Element *element = field->memory.elements + k;
        double argument = field->memory.arguments[k * width];
        if (element->law == RATE_LIMIT && element->mode * (argument - Y[k * width]) < 0)
            Y[k * width] = argument;
    }
}

/* Whether the jump is flat, and neither depends on an element nor moves the argument of one. */
static bool can_slide(const Field *field, Size which, Size width) {
    bool can = field->kinds[which] == FLAT_JUMP && field->side[which];
    for (Size k = 0; k < field->memory.count; k++) {
        double before = field->arguments_before[k];
        can &= normal_of(field, which)[field->ordinary + k] == 0 &&
               fabs(field->memory.arguments[k * width] - before) <= LEAST_JUMP * (1 + fabs(before));
    }
    return can;
}

void widen_switch(Field *field, Size which) {
    if (field->kinds[which] != FLAT_JUMP || field->sliding.is_on[which]) return;
    double size = peak_of(field->n, normal_of(field, which));
    field->bias[which] = field->h[which] - field->side[which] * WIDENING * size;
}

/* A jump may be crossed at the same instant as a kink, as in sign(v) + abs(2 v). It then counts. */
static Size with_jump_first(Field *field, Size which, double phase, const double *V, Size width) {
    if (field->kinds[which] != KINK) return which;
    for (Size k = 0, is_known = false; k < field->switches; k++) {
        if (field->kinds[k] == KINK || field->sliding.is_on[k]) continue;
        if (!is_known) evaluate_field(field, phase, V, width, field->before), is_known = true;
        if (field->distance[k] < 0) return k;
    }
    return which;
}

/* A kink can then move the jump's h, and so make a rate jump. */
static bool is_on_a_jump(const Field *field) {
    for (Size k = 0; k < field->switches; k++)
        if (!field->side[k]) return true;
    return field->sliding.count;
}

bool cross_switch(Field *field, Size which, double phase, double *V, Size width) {
    commit_elements(field, phase, V, width);
    which = with_jump_first(field, which, phase, V, width);
    bool is_switch = which < field->switches, is_leaving = is_switch && field->sliding.is_on[which];
    if (is_switch && !is_leaving)
        evaluate_smooth(field, phase, V, width, true, field->before), find_normal(field, which);
    evaluate_field(field, phase, V, width, field->before);
    true_rates(field, field->before, width, field->rates_before);
    for (Size k = 0; k < field->memory.count; k++)
        field->arguments_before[k] = field->memory.arguments[k * width];
    bool jumps = field->kinds[which] != KINK;

    /* The saltation matrix: each tangent goes back to where its own motion meets the event, jumps
     * there, and comes forward again under the new rates. */
    bool may_turn = !is_leaving && (jumps || field->memory.count || is_on_a_jump(field));
    double arrival = may_turn ? find_arrival(field, which, V, width, field->lead_room) : 0;
    if (arrival != 0 && width > 1) {
        field->leads = field->lead_room, scale_by(width - 1, 1 / arrival, field->leads + 1);
        shift_tangents(field, field->rates_before, -1, V, width);
        commit_elements(field, phase, V, width);
    }
    note_reach(field, width), meet_arguments(field, V + field->ordinary * width, width);
    if (is_switch) change_side(field, which);
    settle(field, which, phase, V, width, field->after);

    bool is_followed = true;
    true_rates(field, field->after, width, field->rates_before);
    if (is_switch && jumps && arrival * approach(field, which, field->rates_before, 1) < 0) {
        if ((is_followed = can_slide(field, which, width))) {
            start_sliding(field, which, V, width);
            is_followed = evaluate_sliding(field, phase, V, width, field->after);
            settle(field, which, phase, V, width, field->after);
            true_rates(field, field->after, width, field->rates_before);
        }
    }
    if (field->leads) shift_tangents(field, field->rates_before, 1, V, width);
    field->leads = NULL;
    return is_followed;
}
