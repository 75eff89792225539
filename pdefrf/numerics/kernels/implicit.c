/* Radau IIA with five stages (Hairer and Wanner 1996, §IV.8).
 *
 * The increments Z of the stages solve A⁻¹ Z / h = F(V + Z). In the eigenvectors of A⁻¹, each
 * simplified Newton step is one n × n system (λ / h − J) for each eigenvalue λ. The tangent columns
 * are iterated on along with the state, so they are the derivative of the step that is taken.
 */
#include "stepper.h"

/* Limit: the Newton steps of one step in time. */
enum { MOST_ITERATIONS = 10 };
/* Fitted: Newton's method stops at this share of the tolerance. */
static const double NEWTON_SHARE = 0.03;
/* Fitted: the Jacobian is kept for the next step if each iteration gains this factor (cost). */
static const double FAST_CONTRACTION = 0.02;
/* Fitted: the products that estimate a spectral radius (cost). */
enum { POWER_ITERATIONS = 12 };

void implicit_argument(Call *call, Stepper *stepper) {
    Implicit *method = &stepper->implicit;
    Size n = stepper->field->n, stages = IMPLICIT_STAGES * stepper->length;
    method->nodes = reals(call, "5");
    method->inverse = reals(call, "55");
    method->eigenvalues = complexes(call, "3");
    method->into = complexes(call, "35");
    method->out_of = complexes(call, "53");
    method->powers = reals(call, "55");
    method->increments = zeros(call, stages), method->rates = zeros(call, stages);
    method->change = zeros(call, 2 * IMPLICIT_SYSTEMS * stepper->length);
    method->terms = zeros(call, stages);
    method->jacobian = SCRATCH(call, double, n * stepper->field->wide);
    method->work = SCRATCH(call, double, n * stepper->field->wide);
    method->factors = SCRATCH(call, double, 2 * IMPLICIT_SYSTEMS * n * n);
    method->pivots = SCRATCH(call, Size, IMPLICIT_SYSTEMS * n);
}

/* --- Complex LU. A matrix is its real part followed by its imaginary part. */

INLINE void swap_rows(Size count, Size plane, double *a, double *b) {
    for (Size part = 0; part <= plane; part += plane)
        for (Size j = part; j < part + count; j++) {
            double entry = a[j];
            a[j] = b[j], b[j] = entry;
        }
}

/* y −= (re + j im) x */
INLINE void subtract_row(Size count, Size plane, double re, double im, const double *restrict x,
                         double *restrict y) {
    if (re == 0 && im == 0) return;
    for (Size j = 0; j < count; j++) {
        y[j] -= re * x[j] - im * x[plane + j];
        y[plane + j] -= re * x[plane + j] + im * x[j];
    }
}

INLINE void scale_row(Size count, Size plane, double re, double im, double *x) {
    for (Size j = 0; j < count; j++) {
        double real_part = re * x[j] - im * x[plane + j];
        x[plane + j] = re * x[plane + j] + im * x[j], x[j] = real_part;
    }
}

/* In place, with the reciprocals of the pivots on the diagonal. */
INLINE void factorise(Size n, double *re, Size *pivots) {
    Size plane = n * n;
    double *im = re + plane;
    for (Size k = 0; k < n; k++) {
        Size best = k, at = k * n + k;
        for (Size i = k + 1; i < n; i++)
            if (fabs(re[i * n + k]) + fabs(im[i * n + k]) >
                fabs(re[best * n + k]) + fabs(im[best * n + k]))
                best = i;
        swap_rows(best == k ? 0 : n, plane, re + k * n, re + best * n);
        pivots[k] = best;
        double size = hypot(re[at], im[at]);
        re[at] = re[at] / size / size, im[at] = -im[at] / size / size;
        for (Size i = k + 1; i < n; i++) {
            scale_row(1, plane, re[at], im[at], re + i * n + k);
            subtract_row(n - k - 1, plane, re[i * n + k], im[i * n + k], re + at + 1,
                         re + i * n + k + 1);
        }
    }
}

INLINE void substitute(Size n, Size width, const double *re, const Size *pivots, double *x) {
    const double *im = re + n * n;
    Size plane = n * width;
    for (Size k = 0; k < n; k++)
        if (pivots[k] != k) swap_rows(width, plane, x + k * width, x + pivots[k] * width);
    for (Size i = 1; i < n; i++)
        for (Size k = 0; k < i; k++)
            subtract_row(width, plane, re[i * n + k], im[i * n + k], x + k * width, x + i * width);
    for (Size i = n - 1; i >= 0; i--) {
        for (Size k = i + 1; k < n; k++)
            subtract_row(width, plane, re[i * n + k], im[i * n + k], x + k * width, x + i * width);
        scale_row(width, plane, re[i * n + i], im[i * n + i], x + i * width);
    }
}

HOT static void solve(const Stepper *s, Size system, double *x) {
    Size n = s->field->n;
    const double *factors = s->implicit.factors + 2 * system * n * n;
    const Size *pivots = s->implicit.pivots + system * n;
    if (s->width == 1) substitute(n, 1, factors, pivots, x);
    else if (s->width == LANES) substitute(n, LANES, factors, pivots, x);
    else substitute(n, s->width, factors, pivots, x);
}

/* --- The Jacobian */

/* ‖Jᵏ v‖^(1/k), where J is in columns 1 to n of its rows. */
static double spectral_radius(Size n, Size wide, const double *jacobian, double *work) {
    double *v = work, *image = work + n, logarithm = 0;
    for (Size i = 0; i < n; i++) v[i] = cos((double)i);
    for (int k = 0; k < POWER_ITERATIONS; k++) {
        for (Size i = 0; i < n; i++) image[i] = dot(n, jacobian + i * wide + 1, v);
        double size = peak_of(n, image);
        if (!(size > 0)) return 0;
        for (Size i = 0; i < n; i++) v[i] = image[i] / size;
        logarithm += log(size);
    }
    return exp(logarithm / POWER_ITERATIONS);
}

/* J is the rate of the tangents of the motion [y I]. */
static void find_jacobian(Stepper *s, double phase) {
    Implicit *method = &s->implicit;
    Size n = s->field->n, wide = s->field->wide;
    clear(n * wide, method->work);
    for (Size i = 0; i < n; i++)
        method->work[i * wide] = s->start[i * s->width], method->work[i * wide + 1 + i] = 1;
    evaluate_field(s->field, phase, method->work, wide, method->jacobian);
    method->radius = spectral_radius(n, wide, method->jacobian, method->work);
}

HOT static void factorise_all(Stepper *s, double step) {
    Implicit *method = &s->implicit;
    Size n = s->field->n;
    for (Size system = 0; system < IMPLICIT_SYSTEMS; system++) {
        double *re = method->factors + 2 * system * n * n, *im = re + n * n;
        clear(n * n, im);
        for (Size i = 0; i < n; i++) {
            for (Size j = 0; j < n; j++)
                re[i * n + j] = -method->jacobian[i * s->field->wide + 1 + j];
            re[i * n + i] += method->eigenvalues[2 * system] / step;
            im[i * n + i] = method->eigenvalues[2 * system + 1] / step;
        }
        factorise(n, re, method->pivots + system * n);
    }
    method->factored_step = step;
    /* In the budget of evaluations, factors count for about what they cost. */
    s->field->evaluations += IMPLICIT_SYSTEMS * (double)n / s->width;
}

/* --- The step */

/* The last step's polynomial, continued; or zero. */
INLINE void guess_increments(Stepper *s, double step) {
    Implicit *method = &s->implicit;
    for (Size stage = 0; stage < IMPLICIT_STAGES; stage++) {
        double weights[IMPLICIT_STAGES], power = 1;
        double fraction =
            method->last_step ? 1 + method->nodes[stage] * step / method->last_step : 1;
        for (Size k = 0; k < IMPLICIT_STAGES; k++) weights[k] = (power *= fraction) - 1;
        combine_motions(s->length, NULL, 1, method->last_step ? IMPLICIT_STAGES : 0, weights,
                        method->terms, method->increments + stage * s->length);
    }
}

/* One Newton step. Returns its size over the tolerance. */
INLINE double iterate(Stepper *s, double phase, double step) {
    Implicit *method = &s->implicit;
    Size length = s->length;
    for (Size stage = 0; stage < IMPLICIT_STAGES; stage++) {
        double *residual = method->rates + stage * length;
        for (Size i = 0; i < length; i++)
            s->trial[i] = s->start[i] + method->increments[stage * length + i];
        evaluate_stage(s, phase + method->nodes[stage] * step, s->trial, residual);
        combine_motions(length, residual, -1 / step, IMPLICIT_STAGES,
                        method->inverse + stage * IMPLICIT_STAGES, method->increments, residual);
    }
    double weights[2 * IMPLICIT_SYSTEMS], size = 0;
    for (Size system = 0; system < IMPLICIT_SYSTEMS; system++) {
        for (int part = 0; part < 2; part++) {
            for (Size k = 0; k < IMPLICIT_STAGES; k++)
                weights[k] = method->into[2 * (system * IMPLICIT_STAGES + k) + part];
            combine_motions(length, NULL, 1, IMPLICIT_STAGES, weights, method->rates,
                            method->change + (2 * system + part) * length);
        }
        solve(s, system, method->change + 2 * system * length);
    }
    for (Size stage = 0; stage < IMPLICIT_STAGES; stage++) {
        /* The real part of out_of × change. */
        for (Size k = 0; k < 2 * IMPLICIT_SYSTEMS; k++)
            weights[k] = method->out_of[2 * stage * IMPLICIT_SYSTEMS + k] * (k % 2 ? -1 : 1);
        combine_motions(length, NULL, 1, 2 * IMPLICIT_SYSTEMS, weights, method->change, s->trial);
        add_scaled(length, 1, s->trial, method->increments + stage * length);
        size = larger(size, excess(s, s->trial));
    }
    /* The solves cost about as much as the evaluations. */
    s->field->evaluations += IMPLICIT_STAGES;
    return size;
}

/* (λ / h − J)⁻¹ (F − p′(0)) for the collocation polynomial p, left in `change`. */
INLINE double estimate(Stepper *s, const double *rate, double step) {
    Implicit *method = &s->implicit;
    combine_motions(s->length, rate, -1 / step, IMPLICIT_STAGES, method->powers, method->increments,
                    method->change);
    clear(s->length, method->change + s->length);
    solve(s, 0, method->change);
    copy(s->length, method->change, s->trial);
    return excess(s, s->trial);
}

HOT double implicit_step(Stepper *s, double phase, double step) {
    Implicit *method = &s->implicit;
    Size length = s->length;
    if (!method->factored_step) find_jacobian(s, phase);
    if (method->factored_step != step) factorise_all(s, step);
    guess_increments(s, step);
    method->last_step = 0;
    double size = iterate(s, phase, step), contraction = 0;
    for (int count = 1; !(size * (count > 1 ? contraction / (1 - contraction) : 1) <= NEWTON_SHARE);
         count++) {
        double previous = size;
        size = isfinite(size) ? iterate(s, phase, step) : size;
        contraction = size / previous;
        if (contraction < 1 && count < MOST_ITERATIONS) continue;
        /* Steps within the tolerance that no longer shrink are rounding error. */
        if (size <= 1) break;
        method->factored_step = 0;
        return isnan(size) ? NAN : INFINITY;
    }
    double error = estimate(s, s->rate, step);
    if (error > 1) {
        /* A stiff mode that has not yet decayed would not let the first estimate fall with h. */
        for (Size i = 0; i < length; i++) s->trial[i] = s->start[i] + method->change[i];
        evaluate_field(s->field, phase, s->trial, s->width, s->end_rate);
        error = fmin(error, estimate(s, s->end_rate, step));
    }
    for (Size i = 0; i < length; i++)
        s->end[i] = s->start[i] + method->increments[(IMPLICIT_STAGES - 1) * length + i];
    evaluate_stage(s, phase + step, s->end, s->end_rate);
    for (Size k = 0; k < IMPLICIT_STAGES; k++)
        combine_motions(length, NULL, 1, IMPLICIT_STAGES, method->powers + k * IMPLICIT_STAGES,
                        method->increments, method->terms + k * length);
    if (contraction > FAST_CONTRACTION) method->factored_step = 0;
    return isfinite(peak_of(length, s->end_rate)) ? error : NAN;
}

void implicit_at(const Stepper *s, double fraction, Size width, double *V) {
    for (Size i = 0; i < s->field->n; i++)
        for (Size c = 0; c < width; c++) {
            const double *term = s->implicit.terms + i * s->width + c;
            double sum = 0;
            for (Size k = IMPLICIT_STAGES - 1; k >= 0; k--)
                sum = (sum + term[k * s->length]) * fraction;
            V[i * width + c] = s->start[i * s->width + c] + sum;
        }
}
