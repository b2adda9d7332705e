/* The one call through which Python runs a compiled peer. */
#pragma once

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Writes f and g at x. A non-zero return ends the solve. */
typedef int (*objective_fn)(int64_t n, const double *x, double *f, double *g, void *data);

/* Mirrored by `_Task` in bench/native.py. */
typedef struct {
    int64_t n;
    double *x;           /* the start; overwritten */
    const double *lower; /* both NULL without bounds */
    const double *upper;
    double l1;
    int memory;
    int max_iterations;
    objective_fn objective;
    void *data;
} peer_task;

/* Runs with no convergence test. Returns the iterations done, or -1 if the peer cannot tell. */
int peer_solve(const peer_task *task);

#ifdef __cplusplus
}
#endif
