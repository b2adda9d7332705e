/* libLBFGS behind the call of peer.h. */
#include <lbfgs.h>
#include <math.h>
#include <string.h>

#include "peer.h"

typedef struct {
    const peer_task *task;
    int iterations;
    int stopped;
} run_state;

static double evaluate(void *instance, const double *x, double *g, int n, double step)
{
    run_state *run = instance;
    double f = NAN;
    /* A line search cannot be interrupted, so after a stop it runs out on NaN. */
    if (!run->stopped)
        run->stopped = run->task->objective(n, x, &f, g, run->task->data);
    return f;
}

static int progress(void *instance, const double *x, const double *g, double f, double x_norm,
                    double g_norm, double step, int n, int iteration, int trials)
{
    run_state *run = instance;
    run->iterations = iteration;
    return run->stopped;
}

int peer_solve(const peer_task *task)
{
    const int n = (int)task->n;
    lbfgs_parameter_t parameters;
    lbfgs_parameter_init(&parameters);
    parameters.m = task->memory;
    parameters.epsilon = 0.0;
    parameters.max_iterations = task->max_iterations;
    if (task->l1 > 0.0) {
        parameters.orthantwise_c = task->l1;
        parameters.orthantwise_end = n;
        parameters.linesearch = LBFGS_LINESEARCH_BACKTRACKING; /* the only one OWL-QN takes */
    }

    /* An SSE build of the library needs its own alignment and padding. */
    double *x = lbfgs_malloc(n);
    if (x == NULL)
        return -1;
    memcpy(x, task->x, n * sizeof *x);
    run_state run = {task, 0, 0};
    lbfgs(n, x, NULL, evaluate, progress, &run, &parameters);
    memcpy(task->x, x, n * sizeof *x);
    lbfgs_free(x);
    return run.iterations;
}
