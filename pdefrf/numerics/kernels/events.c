#include "events.h"

/* Fitted: a step is searched if its stages come within this share of their own range from a switch.
 * A smaller share could miss a brief contact. */
static const double NEAR_SHARE = 0.5;
/* Fitted: the equal parts of a step that are sampled. The error control keeps a step to less than a
 * wave, so each dip of a distance shows in them. */
enum { PARTS = 8 };
/* Fitted: a dip is located by so many parabolas, each on points this many times closer. */
enum { PARABOLAS = 3, NARROWING = 8 };
/* Limit: the steps of the search for a root. Derived: its accuracy, as a fraction of the step. */
enum { ROOT_STEPS = 100 };
static const double ROOT_ACCURACY = 16 * DBL_EPSILON;

Interpolant new_interpolant(Call *call, Stepper *stepper) {
    Field *field = stepper->field;
    return (Interpolant){
        .stepper = stepper,
        .state = zeros(call, field->n),
        .rate = zeros(call, field->n),
        .distances = zeros(call, (PARTS + 1) * field->events),
    };
}

static bool is_watched(const Field *field, Size k) {
    return !field->is_free || field->kinds[k] != KINK;
}

bool may_have_event(const Stepper *s) {
    for (Size k = 0; k < s->field->events; k++)
        if (is_watched(s->field, k) &&
            s->nearest[k] < NEAR_SHARE * (s->furthest[k] - s->nearest[k]))
            return true;
    return false;
}

static const double *distances_at(Interpolant *step, double fraction) {
    Field *field = step->stepper->field;
    step->at(step->stepper, fraction, 1, step->state);
    evaluate_field(field, step->phase + fraction * step->step, step->state, 1, step->rate);
    return field->distance;
}

/* A fraction at which the distance is negative, near a dip of three equally spaced values; or −1.
 */
static double search_dip(Interpolant *step, Size k, double centre, const double values[3]) {
    double spacing = 1.0 / PARTS, before = values[0], here = values[1], after = values[2];
    for (int round = 0; round < PARABOLAS; round++) {
        double bend = before - 2 * here + after, shift = (before - after) / (2 * bend);
        if (!(bend > 0) || (round == 0 && fabs(shift) > 1)) return -1;
        /* A parabola is taken to be right to within its own bend. */
        if (here - bend * shift * shift / 2 > bend) return -1;
        centre += spacing * clipped(shift, -NARROWING, NARROWING);
        if (!(0 < centre && centre < 1)) return -1;
        spacing /= NARROWING;
        if ((here = distances_at(step, centre)[k]) < 0) return centre;
        before = distances_at(step, centre - spacing)[k];
        after = distances_at(step, centre + spacing)[k];
    }
    return -1;
}

/* The Illinois method, which keeps the root between `low` and `high`. It halves the interval while
 * `low` is not clearly on its own side, since that may be the switch that was last crossed. */
static Event find_root(Interpolant *step, Size k, double low, double at_low, double high) {
    double at_high = distances_at(step, high)[k];
    bool is_inside = low > 0 && at_low > 0;
    for (int count = 0, last = 0; count < ROOT_STEPS && high - low > ROOT_ACCURACY; count++) {
        double middle = (low * at_high - high * at_low) / (at_high - at_low);
        if (!is_inside || !(at_low > 0 && low <= middle && middle <= high))
            middle = (low + high) / 2;
        middle = clipped(middle, low + ROOT_ACCURACY / 2, high - ROOT_ACCURACY / 2);
        double value = distances_at(step, middle)[k];
        if (value < 0) {
            high = middle, at_high = value, at_low /= last < 0 ? 2 : 1, last = -1;
        } else {
            low = middle, at_low = value, at_high /= last > 0 ? 2 : 1, last = 1;
            is_inside |= value > 0;
        }
    }
    return (Event){k, high, !is_inside};
}

Event first_event(Interpolant *step) {
    const Field *field = step->stepper->field;
    Size events = field->events;
    for (Size part = 0; part <= PARTS; part++)
        copy(events, distances_at(step, (double)part / PARTS), step->distances + part * events);
    Event first = {NO_EVENT, INFINITY, false};
    for (Size k = 0; k < events; k++) {
        const double *samples = step->distances + k;
        double beyond = -1;
        for (Size part = 1; is_watched(field, k) && part <= PARTS && beyond < 0; part++) {
            const double *sample = samples + part * events;
            if (part < PARTS && *sample >= 0)
                beyond = search_dip(step, k, (double)part / PARTS,
                                    (double[]){sample[-events], sample[0], sample[events]});
            else if (*sample < 0) beyond = (double)part / PARTS;
        }
        Size part = (Size)ceil(beyond * PARTS) - 1;
        if (beyond < 0 || (double)part / PARTS >= first.fraction) continue;
        Event found = find_root(step, k, (double)part / PARTS, samples[part * events], beyond);
        if (found.fraction < first.fraction) first = found;
    }
    return first;
}
