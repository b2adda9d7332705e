"""What the programs that run on several ranks share."""

import faulthandler

import numpy as np
from mpi4py import MPI

import secant
from secant import problems

comm = MPI.COMM_WORLD
PROBLEM = problems.get("MSA", 25)
LAST = comm.rank == comm.size - 1
# Seconds for one check. After that, each rank shows where it waits, and exits.
PATIENCE = 30


class Spread:
    """PROBLEM in slices of the given sizes. Every rank evaluates the whole of it."""

    def __init__(self, *sizes):
        assert (len(sizes), sum(sizes)) == (comm.size, PROBLEM.n)
        self.sizes = list(sizes)
        self.mine = slice(sum(sizes[: comm.rank]), sum(sizes[: comm.rank + 1]))
        self.x0 = PROBLEM.x0[self.mine]

    def whole(self, part):
        whole = np.empty(PROBLEM.n)
        comm.Allgatherv(part, [whole, self.sizes])
        return whole

    def fun(self, x):
        f, g = PROBLEM.fun(self.whole(x))
        return f, g[self.mine]

    def minimize(self, fun=None, **options):
        return agreed(secant.minimize(fun or self.fun, self.x0, jac=True, comm=comm, **options))


def serial(**options):
    return secant.minimize(PROBLEM.fun, PROBLEM.x0, jac=True, **options)


def agreed(result):
    views = comm.allgather((result.status, result.nit, result.nfev, result.trace.tobytes()))
    assert len(set(views)) == 1, [view[:3] for view in views]
    return result


def assert_same_bits(result, expected):
    assert (result.status, result.nfev) == (expected.status, expected.nfev)
    assert result.x.tobytes() == expected.x.tobytes()
    assert result.trace.tobytes() == expected.trace.tobytes()


def run_checks(namespace):
    for name, check in list(namespace.items()):
        if name.startswith("check_"):
            faulthandler.dump_traceback_later(PATIENCE, exit=True)
            check()
            comm.Barrier()
    if comm.rank == 0:
        print("passed", flush=True)
