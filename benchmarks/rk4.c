/* A plain program for Lyapunov exponents: RK4 on x' = A x + b sin ωt + e min(c x, 0), with all
 * tangent vectors, and Gram-Schmidt once in each period. It estimates no error. */
#include <math.h>
#include <string.h>

enum { N = 8 };
typedef double Motion[N + 1][N]; /* the state, and then the tangents */

static void rates(const double *A, const double *b, const double *e, const double *c, double u,
                  Motion x, Motion f) {
    double z[N + 1] = {0};
    for (int k = 0; k <= N; k++)
        for (int j = 0; j < N; j++) z[k] += c[j] * x[k][j];
    for (int k = 0; k <= N; k++)
        for (int i = 0; i < N; i++) {
            double sum = (k ? 0 : b[i] * u) + (z[0] < 0 ? e[i] * z[k] : 0);
            for (int j = 0; j < N; j++) sum += A[i * N + j] * x[k][j];
            f[k][i] = sum;
        }
}

static void orthonormalise(Motion x, double *logarithms) {
    for (int k = 1; k <= N; k++) {
        for (int l = 1; l <= k; l++) {
            double overlap = 0;
            for (int i = 0; i < N; i++) overlap += x[k][i] * x[l][i];
            for (int i = 0; i < N; i++)
                x[k][i] = l < k ? x[k][i] - overlap * x[l][i] : x[k][i] / sqrt(overlap);
            if (l == k) logarithms[k - 1] += log(overlap) / 2;
        }
    }
}

/* The sums of the logarithms of the stretches, over the periods after the transient. */
void stretches(const double *A, const double *b, const double *e, const double *c, double omega,
               int steps, int transient, int periods, double *logarithms) {
    static const double nodes[] = {0, 0.5, 0.5, 1},
                        weights[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
    Motion x = {{0}}, trial, next, f;
    double h = 2 * M_PI / (omega * steps);
    for (int i = 0; i < N; i++) x[i + 1][i] = 1;
    for (int period = -transient; period < periods; period++) {
        if (period == 0) memset(logarithms, 0, N * sizeof(double));
        for (int step = 0; step < steps; step++) {
            memcpy(trial, x, sizeof x), memcpy(next, x, sizeof x);
            for (int stage = 0; stage < 4; stage++) {
                rates(A, b, e, c, sin(omega * h * (step + nodes[stage])), trial, f);
                for (int k = 0; k <= N; k++)
                    for (int i = 0; i < N; i++) {
                        next[k][i] += h * weights[stage] * f[k][i];
                        trial[k][i] = x[k][i] + h * nodes[(stage + 1) % 4] * f[k][i];
                    }
            }
            memcpy(x, next, sizeof x);
        }
        orthonormalise(x, logarithms);
    }
}
