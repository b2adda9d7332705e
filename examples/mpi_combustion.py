"""Steady-state combustion (MINPACK-2's SSC), with a strip of the grid's rows on each MPI rank.

Run it as `mpiexec -n 2 python mpi_combustion.py --side 200`.
"""

from __future__ import annotations

import argparse

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

import secant

Array = NDArray[np.float64]


class Combustion:
    """The integral of |∇v|²/2 − λ·eᵛ over the unit square, with v zero on the boundary."""

    def __init__(self, comm: MPI.Intracomm, side: int, lam: float = 5.0) -> None:
        rank, size = comm.rank, comm.size
        if size > side:
            raise ValueError(f"{size} ranks cannot share {side} rows")
        self.comm, self.side, self.lam, self.h = comm, side, lam, 1 / (side + 1)
        self.rows = np.arange(side * rank // size, side * (rank + 1) // size)
        self.above = rank - 1 if rank > 0 else MPI.PROC_NULL
        self.below = rank + 1 if rank + 1 < size else MPI.PROC_NULL
        # The strip, in a frame that holds the neighbours' nearest rows or the boundary's zeros.
        self.framed = np.zeros((self.rows.size + 2, side + 2))

    def start(self) -> Array:
        steps = np.minimum(np.arange(1, self.side + 1), np.arange(self.side, 0, -1))
        distance = self.h * np.minimum.outer(steps[self.rows], steps)
        return np.asarray(self.lam / (self.lam + 1) * np.sqrt(distance))

    def __call__(self, v: Array) -> tuple[float, Array]:
        """The whole square's energy, and this strip's part of its gradient."""
        u = self.framed
        u[1:-1, 1:-1] = v
        self.comm.Sendrecv(u[1], self.above, recvbuf=u[-1], source=self.below)
        self.comm.Sendrecv(u[-2], self.below, recvbuf=u[0], source=self.above)

        laplacian = 4 * v - u[:-2, 1:-1] - u[2:, 1:-1] - u[1:-1, :-2] - u[1:-1, 2:]
        weight = self.lam * self.h**2
        heat = weight * np.exp(v)
        energy = np.array([np.sum(v * laplacian / 2 - heat)])
        self.comm.Allreduce(MPI.IN_PLACE, energy)
        boundary_heat = weight * (2 * self.side + 1)
        return float(energy[0]) - boundary_heat, laplacian - heat


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=100, help="interior nodes along each side")
    parser.add_argument("--checkpoint", help="a file to save to, and to resume from")
    arguments = parser.parse_args()

    comm = MPI.COMM_WORLD
    problem = Combustion(comm, arguments.side)
    result = secant.minimize(
        problem, problem.start(), jac=True, gtol=1e-8, checkpoint=arguments.checkpoint, comm=comm
    )
    peak = comm.allreduce(result.x.max(), MPI.MAX)
    if comm.rank == 0:
        print(f"{result.message}\nf = {result.fun}\npeak = {peak}\nevaluations = {result.nfev}")
    raise SystemExit(not result.success)


if __name__ == "__main__":
    main()
