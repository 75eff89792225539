/* The LU factors of a cyclic block-bidiagonal matrix. See `numerics/cyclic.py`.
 *
 * The unknowns are eliminated from both ends in turn: x[0], x[N − 1], x[1], x[N − 2], ... The n
 * equations that are carried along couple the two fronts. Each step adds the n equations that lead
 * on from one front, and pivots among all 2n. Elimination from one end would let a growing mode
 * overflow; in this order the growth is bounded as for a banded matrix.
 *
 * A step works on 2n rows with the columns [this front | the other front | the next point]. It
 * leaves n rows of U with the multipliers of L below their diagonal, and then the other n × n
 * multipliers. U holds the reciprocals of its pivots.
 */
#include "call.h"

/* Derived: the coupling of the fronts decays. Below this it is dropped, long before it becomes a
 * subnormal number, on which arithmetic is slow. */
static const double NEGLIGIBLE = 1e-200;

typedef struct {
    Size front, other, next, equation;
} Step;

INLINE Step step_at(Size index, Size points) {
    Size low = (index + 1) / 2, high = points - 1 - index / 2;
    return index % 2 ? (Step){high, low, high - 1, high - 1} : (Step){low, high, low + 1, low};
}

/* Eliminates n columns of `rows` rows of 3n entries. Returns the sign of the pivots' product. */
INLINE int eliminate(Size n, Size rows, double *work, int32_t *pivots) {
    Size width = 3 * n;
    int sign = 1;
#pragma GCC unroll 8
    for (Size k = 0; k < n; k++) {
        Size best = k;
        double size = fabs(work[k * width + k]), *top = work + k * width;
        for (Size i = k + 1; i < rows; i++)
            if (fabs(work[i * width + k]) > size) best = i, size = fabs(work[i * width + k]);
        pivots[k] = (int32_t)best;
        for (Size j = 0; best != k && j < width; j++) {
            double entry = top[j];
            top[j] = work[best * width + j], work[best * width + j] = entry;
        }
        /* Exactly singular, as at a fold: a bordered system can still use these factors. */
        double inverse = 1 / (size == 0 ? DBL_EPSILON : top[k]);
        sign = (best != k) != (inverse < 0) ? -sign : sign;
        top[k] = inverse;
        for (Size i = k + 1; i < rows; i++) {
            double *row = work + i * width, multiplier = row[k] *= inverse;
            if (multiplier != 0) add_scaled(width - k - 1, -multiplier, top + k + 1, row + k + 1);
        }
    }
    return sign;
}

INLINE double kept(double entry) { return fabs(entry) < NEGLIGIBLE ? 0 : entry; }

INLINE int factorise(Size points, Size n, const double *here, const double *ahead, double *work,
                     double *factors, int32_t *pivots) {
    Size area = n * n, width = 3 * n;
    double *lower = work + n * width;
    int sign = 1;
    for (Size i = 0; i < n; i++) {
        copy(n, here + (points - 1) * area + i * n, lower + i * width + 2 * n);
        copy(n, ahead + (points - 1) * area + i * n, lower + i * width + n);
    }
    for (Size index = 0; index < points; index++, factors += 4 * area, pivots += n) {
        bool is_last = index == points - 1;
        Size equation = step_at(index, points).equation;
        const double *at_front = (index % 2 ? ahead : here) + equation * area;
        const double *at_next = (index % 2 ? here : ahead) + equation * area;
        for (Size i = 0; i < n; i++) {
            double *carried = work + i * width, *added = lower + i * width;
            for (Size j = 0; j < 2 * n; j++) carried[j] = kept(added[n + j]);
            clear(n, carried + 2 * n);
            if (is_last) {
                /* The fronts have met, so both are the same unknown. */
                add_scaled(n, 1, carried + n, carried);
                clear(n, carried + n);
                clear(width, added);
            } else {
                copy(n, at_front + i * n, added);
                clear(n, added + n);
                copy(n, at_next + i * n, added + 2 * n);
            }
        }
        sign *= eliminate(n, 2 * n, work, pivots);
        copy(3 * area, work, factors);
        for (Size i = 0; i < n; i++) copy(n, lower + i * width, factors + 3 * area + i * n);
    }
    return sign;
}

HOT static int factorise_any(Size points, Size n, const double *here, const double *ahead,
                             double *work, double *factors, int32_t *pivots) {
    WITH_FIXED(n, size, return factorise(points, size, here, ahead, work, factors, pivots));
}

KERNEL(cyclic_factors) {
    const double *here = reals(call, "pnn"), *ahead = reals(call, "pnn");
    Size points = size_of(call, 'p'), n = size_of(call, 'n');
    require(call, points > 0, "a cyclic matrix needs at least one block");
    double *factors = new_reals(call, "p4nn");
    int32_t *pivots = new_integers(call, "pn");
    double *sign = new_reals(call, ""), *work = SCRATCH(call, double, 6 * n * n);
    if (ready(call, 8.0 * points * n * n * (n + 8)))
        *sign = factorise_any(points, n, here, ahead, work, factors, pivots);
}

INLINE void solve(Size points, Size n, const double *factors, const int32_t *pivots,
                  const double *right, const double *rows, double *restrict work, double *x) {
    Size area = n * n, width = 3 * n;
    for (Size i = 0; i < n; i++) work[n + i] = right[(points - 1) * n + i] * rows[i];
    for (Size index = 0; index < points; index++) {
        const double *L = factors + index * 4 * area;
        Step step = step_at(index, points);
        for (Size i = 0; i < n; i++) {
            work[i] = work[n + i];
            work[n + i] = index < points - 1 ? right[step.equation * n + i] * rows[i] : 0;
        }
        for (Size k = 0; k < n; k++) {
            double entry = work[k];
            work[k] = work[pivots[index * n + k]], work[pivots[index * n + k]] = entry;
        }
#pragma GCC unroll 8
        for (Size i = 1; i < n; i++) work[i] -= dot(i, L + i * width, work);
        for (Size i = 0; i < n; i++) work[n + i] -= dot(n, L + 3 * area + i * n, work);
        copy(n, work, x + step.front * n);
    }
    for (Size index = points - 1; index >= 0; index--) {
        const double *U = factors + index * 4 * area;
        Step step = step_at(index, points);
        copy(n, x + step.front * n, work);
        for (Size i = 0; index < points - 1 && i < n; i++)
            work[i] -= dot(n, U + i * width + n, x + step.other * n) +
                       dot(n, U + i * width + 2 * n, x + step.next * n);
#pragma GCC unroll 8
        for (Size i = n - 1; i >= 0; i--) {
            const double *row = U + i * width + i;
            work[i] = (work[i] - dot(n - 1 - i, row + 1, work + i + 1)) * row[0];
        }
        copy(n, work, x + step.front * n);
    }
}

HOT static void solve_any(Size points, Size n, const double *factors, const int32_t *pivots,
                          const double *right, const double *rows, const double *columns,
                          double *work, double *x) {
    WITH_FIXED(n, size, solve(points, size, factors, pivots, right, rows, work, x));
    for (Size p = 0; p < points; p++)
        for (Size i = 0; i < n; i++) x[p * n + i] *= columns[i];
}

KERNEL(cyclic_solve) {
    const double *factors = reals(call, "p4nn");
    const int32_t *pivots = integers(call, "pn");
    const double *right = reals(call, "*pn"), *rows = reals(call, "n"), *columns = reals(call, "n");
    Size count = size_of(call, '*'), points = size_of(call, 'p'), n = size_of(call, 'n');
    double *x = new_reals(call, "*pn"), *work = SCRATCH(call, double, 2 * n);
    bool is_valid = points > 0;
    for (Size i = 0; is_sound(call) && i < points * n; i++)
        is_valid &= (size_t)pivots[i] < (size_t)(2 * n);
    require(call, is_valid, "these are not the pivots of a cyclic matrix");
    if (!ready(call, 8.0 * count * points * n * (n + 8))) return;
    for (Size k = 0; k < count; k++)
        solve_any(points, n, factors, pivots, right + k * points * n, rows, columns, work,
                  x + k * points * n);
}
