/* One step of the Fourier iteration, z_K + G_K (g(z) − K z), on finely sampled circles.
 *
 * It gives a second opinion on a ring's edges. See `pde/adaptive/defect.py`.
 */
#include "loop.h"

typedef struct {
    Loop *loop;
    Fourier own, fine;
    const int32_t *orders;
    Size cutoff;
    double *z, *slopes, *remainder;
    Planes spectrum, own_spectrum;
} Circle;

/* Puts the harmonics of `samples` from one index on into the spectrum, and zeros above them. */
static void take_own(const Circle *c, const double *samples, Size first) {
    Size last = most(first, least(c->own.held, c->fine.held) - !c->own.is_odd);
    to_harmonics(&c->own, samples, 1, c->own_spectrum);
    for (Size k = first; k < c->fine.held; k++) {
        c->spectrum.re[k] = k < last ? c->own_spectrum.re[k] : 0;
        c->spectrum.im[k] = k < last ? c->own_spectrum.im[k] : 0;
    }
}

static void drive_loop(const Circle *c, const double *signals) {
    Loop *loop = c->loop;
    const Transfer *t = &loop->at_modes;
    Size points = c->fine.kept;
    for (Size j = 0; j < loop->arguments; j++) {
        if (c->own.count == c->fine.count) copy(points, signals + j * points, c->z + j * points);
        else
            take_own(c, signals + j * c->own.kept, 0),
                from_harmonics(&c->fine, c->spectrum, c->z + j * points);
    }
    find_slopes(loop, points, c->z, c->slopes), take_mean(loop, points, c->slopes),
        close_loop(loop);
    find_remainder(loop, points, c->z, c->remainder);
    for (Size i = 0; i < loop->forces; i++)
        to_harmonics(&c->fine, c->remainder + i * points, 1, shifted(t->forces, i * t->stride));
    respond_once(loop, t), complete_forces(loop, t);
}

static void step_signal(const Circle *c, Size signal, const double *own, double *result) {
    const Loop *loop = c->loop;
    Planes spectrum = c->spectrum;
    bool is_odd = c->fine.is_odd, is_there = find_signal(loop, &loop->at_modes, signal, spectrum);
    if (!is_there) clear(c->fine.held, spectrum.re), clear(c->fine.held, spectrum.im);
    if (!is_odd) spectrum.re[c->fine.held - 1] = spectrum.im[c->fine.held - 1] = 0;
    for (Size k = 0; is_there && k < loop->at_harmonics.modes; k++) {
        double phasor[2];
        linear_phasor(loop, signal, k, phasor);
        Size index = c->orders[k] / (1 + is_odd);
        spectrum.re[index] += phasor[1] / 2, spectrum.im[index] -= phasor[0] / 2;
    }
    if (c->cutoff >= 0) take_own(c, own, c->cutoff / (1 + is_odd));
    from_harmonics(&c->fine, spectrum, result);
}

KERNEL(fourier_step) {
    Circle c = {.own = fourier_argument(call, 'A', 1)};
    c.fine = fourier_argument(call, 'B', 1);
    set_size(call, 'M', c.fine.held), set_size(call, 'N', c.fine.kept);
    Loop *loop = c.loop = loop_argument(call);
    c.orders = integers(call, "o");
    const double *signals = reals(call, "rSa");
    c.cutoff = is_none(call) ? -1 : integer(call);
    if (!is_sound(call)) return;
    bool is_valid = c.own.is_odd == c.fine.is_odd;
    for (Size k = 0; k < size_of(call, 'o'); k++)
        is_valid &= 0 < c.orders[k] && 2 * c.orders[k] < c.fine.count;
    require(call, is_valid, "the circle cannot hold the excitation");
    Size points = c.fine.kept, circles = size_of(call, 'r');
    double *results = new_reals(call, "rSb");
    c.z = SCRATCH(call, double, loop->arguments *points);
    c.slopes = SCRATCH(call, double, loop->entries *points);
    c.remainder = SCRATCH(call, double, loop->forces *points);
    c.spectrum = new_planes(call, c.fine.held), c.own_spectrum = new_planes(call, c.own.held);
    if (!ready(call, 50.0 * circles * loop->signals * points)) return;
    for (Size circle = 0; circle < circles; circle++) {
        select_ring(loop, circle), drive_loop(&c, signals);
        for (Size signal = 0; signal < loop->signals;
             signal++, signals += c.own.kept, results += points)
            step_signal(&c, signal, signals, results);
    }
}
