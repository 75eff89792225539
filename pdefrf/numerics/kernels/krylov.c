/* The basis holds the right side, scaled to length one, and then orthonormal images. Image k is the
 * operator times the combination sources[k] of the basis. */
#include "krylov.h"

#include "dense.h"

Krylov new_krylov(Call *call, Size length, Size most_steps) {
    require(call, most_steps > 0, "GMRES needs at least one step");
    return (Krylov){
        .length = length,
        .most_steps = most_steps,
        .basis = SCRATCH(call, double, (most_steps + 1) * length),
        .sources = SCRATCH(call, double, most_steps *most_steps),
        .weights = SCRATCH(call, double, most_steps),
        .overlaps = SCRATCH(call, double, most_steps),
        .residual = SCRATCH(call, double, length),
    };
}

/* Makes image k orthonormal to those before it. Returns false if nothing is left of it. */
INLINE bool orthonormalise(const Krylov *s, Size k) {
    Size n = s->length;
    double *image = s->basis + (k + 1) * n, *source = s->sources + k * s->most_steps;
    clear(k, source), source[k] = 1;
    for (Size j = 0; j < k; j++) {
        double overlap = dot(n, image, s->basis + (j + 1) * n);
        add_scaled(n, -overlap, s->basis + (j + 1) * n, image);
        add_scaled(j + 1, -overlap, s->sources + j * s->most_steps, source);
    }
    double size = sqrt(dot(n, image, image));
    if (!(size > 0 && size < INFINITY)) return false;
    scale_by(n, 1 / size, image), scale_by(k + 1, 1 / size, source);
    return true;
}

HOT KrylovResult solve_by_gmres(const Krylov *s, Operator apply, void *context, const double *right,
                                double goal, double *solution) {
    Size n = s->length, steps = 0;
    double first = sqrt(dot(n, right, right)), left = first, largest_square = 1;
    copy(n, right, s->residual), copy(n, right, s->basis), scale_by(n, 1 / first, s->basis);
    for (; steps < s->most_steps && left > (steps ? goal : 0); steps++) {
        double *image = s->basis + (steps + 1) * n;
        apply(context, image - n, image);
        if (!orthonormalise(s, steps)) break;
        s->weights[steps] = dot(n, s->residual, image);
        add_scaled(n, -s->weights[steps], image, s->residual);
        left = sqrt(dot(n, s->residual, s->residual));
    }
    clear(steps, s->overlaps);
    for (Size k = 0; k < steps; k++) {
        const double *source = s->sources + k * s->most_steps;
        add_scaled(k + 1, s->weights[k], source, s->overlaps);
        /* The images have length one, so the inverse is at least as large as the longest source. */
        double square =
            dot(k + 1, source, source) + 2 * source[0] * dot(k, source + 1, s->weights) / first;
        largest_square = larger(largest_square, square);
    }
    multiply_packed(1, steps, n, s->overlaps, s->basis, solution);
    return (KrylovResult){left, sqrt(largest_square)};
}
