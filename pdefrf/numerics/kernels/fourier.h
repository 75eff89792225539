/* Real Fourier transforms round a circle, of `width` signals side by side.
 *
 * NumPy's FFT cannot be called from a kernel, and would not take the half circles of odd signals,
 * which here cost half as much.
 */
#pragma once

#include "call.h"

/* Complex numbers, with their real and imaginary parts in arrays of their own. */
typedef struct {
    double *re, *im;
} Planes;

typedef struct {
    Size count; /* the samples round the whole circle, a multiple of four */
    Size kept;  /* those that are stored: half of them if the signals are odd */
    Size held;  /* the harmonics: 0 to count / 2, or only the odd ones */
    Size width;
    bool is_odd;
    const double *roots; /* e^(−2πjk / count) */
    Planes work[2];
} Fourier;

Planes new_planes(Call *call, Size length);

INLINE Planes shifted(Planes planes, Size offset) {
    return (Planes){planes.re + offset, planes.im + offset};
}

/* From the next two arguments: the roots, and whether the signals are odd. The letter names the
 * size of the roots, and its lower case is set to `kept`. */
Fourier fourier_argument(Call *call, char letter, Size width);

INLINE Size harmonic_at(const Fourier *fourier, Size index) {
    return fourier->is_odd ? 2 * index + 1 : index;
}

/* The coefficients (held, width) of x = Σ c[k] e^(jkθ), from rows of samples `row` apart. */
void to_harmonics(const Fourier *fourier, const double *samples, Size row, Planes spectrum);
/* The inverse, to rows that follow each other. */
void from_harmonics(const Fourier *fourier, Planes spectrum, double *samples);
