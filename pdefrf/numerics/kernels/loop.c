#include "loop.h"

/* Fitted: a signal that only nonlinearities drive is zero if it is this much smaller than its terms
 * in all modes. A larger value may erase a real signal. */
static const double CANCELLED = 64e3 * DBL_EPSILON;
/* Fitted: rows are exchanged only if the pivot's square is below this share of another's. */
static const double SMALL_PIVOT = 1e-2;

static Transfer new_transfer(Call *call, const Loop *loop, Size modes, Size sources) {
    Size stride = padded(modes);
    return (Transfer){
        .modes = modes,
        .stride = stride,
        .sources = sources,
        .closed = SCRATCH(call, Vector, stride / LANES * loop->arguments * loop->forces * 2),
        .inverse = new_planes(call, loop->forces == 1 ? stride : 0),
        .forces = new_planes(call, loop->forces * stride),
        .arguments = new_planes(call, loop->arguments * stride),
    };
}

Loop *loop_argument(Call *call) {
    Loop *loop = SCRATCH(call, Loop, 1);
    const Program *values = program_argument(call), *with_slopes = program_argument(call);
    if (!is_sound(call)) return NULL;
    const double *feedthrough = reals(call, "qU");
    Size q = values->arguments, f = values->forces + size_of(call, 'U');
    set_size(call, 'e', with_slopes->entries), set_size(call, 'G', f + 1), set_size(call, 'E', f);
    *loop = (Loop){.arguments = q,
                   .forces = f,
                   .inputs = size_of(call, 'U'),
                   .samples = size_of(call, 'N'),
                   .feedthrough = feedthrough,
                   .entries = with_slopes->entries,
                   .values = values,
                   .with_slopes = with_slopes,
                   .pattern = with_slopes->pattern};
    loop->rest = reals(call, "q");
    loop->rest_forces = reals(call, "f");
    loop->rest_slopes = reals(call, "e");
    loop->tables = complexes(call, "FSEM");
    loop->harmonic_tables = complexes(call, "FSGo");
    loop->frequency_of = integers(call, "r");
    loop->amplitudes = reals(call, "r");
    loop->all_inputs = loop->inputs ? reals(call, "rUN") : NULL;
    loop->signals = size_of(call, 'S'), loop->frequencies = size_of(call, 'F');
    bool is_valid = loop->signals >= q;
    for (Size ring = 0; is_sound(call) && ring < size_of(call, 'r'); ring++)
        is_valid &= 0 <= loop->frequency_of[ring] && loop->frequency_of[ring] < loop->frequencies;
    require(call, is_valid, "the transfer functions do not belong to these rings");
    loop->value_registers = new_registers(call, values, BLOCK);
    loop->slope_registers = new_registers(call, with_slopes, BLOCK);
    loop->mean = zeros(call, loop->entries), loop->change = zeros(call, loop->entries);
    loop->work = SCRATCH(call, Vector, 2 * q * (q + f));
    loop->at_modes = new_transfer(call, loop, size_of(call, 'M'), f);
    loop->at_harmonics = new_transfer(call, loop, size_of(call, 'o'), f + 1);
    return loop;
}

void select_ring(Loop *loop, Size ring) {
    Size first = 2 * loop->frequency_of[ring] * loop->signals;
    Transfer *t = &loop->at_modes, *h = &loop->at_harmonics;
    t->open = loop->tables + first * t->sources * t->modes;
    h->open = loop->harmonic_tables + first * h->sources * h->modes;
    loop->amplitude = loop->amplitudes[ring];
    if (loop->inputs) loop->u = loop->all_inputs + ring * loop->inputs * loop->samples;
}

/* --- The nonlinearities */

INLINE void run_on(const Loop *loop, const Program *program, double *registers, Size count,
                   Size first, const double *z) {
    Size block = least(BLOCK, count - first);
    for (Size j = 0; j < loop->arguments; j++) {
        const double *restrict from = z + j * count + first, rest = loop->rest[j];
        double *restrict to = registers + j * BLOCK;
        for (Size i = 0; i < block; i++) to[i] = rest + from[i];
        for (Size k = 0; k < loop->inputs; k++)
            add_scaled(block, loop->feedthrough[j * loop->inputs + k], loop->u + k * count + first,
                       to);
    }
    run_block(program, registers, block);
}

HOT void find_slopes(const Loop *loop, Size count, const double *z, double *slopes) {
    for (Size first = 0; first < count; first += BLOCK) {
        run_on(loop, loop->with_slopes, loop->slope_registers, count, first, z);
        for (Size e = 0; e < loop->entries; e++)
            copy(least(BLOCK, count - first),
                 slope_block(loop->with_slopes, loop->slope_registers, e),
                 slopes + e * count + first);
    }
}

HOT void take_mean(Loop *loop, Size count, const double *slopes) {
    for (Size e = 0; e < loop->entries; e++) {
        double mean = sum_of(count, slopes + e * count) / count;
        loop->mean[e] = isfinite(mean) ? mean : 0;
    }
}

HOT void find_remainder(const Loop *loop, Size count, const double *z, double *remainder) {
    Size own = loop->forces - loop->inputs;
    if (loop->inputs) copy(loop->inputs * count, loop->u, remainder + own * count);
    for (Size first = 0; first < count; first += BLOCK) {
        Size block = least(BLOCK, count - first);
        run_on(loop, loop->values, loop->value_registers, count, first, z);
        for (Size i = 0; i < own; i++) {
            const double *restrict g = force_block(loop->values, loop->value_registers, i);
            double *restrict to = remainder + i * count + first, at_rest = loop->rest_forces[i];
            for (Size k = 0; k < block; k++) to[k] = g[k] - at_rest;
        }
        for (Size e = 0; e < loop->entries; e++)
            add_scaled(block, -loop->mean[e], z + loop->pattern[e].argument * count + first,
                       remainder + loop->pattern[e].force * count + first);
    }
}

/* --- Closing the loop, for LANES modes at once. A complex number is two vectors in a row. */

INLINE const double *open_entry(const Loop *loop, const Transfer *t, Size signal, Size force) {
    return t->open + 2 * t->modes * ((signal + 1) * t->sources - loop->forces + force);
}

INLINE void load_open(const Loop *loop, const Transfer *t, Size signal, Size force, Size first,
                      Vector *entry) {
    const double *from = open_entry(loop, t, signal, force) + 2 * first;
    double last[2 * LANES];
    if (first + LANES > t->modes)
        clear(2 * LANES, last), copy(2 * (t->modes - first), from, last), from = last;
    entry[0] = (Vector){from[0], from[2], from[4], from[6]};
    entry[1] = (Vector){from[1], from[3], from[5], from[7]};
}

INLINE void multiply_by(Vector *x, const Vector *factor) {
    Vector re = x[0] * factor[0] - x[1] * factor[1];
    x[1] = x[0] * factor[1] + x[1] * factor[0], x[0] = re;
}

INLINE void add_product(Vector *sum, const Vector *a, const Vector *b) {
    sum[0] += a[0] * b[0], sum[1] += a[0] * b[1];
    sum[0] -= a[1] * b[1], sum[1] += a[1] * b[0];
}

/* Scaled first, since far up an exponential the square of a loop gain overflows. Exactly on a pole
 * the result is huge, but finite. */
INLINE void invert(Vector *x) {
    x[0] = CHOOSE((x[0] == 0) & (x[1] == 0), (Vector){0} + DBL_EPSILON, x[0]);
    Vector scale = 1 / (MAGNITUDE(x[0]) + MAGNITUDE(x[1])), re = x[0] * scale, im = x[1] * scale;
    Vector factor = scale / (re * re + im * im);
    x[0] = re * factor, x[1] = -im * factor;
}

INLINE void close_one_force(const Loop *loop, const Transfer *t, Size first, Vector *closed) {
    Vector inverse[2] = {(Vector){0} + 1, {0}};
    for (Size j = 0; j < loop->arguments; j++) load_open(loop, t, j, 0, first, closed + 2 * j);
    for (Size e = 0; e < loop->entries; e++)
        for (int part = 0; part < 2; part++)
            inverse[part] -= loop->change[e] * closed[2 * loop->pattern[e].argument + part];
    invert(inverse);
    for (Size j = 0; j < loop->arguments; j++) multiply_by(closed + 2 * j, inverse);
    VECTOR_AT(t->inverse.re + first) = inverse[0], VECTOR_AT(t->inverse.im + first) = inverse[1];
}

/* Where a later row has a much larger entry in column k, exchanges it with row k. */
INLINE void exchange_rows(Size q, Size width, Size k, Vector *rows) {
    for (Size i = k + 1; i < q; i++) {
        Vector *top = rows + k * width + 2 * k, *other = rows + i * width + 2 * k;
        Mask wins = (Mask)(top[0] * top[0] + top[1] * top[1] <
                           SMALL_PIVOT * (other[0] * other[0] + other[1] * other[1]));
        for (Size j = 0; (wins[0] | wins[1] | wins[2] | wins[3]) && j < width - 2 * k; j++) {
            Vector entry = top[j];
            top[j] = CHOOSE(wins, other[j], entry), other[j] = CHOOSE(wins, entry, other[j]);
        }
    }
}

/* Gaussian elimination on q rows [matrix | right-hand sides], which become the solutions. */
INLINE void solve_rows(Size q, Size width, Vector *rows) {
    for (Size k = 0; k < q; k++) {
        exchange_rows(q, width, k, rows);
        Vector *top = rows + k * width, pivot[2] = {top[2 * k], top[2 * k + 1]};
        invert(pivot);
        for (Size j = 2 * k + 2; j < width; j += 2) multiply_by(top + j, pivot);
        for (Vector *row = top + width; row < rows + q * width; row += width) {
            Vector factor[2] = {-row[2 * k], -row[2 * k + 1]};
            for (Size j = 2 * k + 2; j < width; j += 2) add_product(row + j, factor, top + j);
        }
    }
    for (Size i = q - 2; i >= 0; i--)
        for (Size k = i + 1; k < q; k++) {
            Vector *row = rows + i * width, factor[2] = {-row[2 * k], -row[2 * k + 1]};
            for (Size j = 2 * q; j < width; j += 2)
                add_product(row + j, factor, rows + k * width + j);
        }
}

/* Row i of [I − G_z ΔK | G_z]. */
INLINE void fill_row(const Loop *loop, const Transfer *t, Size first, Size i, Vector *row) {
    Size q = loop->arguments;
    for (Size j = 0; j < 2 * q; j++) row[j] = (Vector){0} + (double)(j == 2 * i);
    for (Size j = 0; j < loop->forces; j++) load_open(loop, t, i, j, first, row + 2 * (q + j));
    for (Size e = 0; e < loop->entries; e++)
        for (int part = 0; part < 2; part++)
            row[2 * loop->pattern[e].argument + part] -=
                loop->change[e] * row[2 * (q + loop->pattern[e].force) + part];
}

/* The arguments' rows of G_K are (I − G_z ΔK)⁻¹ G_z. */
INLINE void close_any(const Loop *loop, const Transfer *t, Size first, Vector *closed) {
    Size q = loop->arguments, f = loop->forces, width = 2 * (q + f);
    Vector *rows = loop->work;
    for (Size i = 0; i < q; i++) fill_row(loop, t, first, i, rows + i * width);
    solve_rows(q, width, rows);
    for (Size i = 0; i < q; i++)
        memcpy(closed + 2 * i * f, rows + i * width + 2 * q, sizeof(Vector) * 2 * (size_t)f);
}

HOT void close_transfer(const Loop *loop, const Transfer *t) {
    Vector *closed = t->closed;
    for (Size first = 0; first < t->modes;
         first += LANES, closed += 2 * loop->arguments * loop->forces)
        if (loop->forces == 1) close_one_force(loop, t, first, closed);
        else close_any(loop, t, first, closed);
}

/* --- Responses */

INLINE void load_planes(Planes planes, Size at, Vector *x) {
    x[0] = VECTOR_AT(planes.re + at), x[1] = VECTOR_AT(planes.im + at);
}

INLINE void store_planes(Planes planes, Size at, const Vector *x) {
    VECTOR_AT(planes.re + at) = x[0], VECTOR_AT(planes.im + at) = x[1];
}

HOT void respond(const Loop *loop, const Transfer *t) {
    const Vector *closed = t->closed;
    for (Size first = 0; first < t->modes; first += LANES)
        for (Size i = 0; i < loop->arguments; i++) {
            Vector sum[2] = {{0}}, force[2];
            for (Size j = 0; j < loop->forces; j++, closed += 2)
                load_planes(t->forces, j * t->stride + first, force),
                    add_product(sum, closed, force);
            store_planes(t->arguments, i * t->stride + first, sum);
        }
}

HOT void respond_once(const Loop *loop, const Transfer *t) {
    Size q = loop->arguments, width = 2 * (q + 1);
    if (loop->forces <= 1) {
        close_transfer(loop, t), respond(loop, t);
        return;
    }
    for (Size first = 0; first < t->modes; first += LANES) {
        for (Size i = 0; i < q; i++) {
            /* Until they are summed, a row's entries of G_z lie in the room of the rows below. */
            Vector *row = loop->work + i * width, sum[2] = {{0}}, force[2];
            fill_row(loop, t, first, i, row);
            for (Size j = 0; j < loop->forces; j++)
                load_planes(t->forces, j * t->stride + first, force),
                    add_product(sum, row + 2 * (q + j), force);
            row[2 * q] = sum[0], row[2 * q + 1] = sum[1];
        }
        solve_rows(q, width, loop->work);
        for (Size i = 0; i < q; i++)
            store_planes(t->arguments, i * t->stride + first, loop->work + i * width + 2 * q);
    }
}

/* With one force, a product gives the same without the cancellation in a loop of high gain. */
HOT void complete_forces(const Loop *loop, const Transfer *t) {
    for (Size first = 0; loop->forces == 1 && first < t->modes; first += LANES) {
        Vector force[2], inverse[2];
        load_planes(t->forces, first, force), load_planes(t->inverse, first, inverse);
        multiply_by(force, inverse), store_planes(t->forces, first, force);
    }
    for (Size e = 0; loop->forces > 1 && e < loop->entries; e++) {
        Planes z = shifted(t->arguments, loop->pattern[e].argument * t->stride);
        Planes force = shifted(t->forces, loop->pattern[e].force * t->stride);
        add_scaled(t->stride, loop->change[e], z.re, force.re);
        add_scaled(t->stride, loop->change[e], z.im, force.im);
    }
}

INLINE const double *excited(const Loop *loop, Size signal) {
    return loop->at_harmonics.open +
           2 * signal * loop->at_harmonics.sources * loop->at_harmonics.modes;
}

HOT bool find_signal(const Loop *loop, const Transfer *t, Size signal, Planes modes) {
    bool may_cancel =
        loop->forces > 1 && peak_of(2 * loop->at_harmonics.modes, excited(loop, signal)) == 0;
    double size = 0, terms = 0;
    for (Size first = 0; first < t->modes; first += LANES) {
        Vector sum[2] = {{0}}, sizes = {0}, entry[2], force[2];
        for (Size j = 0; j < loop->forces; j++) {
            load_open(loop, t, signal, j, first, entry),
                load_planes(t->forces, j * t->stride + first, force);
            add_product(sum, entry, force);
            sizes += (MAGNITUDE(entry[0]) + MAGNITUDE(entry[1])) *
                     (MAGNITUDE(force[0]) + MAGNITUDE(force[1]));
        }
        if (signal < loop->arguments) load_planes(t->arguments, signal * t->stride + first, sum);
        store_planes(modes, first, sum);
        for (int k = 0; may_cancel && k < LANES; k++)
            size = larger(size, fabs(sum[0][k]) + fabs(sum[1][k])), terms = larger(terms, sizes[k]);
    }
    return !(size < CANCELLED * terms);
}

void close_loop(Loop *loop) {
    Transfer *h = &loop->at_harmonics;
    clear(loop->forces * h->stride, h->forces.re), clear(loop->forces * h->stride, h->forces.im);
    for (Size e = 0; e < loop->entries; e++) {
        loop->change[e] = loop->mean[e] - loop->rest_slopes[e];
        const double *z = excited(loop, loop->pattern[e].argument);
        Planes force = shifted(h->forces, loop->pattern[e].force * h->stride);
        for (Size k = 0; k < h->modes; k++)
            force.re[k] += loop->change[e] * z[2 * k],
                force.im[k] += loop->change[e] * z[2 * k + 1];
    }
    respond_once(loop, h), complete_forces(loop, h);
}

void linear_phasor(const Loop *loop, Size signal, Size order, double phasor[2]) {
    const Transfer *h = &loop->at_harmonics;
    double re = 0, im = 0;
    if (signal < loop->arguments)
        re = h->arguments.re[signal * h->stride + order],
        im = h->arguments.im[signal * h->stride + order];
    for (Size j = 0; signal >= loop->arguments && j < loop->forces; j++) {
        const double *entry = open_entry(loop, h, signal, j) + 2 * order;
        Planes force = shifted(h->forces, j * h->stride + order);
        re += entry[0] * *force.re - entry[1] * *force.im,
            im += entry[0] * *force.im + entry[1] * *force.re;
    }
    phasor[0] = loop->amplitude * (excited(loop, signal)[2 * order] + re);
    phasor[1] = loop->amplitude * (excited(loop, signal)[2 * order + 1] + im);
}

HOT double loop_gain(const Loop *loop) {
    const Transfer *t = &loop->at_modes;
    double *sums = (double *)loop->work;
    clear(loop->arguments, sums);
    for (Size e = 0; e < loop->entries; e++) {
        Vector squares = {0}, entry[2];
        for (Size first = 0; loop->change[e] != 0 && first < t->modes; first += LANES) {
            load_open(loop, t, loop->pattern[e].argument, loop->pattern[e].force, first, entry);
            for (int part = 0; part < 2; part++) entry[part] *= loop->change[e];
            Vector square = entry[0] * entry[0] + entry[1] * entry[1];
            squares = CHOOSE(square > squares, square, squares);
        }
        sums[loop->pattern[e].argument] +=
            sqrt(fmax(fmax(squares[0], squares[1]), fmax(squares[2], squares[3])));
    }
    return peak_of(loop->arguments, sums);
}
