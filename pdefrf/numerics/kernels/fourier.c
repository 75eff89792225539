/* A real transform is a complex one of half the length, which is Stockham's FFT. */
#include "fourier.h"

Planes new_planes(Call *call, Size length) {
    double *memory = zeros(call, 2 * padded(length));
    return (Planes){memory, memory ? memory + padded(length) : NULL};
}

Fourier fourier_argument(Call *call, char letter, Size width) {
    Fourier made = {.roots = complexes(call, (char[]){letter, 0}), .width = width};
    made.count = size_of(call, letter), made.is_odd = integer(call);
    require(call, made.count > 0 && made.count % 4 == 0,
            "a circle needs a multiple of four samples");
    made.kept = made.count / (1 + made.is_odd);
    made.held = made.is_odd ? made.count / 4 : made.count / 2 + 1;
    set_size(call, (char)(letter - 'A' + 'a'), made.kept);
    for (int k = 0; k < 2; k++) made.work[k] = new_planes(call, made.kept / 2 * width);
    return made;
}

/* --- One pass. It splits transforms of length r m into r of length m. Entry (p, q) of the m × run
 * entries of part k is x[(p + k m) run + q], and goes to y[(r p + j) run + q]. The root of the p-th
 * twiddle is `step` p in the table. */

#define IGNORE_ALIASING _Pragma("GCC ivdep")

INLINE void put(Planes y, Size at, double re, double im, const double *root) {
    y.re[at] = re * root[0] - im * root[1], y.im[at] = re * root[1] + im * root[0];
}

INLINE void pass_of_2(Size m, Size run, const double *roots, Size step, Planes x, Planes y) {
    for (Size p = 0; p < m; p++) {
        double root[2] = {roots[2 * step * p], roots[2 * step * p + 1]};
        IGNORE_ALIASING
        for (Size q = 0; q < run; q++) {
            Size a = p * run + q, b = a + m * run, to = 2 * p * run + q;
            y.re[to] = x.re[a] + x.re[b], y.im[to] = x.im[a] + x.im[b];
            put(y, to + run, x.re[a] - x.re[b], x.im[a] - x.im[b], root);
        }
    }
}

INLINE void pass_of_4(Size m, Size run, const double *roots, Size step, Planes x, Planes y) {
    IGNORE_ALIASING
    for (Size p = 0; p < m; p++) {
        double w[3][2];
        for (int j = 0; j < 3; j++)
            w[j][0] = roots[2 * step * p * (j + 1)], w[j][1] = roots[2 * step * p * (j + 1) + 1];
        IGNORE_ALIASING
        for (Size q = 0; q < run; q++) {
            Size a = p * run + q, b = a + m * run, c = b + m * run, d = c + m * run,
                 to = 4 * p * run + q;
            double even_re = x.re[a] + x.re[c], even_im = x.im[a] + x.im[c];
            double odd_re = x.re[b] + x.re[d], odd_im = x.im[b] + x.im[d];
            double ac_re = x.re[a] - x.re[c], ac_im = x.im[a] - x.im[c];
            double bd_re = x.re[b] - x.re[d], bd_im = x.im[b] - x.im[d];
            y.re[to] = even_re + odd_re, y.im[to] = even_im + odd_im;
            put(y, to + run, ac_re + bd_im, ac_im - bd_re, w[0]);
            put(y, to + 2 * run, even_re - odd_re, even_im - odd_im, w[1]);
            put(y, to + 3 * run, ac_re - bd_im, ac_im + bd_re, w[2]);
        }
    }
}

INLINE void pass_of_any(Size r, Size m, Size run, const double *roots, Size step, Planes x,
                        Planes y) {
    for (Size p = 0; p < m; p++)
        for (Size j = 0; j < r; j++) {
            Planes to = shifted(y, (r * p + j) * run);
            clear(run, to.re), clear(run, to.im);
            for (Size k = 0; k < r; k++) {
                const double *root = roots + 2 * step * (j * (p + k * m) % (r * m));
                Planes from = shifted(x, (p + k * m) * run);
                IGNORE_ALIASING
                for (Size q = 0; q < run; q++) {
                    to.re[q] += from.re[q] * root[0] - from.im[q] * root[1];
                    to.im[q] += from.re[q] * root[1] + from.im[q] * root[0];
                }
            }
        }
}

/* Transforms x, with y as working space, and returns the one that holds the result. */
HOT static Planes transform(const Fourier *fourier, Planes x, Planes y) {
    Size run = fourier->width;
    for (Size length = fourier->kept / 2, r; length > 1; length /= r, run *= r) {
        for (r = length % 4 ? 2 : 4; length % r; r++) continue;
        Size step = fourier->count / length;
        if (r == 4) WITH_FIXED(run, fixed, pass_of_4(length / 4, fixed, fourier->roots, step, x, y))
        else if (r == 2) pass_of_2(length / 2, run, fourier->roots, step, x, y);
        else pass_of_any(r, length / r, run, fourier->roots, step, x, y);
        Planes done = y;
        y = x, x = done;
    }
    return x;
}

/* Exchanging the parts, before and after, turns a transform into its inverse. */
INLINE Planes exchanged(Planes planes) { return (Planes){planes.im, planes.re}; }

INLINE Planes transform_back(const Fourier *fourier) {
    return exchanged(transform(fourier, exchanged(fourier->work[0]), exchanged(fourier->work[1])));
}

/* --- Odd signals. The transform of (x[s] − j x[s + M]) e^(−jθ[s]), over a quarter circle of M
 * samples, holds the harmonics 4m + 1. Those above count / 2 are the conjugates of the others. */

INLINE Size odd_index(Size m, Size M) { return 2 * m < M ? 2 * m : 2 * (M - m) - 1; }

INLINE void odd_to_harmonics(const Fourier *f, Size w, const double *x, Size row, Planes spectrum) {
    Size M = f->kept / 2;
    IGNORE_ALIASING
    for (Size s = 0; s < M; s++) {
        double root[2] = {f->roots[2 * s] / f->kept, f->roots[2 * s + 1] / f->kept};
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++)
            put(f->work[0], s * w + q, x[s * row + q], -x[(s + M) * row + q], root);
    }
    Planes C = transform(f, f->work[0], f->work[1]);
    for (Size m = 0; m < M; m++) {
        Size to = odd_index(m, M) * w;
        double sign = 2 * m < M ? 1 : -1;
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++)
            spectrum.re[to + q] = C.re[m * w + q], spectrum.im[to + q] = sign * C.im[m * w + q];
    }
}

INLINE void odd_from_harmonics(const Fourier *f, Size w, Planes spectrum, double *x) {
    Size M = f->kept / 2;
    for (Size m = 0; m < M; m++) {
        Size from = odd_index(m, M) * w;
        double sign = 2 * m < M ? 2 : -2;
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++)
            f->work[0].re[m * w + q] = 2 * spectrum.re[from + q],
                                  f->work[0].im[m * w + q] = sign * spectrum.im[from + q];
    }
    Planes c = transform_back(f);
    IGNORE_ALIASING
    for (Size s = 0; s < M; s++) {
        double root[2] = {f->roots[2 * s], f->roots[2 * s + 1]};
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++)
            put((Planes){x, x + M * w}, s * w + q, c.re[s * w + q], -c.im[s * w + q], root);
    }
}

/* --- Any signals. The transform C of x[2s] + j x[2s + 1] gives, with W = e^(−2πjk / count),
 * 2 c[k] = (C[k] + C[M − k]*) − j W (C[k] − C[M − k]*). */

INLINE void whole_to_harmonics(const Fourier *f, Size w, const double *x, Size row,
                               Planes spectrum) {
    Size M = f->kept / 2;
    double factor = 0.5 / f->count;
    for (Size s = 0; s < M; s++) {
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++)
            f->work[0].re[s * w + q] = factor * x[2 * s * row + q],
                                  f->work[0].im[s * w + q] = factor * x[(2 * s + 1) * row + q];
    }
    Planes C = transform(f, f->work[0], f->work[1]);
    for (Size k = 0; k <= M; k++) {
        Planes a = shifted(C, (k < M ? k : 0) * w), b = shifted(C, (k ? M - k : 0) * w);
        double root[2] = {f->roots[2 * k], f->roots[2 * k + 1]};
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++) {
            double re = a.im[q] + b.im[q], im = b.re[q] - a.re[q];
            spectrum.re[k * w + q] = (a.re[q] + b.re[q]) + (re * root[0] - im * root[1]);
            spectrum.im[k * w + q] = (a.im[q] - b.im[q]) + (re * root[1] + im * root[0]);
        }
    }
}

INLINE void whole_from_harmonics(const Fourier *f, Size w, Planes spectrum, double *x) {
    Size M = f->kept / 2;
    for (Size k = 0; k < M; k++) {
        Planes a = shifted(spectrum, k * w), b = shifted(spectrum, (M - k) * w);
        /* The first and the last harmonic have no sine. */
        double root[2] = {f->roots[2 * k], f->roots[2 * k + 1]}, has_sine = k > 0;
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++) {
            double re = -has_sine * (a.im[q] + b.im[q]), im = a.re[q] - b.re[q];
            f->work[0].re[k * w + q] = (a.re[q] + b.re[q]) + (re * root[0] + im * root[1]);
            f->work[0].im[k * w + q] =
                has_sine * (a.im[q] - b.im[q]) + (im * root[0] - re * root[1]);
        }
    }
    Planes c = transform_back(f);
    for (Size s = 0; s < M; s++) {
        IGNORE_ALIASING
        for (Size q = 0; q < w; q++)
            x[2 * s * w + q] = c.re[s * w + q], x[(2 * s + 1) * w + q] = c.im[s * w + q];
    }
}

HOT void to_harmonics(const Fourier *f, const double *samples, Size row, Planes spectrum) {
    if (row == 1)
        (f->is_odd ? odd_to_harmonics(f, 1, samples, 1, spectrum)
                   : whole_to_harmonics(f, 1, samples, 1, spectrum));
    else if (f->is_odd) odd_to_harmonics(f, f->width, samples, row, spectrum);
    else whole_to_harmonics(f, f->width, samples, row, spectrum);
}

HOT void from_harmonics(const Fourier *f, Planes spectrum, double *samples) {
    if (f->width == 1)
        (f->is_odd ? odd_from_harmonics(f, 1, spectrum, samples)
                   : whole_from_harmonics(f, 1, spectrum, samples));
    else if (f->is_odd) odd_from_harmonics(f, f->width, spectrum, samples);
    else whole_from_harmonics(f, f->width, spectrum, samples);
}

/* The Fourier series through samples (*, points, signals), on another number of points. The last
 * harmonic of the coarser grid, whose sine the samples cannot show, is left out. */
KERNEL(fourier_resample) {
    const double *samples = reals(call, "*aw");
    Size width = size_of(call, 'w'), count = size_of(call, '*');
    Fourier from = fourier_argument(call, 'A', width), to = fourier_argument(call, 'B', width);
    require(call, from.is_odd == to.is_odd, "both grids must be odd, or neither");
    double *results = new_reals(call, "*bw");
    Planes spectrum = new_planes(call, most(from.held, to.held) * width);
    if (!ready(call, 40.0 * count * width * (from.kept + to.kept))) return;
    Size shared = (least(from.held, to.held) - !from.is_odd) * width;
    for (Size k = 0; k < count && width; k++) {
        to_harmonics(&from, samples + k * from.kept * width, width, spectrum);
        clear(from.held * width - shared, spectrum.re + shared);
        clear(from.held * width - shared, spectrum.im + shared);
        from_harmonics(&to, spectrum, results + k * to.kept * width);
    }
}
