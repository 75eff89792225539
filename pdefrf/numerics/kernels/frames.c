/* Orthonormal frames carried along motions, for Lyapunov exponents. A frame's rows are its vectors.
 */
#include "call.h"

/* Derived: a floor that keeps a logarithm finite. */
static const double TINY = 1e-300;

/* Takes the parts along the earlier rows out of one row. Twice is enough (Giraud et al. 2005). */
INLINE double orthogonalise(Size n, Size row, double *frame) {
    double *vector = frame + row * n;
    for (int pass = 0; pass < 2; pass++)
        for (Size k = 0; k < row; k++)
            add_scaled(n, -dot(n, frame + k * n, vector), frame + k * n, vector);
    return sqrt(dot(n, vector, vector));
}

/* Gram-Schmidt on the rows. A row that has collapsed onto the others is replaced by an axis. */
HOT static void orthonormalise(Size n, double *frame, double *logarithms) {
    for (Size row = 0; row < n; row++) {
        double *vector = frame + row * n, before = sqrt(dot(n, vector, vector));
        double length = orthogonalise(n, row, frame);
        logarithms[row] = log(length + TINY);
        for (Size axis = 0; axis < n && length <= DBL_EPSILON * before; axis++) {
            clear(n, vector);
            vector[axis] = 1, before = 1 / (2 * sqrt((double)n) * DBL_EPSILON);
            length = orthogonalise(n, row, frame);
        }
        scale_by(n, 1 / length, vector);
    }
}

KERNEL(stretches) {
    const double *maps = reals(call, "*pnn"), *frames = reals(call, "*nn");
    double *logarithms = new_reals(call, "*pn"), *moved = new_reals(call, "*nn");
    Size count = size_of(call, '*'), pieces = size_of(call, 'p'), n = size_of(call, 'n');
    double *images = SCRATCH(call, double, n *n);
    if (!ready(call, 6.0 * count * pieces * n * n * n)) return;
    copy(count * n * n, frames, moved);
    for (double *frame = moved; frame < moved + count * n * n; frame += n * n)
        for (Size piece = 0; piece < pieces; piece++, maps += n * n, logarithms += n) {
            for (Size k = 0; k < n; k++)
                for (Size i = 0; i < n; i++)
                    images[k * n + i] = dot(n, maps + i * n, frame + k * n);
            orthonormalise(n, images, logarithms);
            copy(n * n, images, frame);
        }
}
