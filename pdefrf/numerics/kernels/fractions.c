/* Σ residue / (s − pole), for many entries and many s. */
#include "dense.h"

#include "call.h"

/* Fitted: the values of s that are worked on at once, so that their fractions stay in the cache. */
enum { AT_ONCE = 96 };

/* `fractions` has two rows for each pole: 1 / (s − pole), and j times that. A complex residue's two
 * parts are then the factors of those rows. */
HOT static void sum_fractions(Size entries, Size poles, Size count, Size row,
                              const double *residues, const double *pole, const double *restrict s,
                              double *restrict fractions, double *values) {
    for (Size p = 0; p < poles; p++) {
        double *plain = fractions + 4 * p * count, *turned = plain + 2 * count;
        double pole_re = pole[2 * p], pole_im = pole[2 * p + 1];
#pragma GCC ivdep
        for (Size i = 0; i < count; i++) {
            double re = s[2 * i] - pole_re, im = s[2 * i + 1] - pole_im,
                   factor = 1 / (re * re + im * im);
            plain[2 * i] = turned[2 * i + 1] = re * factor;
            plain[2 * i + 1] = -im * factor, turned[2 * i] = im * factor;
        }
    }
    multiply(entries, 2 * poles, 2 * count, (Strided){residues, 2 * poles, 1}, fractions, 2 * count,
             values, 2 * row);
}

KERNEL(partial_fractions) {
    const double *residues = complexes(call, "abp"), *poles = complexes(call, "p"),
                 *s = complexes(call, "*m");
    double *values = new_complexes(call, "*abm");
    Size entries = size_of(call, 'a') * size_of(call, 'b'), count = size_of(call, 'p');
    Size rows = size_of(call, '*'), m = size_of(call, 'm');
    double *fractions = SCRATCH(call, double, 4 * count * AT_ONCE);
    if (!ready(call, 8.0 * rows * m * count * (entries + 2))) return;
    for (Size row = 0; row < rows; row++)
        for (Size first = 0; first < m; first += AT_ONCE)
            sum_fractions(entries, count, least(AT_ONCE, m - first), m, residues, poles,
                          s + 2 * (row * m + first), fractions,
                          values + 2 * (row * entries * m + first));
}
