/* Products of small dense matrices, for which a call of BLAS would cost as much as the work. */
#pragma once

#include "vector.h"

/* Entry (i, j) lies at data[i * row + j * column]. */
typedef struct {
    const double *data;
    Size row, column;
} Strided;

/* C = A B, for A of shape (m, k) and B of shape (k, n). The rows of B and C are contiguous, and
 * b_row and c_row apart. Each entry is summed in the same order, whatever m is. */
void multiply(Size m, Size k, Size n, Strided a, const double *b, Size b_row, double *c,
              Size c_row);

INLINE void multiply_packed(Size m, Size k, Size n, const double *a, const double *b, double *c) {
    multiply(m, k, n, (Strided){a, k, 1}, b, n, c, n);
}

/* The same for square matrices, with the smallest ones unrolled. */
INLINE void multiply_square(Size n, const double *restrict a, const double *restrict b,
                            double *restrict c) {
    if (n > LANES) {
        multiply_packed(n, n, n, a, b, c);
        return;
    }
    for (Size i = 0; i < n; i++)
        for (Size j = 0; j < n; j++) {
            double sum = 0;
            for (Size k = 0; k < n; k++) sum += a[i * n + k] * b[k * n + j];
            c[i * n + j] = sum;
        }
}
