"""MINPACK-2's two-dimensional Ginzburg-Landau problem."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from secant._base.checks import whole_number
from secant.problems._elements import STRIP_POINTS
from secant.problems._problem import Array, FunWithValue, Problem, as_unknowns

Complex = NDArray[np.complex128]

_KAPPA = 5.0  # the Ginzburg-Landau constant


def gl2(nx: int, ny: int, *, nv: int = 2) -> Problem:
    """The free energy of a superconductor with `nv` vortices in a periodic cell: not convex.

    `x.reshape(4, nx, ny)` holds Re ψ, Im ψ and the vector potential's Ax and Ay.
    """
    nx, ny, nv = whole_number("nx", nx, 1), whole_number("ny", ny, 1), whole_number("nv", nv, 1)
    fun = _FreeEnergy(nx, ny, nv)
    x, y = fun.hx * np.arange(nx), fun.hy * np.arange(ny)
    wavenumber = math.pi * math.sqrt(nv) / 6
    x0 = np.zeros((4, nx, ny))
    x0[0] = 1 - np.outer(np.sin(wavenumber * x), np.sin(wavenumber * y / math.sqrt(3))) ** 2
    x0[3] = (fun.ay_jump * x / (nx * fun.hx))[:, None]
    return Problem("GL2", x0.ravel(), fun)


class _FreeEnergy(FunWithValue):
    """The objective, evaluated in strips of rows so that its temporaries stay in cache."""

    def __init__(self, nx: int, ny: int, nv: int) -> None:
        self.nx, self.ny = nx, ny
        self.hx = 3 * math.sqrt(nv / 2) / nx
        self.hy = 3 * math.sqrt(3 * nv / 2) / ny
        # Row nx is row 0 in another gauge: ψ turns by this phase, and Ay jumps.
        self.phase = np.exp(2j * math.pi * nv * np.arange(ny) / ny)
        self.ay_jump = 2 * math.pi * nv / (ny * self.hy)

    def __call__(self, x: Array) -> tuple[float, Array]:
        nx, ny = self.nx, self.ny
        fields = as_unknowns(x, 4 * nx * ny).reshape(4, nx, ny)
        g = np.empty((4, nx, ny))
        strips = self._strips()
        parts = [self._strip(fields, g, start, stop) for start, stop in strips]
        for (_, stop), (_, g_psi, g_ay) in zip(strips, parts, strict=True):
            if stop == nx:
                g_psi *= self.phase.conj()
            g[0, stop % nx] += g_psi.real
            g[1, stop % nx] += g_psi.imag
            g[3, stop % nx] += g_ay
        g *= 2 / (nx * ny)
        return sum(energy for energy, _, _ in parts) / (nx * ny), g.ravel()

    def value(self, x: Array) -> float:
        nx, ny = self.nx, self.ny
        fields = as_unknowns(x, 4 * nx * ny).reshape(4, nx, ny)
        return sum(self._strip_value(fields, *strip) for strip in self._strips()) / (nx * ny)

    def _strips(self) -> list[tuple[int, int]]:
        height = max(STRIP_POINTS // (2 * self.ny), 1)  # Complex numbers take twice the room.
        return [(start, min(start + height, self.nx)) for start in range(0, self.nx, height)]

    def _strip_value(self, fields: Array, start: int, stop: int) -> float:
        """The energy that `_strip` returns, summed in the same order."""
        psi_rows, ay_rows = self._with_next_row(fields, start, stop)
        psi, ax, ay = psi_rows[:-1], fields[2, start:stop], ay_rows[:-1]
        energy = _condensation(fields[0, start:stop], fields[1, start:stop])[0]
        x_energy = _hop_energy(psi, psi_rows[1:], ax, self.hx)[0]
        y_energy = _hop_energy(psi, np.roll(psi, -1, axis=1), ay, self.hy)[0]
        return energy + (x_energy + y_energy + self._field_energy(ax, ay_rows)[0])

    def _strip(
        self, fields: Array, g: Array, start: int, stop: int
    ) -> tuple[float, Complex, Array]:
        """Write half the gradient of these rows' energy into the same rows of g.

        Returns the energy, and half its gradient in the ψ and Ay of the row that follows.
        """
        psi_rows, ay_rows = self._with_next_row(fields, start, stop)
        psi, ax, ay = psi_rows[:-1], fields[2, start:stop], ay_rows[:-1]
        g_re, g_im, g_ax, g_ay = g[:, start:stop]

        energy, density = _condensation(fields[0, start:stop], fields[1, start:stop])
        density -= 1
        g_psi = psi * density

        x_energy, x_pull = _hop(psi, psi_rows[1:], ax, self.hx, g_psi, g_ax)
        y_energy, y_pull = _hop(psi, np.roll(psi, -1, axis=1), ay, self.hy, g_psi, g_ay)
        g_psi[1:] += x_pull[:-1]
        g_psi += np.roll(y_pull, 1, axis=1)
        g_re[:], g_im[:] = g_psi.real, g_psi.imag

        field_energy, curl = self._field_energy(ax, ay_rows)
        energy += x_energy + y_energy + field_energy
        g_ax += (curl - np.roll(curl, 1, axis=1)) * (_KAPPA**2 / self.hy)
        curl *= _KAPPA**2 / self.hx
        g_ay -= curl
        g_ay[1:] += curl[:-1]
        return energy, x_pull[-1].copy(), curl[-1].copy()

    def _field_energy(self, ax: Array, ay_rows: Array) -> tuple[float, Array]:
        """κ²·Σ(curl A)², and the curl."""
        curl = (ay_rows[1:] - ay_rows[:-1]) * (1 / self.hx)
        curl -= (np.roll(ax, -1, axis=1) - ax) * (1 / self.hy)
        return _KAPPA**2 * float(np.square(curl).sum()), curl

    def _with_next_row(self, fields: Array, start: int, stop: int) -> tuple[Complex, Array]:
        """ψ and Ay on rows start to stop inclusive."""
        psi = np.empty((stop - start + 1, self.ny), dtype=np.complex128)
        ay = np.empty(psi.shape)
        for rows, field in ((psi.real, 0), (psi.imag, 1), (ay, 3)):
            rows[:-1] = fields[field, start:stop]
            rows[-1] = fields[field, stop % self.nx]
        if stop == self.nx:
            psi[-1] *= self.phase
            ay[-1] += self.ay_jump
        return psi, ay


def _condensation(real: Array, imaginary: Array) -> tuple[float, Array]:
    """Σ(|ψ|⁴/2 − |ψ|²), and |ψ|²."""
    density = np.square(real) + np.square(imaginary)
    return float((density * (0.5 * density - 1)).sum()), density


def _hop_energy(
    psi: Complex, neighbour: Complex, a: Array, h: float
) -> tuple[float, Complex, Complex]:
    """Σ|neighbour − link·ψ|²/h², with link = exp(i·h·a); then the link and the difference."""
    angle = h * a
    link = np.empty_like(psi)
    np.cos(angle, out=link.real)
    np.sin(angle, out=link.imag)
    difference = link * psi
    np.subtract(neighbour, difference, out=difference)
    return float(np.square(difference.view(np.float64)).sum()) / h**2, link, difference


def _hop(
    psi: Complex, neighbour: Complex, a: Array, h: float, g_psi: Complex, g_a: Array
) -> tuple[float, Complex]:
    """The energy of `_hop_energy`, and half its gradient in the neighbour.

    Half its gradient in ψ is added to g_psi, and half that in a is written to g_a.
    """
    energy, link, pull = _hop_energy(psi, neighbour, a, h)
    parts = pull.view(np.float64)
    parts *= h**-2

    back = np.conjugate(link, out=link)
    back *= pull
    g_psi -= back
    np.conjugate(back, out=back)
    back *= psi
    np.multiply(back.imag, h, out=g_a)
    return energy, pull
