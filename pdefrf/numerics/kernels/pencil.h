/* The maps between a field's nodes, its quadrature points and its modes, in which d/dt is a number.
 *
 * On a ring they are those of `pde/rings/pencil.py`. On a circle, the nodes are equally spaced
 * samples and serve as the quadrature points, and the modes are the harmonics.
 */
#pragma once

#include "fourier.h"

typedef struct {
    Fourier fourier; /* round the sectors, of each node of a sector */
    Size size, edge,
        points; /* a sector's own nodes, those on its far edge, its quadrature points */
    Size nodes, samples, modes; /* the totals of one field */
    /* All four are NULL on a circle. The last two have the shape (harmonics, size, 2, size). */
    const double *at_quadrature, *load, *inward, *outward;
    double *closed, *products;
    Planes spectrum;
} Pencil;

/* From the next arguments. Sets the sizes 'k' of the kept sectors, 's' of a sector and 'M' of the
 * modes. */
Pencil pencil_argument(Call *call);

void at_quadrature(const Pencil *pencil, double factor, const double *field, double *samples);
/* The modes of M⁻¹ ∫ g ψ, for g at the quadrature points. */
void project(const Pencil *pencil, const double *samples, Planes modes);
void to_nodes(const Pencil *pencil, Planes modes, double *field);
