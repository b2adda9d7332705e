/* The mpich wheel has no Fortran bindings, so the Fortran host reaches MPI through these. */
#include <mpi.h>

int start_mpi(void)
{
    MPI_Init(0, 0);
    return MPI_Comm_c2f(MPI_COMM_WORLD);
}

double sum_over_ranks(double own)
{
    double sum;
    MPI_Allreduce(&own, &sum, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return sum;
}

void end_mpi(void) { MPI_Finalize(); }
