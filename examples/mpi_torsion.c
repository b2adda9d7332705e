/* The problem of torsion.c, with a strip of the grid's rows on each MPI rank.
 *
 *     mpicc mpi_torsion.c $(python -m secant flags --cflags) $(python -m secant flags --libs)
 *     mpiexec -n 2 ./a.out
 */
#include <mpi.h>
#include <secant.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 50 };
static const double TWIST = 5.0, H = 1.0 / (SIDE + 1);

typedef struct {
    int first, rows;                /* this rank's part of the grid */
    int above, below;               /* the neighbouring ranks */
    double top[SIDE], bottom[SIDE]; /* their nearest rows, or the boundary's zeros */
} strip;

static void fail(const char *message)
{
    fprintf(stderr, "%s\n", message);
    MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
}

static int check(int code)
{
    if (code < 0)
        fail(secant_error_message());
    return code;
}

static strip share_out(int rank, int size)
{
    if (size > SIDE)
        fail("every rank needs a row of the grid");
    int first = SIDE * rank / size;
    return (strip){.first = first,
                   .rows = SIDE * (rank + 1) / size - first,
                   .above = rank > 0 ? rank - 1 : MPI_PROC_NULL,
                   .below = rank + 1 < size ? rank + 1 : MPI_PROC_NULL};
}

static void pass_row(const double *row, int to, double *halo, int from)
{
    MPI_Sendrecv(row, SIDE, MPI_DOUBLE, to, 0, halo, SIDE, MPI_DOUBLE, from, 0, MPI_COMM_WORLD,
                 MPI_STATUS_IGNORE);
}

static double at(const strip *part, const double *v, int i, int j)
{
    if (j < 0 || j >= SIDE)
        return 0.0;
    return i < 0 ? part->top[j] : i == part->rows ? part->bottom[j] : v[i * SIDE + j];
}

/* The whole bar's energy, and this strip's part of its gradient. */
static double energy(strip *part, const double *v, double *g)
{
    pass_row(v, part->above, part->bottom, part->below);
    pass_row(v + (part->rows - 1) * SIDE, part->below, part->top, part->above);
    double own = 0.0, f, load = TWIST * H * H;
    for (int i = 0; i < part->rows; i++)
        for (int j = 0; j < SIDE; j++) {
            double laplacian = 4.0 * v[i * SIDE + j] - at(part, v, i - 1, j) -
                               at(part, v, i + 1, j) - at(part, v, i, j - 1) -
                               at(part, v, i, j + 1);
            own += v[i * SIDE + j] * (0.5 * laplacian - load);
            g[i * SIDE + j] = laplacian - load;
        }
    MPI_Allreduce(&own, &f, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return f;
}

static int least(int a, int b) { return a < b ? a : b; }

static void start(secant_optimizer *optimizer, const strip *part)
{
    static double lower[SIDE * SIDE], upper[SIDE * SIDE];
    int n = part->rows * SIDE;
    for (int k = 0; k < n; k++) {
        int i = part->first + k / SIDE, j = k % SIDE;
        upper[k] = H * least(least(i + 1, SIDE - i), least(j + 1, SIDE - j));
        lower[k] = -upper[k];
    }
    check(secant_set_vector(optimizer, "lower", n, lower));
    check(secant_set_vector(optimizer, "upper", n, upper));
    check(secant_start(optimizer, n, upper));
}

int main(int argc, char **argv)
{
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    strip part = share_out(rank, size);

    secant_optimizer *optimizer;
    check(secant_create(&optimizer));
    check(secant_set_comm(optimizer, MPI_Comm_c2f(MPI_COMM_WORLD)));
    check(secant_set_number(optimizer, "gtol", 1e-8));
    start(optimizer, &part);

    static double g[SIDE * SIDE];
    double *v;
    while (check(secant_ask(optimizer, &v)) == SECANT_OK)
        check(secant_tell(optimizer, energy(&part, v, g), part.rows * SIDE, g));

    secant_result result;
    check(secant_get_result(optimizer, &result));
    int middle = SIDE / 2 - part.first;
    if (middle >= 0 && middle < part.rows)
        printf("%s\nf = %.17g\ncentre = %.17g\nevaluations = %lld\n", result.message, result.f,
               at(&part, result.x, middle, SIDE / 2), (long long)result.evaluations);
    secant_destroy(optimizer);
    MPI_Finalize();
    return result.success ? EXIT_SUCCESS : EXIT_FAILURE;
}
