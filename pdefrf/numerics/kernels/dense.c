#include "dense.h"

#include "call.h"

/* Derived: the sums of one tile, and its operands, fit the 16 vector registers of AVX. */
enum { TILE_ROWS = 4, TILE_VECTORS = 3, FLAT_VECTORS = 6 };
/* Fitted: the size from which B is copied in panels (cost). Limit: a panel's rows, on the stack. */
enum { PACKED_FROM = 100, DEEPEST_PANEL = 512 };

INLINE void tile(int rows, int vectors, Size k, Strided a, const double *b, Size b_row, double *c,
                 Size c_row) {
    Vector sums[TILE_ROWS][FLAT_VECTORS];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < vectors; j++) sums[i][j] = (Vector){0};
    for (Size p = 0; p < k; p++) {
#pragma GCC unroll 4
        for (int i = 0; i < rows; i++) {
            double factor = a.data[i * a.row + p * a.column];
#pragma GCC unroll 6
            for (int j = 0; j < vectors; j++)
                sums[i][j] += factor * VECTOR_AT(b + p * b_row + j * LANES);
        }
    }
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < vectors; j++) VECTOR_AT(c + i * c_row + j * LANES) = sums[i][j];
}

INLINE void strip(int rows, Size k, Size n, Strided a, const double *b, Size b_row, double *c,
                  Size c_row) {
    Size j = 0;
    if (rows < TILE_ROWS)
        for (; j + FLAT_VECTORS * LANES <= n; j += FLAT_VECTORS * LANES)
            tile(rows, FLAT_VECTORS, k, a, b + j, b_row, c + j, c_row);
    /* Four vectors go as two and two, since a tile of one would wait for its own sums. */
    for (; j + TILE_VECTORS * LANES <= n && n - j != 4 * LANES; j += TILE_VECTORS * LANES)
        tile(rows, TILE_VECTORS, k, a, b + j, b_row, c + j, c_row);
    /* The last tile may overlap the one before, and then writes the same numbers again. */
    while (n - j > LANES && n >= 2 * LANES) {
        j = least(j, n - 2 * LANES);
        tile(rows, 2, k, a, b + j, b_row, c + j, c_row);
        j += 2 * LANES;
    }
    for (; j < n && n >= LANES; j += LANES) {
        j = least(j, n - LANES);
        tile(rows, 1, k, a, b + j, b_row, c + j, c_row);
    }
    for (; j < n; j++)
        for (int i = 0; i < rows; i++) {
            double sum = 0;
            for (Size p = 0; p < k; p++) sum += a.data[i * a.row + p * a.column] * b[p * b_row + j];
            c[i * c_row + j] = sum;
        }
}

static HOT void by_strips(Size m, Size k, Size n, Strided a, const double *b, Size b_row, double *c,
                          Size c_row) {
    for (; m >= TILE_ROWS; m -= TILE_ROWS, a.data += TILE_ROWS * a.row, c += TILE_ROWS * c_row)
        strip(TILE_ROWS, k, n, a, b, b_row, c, c_row);
    for (; m >= 2; m -= 2, a.data += 2 * a.row, c += 2 * c_row)
        strip(2, k, n, a, b, b_row, c, c_row);
    if (m) strip(1, k, n, a, b, b_row, c, c_row);
}

void multiply(Size m, Size k, Size n, Strided a, const double *b, Size b_row, double *c,
              Size c_row) {
    enum { WIDTH = TILE_VECTORS * LANES };
    if (m < PACKED_FROM || n < PACKED_FROM || k > DEEPEST_PANEL) {
        by_strips(m, k, n, a, b, b_row, c, c_row);
        return;
    }
    /* A large B is taken a few columns at a time, copied together so that they stay in the cache.
     */
    double panel[DEEPEST_PANEL * WIDTH];
    for (Size j = 0; j < n; j += WIDTH) {
        j = least(j, n - WIDTH);
        for (Size p = 0; p < k; p++) copy(WIDTH, b + p * b_row + j, panel + p * WIDTH);
        by_strips(m, k, WIDTH, a, panel, WIDTH, c + j, c_row);
    }
}

KERNEL(product) {
    const double *a = reals(call, "*k"), *b = reals(call, "kn");
    double *c = new_reals(call, "*n");
    Size m = size_of(call, '*'), k = size_of(call, 'k'), n = size_of(call, 'n');
    if (ready(call, 2.0 * m * k * n)) multiply_packed(m, k, n, a, b, c);
}
