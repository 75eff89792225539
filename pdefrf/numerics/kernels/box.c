/* The box scheme on a periodic grid, for states of shape (points, n). See `periodic/box.py`. */
#include "call.h"

/* x[i + 1] − x[i] − h (f[i] + f[i + 1]) / 2 */
HOT static void residual(Size length, Size n, const double *x, const double *f, double half_step,
                         double *restrict result) {
    for (Size i = 0; i < length - n; i++)
        result[i] = x[i + n] - x[i] - (f[i] + f[i + n]) * half_step;
    for (Size j = 0, i = length - n; j < n; j++, i++)
        result[i] = x[j] - x[i] - (f[i] + f[j]) * half_step;
}

KERNEL(box_residual) {
    const double *x = reals(call, "pn"), *f = reals(call, "pn");
    double step = real(call), *result = new_reals(call, "pn");
    Size n = size_of(call, 'n'), length = size_of(call, 'p') * n;
    if (ready(call, 4.0 * length) && length) residual(length, n, x, f, step / 2, result);
}

KERNEL(box_truncation) {
    const double *x = reals(call, "pn");
    double *result = new_reals(call, "pn");
    Size points = size_of(call, 'p'), n = size_of(call, 'n');
    if (!ready(call, 8.0 * points * n)) return;
    double centre = 2 * cos(2 * M_PI / points);
    for (Size p = 0; p < points; p++) {
        Size next = p + 1 < points ? p + 1 : 0;
        const double *before = x + (p ? p - 1 : points - 1) * n, *here = x + p * n;
        const double *after = x + next * n, *later = x + (next + 1 < points ? next + 1 : 0) * n;
        for (Size j = 0; j < n; j++)
            result[p * n + j] =
                ((later[j] - after[j]) + (here[j] - before[j]) - centre * (after[j] - here[j])) /
                12;
    }
}

/* The blocks −I − h J[i] / 2 and I − h J[i + 1] / 2, with their columns times the scales. Each row
 * is divided by a bound on its size over all points. */
HOT static void blocks(Size points, Size n, const double *jacobians, const double *scales,
                       double half_step, double *restrict factors, double *restrict here,
                       double *restrict ahead, double *rows) {
    Size area = n * n;
    for (Size p = 0; p < points; p++)
        for (Size k = 0; k < area; k++) {
            double size = fabs(jacobians[p * area + k]);
            factors[k] = size > factors[k] ? size : factors[k];
        }
    for (Size i = 0; i < n; i++) {
        rows[i] = 1 / (scales[i] + half_step * dot(n, factors + i * n, scales));
        for (Size j = 0; j < n; j++) factors[i * n + j] = -rows[i] * (half_step * scales[j]);
    }
    for (Size p = 0; p < points; p++) {
        double *start = here + p * area, *end = ahead + (p ? p - 1 : points - 1) * area;
        for (Size k = 0; k < area; k++) start[k] = end[k] = jacobians[p * area + k] * factors[k];
        for (Size i = 0; i < n; i++) {
            start[i * (n + 1)] -= scales[i] * rows[i];
            end[i * (n + 1)] += scales[i] * rows[i];
        }
    }
}

KERNEL(box_blocks) {
    const double *jacobians = reals(call, "pnn"), *scales = reals(call, "n");
    double step = real(call), *here = new_reals(call, "pnn"), *ahead = new_reals(call, "pnn");
    Size points = size_of(call, 'p'), n = size_of(call, 'n');
    double *rows = new_reals(call, "n"), *factors = zeros(call, n * n);
    if (ready(call, 4.0 * points * n * n))
        blocks(points, n, jacobians, scales, step / 2, factors, here, ahead, rows);
}

/* The largest change of a row of the Jacobians, relative to that row of the scheme's matrix. */
KERNEL(box_row_change) {
    const double *old = reals(call, "pnn"), *now = reals(call, "pnn"), *scales = reals(call, "n");
    double step = real(call), *result = new_reals(call, ""), largest = 0;
    Size points = size_of(call, 'p'), n = size_of(call, 'n');
    if (!ready(call, 6.0 * points * n * n)) return;
    for (Size p = 0; p < points; p++)
        for (Size i = 0; i < n; i++, old += n, now += n) {
            if (!memcmp(old, now, sizeof(double) * (size_t)n)) continue;
            double change = 0, size = 0;
            for (Size j = 0; j < n; j++) {
                change += fabs(now[j] - old[j]) * scales[j];
                size += fabs(now[j]) * scales[j];
            }
            largest = larger(largest, step * change / (step * size + scales[i]));
        }
    *result = largest;
}
