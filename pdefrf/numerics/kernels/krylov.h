/* The "simpler GMRES" of Walker and Zhou (1994), without restarts. */
#pragma once

#include "call.h"

typedef void (*Operator)(void *context, const double *vector, double *image);

typedef struct {
    Size length, most_steps;
    double *basis, *sources, *weights, *overlaps, *residual;
} Krylov;

typedef struct {
    double residual;      /* its norm */
    double amplification; /* an estimate from below of the inverse operator's norm, at least 1 */
} KrylovResult;

Krylov new_krylov(Call *call, Size length, Size most_steps);

/* Minimises the residual over a growing Krylov space, until its norm is within the goal. */
KrylovResult solve_by_gmres(const Krylov *krylov, Operator apply, void *context,
                            const double *right, double goal, double *solution);
