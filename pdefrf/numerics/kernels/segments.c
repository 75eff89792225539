/* The equations of multiple shooting. See `periodic/multiple_shooting.py`, and
 * `periodic/resting.py` for the equation of a play that never slips. */
#include "integrate.h"

/* What a play does, unless it is pushed in the segment of that number. */
enum { SLIPS = -2, UNTOUCHED = -1 };
/* Fitted: a scaled state below this is zero but for rounding (cost). */
static const double ROUNDED = 64 * DBL_EPSILON;

typedef struct {
    const double *x; /* the starts */
    Size count, parts;
    double span;
    bool is_mirrored;
    double *samples, *residual, *maps;
    double *start, *phases, *states; /* room for one segment */
} Chain;

typedef struct {
    Size count;
    const double *rest; /* all states at rest */
    double *reach;      /* that of each segment */
    int32_t *places;
    double *slopes, *room, *widths;
} Plays;

/* The segment in which an element's argument is highest (side 0) or lowest (side 1). Its entry of
 * `reach` goes to `extreme`. */
static Size find_extreme(const Field *field, const Plays *plays, Size element, int side,
                         const double **extreme) {
    const double *reach = plays->reach + (2 * element + side) * (field->n + 1);
    Size best = 0, stride = reach_size(field);
    for (Size k = 1; k < plays->count; k++)
        if ((1 - 2 * side) * (reach[k * stride] - reach[best * stride]) > 0) best = k;
    *extreme = reach + best * stride;
    return best;
}

static bool is_pushed(const Plays *plays, Size element) { return plays->places[element] >= 0; }

/* In the last residual, puts the value that each resting play must have in place of its end. */
static void rest_plays(const Field *field, Plays *plays, const Chain *chain) {
    Size n = field->n;
    double *residual = chain->residual + (chain->count - 1) * n;
    *plays->room = INFINITY;
    for (Size k = 0, i = field->ordinary; k < field->memory.count; k++, i++) {
        const Element *element = field->memory.elements + k;
        const double *extremes[2];
        Size places[] = {find_extreme(field, plays, k, 0, extremes),
                         find_extreme(field, plays, k, 1, extremes + 1)};
        double width = element->setting, low = *extremes[0] - width, high = *extremes[1] + width;
        if (element->law != PLAY || !(low < high || is_pushed(plays, k))) continue;
        double rest = (plays->rest[i] - field->origin[i]) / field->scales[i];
        double value = rest < low ? low : fmin(rest, high);
        residual[i] = field->origin[i] + field->scales[i] * value - chain->x[i];
        double used = width + larger(low - value, value - high);
        plays->places[k] = value == rest ? UNTOUCHED : (int32_t)places[value < rest];
        copy(n, extremes[value < rest] + 1, plays->slopes + k * n);
        *plays->room = fmin(*plays->room, width / used);
    }
}

/* From the first half of the segments to the second. What was highest is then lowest. */
static void mirror_reach(const Field *field, Plays *plays) {
    Size n = field->n, elements = field->memory.count, rows = plays->count * elements;
    for (Size row = 0; row < rows; row++) {
        Size i = field->ordinary + row / 2 % elements;
        double *image = plays->reach + (rows + (row ^ 1)) * (n + 1);
        copy(n + 1, plays->reach + row * (n + 1), image);
        *image = -*image - 2 * field->origin[i] / field->scales[i];
    }
}

static void mirror(Size count, double *x) {
    for (Size i = 0; i < count / 2; i++) x[count / 2 + i] = -x[i];
}

KERNEL(is_mirrored) {
    const double *x = reals(call, "kn"), *scales = reals(call, "n");
    double tolerance = real(call);
    Size n = size_of(call, 'n'), count = size_of(call, 'k'), half = count / 2 * n;
    int32_t *is_so = new_integers(call, "");
    if (!ready(call, 0)) return;
    *is_so = count % 2 == 0;
    for (Size i = 0; i < n; i++) {
        double even = 0, odd = 0;
        for (Size k = i; k < half; k += n) {
            *is_so &= fabs(x[k] + x[half + k]) <= tolerance * scales[i];
            even = larger(even, fabs(x[k] + x[half + k]));
            odd = larger(odd, fabs(x[k] - x[half + k]));
        }
        /* A state that sticks just beside zero would become a square wave. */
        *is_so &= even <= odd + ROUNDED * scales[i];
    }
}

static void fill(Size count, double value, double *x) {
    for (Size i = 0; i < count; i++) x[i] = value;
}

/* Returns false if a motion fails. */
static bool follow_chain(Run *run, Chain *c, Plays *plays) {
    Field *field = run->stepper.field;
    const double *origin = field->origin, *scales = field->scales;
    Size n = field->n, count = c->count, parts = c->parts, area = has_tangents(run) ? n * n : 0;
    for (Size k = 0; k < (c->is_mirrored ? count / 2 : count); k++) {
        /* Both halves begin alike, so that the errors of a symmetric orbit are symmetric too. */
        if (k == 0 || 2 * k == count) run->step = run->longest_step;
        for (Size i = 0; i < n; i++) c->start[i] = (c->x[k * n + i] - origin[i]) / scales[i];
        for (Size j = 0; j <= parts; j++)
            c->phases[j] = (k * parts + j) * (c->span / (count * parts));
        field->reach = plays->reach + k * reach_size(field);
        if (follow(run, c->start, parts + 1, c->phases, c->states, c->maps + k * area) != FINISHED)
            return false;
        for (Size i = 0; i < n; i++) {
            double end = origin[i] + scales[i] * c->states[parts * n + i];
            c->residual[k * n + i] = end - c->x[(k + 1) % count * n + i];
            for (Size j = 0; j < parts; j++)
                c->samples[(k * parts + j) * n + i] = origin[i] + scales[i] * c->states[j * n + i];
        }
    }
    if (c->is_mirrored) {
        mirror(count * parts * n, c->samples), mirror(count * n, c->residual);
        mirror_reach(field, plays);
        copy(count / 2 * area, c->maps, c->maps + count / 2 * area);
    }
    return true;
}

/* On its orbit a pushed play just touches one side, so the equations would have a corner exactly at
 * their solution. They are smooth if it stays where it starts, which an infinite width ensures. */
static bool follow_with_held_plays(Run *run, Chain *chain, Plays *plays) {
    Memory *memory = &run->stepper.field->memory;
    bool has_any = false;
    for (Size k = 0; k < memory->count; k++) {
        plays->widths[k] = memory->elements[k].setting;
        if (is_pushed(plays, k)) memory->elements[k].setting = INFINITY, has_any = true;
    }
    if (!has_any) return true;
    bool is_followed = follow_chain(run, chain, plays);
    for (Size k = 0; k < memory->count; k++) memory->elements[k].setting = plays->widths[k];
    if (is_followed) rest_plays(run->stepper.field, plays, chain);
    return is_followed;
}

KERNEL(segments) {
    Run *run = run_argument(call);
    const double *x = reals(call, "kn"), *rest = reals(call, "n");
    double tolerance = real(call), span = real(call);
    Size parts = integer(call), n = size_of(call, 'n'), count = size_of(call, 'k');
    bool is_mirrored = integer(call);
    if (!require(call, !is_mirrored || count % 2 == 0, "only pairs of segments can be mirrored") ||
        !require(call, count > 0 && parts > 0 && span > 0, "an orbit needs segments and samples") ||
        !require(call, parts == 1 || !has_tangents(run), "a segment has one tangent map"))
        return;
    Field *field = run->stepper.field;
    Size area = has_tangents(run) ? n * n : 0;
    for (Size i = 0; i < n; i++) allow(run, i, tolerance);

    set_size(call, 'p', count * parts), set_size(call, 'i', area ? count : 0);
    double *evaluations = new_reals(call, "");
    Chain chain = {
        .x = x, .count = count, .parts = parts, .span = span, .is_mirrored = is_mirrored};
    chain.samples = new_reals(call, "pn"), chain.residual = new_reals(call, "kn");
    chain.maps = new_reals(call, "inn");
    chain.start = zeros(call, n), chain.phases = zeros(call, parts + 1);
    chain.states = zeros(call, (parts + 1) * n);
    Plays plays = {.count = count, .rest = rest, .reach = zeros(call, count * reach_size(field))};
    plays.places = new_integers(call, "e"), plays.slopes = new_reals(call, "en");
    plays.room = new_reals(call, ""), plays.widths = zeros(call, field->memory.count);
    if (!ready(call, 0)) return;

    for (Size k = 0; k < field->memory.count; k++) plays.places[k] = SLIPS;
    clear(field->memory.count * n, plays.slopes), *plays.room = INFINITY;
    bool is_followed = follow_chain(run, &chain, &plays);
    if (is_followed) rest_plays(field, &plays, &chain);
    is_followed = is_followed && follow_with_held_plays(run, &chain, &plays);
    *evaluations = field->evaluations;
    if (is_followed) return;
    fill(count * parts * n, NAN, chain.samples), fill(count * n, NAN, chain.residual);
    fill(count * area, NAN, chain.maps);
}
