/* The right-hand side that the integrators see: smooth between the model's switches.
 *
 * Time is the phase θ, and the states are y = (x − origin) / scales. A motion V has a row for each
 * state. Its first column is y, and any further columns are tangent vectors, which the same
 * arithmetic carries along.
 *
 * Each kink or jump has a switching function h(z), and the program takes its side as a constant.
 * Within a step all sides are held, so that the step sees a smooth model.
 */
#pragma once

#include "split.h"

/* What lies at a switch. A motion can slide along a jump whose h is linear. */
typedef enum { KINK, JUMP, FLAT_JUMP } SwitchKind;

enum { NOT_SLIDING = -1 };

typedef struct {
    Size n, inputs, arguments, forces, switches;
    Size wide; /* the columns of a motion that has all n tangent vectors */
    double evaluations;

    /* For each switch, how far the last evaluated state lies on its own side; negative beyond. */
    double *distance;
    /* Whether kinks take the side that the state is on, at each evaluation. */
    bool is_free;

    /* The inputs are sinusoids plus polynomials in pieces. Within a step the piece is held. */
    Size orders, pieces, powers;
    const double *harmonics, *phasors, *edges, *polynomials, *polynomial;
    double piece_start, piece_end;

    Size sliding;
    const int32_t *kinds;
    const Program *values, *slopes; /* their forces are g, and then h */
    double *value_registers, *slope_registers;
    Sparse of_terms, of_variables;
    double *constant, *centre, *input_rates, *terms, *z;
    double *side, *trial_side, *h, *bias, *normal, *input_normal;
    double *before, *after, *other;
} Field;

/* From the next arguments of a call. */
Field *field_argument(Call *call);

/* F = dV/dθ, for a motion of `width` columns: 1 or `wide`. */
void evaluate_field(Field *field, double phase, const double *V, Size width, double *F);

/* Takes the sides that a state is on. */
void start_field(Field *field, double phase, const double *V, Size width);

/* Goes on to the piece of the inputs that begins at this phase. They may jump there. */
void pass_break(Field *field, double phase, const double *V, Size width);

/* Changes the side of every switch that a state is beyond. */
void settle_field(Field *field, double phase, const double *V, Size width);

/* Crosses a switch that V has just reached, and applies the saltation matrix to its tangents.
 * Returns false if the motion sticks there in a way that cannot be followed. */
bool cross_switch(Field *field, Size which, double phase, double *V, Size width);
