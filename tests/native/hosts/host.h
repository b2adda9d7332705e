/* What the test programs share. */
#include <secant.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(condition) ((condition) ? (void)0 : give_up(__LINE__, #condition))
#define REFUSED(call, code, words) EXPECT((call) == (code) && strstr(secant_error_message(), words))

static inline void give_up(int line, const char *condition)
{
    fprintf(stderr, "line %d: %s; the latest error is: %s\n", line, condition,
            secant_error_message());
    exit(EXIT_FAILURE);
}

/* A bowl with its least value, 0, where every variable is 1. */
static inline double bowl(int n, const double *x, double *g)
{
    double f = 0.0;
    for (int i = 0; i < n; i++) {
        g[i] = (i + 1) * (x[i] - 1.0);
        f += 0.5 * g[i] * (x[i] - 1.0);
    }
    return f;
}

/* Fit to be a thread's body. */
static inline void *solve_bowl(void *unused)
{
    enum { N = 20 };
    double x0[N] = {0}, g[N], *x;
    secant_optimizer *optimizer;
    secant_result result;
    EXPECT(secant_create(&optimizer) == SECANT_OK);
    EXPECT(secant_start(optimizer, N, x0) == SECANT_OK);
    while (secant_ask(optimizer, &x) == SECANT_OK)
        EXPECT(secant_tell(optimizer, bowl(N, x, g), N, g) == SECANT_OK);
    EXPECT(secant_get_result(optimizer, &result) == SECANT_OK);
    EXPECT(result.status == SECANT_CONVERGED && result.f < 1e-8);
    secant_destroy(optimizer);
    return unused;
}
