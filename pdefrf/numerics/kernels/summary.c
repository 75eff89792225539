#include "summary.h"

/* Derived: if this share of the power lies beyond the first harmonic, the difference of the two
 * powers has a rounding error of about 1e-8. Below it, the harmonic is taken from each sample. */
static const double PURE_SINE = 1e-7;
/* Fitted: a crest is interpolated only if the second differences beside the extreme sample are this
 * share of its own. Otherwise the top is a corner or a plateau, and the sample is the peak. */
static const double SMOOTH_TOP = 0.25;

Summariser summariser_argument(Call *call, char points) {
    const double *weights = reals(call, (char[]){'H', '2', points, 0});
    Summariser made = {size_of(call, points), size_of(call, 'H'), integer(call), weights, NULL};
    require(call, made.points > 0 && made.harmonics > 0, "a summary needs samples and harmonics");
    set_size(call, 'S', SINE + 2 * made.harmonics);
    made.centred = SCRATCH(call, double, made.points);
    return made;
}

/* The crest of the sinusoid through the sample that has this value, and its neighbours. */
static double crest(const Summariser *s, const double *signal, double value) {
    Size index = 0, period = s->points * (1 + s->is_odd);
    while (signal[index] != value) index++;
    double around[5];
    for (int k = 0; k < 5; k++) {
        Size at = (index + k - 2 + 2 * period) % period;
        around[k] = at < s->points ? signal[at] : -signal[at - s->points];
    }
    double earlier = around[0], before = around[1], here = around[2], after = around[3];
    double later = around[4], bend = before - 2 * here + after;
    /* Only a smooth top, curved alike on both sides, has a crest between its samples. */
    double beside =
        smaller(bend * (earlier - 2 * before + here), bend * (here - 2 * after + later));
    if (!(beside > SMOOTH_TOP * bend * bend)) return here;
    double half = sin(M_PI / period), cosine = -bend / (4 * half * half);
    double sine = (after - before) / (4 * half * sqrt(1 - half * half));
    return here + copysign(sine * (sine / (hypot(cosine, sine) + fabs(cosine))), cosine);
}

HOT void summarise(const Summariser *s, const double *signal, double *summary) {
    Size points = s->points;
    double low, high, *waves = summary + SINE;
    range_of(points, signal, &low, &high);
    summary[MEAN] = 0;
    if (isnan(high)) {
        summary[HIGHEST] = summary[LOWEST] = NAN;
    } else if (s->is_odd) {
        summary[HIGHEST] = high >= -low ? crest(s, signal, high) : -crest(s, signal, low);
        summary[LOWEST] = -summary[HIGHEST];
    } else {
        summary[HIGHEST] = crest(s, signal, high), summary[LOWEST] = crest(s, signal, low);
    }
    if (!s->is_odd) {
        double mean = summary[MEAN] = low == high ? high : sum_of(points, signal) / points;
        for (Size i = 0; i < points; i++) s->centred[i] = signal[i] - mean;
        signal = s->centred;
    }
    /* A line that the samples cannot hold has no weights, as its first cosine shows. */
    for (Size k = 0; k < 2 * s->harmonics; k++)
        waves[k] =
            s->weights[(k | 1) * points] == 0 ? 0 : dot(points, s->weights + k * points, signal);
    double power = dot(points, signal, signal) / points, rest = power - dot(2, waves, waves) / 2;
    if (rest < PURE_SINE * power) {
        if (s->is_odd) copy(points, signal, s->centred);
        for (Size k = 0; k < 2; k++)
            add_scaled(points, -waves[k] * points / 2, s->weights + k * points, s->centred);
        rest = dot(points, s->centred, s->centred) / points;
    }
    summary[SPREAD] = sqrt(power), summary[DISTORTION] = sqrt(rest);
}

KERNEL(summarise) {
    const double *signals = reals(call, "*p");
    Summariser summariser = summariser_argument(call, 'p');
    double *summaries = new_reals(call, "*S");
    Size count = size_of(call, '*'), size = size_of(call, 'S');
    if (!ready(call, 2.0 * count * summariser.points * size)) return;
    for (Size k = 0; k < count; k++)
        summarise(&summariser, signals + k * summariser.points, summaries + k * size);
}
