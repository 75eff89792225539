/* The reference integrator: Dormand and Prince's pair of order 5, on x' = f(x, a sin θ) / ω.
 *
 * "model.h" gives N and `model`, which writes f and then its derivatives in x and u, row by row.
 * Kinks are left to the control of the error.
 */
#include <math.h>
#include <string.h>

#include "model.h"

/* Each state has a row: its value, and its derivatives in the first states, in a and in ω. */
enum { WIDTH = N + 3, SIZE = N * WIDTH, STAGES = 7, MOST_STEPS = 2000000 };

static const double NODES[STAGES] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double WEIGHTS[STAGES][STAGES] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double ERRORS[STAGES] = {71. / 57600,      0,         -71. / 16695, 71. / 1920,
                                      -17253. / 339200, 22. / 525, -1. / 40};

static void rates(const double *p, double a, double omega, double phase, const double *V,
                  double *F) {
    double x[N], f[N][N + 2], sine = sin(phase);
    for (int i = 0; i < N; i++) x[i] = V[i * WIDTH];
    model(x, a * sine, p, f[0]);
    for (int i = 0; i < N; i++) {
        double row[WIDTH] = {f[i][0]};
        row[N + 1] = f[i][N + 1] * sine, row[N + 2] = -f[i][0] / omega;
        for (int j = 0; j < N; j++)
            for (int c = 1; c < WIDTH; c++) row[c] += f[i][1 + j] * V[j * WIDTH + c];
        for (int c = 0; c < WIDTH; c++) F[i * WIDTH + c] = row[c] / omega;
    }
}

/* Takes V from phase 0 to `span`, and stores the states at equal steps. Returns 0 on failure. */
int flow(const double *p, double a, double omega, double span, const double *tolerances, double *V,
         int count, double *samples) {
    double K[STAGES][SIZE], trial[SIZE], phase = 0, step = 1e-3;
    rates(p, a, omega, 0, V, K[0]);
    for (int sample = 0, steps = 0; sample < count; sample++) {
        for (int i = 0; i < N; i++) samples[sample * N + i] = V[i * WIDTH];
        for (double goal = span * (sample + 1) / count; phase < goal;) {
            double h = fmin(step, goal - phase), error = 0;
            for (int s = 1; s < STAGES; s++) {
                memcpy(trial, V, sizeof trial);
                for (int k = 0; k < s; k++)
                    for (int i = 0; i < SIZE; i++) trial[i] += h * WEIGHTS[s][k] * K[k][i];
                rates(p, a, omega, phase + NODES[s] * h, trial, K[s]);
            }
            for (int i = 0; i < SIZE; i++) {
                double sum = 0;
                for (int k = 0; k < STAGES; k++) sum += ERRORS[k] * K[k][i];
                double excess =
                    fabs(h * sum) / (tolerances[i] + (i % WIDTH ? 1e-7 * fabs(V[i]) : 0));
                error = isfinite(excess) ? fmax(error, excess) : 1e30;
            }
            if (++steps > MOST_STEPS || step < 1e-14) return 0;
            if (error > 1 || h == step) step = h * fmin(5, fmax(0.1, 0.8 * pow(error, -0.2)));
            if (error > 1) continue;
            phase = h == goal - phase ? goal : phase + h;
            memcpy(V, trial, sizeof trial), memcpy(K[0], K[STAGES - 1], sizeof trial);
        }
    }
    return 1;
}
