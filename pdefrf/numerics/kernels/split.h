/* The linear parts of f = offset + A x + B u + E g(C x + D u), as sparse rows. */
#pragma once

#include "program.h"

typedef struct {
    Size rows;
    int32_t *starts, *columns;
    double *values;
} Sparse;

typedef struct {
    Size states, inputs, rows, arguments, forces;
    double *offset;
    Sparse of_terms;     /* [A B E] */
    Sparse of_variables; /* [C D] */
    Sparse by_force;     /* the transpose of E */
} Split;

/* The next argument of a call, which sets the sizes 'n' of x, 'm' of u, 'r' of f, 'q' and 'f'. */
const Split *split_argument(Call *call);

#define FOR_ENTRIES(k, matrix, row)                                                                \
    for (Size k = (matrix).starts[row]; k < (matrix).starts[(row) + 1]; k++)

/* The blocks of terms: x, u and g, one after the other. */
INLINE Size term_count(const Split *split) { return split->states + split->inputs + split->forces; }

/* Puts `count` rows of x and u into the terms, runs the program, and adds its forces to them. */
void load_terms(const Split *split, const Program *program, Size count, const double *x,
                const double *u, double *terms, double *registers);

/* f, with shape (count, rows), from loaded terms. */
void store_values(const Split *split, Size count, const double *terms, double *values);
