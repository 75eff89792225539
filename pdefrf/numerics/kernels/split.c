/* A split's values and Jacobians at many points. */
#include "split.h"

/* Derived: the points that are summed at once, in four vectors. It divides BLOCK. */
enum { CHUNK = 4 * LANES };

/* The entries other than zero of dense blocks that lie side by side. A block's entry (i, j) is
 * data[i * row + j * column]. */
typedef struct {
    const double *data;
    Size width, row, column;
} Dense;

static Sparse sparse_of(Call *call, Size rows, int count, const Dense *blocks) {
    Sparse sparse = {.rows = rows, .starts = SCRATCH(call, int32_t, rows + 1)};
    for (int pass = 0; pass < 2 && is_sound(call); pass++) {
        int32_t found = 0;
        for (Size i = 0; i < rows; i++) {
            sparse.starts[i] = found;
            int32_t column = 0;
            for (const Dense *block = blocks; block < blocks + count; block++)
                for (Size j = 0; j < block->width; j++, column++) {
                    double value = block->data[i * block->row + j * block->column];
                    if (value != 0 && pass)
                        sparse.columns[found] = column, sparse.values[found] = value;
                    found += value != 0;
                }
        }
        sparse.starts[rows] = found;
        if (!pass) {
            sparse.columns = SCRATCH(call, int32_t, found);
            sparse.values = SCRATCH(call, double, found);
        }
    }
    return sparse;
}

KERNEL(split) {
    const double *offset = reals(call, "r"), *A = reals(call, "rn"), *B = reals(call, "rm");
    const double *E = reals(call, "rf"), *C = reals(call, "qn"), *D = reals(call, "qm");
    Size n = size_of(call, 'n'), m = size_of(call, 'm'), rows = size_of(call, 'r');
    Size q = size_of(call, 'q'), f = size_of(call, 'f');
    Split *split = SCRATCH(call, Split, 1);
    double *own_offset = SCRATCH(call, double, rows);
    if (!ready(call, 0)) return;
    copy(rows, offset, own_offset);
    *split = (Split){
        .states = n,
        .inputs = m,
        .rows = rows,
        .arguments = q,
        .forces = f,
        .offset = own_offset,
        .of_terms = sparse_of(call, rows, 3, (Dense[]){{A, n, n, 1}, {B, m, m, 1}, {E, f, f, 1}}),
        .of_variables = sparse_of(call, q, 2, (Dense[]){{C, n, n, 1}, {D, m, m, 1}}),
        .by_force = sparse_of(call, f, 1, (Dense[]){{E, rows, 1, f}}),
    };
    new_object(call, "split", split);
}

const Split *split_argument(Call *call) {
    const Split *split = object(call, "split");
    if (split) {
        set_size(call, 'n', split->states);
        set_size(call, 'm', split->inputs);
        set_size(call, 'r', split->rows);
        set_size(call, 'q', split->arguments);
        set_size(call, 'f', split->forces);
    }
    return split;
}

/* One row of a matrix times blocks of terms; with `magnitudes`, the sum of the products' sizes. */
INLINE void combine(Sparse matrix, Size row, double start, bool magnitudes, Size count,
                    const double *terms, double *sums) {
    for (Size first = 0; first < count; first += CHUNK) {
        Vector chunk[4];
        for (int v = 0; v < 4; v++) chunk[v] = (Vector){0} + (magnitudes ? fabs(start) : start);
        FOR_ENTRIES(k, matrix, row) {
            const double *term = terms + BLOCK * matrix.columns[k] + first;
            for (int v = 0; v < 4; v++) {
                Vector product = matrix.values[k] * VECTOR_AT(term + v * LANES);
                chunk[v] += magnitudes ? MAGNITUDE(product) : product;
            }
        }
        for (int v = 0; v < 4; v++) VECTOR_AT(sums + first + v * LANES) = chunk[v];
    }
}

INLINE void to_blocks(Size count, Size width, const double *rows, double *blocks) {
    for (Size i = 0; i < count; i++)
        for (Size j = 0; j < width; j++) blocks[j * BLOCK + i] = rows[i * width + j];
}

HOT void load_terms(const Split *split, const Program *program, Size count, const double *x,
                    const double *u, double *terms, double *registers) {
    Size n = split->states, variables = n + split->inputs;
    /* The last chunk is summed whole, so it must hold numbers. */
    for (Size j = 0; count % CHUNK && j < term_count(split); j++)
        clear(CHUNK, terms + j * BLOCK + count / CHUNK * CHUNK);
    WITH_FIXED(n, width, to_blocks(count, width, x, terms));
    if (split->inputs == 1) copy(count, u, terms + n * BLOCK);
    else to_blocks(count, split->inputs, u, terms + n * BLOCK);
    for (Size j = 0; j < split->arguments; j++)
        combine(split->of_variables, j, 0, false, count, terms, registers + j * BLOCK);
    run_block(program, registers, count);
    for (Size i = 0; i < split->forces; i++)
        copy(count, force_block(program, registers, i), terms + (variables + i) * BLOCK);
}

INLINE void store_sums(const Split *split, bool magnitudes, Size count, const double *terms,
                       double *values) {
    double sums[BLOCK];
    for (Size row = 0; row < split->rows; row++) {
        combine(split->of_terms, row, split->offset[row], magnitudes, count, terms, sums);
        for (Size i = 0; i < count; i++) values[i * split->rows + row] = sums[i];
    }
}

HOT void store_values(const Split *split, Size count, const double *terms, double *values) {
    store_sums(split, false, count, terms, values);
}

HOT static void store_term_sizes(const Split *split, Size count, const double *terms,
                                 double *sizes) {
    store_sums(split, true, count, terms, sizes);
}

/* A + E K C at each point of a block, where K holds the slopes in the registers. */
HOT static void store_jacobians(const Split *split, const Program *program, Size count,
                                double *registers, double *jacobians) {
    Size n = split->states, area = split->rows * n;
    Sparse A = split->of_terms, C = split->of_variables, E = split->by_force;
    clear(area, jacobians);
    for (Size row = 0; row < split->rows; row++)
        FOR_ENTRIES(k, A, row)
            if (A.columns[k] < n) jacobians[row * n + A.columns[k]] = A.values[k];
    for (Size done = 1; done < count; done *= 2)
        copy(least(done, count - done) * area, jacobians, jacobians + done * area);
    for (Size e = 0; e < program->entries; e++) {
        const double *slope = slope_block(program, registers, e);
        FOR_ENTRIES(k, E, program->pattern[e].force)
            FOR_ENTRIES(l, C, program->pattern[e].argument) {
                if (C.columns[l] >= n) break;
                double *entry = jacobians + E.columns[k] * n + C.columns[l];
                double factor = E.values[k] * C.values[l];
                for (Size i = 0; i < count; i++) entry[i * area] += factor * slope[i];
            }
    }
}

typedef enum { VALUES, TERM_SIZES, JACOBIANS, FINITE_JACOBIANS } Wanted;

static void evaluate(Call *call, Wanted wanted) {
    const Split *split = split_argument(call);
    const Program *program = program_argument(call);
    const double *x = reals(call, "*n"), *u = reals(call, "*m");
    double *results = new_reals(call, wanted >= JACOBIANS ? "*rn" : "*r");
    if (!is_sound(call)) return;
    double *terms = SCRATCH(call, double, term_count(split) * BLOCK);
    double *registers = new_registers(call, program, BLOCK);
    Size points = size_of(call, '*'),
         each = split->rows * (wanted >= JACOBIANS ? split->states : 1);
    if (!ready(call, 4.0 * points * (each + split->states + program->length))) return;
    for (Size first = 0; first < points; first += BLOCK) {
        Size count = least(BLOCK, points - first);
        double *result = results + first * each;
        load_terms(split, program, count, x + first * split->states, u + first * split->inputs,
                   terms, registers);
        for (Size e = 0; wanted == FINITE_JACOBIANS && e < program->entries; e++) {
            double *slope = slope_block(program, registers, e);
            for (Size i = 0; i < count; i++) slope[i] = isfinite(slope[i]) ? slope[i] : 0;
        }
        if (wanted == VALUES) store_values(split, count, terms, result);
        else if (wanted == TERM_SIZES) store_term_sizes(split, count, terms, result);
        else store_jacobians(split, program, count, registers, result);
    }
}

KERNEL(values) { evaluate(call, VALUES); }
KERNEL(term_sizes) { evaluate(call, TERM_SIZES); }
KERNEL(jacobians) { evaluate(call, JACOBIANS); }
KERNEL(finite_jacobians) { evaluate(call, FINITE_JACOBIANS); }

KERNEL(arguments) {
    const Split *split = split_argument(call);
    const double *x = reals(call, "*n"), *u = reals(call, "*m");
    double *z = new_reals(call, "*q");
    Size points = size_of(call, '*'), n = size_of(call, 'n'), m = size_of(call, 'm'),
         q = size_of(call, 'q');
    if (!ready(call, 4.0 * points * q)) return;
    clear(points * q, z);
    for (Size j = 0; j < q; j++)
        FOR_ENTRIES(k, split->of_variables, j) {
            Size column = split->of_variables.columns[k], stride = column < n ? n : m;
            const double *from = column < n ? x + column : u + (column - n),
                         factor = split->of_variables.values[k];
            for (Size p = 0; p < points; p++) z[p * q + j] += factor * from[p * stride];
        }
}
