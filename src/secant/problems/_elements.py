"""Energies of piecewise linear functions on a triangulated rectangle, with their gradients.

The grid is worked through in strips of rows, so that every temporary stays in cache. A strip is
held flat, boundary columns included: a neighbour is then a fixed offset away, and NumPy runs its
contiguous loops. Sums are NumPy's pairwise ones, as a BLAS dot would start threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from secant.problems._problem import Array, FunWithValue, as_unknowns

# About 100 kB an array: below malloc's threshold for fresh pages, and a few fit in L2.
STRIP_POINTS = 12_000


@dataclass(frozen=True)
class Grid:
    """nx by ny interior nodes, hx and hy apart."""

    nx: int
    ny: int
    hx: float
    hy: float

    @property
    def width(self) -> int:
        """The length of a row with its two boundary nodes."""
        return self.ny + 2


class Stiffness(Protocol):
    """The part of an energy that depends on the differences of v along the edges."""

    def __call__(self, dx: Array, dy: Array, first_row: int, cells: int) -> float:
        """Return the energy of a strip's first cells; overwrite dx and dy with its derivatives."""

    def value(self, dx: Array, dy: Array, first_row: int, cells: int) -> float:
        """The same energy, without the derivatives."""


# The part that depends on v itself. Given rows of v and the first one's index, it returns their
# energy and a function that computes its derivative, to be called at most once.
Source = Callable[[Array, int], tuple[float, Callable[[], "Array | float"]]]

# Given q, which it may overwrite, it returns φ and a function that computes dφ/dq.
Density = Callable[[Array], tuple[Array, Callable[[], Array]]]


@dataclass(frozen=True, eq=False)
class Energy(FunWithValue):
    """An objective: stiffness plus source, with given values of v on the boundary."""

    grid: Grid
    stiffness: Stiffness
    source: Source | None = None
    frame: Array | None = None  # (nx + 2, ny + 2), of which only the rim is read; None is zero

    def __call__(self, x: Array) -> tuple[float, Array]:
        nx, ny, width = self.grid.nx, self.grid.ny, self.grid.width
        v = as_unknowns(x, nx * ny).reshape(nx, ny)
        g = np.empty((nx, ny))
        f = 0.0
        for start, stop, cells in self._strips():
            nodes = self._strip(v, start, stop)
            dx = nodes[width:] - nodes[:-width]
            dy = nodes[1:] - nodes[:-1]
            energy = self.stiffness(dx, dy, start, cells)

            size = (stop - start) * width
            divergence = np.subtract(dx[:size], dx[width:], out=nodes[:size])
            divergence += dy[width - 1 : width - 1 + size]
            divergence -= dy[width : width + size]
            g[start:stop] = divergence.reshape(-1, width)[:, 1:-1]
            if self.source is not None:
                source_energy, derivative = self.source(v[start:stop], start)
                energy += source_energy
                g[start:stop] += derivative()
            f += energy
        return f, g.ravel()

    def value(self, x: Array) -> float:
        nx, ny, width = self.grid.nx, self.grid.ny, self.grid.width
        v = as_unknowns(x, nx * ny).reshape(nx, ny)
        f = 0.0
        for start, stop, cells in self._strips():
            nodes = self._strip(v, start, stop)
            dx = nodes[width:] - nodes[:-width]
            dy = nodes[1:] - nodes[:-1]
            energy = self.stiffness.value(dx, dy, start, cells)
            if self.source is not None:
                energy += self.source(v[start:stop], start)[0]
            f += energy
        return f

    def _strips(self) -> Iterator[tuple[int, int, int]]:
        """Each strip's start and stop among the rows, and how many of its cells count."""
        nx, width = self.grid.nx, self.grid.width
        height = max(STRIP_POINTS // width, 4)
        for start in range(0, nx, height):
            stop = min(start + height, nx)
            # Neighbouring strips share a row of cells, which counts in the later one.
            yield start, stop, (stop - start + (stop == nx)) * width

    def _strip(self, v: Array, start: int, stop: int) -> Array:
        """Rows start to stop of v with the ring of nodes around them, flat."""
        if self.frame is None:
            nodes = np.zeros((stop - start + 2, self.grid.width))
        else:
            nodes = self.frame[start : stop + 2].copy()
        low, high = max(start - 1, 0), min(stop + 1, self.grid.nx)
        nodes[low - start + 1 : high - start + 1, 1:-1] = v[low:high]
        return nodes.ravel()


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Half the sum of weight·difference² over the edges, for v that is zero on the boundary.

    A weight is one number, or a column with an entry for each row of nodes.
    """

    grid: Grid
    x_weight: Array | float
    y_weight: Array | float

    def __call__(self, dx: Array, dy: Array, first_row: int, cells: int) -> float:
        energy = self.value(dx, dy, first_row, cells)
        for difference, weight in ((dx, self.x_weight), (dy[: dx.size], self.y_weight)):
            edges = difference.reshape(-1, self.grid.width)
            if isinstance(weight, np.ndarray):
                edges *= weight[first_row : first_row + len(edges)]
            else:
                edges *= weight
        return energy

    def value(self, dx: Array, dy: Array, first_row: int, cells: int) -> float:
        energy = 0.0
        for difference, weight in ((dx, self.x_weight), (dy, self.y_weight)):
            squares = np.square(difference[:cells])
            if isinstance(weight, np.ndarray):
                row_sums = squares.reshape(-1, self.grid.width).sum(axis=1, keepdims=True)
                energy += float((row_sums * weight[first_row : first_row + len(row_sums)]).sum())
            else:
                energy += weight * float(squares.sum())
        return 0.5 * energy


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """The integral of a density φ(q), where q is the squared gradient of v on a triangle."""

    grid: Grid
    density: Density

    def __call__(self, dx: Array, dy: Array, first_row: int, cells: int) -> float:
        hx, hy, width = self.grid.hx, self.grid.hy, self.grid.width
        qx, qy = self._squared_slopes(dx, dy)
        last = dx.size - 1
        energy, lower = self._triangles(qx[:last] + qy[:last], cells)
        upper_energy, upper = self._triangles(np.add(qx[1:], qy[width:], out=qx[1:]), cells)

        # An edge borders one lower and one upper triangle. Those left out join boundary nodes.
        dx[1:last] *= np.add(lower[1:], upper[:-1], out=qy[1:last])
        dy[width:last] *= np.add(lower[width:], upper[:-width], out=qy[width:last])
        dx *= hy / hx
        dy *= hx / hy
        return 0.5 * hx * hy * (energy + upper_energy)

    def value(self, dx: Array, dy: Array, first_row: int, cells: int) -> float:
        hx, hy, width = self.grid.hx, self.grid.hy, self.grid.width
        qx, qy = self._squared_slopes(dx, dy)
        last = dx.size - 1
        energy = self._total(self.density(qx[:last] + qy[:last])[0], cells)
        upper_energy = self._total(self.density(np.add(qx[1:], qy[width:], out=qx[1:]))[0], cells)
        return 0.5 * hx * hy * (energy + upper_energy)

    def _squared_slopes(self, dx: Array, dy: Array) -> tuple[Array, Array]:
        qx, qy = np.square(dx), np.square(dy)
        qx *= self.grid.hx**-2
        qy *= self.grid.hy**-2
        return qx, qy

    def _triangles(self, q: Array, cells: int) -> tuple[float, Array]:
        values, derivative = self.density(q)
        slopes = derivative()  # It may read the values, which _total overwrites.
        return self._total(values, cells), slopes

    def _total(self, values: Array, cells: int) -> float:
        # The flat layout has a false cell between the end of one row and the start of the next.
        values[self.grid.width - 1 :: self.grid.width] = 0.0
        return float(values[:cells].sum())
