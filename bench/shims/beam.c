/* The overhead benchmark's objective: half the squared second differences of x, which is zero
 * beyond both ends. Its condition number grows as n⁴, and no diagonal scaling helps. */
#include <stdint.h>
#include <time.h>

/* Mirrored by `_Stopwatch` in bench/overhead.py. */
typedef struct {
    int64_t evaluations;
    int64_t warm_up; /* evaluations that pass before the watch starts */
    double outside;  /* seconds spent between evaluations since then */
    double left_at;
} stopwatch;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static inline double bend(const double *x, int64_t i)
{
    return x[i - 1] - 2.0 * x[i] + x[i + 1];
}

static double bend_anywhere(int64_t n, const double *x, int64_t i)
{
    if (i < 0 || i >= n)
        return 0.0;
    return (i > 0 ? x[i - 1] : 0.0) - 2.0 * x[i] + (i < n - 1 ? x[i + 1] : 0.0);
}

/* Needs n ≥ 4. */
double beam(int64_t n, const double *restrict x, double *restrict g)
{
    double sum = 0.0;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 2; i < n - 2; i++) {
        const double here = bend(x, i);
        sum += here * here;
        g[i] = bend(x, i - 1) - 2.0 * here + bend(x, i + 1);
    }
    const int64_t ends[] = {0, 1, n - 2, n - 1};
    for (int k = 0; k < 4; k++) {
        const int64_t i = ends[k];
        const double here = bend_anywhere(n, x, i);
        sum += here * here;
        g[i] = bend_anywhere(n, x, i - 1) - 2.0 * here + bend_anywhere(n, x, i + 1);
    }
    return 0.5 * sum;
}

/* An objective_fn of peer.h, whose data is a stopwatch. */
int timed_beam(int64_t n, const double *x, double *f, double *g, void *data)
{
    stopwatch *watch = data;
    if (watch->evaluations++ >= watch->warm_up)
        watch->outside += now() - watch->left_at;
    *f = beam(n, x, g);
    watch->left_at = now();
    return 0;
}
