/* Checks one iteration's three sweeps against plain loops, on a machine that has no Python. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sweeps.h"

enum { N = 50003, PADDED = 50008, PAIRS = 7 };

static int checks, failures;
static const double WEIGHTS[PAIRS] = {0.5, -1, 2, 0.25, -3, 1.5, 1};

static void expect(const char *what, double found, double expected)
{
    checks++;
    if (!(fabs(found - expected) <= 1e-9 * (1 + fabs(expected))) && failures++ < 10)
        printf("%s is %.17g, not %.17g\n", what, found, expected);
}

/* Values that a float holds exactly, so that both precisions of the history share an answer. */
static double *vector(double spread, double centre)
{
    double *v = memset(aligned_alloc(64, PADDED * sizeof *v), 0, PADDED * sizeof *v);
    for (int i = 0; i < N; i++)
        v[i] = centre + spread * (rand() % 2049 - 1024) / 1024;
    return v;
}

static void *as_row(double *v, bool single)
{
    float *row = single ? calloc(PADDED, sizeof *row) : NULL;
    for (int i = 0; single && i < N; i++)
        row[i] = (float)v[i];
    return single ? (void *)row : v;
}

static double dot(const double *u, const double *v)
{
    long double sum = 0;
    for (int i = 0; i < N; i++)
        sum += u[i] * v[i];
    return (double)sum;
}

static double combination(double **rows, int i)
{
    double sum = 0;
    for (int j = 0; j < PAIRS; j++)
        sum += WEIGHTS[j] * rows[j][i];
    return sum;
}

/* Returns one of the last sweep's sums, to compare between thread counts. */
static double check(int isa, int threads, int mode)
{
    const bool single = mode & 1, boxed = mode & 2;
    srand(1);
    double *s[PAIRS], *y[PAIRS], *g = vector(1, 0), *change = vector(0, 0);
    void *s_rows[PAIRS], *y_rows[PAIRS];
    for (int j = 0; j < PAIRS; j++) {
        s_rows[j] = as_row(s[j] = vector(1, 0), single);
        y_rows[j] = as_row(y[j] = vector(1, 0), single);
    }
    secant_space space = {.n = N, .single = single, .isa = isa, .threads = threads};
    space.streaming = space.past_cache = mode & 4;
    space.x = vector(1, 0), space.x_trial = vector(1, 0), space.d = vector(0, 0);
    space.g = vector(1, 0), space.g_trial = vector(0, 0);
    space.lower = boxed ? vector(0, -2) : NULL, space.upper = boxed ? vector(0, 2) : NULL;
    space.records = malloc((size_t)secant_records_size(N, PAIRS) * sizeof(double));
    secant_task task = {.count = PAIRS, .s = s_rows, .y = y_rows, .unit = 1};

    task.kind = SECANT_MEASURE, task.v = g;
    const double *record = secant_sweep(&space, &task);
    for (int i = 0; i < N; i++)
        change[i] = g[i] - space.g[i];
    expect("max |g|", record[SECANT_G_MAX], 1);
    expect("y'y", record[SECANT_YY], dot(change, change));
    for (int j = 0; j < PAIRS; j++) {
        expect("S'g", record[SECANT_ROWS + j], dot(s[j], g));
        expect("S'y", record[SECANT_ROWS + PAIRS + j], dot(s[j], change));
    }

    task.kind = SECANT_RESIDUAL, task.b = WEIGHTS, task.scale = 0.5, task.from_gradient = true;
    record = secant_sweep(&space, &task);
    double *r = change;
    for (int i = 0; i < N; i++)
        r[i] = 0.5 * space.g[i] + combination(y, i);
    for (int j = 0; j < PAIRS; j++)
        expect("Y'r", record[SECANT_ROWS + j], dot(y[j], r));

    task.kind = SECANT_STEP, task.a = WEIGHTS, task.b = NULL, task.from_gradient = false;
    task.scale = -1, task.t = 0.3;
    record = secant_sweep(&space, &task);
    double *step = r, worst = 0;
    for (int i = 0; i < N; i++) {
        double trial = space.x[i] + 0.3 * (combination(s, i) - r[i]);
        trial = boxed ? fmin(fmax(trial, -2), 2) : trial;
        worst = fmax(worst, fabs(space.x_trial[i] - trial));
        step[i] = trial - space.x[i];
    }
    expect("the trial's error", worst, 0);
    expect("g's", record[SECANT_SLOPE], dot(space.g, step));
    expect("a breakpoint's presence", record[SECANT_WALL] > 0, boxed);
    return record[SECANT_SS];
}

int main(void)
{
    for (int isa = 0; secant_isa_name(isa); isa++)
        for (int mode = 0; secant_isa_usable(isa) && mode < 8; mode++)
            expect("the same bits on three threads", check(isa, 1, mode) == check(isa, 3, mode), 1);
    printf("%d passed, %d failed\n", checks - failures, failures);
    return failures > 0;
}
