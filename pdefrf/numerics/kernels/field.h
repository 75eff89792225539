/* The right-hand side that the integrators see: smooth between the model's events.
 *
 * Time is the phase θ, and the states are y = (x − origin) / scales. A motion V has a row for each
 * state. Its first column is y, and any further columns are tangent vectors, which the same
 * arithmetic carries along.
 *
 * Each kink or jump has a switching function h(z), and the program takes its side as a constant.
 * Within a step all sides and the modes of all elements are held, so that it sees a smooth model.
 * A jump whose h stays at zero by itself is on neither side, since sign(0) = 0.
 */
#pragma once

#include "memory.h"
#include "split.h"

/* What lies at an event. A motion can slide along a jump whose h is linear. */
typedef enum { KINK, JUMP, FLAT_JUMP, ELEMENT } SwitchKind;

/* The jumps along which the motion slides. */
typedef struct {
    Size count, *which;
    bool *is_on;
    double *changes, *matrix, *shares; /* working memory */
} Sliding;

/* An angle with its sine and cosine. */
typedef struct {
    double angle, sine, cosine;
} Turn;

typedef struct {
    Size n, inputs, arguments, forces, switches, outputs;
    Size ordinary; /* the states before those of the elements */
    Size events;   /* the switches, and then the distances of each element */
    Size wide;     /* the columns of a motion that has all n tangent vectors */
    const double *origin, *scales;
    double evaluations;

    /* Of the last evaluated state: how far it lies before each event, and negative beyond it; the
     * outputs; and with elements, the true rates of the states, the inputs and the forces. */
    double *distance, *output, *speeds;
    /* Whether kinks take the side that the state is on, at each evaluation. */
    bool is_free;
    /* Set by an evaluation beyond a switch at which the held side was undefined. */
    bool has_left_side;

    /* The inputs are sinusoids plus polynomials in pieces. Within a step the piece is held. */
    Size orders, pieces, powers;
    const double *harmonics, *phasors, *edges, *polynomials, *polynomial;
    double piece_start, piece_end;
    Turn *anchors; /* for each order, the whole number that is nearest to its last angle */

    Sliding sliding;
    Memory memory;
    bool has_curved_arguments;
    /* For each element, the highest and the lowest argument so far, each with its n tangents. */
    double *reach;
    /* While an event is passed, by how much each tangent's motion reaches it earlier; or NULL. */
    double *leads;

    int32_t *kinds;
    const Program *values, *slopes; /* their forces are g, and then h */
    double *value_registers, *slope_registers;
    Sparse of_terms, of_variables;
    double *constant, *centre, *input_rates, *terms, *z;
    double *side, *trial_side, *h, *bias, *h_before;
    double *normals; /* for each switch, the gradient of h in the states and then the inputs */
    double *before, *after, *lead_room, *rates_before, *arguments_before;
} Field;

/* From the next arguments of a call. */
Field *field_argument(Call *call);

INLINE Size reach_size(const Field *field) { return 2 * field->memory.count * (field->n + 1); }

/* F = dV/dθ, for a motion of `width` columns: 1 or `wide`. */
void evaluate_field(Field *field, double phase, const double *V, Size width, double *F);

/* The same, on the present side of every switch. */
void evaluate_smooth(Field *field, double phase, const double *V, Size width, bool with_slopes,
                     double *F);

/* Writes the outputs of the elements that follow their arguments into V. */
void commit_elements(Field *field, double phase, double *V, Size width);

/* Takes the piece of the inputs that goes on from a phase. */
void enter_piece(Field *field, double phase);

/* An infinite slope, as that of sqrt at 0, holds at one point only, and counts as zero. */
INLINE double slope_at(const Field *field, Size entry) {
    double slope = field->slope_registers[field->slopes->results[field->slopes->forces + entry]];
    return isfinite(slope) ? slope : 0;
}

INLINE double *normal_of(const Field *field, Size which) {
    return field->normals + which * (field->n + field->inputs);
}

INLINE double along_column(Size n, const double *normal, const double *column, Size width) {
    double sum = 0;
    for (Size i = 0; i < n; i++) sum += normal[i] * column[i * width];
    return sum;
}

/* dh/dθ under the field F. */
INLINE double approach(const Field *field, Size which, const double *F, Size width) {
    const double *normal = normal_of(field, which);
    return along_column(field->n, normal, F, width) +
           dot(field->inputs, normal + field->n, field->input_rates);
}

/* --- sliding.c */

/* The mixture of the sides that keeps every h constant. Returns false if there is no single one. */
bool evaluate_sliding(Field *field, double phase, const double *V, Size width, double *F);

/* This puts V back on the jump, which the last evaluation has found it just beyond. */
void start_sliding(Field *field, Size which, double *V, Size width);
void stop_sliding(Field *field, Size which);

/* --- crossing.c. Each of these may move the output of an element in V. */

/* Takes the sides and the modes that a state calls for. */
void start_field(Field *field, double phase, double *V, Size width);

/* Goes on to the piece of the inputs that begins at this phase. They may jump there. */
void pass_break(Field *field, double phase, double *V, Size width);

/* Puts a jump on the side 0, for as long as its h stays at zero. */
void rest_on_switch(Field *field, Size which);

/* Holds the kinks' sides again, after a step in which they were free. */
void hold_sides(Field *field, double phase, double *V, Size width);

/* Passes an event that V has just reached, and applies the saltation matrix to its tangents.
 * Returns false if the motion sticks there in a way that cannot be followed. */
bool cross_switch(Field *field, Size which, double phase, double *V, Size width);

/* Moves a jump that has just been crossed a little back. A motion that leaves it tangentially would
 * otherwise cross it again and again, by rounding alone. */
void widen_switch(Field *field, Size which);

/* Adds the last arguments to `reach`. */
void note_reach(Field *field, Size width);
