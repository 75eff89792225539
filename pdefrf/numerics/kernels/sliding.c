/* Sliding along jumps (Filippov 1988).
 *
 * With F above all of them, and the change D[j] that going below jump j makes, the field is
 * F + Σ μ[j] D[j]. The shares μ keep each h constant, and a jump holds while its share is in [0,
 * 1].
 */
#include "field.h"

/* Fitted: jumps are not independent if a pivot falls to this share of its entry (verdict). */
static const double LEAST_PIVOT = 1e-10;

void start_sliding(Field *field, Size which, double *V, Size width) {
    Sliding *sliding = &field->sliding;
    const double *normal = normal_of(field, which);
    double overshoot = field->h[which] / dot(field->n, normal, normal);
    for (Size i = 0; i < field->n; i++) V[i * width] -= overshoot * normal[i];
    field->bias[which] = 0;
    sliding->which[sliding->count++] = which, sliding->is_on[which] = true;
}

void stop_sliding(Field *field, Size which) {
    Sliding *sliding = &field->sliding;
    for (Size j = 0; j < sliding->count; j++)
        if (sliding->which[j] == which) sliding->which[j] = sliding->which[--sliding->count];
    sliding->is_on[which] = false;
}

/* LU in place. The matrix of frictions on a structure is positive definite, so needs no swaps. */
static bool factorise(Size count, double *matrix, const double *diagonal) {
    for (Size k = 0; k < count; k++) {
        const double *row = matrix + k * count;
        if (!(row[k] > LEAST_PIVOT * fabs(diagonal[k]))) return false;
        for (Size i = k + 1; i < count; i++) {
            double *other = matrix + i * count;
            other[k] /= row[k];
            add_scaled(count - k - 1, -other[k], row + k + 1, other + k + 1);
        }
    }
    return true;
}

static void substitute(Size count, const double *factors, double *x) {
    for (Size i = 1; i < count; i++) x[i] -= dot(i, factors + i * count, x);
    for (Size i = count - 1; i >= 0; i--) {
        const double *row = factors + i * count;
        x[i] = (x[i] - dot(count - i - 1, row + i + 1, x + i + 1)) / row[i];
    }
}

/* F, and each D with the change in the outputs after it. */
static void find_changes(Field *field, double phase, const double *V, Size width, double *F) {
    const Sliding *sliding = &field->sliding;
    Size length = field->n * width, each = length + field->outputs;
    for (Size j = 0; j < sliding->count; j++) field->side[sliding->which[j]] = 1;
    for (Size j = 0; j < sliding->count; j++) {
        field->side[sliding->which[j]] = -1;
        evaluate_smooth(field, phase, V, width, false, sliding->changes + j * each);
        copy(field->outputs, field->output, sliding->changes + j * each + length);
        field->side[sliding->which[j]] = 1;
    }
    evaluate_smooth(field, phase, V, width, false, F);
    for (Size j = 0; j < sliding->count; j++) {
        add_scaled(length, -1, F, sliding->changes + j * each);
        add_scaled(field->outputs, -1, field->output, sliding->changes + j * each + length);
    }
}

bool evaluate_sliding(Field *field, double phase, const double *V, Size width, double *F) {
    const Sliding *sliding = &field->sliding;
    Size n = field->n, count = sliding->count, each = n * width + field->outputs;
    double *matrix = sliding->matrix, *shares = sliding->shares, *diagonal = shares + count;
    find_changes(field, phase, V, width, F);
    for (Size k = 0; k < count; k++) {
        const double *normal = normal_of(field, sliding->which[k]);
        for (Size j = 0; j < count; j++)
            matrix[k * count + j] = along_column(n, normal, sliding->changes + j * each, width);
        diagonal[k] = matrix[k * count + k];
        shares[k] = -approach(field, sliding->which[k], F, width);
    }
    bool is_regular = factorise(count, matrix, diagonal);
    if (is_regular) substitute(count, matrix, shares);
    for (Size k = 0; k < count; k++) {
        /* How hard each side pushes towards the jump. The motion would leave on the weaker one. */
        double down = shares[k] * (is_regular ? diagonal[k] : 1), up = diagonal[k] - down;
        field->side[sliding->which[k]] = down < up ? 1 : -1;
        field->distance[sliding->which[k]] = smaller(up, down);
        const double *change = sliding->changes + k * each;
        add_scaled(n * width, is_regular ? shares[k] : 0.5, change, F);
        add_scaled(field->outputs, is_regular ? shares[k] : 0.5, change + n * width, field->output);
    }
    /* The shares change with the state, by what keeps each tangent's rate within the surfaces.
     * For the state itself, this takes out the rounding error, so that what sticks stays still. */
    for (Size c = 0; is_regular && c < width; c++) {
        for (Size k = 0; k < count; k++)
            shares[k] = c ? -along_column(n, normal_of(field, sliding->which[k]), F + c, width)
                          : -approach(field, sliding->which[k], F, width);
        substitute(count, matrix, shares);
        for (Size k = 0; k < count; k++)
            for (Size i = 0; i < n; i++)
                F[i * width + c] += shares[k] * sliding->changes[k * each + i * width];
    }
    return is_regular;
}
