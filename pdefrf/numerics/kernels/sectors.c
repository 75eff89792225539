/* Newton's matrix of all states on a ring, condensed sector by sector. See `pde/rings/direct.py`.
 *
 * A sector's unknowns are ordered [inside | near edge | far edge], each node with its n states.
 */
#include "call.h"
#include "dense.h"

typedef struct {
    Size n, closed, edge;   /* the states, a closed sector's nodes, and those on one edge */
    Size all, inside, side; /* the unknowns of a closed sector, of its inside, and of one edge */
} Layout;

/* Sets the sizes 'a', 'i' and 'b' of all unknowns, those inside, and those on both edges. */
static Layout layout_argument(Call *call) {
    Size n = size_of(call, 'n'), closed = size_of(call, 'c'), edge = integer(call);
    require(call, 0 < edge && 2 * edge <= closed, "a sector's edges must be among its nodes");
    Layout layout = {n, closed, edge, n * closed, n * (closed - 2 * edge), n * edge};
    set_size(call, 'a', layout.all), set_size(call, 'i', layout.inside),
        set_size(call, 'b', 2 * layout.side);
    return layout;
}

/* Where a node's first unknown lies. The nodes come as [near edge | inside | far edge]. */
INLINE Size place_of(Layout l, Size node) {
    return node < l.edge              ? l.inside + node * l.n
           : node < l.closed - l.edge ? (node - l.edge) * l.n
                                      : node * l.n;
}

typedef struct {
    Layout layout;
    Size points;
    const double *transport, *load, *at_quadrature, *rows, *scales;
    double *mass, *weighted, *block;
} Assembly;

/* ∫ J φ ψ for one entry J of the Jacobian, whose values at the quadrature points lie `stride`
 * apart. */
INLINE void weighted_mass(const Assembly *s, const double *values, Size stride, double *block) {
    Size c = s->layout.closed;
    for (Size p = 0; p < s->points; p++)
        for (Size b = 0; b < c; b++)
            s->weighted[p * c + b] =
                (values ? values[p * stride] : 1) * s->at_quadrature[p * c + b];
    multiply(c, s->points, c, (Strided){s->load, 1, c}, s->weighted, c, block, c);
}

/* D ⊗ I − ∫ J φ ψ, with its rows and columns scaled. */
HOT static void assemble(const Assembly *s, const double *jacobians, double *matrix) {
    Layout l = s->layout;
    for (Size i = 0; i < l.n; i++)
        for (Size j = 0; j < l.n; j++) {
            const double *values = jacobians + i * l.n + j;
            bool is_constant = true;
            for (Size p = 1; p < s->points; p++) is_constant &= values[p * l.n * l.n] == values[0];
            if (!is_constant) weighted_mass(s, values, l.n * l.n, s->block);
            const double *block = is_constant ? s->mass : s->block;
            double scale = s->rows[i] * s->scales[j],
                   factor = scale * (is_constant ? values[0] : 1);
            for (Size a = 0; a < l.closed; a++)
                for (Size b = 0; b < l.closed; b++)
                    matrix[(place_of(l, a) + i) * l.all + place_of(l, b) + j] =
                        (i == j ? scale * s->transport[a * l.closed + b] : 0) -
                        factor * block[a * l.closed + b];
        }
}

/* LU of the inside's columns, with pivots from its own rows. The corner becomes the edges' matrix.
 */
HOT static void condense(Layout l, double *matrix, int32_t *pivots) {
    for (Size k = 0; k < l.inside; k++) {
        Size best = k;
        for (Size i = k + 1; i < l.inside; i++)
            if (fabs(matrix[i * l.all + k]) > fabs(matrix[best * l.all + k])) best = i;
        pivots[k] = (int32_t)best;
        double *top = matrix + k * l.all;
        for (Size j = 0; best != k && j < l.all; j++) {
            double entry = top[j];
            top[j] = matrix[best * l.all + j], matrix[best * l.all + j] = entry;
        }
        top[k] = 1 / top[k];
        for (double *row = top + l.all; row < matrix + l.all * l.all; row += l.all)
            if (row[k] != 0)
                row[k] *= top[k], add_scaled(l.all - k - 1, -row[k], top + k + 1, row + k + 1);
    }
}

/* The edges' equations as blocks of a cyclic matrix, in the unknowns [near edge | flux]. */
static void store_blocks(Layout l, const double *matrix, double sign, double *here, double *ahead) {
    Size both = 2 * l.side;
    clear(both * both, here), clear(both * both, ahead);
    for (Size i = 0; i < both; i++) {
        const double *row = matrix + (l.inside + i) * l.all + l.inside;
        for (Size j = 0; j < l.side; j++)
            here[i * both + j] = row[j], ahead[i * both + j] = sign * row[l.side + j];
        if (i < l.side) here[i * both + l.side + i] = 1;
        else ahead[i * both + i] = -sign;
    }
}

KERNEL(sector_factors) {
    Assembly s = {.transport = reals(call, "cc")};
    s.load = reals(call, "pc"), s.at_quadrature = reals(call, "pc");
    const double *jacobians = reals(call, "kpnn");
    s.rows = reals(call, "n"), s.scales = reals(call, "n");
    Layout l = s.layout = layout_argument(call);
    bool is_odd = integer(call);
    Size sectors = size_of(call, 'k'), area = 4 * l.side * l.side;
    s.points = size_of(call, 'p');
    double *factors = new_reals(call, "kaa");
    int32_t *pivots = new_integers(call, "ki");
    double *here = new_reals(call, "kbb"), *ahead = new_reals(call, "kbb");
    s.mass = SCRATCH(call, double, l.closed *l.closed),
    s.block = SCRATCH(call, double, l.closed *l.closed);
    s.weighted = SCRATCH(call, double, s.points *l.closed);
    if (!ready(call, (double)sectors * l.all * l.all * l.all)) return;
    weighted_mass(&s, NULL, 0, s.mass);
    for (Size k = 0; k < sectors; k++, factors += l.all * l.all) {
        assemble(&s, jacobians + k * s.points * l.n * l.n, factors);
        condense(l, factors, pivots + k * l.inside);
        store_blocks(l, factors, is_odd && k == sectors - 1 ? -1 : 1, here + k * area,
                     ahead + k * area);
    }
}

HOT static void forward(Layout l, const double *matrix, const int32_t *pivots, const double *loads,
                        double *y) {
    for (Size node = 0; node < l.closed; node++)
        copy(l.n, loads + node * l.n, y + place_of(l, node));
    for (Size k = 0; k < l.inside; k++) {
        Size other = least(most(pivots[k], 0), l.inside - 1);
        double entry = y[k];
        y[k] = y[other], y[other] = entry;
    }
    for (Size i = 1; i < l.all; i++) y[i] -= dot(least(i, l.inside), matrix + i * l.all, y);
}

/* From each closed sector's loads, those of its inside and then of its edges. */
KERNEL(sector_loads) {
    const double *factors = reals(call, "kaa");
    const int32_t *pivots = integers(call, "ki");
    const double *loads = reals(call, "kcn");
    Layout l = layout_argument(call);
    double *y = new_reals(call, "ka");
    Size sectors = size_of(call, 'k');
    if (!ready(call, (double)sectors * l.all * l.all)) return;
    for (Size k = 0; k < sectors; k++)
        forward(l, factors + k * l.all * l.all, pivots + k * l.inside, loads + k * l.all,
                y + k * l.all);
}

HOT static void backward(Layout l, const double *matrix, double *x) {
    for (Size i = l.inside - 1; i >= 0; i--) {
        const double *row = matrix + i * l.all + i;
        x[i] = (x[i] - dot(l.all - i - 1, row + 1, x + i + 1)) * row[0];
    }
}

/* The insides' unknowns, from their loads followed by the unknowns of both edges. */
KERNEL(sector_insides) {
    const double *factors = reals(call, "kaa"), *known = reals(call, "ka");
    Layout l = {.all = size_of(call, 'a'), .inside = integer(call)};
    require(call, l.inside <= l.all, "the inside must be among the unknowns");
    set_size(call, 'i', l.inside);
    double *insides = new_reals(call, "ki"), *x = SCRATCH(call, double, l.all);
    Size sectors = size_of(call, 'k');
    if (!ready(call, (double)sectors * l.all * l.all)) return;
    for (Size k = 0; k < sectors; k++) {
        copy(l.all, known + k * l.all, x), backward(l, factors + k * l.all * l.all, x);
        copy(l.inside, x, insides + k * l.inside);
    }
}
