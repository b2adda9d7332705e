/* A host that starts and finalises MPI itself. Run it on two ranks, with a checkpoint's path. */
#include <mpi.h>

#include "host.h"

enum { N = 8 };
static const double X0[N];

static secant_optimizer *create_on(MPI_Comm comm)
{
    secant_optimizer *optimizer;
    EXPECT(secant_create(&optimizer) == SECANT_OK);
    EXPECT(secant_set_comm(optimizer, MPI_Comm_c2f(comm)) == SECANT_OK);
    return optimizer;
}

static secant_result solve(secant_optimizer *optimizer, MPI_Comm comm, int n, int evaluations)
{
    double g[N], *x, f;
    while (evaluations-- && secant_ask(optimizer, &x) == SECANT_OK) {
        double own = bowl(n, x, g);
        MPI_Allreduce(&own, &f, 1, MPI_DOUBLE, MPI_SUM, comm);
        EXPECT(secant_tell(optimizer, f, n, n ? g : NULL) == SECANT_OK);
    }
    secant_result result;
    EXPECT(secant_get_result(optimizer, &result) == SECANT_OK);
    return result;
}

/* Rank 1 holds nothing. */
static void save_and_resume(MPI_Comm comm, int rank, const char *path)
{
    int n = rank ? 0 : N;
    secant_optimizer *first = create_on(comm), *second = create_on(comm);
    REFUSED(secant_start(first, N, rank ? NULL : X0), SECANT_ERROR_ARGUMENT, "null pointer");
    EXPECT(secant_start(first, n, rank ? NULL : X0) == SECANT_OK);
    EXPECT(solve(first, comm, n, 4).status == SECANT_RUNNING);
    REFUSED(secant_load(second, n, path), SECANT_ERROR_FILE, path);
    REFUSED(secant_save(first, rank ? NULL : path), SECANT_ERROR_ARGUMENT, "null pointer");
    EXPECT(secant_save(first, path) == SECANT_OK && secant_load(second, n, path) == SECANT_OK);

    secant_result a = solve(first, comm, n, 1000), b = solve(second, comm, n, 1000);
    EXPECT(a.success && a.f < 1e-8 && a.f == b.f && a.evaluations == b.evaluations);
    EXPECT(!memcmp(a.x, b.x, (size_t)n * sizeof(double)));
    secant_destroy(first);
    secant_destroy(second);
}

int main(int argc, char **argv)
{
    secant_optimizer *optimizer;
    EXPECT(secant_create(&optimizer) == SECANT_OK);
    REFUSED(secant_set_comm(optimizer, 0), SECANT_ERROR_ORDER, "MPI is not running");

    int rank;
    MPI_Comm copy;
    MPI_Errhandler handler;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_dup(MPI_COMM_WORLD, &copy);
    REFUSED(secant_set_comm(optimizer, 12345), SECANT_ERROR_ARGUMENT, "handle");
    REFUSED(secant_set_comm(optimizer, MPI_Comm_c2f(MPI_COMM_NULL)), SECANT_ERROR_ARGUMENT,
            "handle");
    save_and_resume(copy, rank, argv[1]);
    MPI_Comm_free(&copy);
    MPI_Comm_get_errhandler(MPI_COMM_WORLD, &handler);
    EXPECT(handler == MPI_ERRORS_ARE_FATAL);

    EXPECT(secant_set_comm(optimizer, MPI_Comm_c2f(MPI_COMM_WORLD)) == SECANT_OK);
    EXPECT(secant_start(optimizer, N, X0) == SECANT_OK);
    EXPECT(MPI_Finalize() == MPI_SUCCESS);
    REFUSED(secant_save(optimizer, argv[1]), SECANT_ERROR_ORDER, "MPI is not running");
    secant_destroy(optimizer);
    if (!rank)
        puts("passed");
}
