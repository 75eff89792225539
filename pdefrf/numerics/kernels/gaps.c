/* What the error of an orbit's gains is judged by. See `periodic/sweeps/measurement.py`. */
#include "program.h"

INLINE void take_column(Size points, Size n, const double *restrict samples,
                        double *restrict column) {
    for (Size p = 0; p < points; p++) column[p] = samples[p * n];
}

/* The largest of 2 mean |Δy|, mean |y Δy| / rms y, and the change in |y| near the peak. Both
 * signals are overwritten. */
HOT static double gap(Size points, double near_peak, double *restrict y, double *restrict z,
                      double *restrict crests) {
    double peak_y = peak_of(points, y), peak_z = peak_of(points, z),
           high = near_peak * larger(peak_y, peak_z);
    for (Size p = 0; p < points; p++) {
        double a = fabs(y[p]), b = fabs(z[p]);
        crests[p] = (a >= high) & (b >= high) ? a - b : 0;
        y[p] = fabs(y[p] - z[p]), z[p] = a > b ? a : b;
    }
    double weighted = dot(points, y, z),
           rms = weighted == 0 ? 0 : weighted / sqrt(points * dot(points, z, z));
    double crest = larger(peak_of(points, crests), fabs(peak_y - peak_z));
    return larger(larger(2 * sum_of(points, y) / points, rms), crest);
}

KERNEL(output_gaps) {
    const double *y = reals(call, "opn"), *z = reals(call, "opn");
    double near_peak = real(call), *gaps = new_reals(call, "on");
    Size orbits = size_of(call, 'o'), points = size_of(call, 'p'), n = size_of(call, 'n');
    double *work = SCRATCH(call, double, 3 * points);
    if (!ready(call, 20.0 * orbits * points * n)) return;
    for (Size orbit = 0; orbit < orbits; orbit++)
        for (Size j = 0; j < n; j++) {
            take_column(points, n, y + orbit * points * n + j, work);
            take_column(points, n, z + orbit * points * n + j, work + points);
            *gaps++ = gap(points, near_peak, work, work + points, work + 2 * points);
        }
}

/* For each slope, the samples that lie further from a centre than a radius. */
HOT static void count_outside(const Program *program, double *registers, Size points,
                              const double *z, const double *centres, const double *radii,
                              int32_t *counts) {
    Size q = program->arguments;
    memset(counts, 0, sizeof(int32_t) * (size_t)program->entries);
    for (Size first = 0; first < points; first += BLOCK) {
        Size block = least(BLOCK, points - first);
        for (Size j = 0; j < q; j++)
            WITH_FIXED(q, n, take_column(block, n, z + first * q + j, registers + j * BLOCK));
        run_block(program, registers, block);
        for (Size e = 0; e < program->entries; e++) {
            const double *slope = slope_block(program, registers, e);
            double low, high;
            range_of(block, slope, &low, &high);
            if (centres[e] - low <= radii[e] && high - centres[e] <= radii[e]) continue;
            for (Size i = 0; i < block; i++) counts[e] += fabs(slope[i] - centres[e]) > radii[e];
        }
    }
}

KERNEL(slopes_outside) {
    const Program *program = program_argument(call);
    if (program) set_size(call, 'e', program->entries);
    const double *z = reals(call, "pq"), *centres = reals(call, "e"), *radii = reals(call, "e");
    int32_t *counts = new_integers(call, "e");
    double *registers = new_registers(call, program, BLOCK);
    Size points = size_of(call, 'p');
    if (is_sound(call) && ready(call, 2.0 * points * program->length))
        count_outside(program, registers, points, z, centres, radii, counts);
}
