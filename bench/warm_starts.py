"""Count the evaluations for sequences of implicit time steps, with a warm start and without.

Each step minimises ‖x − guess‖²/(2·weight) plus a potential, from the guess, to one `gtol`.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

import numpy as np

import secant
from bench.native import Array, Objective
from bench.report import markdown

GTOL = 1e-6


@dataclass(frozen=True)
class Simulation:
    x0: Array
    potential: Objective
    weight: float  # the time step, or its square if there is inertia
    inertia: bool = False

    def step(self, guess: Array) -> Objective:
        def fun(x: Array) -> tuple[float, Array]:
            f, g = self.potential(x)
            return f + float(np.square(x - guess).sum()) / (2 * self.weight), g + (
                x - guess
            ) / self.weight

        return fun


def cloth(stiffness: float, side: int = 24) -> Simulation:
    """A square of springs, with diagonals, that swings down from two corners."""
    grid = np.arange(side * side).reshape(side, side)
    links = (grid[1:], grid[:-1]), (grid[:, 1:], grid[:, :-1])
    links += (grid[1:, 1:], grid[:-1, :-1]), (grid[1:, :-1], grid[:-1, 1:])
    heads, tails = (np.concatenate([link[end].ravel() for link in links]) for end in (0, 1))
    flat = np.stack([grid // side, grid % side, 0 * grid], axis=-1).reshape(-1, 3) / side
    rest, pins = np.linalg.norm(flat[heads] - flat[tails], axis=1), [0, side - 1]

    def potential(x: Array) -> tuple[float, Array]:
        points = x.reshape(-1, 3)
        spans, slips = points[heads] - points[tails], points[pins] - flat[pins]
        stretch = (lengths := np.linalg.norm(spans, axis=1)) - rest
        pulls = spans * (stiffness * stretch / lengths)[:, None]
        g = np.stack(
            [np.bincount(heads, p, grid.size) - np.bincount(tails, p, grid.size) for p in pulls.T],
            1,
        )
        g[pins] += 10 * stiffness * slips
        g[:, 2] += 9.8
        elastic = stiffness * (stretch @ stretch + 10 * np.square(slips).sum()) / 2
        return float(elastic + 9.8 * points[:, 2].sum()), g.ravel()

    return Simulation(flat.ravel(), potential, 0.02**2, inertia=True)


def diffusion(conductivity: float, wells: float, side: int = 45) -> Simulation:
    """Heat in a plate with cold edges; with `wells`, Allen–Cahn's two phases in it."""

    def potential(x: Array) -> tuple[float, Array]:
        u = np.pad(x.reshape(side, side), 1)
        flow = (4 * u[1:-1, 1:-1] - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]).ravel()
        f = conductivity * x @ flow / 2 + wells * np.square(x * x - 1).sum() / 4
        return float(f), conductivity * flow + wells * x * (x * x - 1)

    return Simulation(np.random.default_rng(0).uniform(-0.8, 1, side * side), potential, 0.9)


SIMULATIONS: dict[str, Callable[[], Simulation]] = {
    "soft cloth": partial(cloth, 1e4),
    "stiff cloth": partial(cloth, 1e6),
    "heat": partial(diffusion, 20.0, 0.0),
    "Allen–Cahn": partial(diffusion, 2.0, 1.0),
}


def evaluations(simulation: Simulation, steps: int, memory: int | None, *, warm: bool) -> int:
    x = earlier = simulation.x0
    total, result = 0, None
    for _ in range(steps):
        guess = 2 * x - earlier if simulation.inertia else x
        options = {"memory": memory, "gtol": GTOL, "warm_start": result if warm else None}
        result = secant.minimize(simulation.step(guess), guess, jac=True, **options)
        if not result.success:
            raise RuntimeError(result.message)
        x, earlier, total = result.x, x, total + result.nfev
    return total


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.warm_starts", description=__doc__)
    parser.add_argument("--steps", type=int, default=20, help="default: %(default)s")
    steps, rows, ratios = parser.parse_args().steps, [], []
    for name, make in SIMULATIONS.items():
        for memory in (10, None):
            cold, warm = (evaluations(make(), steps, memory, warm=warm) for warm in (False, True))
            ratios.append(warm / cold)
            rows.append(
                [name, str(memory or "default"), f"{cold:,}", f"{warm:,}", f"{ratios[-1]:.2f}"]
            )
    rows.append(["geometric mean", "", "", "", f"{geometric_mean(ratios):.2f}"])
    print(markdown(["Simulation", "Memory", "Cold", "Warm", "Warm ÷ cold"], rows))


if __name__ == "__main__":
    main()
