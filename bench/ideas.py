"""Measure what each idea in `auto` is worth, by racing it with that idea switched off.

A cell has the evaluations without the idea over those with it, and the change in problems solved.
"""

from __future__ import annotations

import argparse
import contextlib
import math
from unittest import mock

from tqdm import tqdm

from bench import race
from bench.report import Outcome, evaluation_ratio, markdown
from secant._methods import auto, noise
from secant.problems import Problem

SETS = ("tuning", "tuning-bounded", "fits", "minpack")
# The constants that switch each idea off.
IDEAS: dict[str, dict[str, float]] = {
    "More than 10 pairs": {"_MOST_MEMORY": 10},
    "Learned diagonal": {"_SCORE_TO_USE": math.inf},
    "A steadier diagonal in long runs": {"_WINDOW_GROWTH": 0.0, "_SHARE_TO_STAY": 1.0},
    "Conjugacy correction": {"_SYMMETRY": 0.0},
    "Cubic curvature": {"_CLEAR_OF_NOISE": math.inf},
    "Slopes judge where f is noise": {"_ROUNDING": 0.0, "_MOST": 0.0},
    "First step from f and ‖x‖": {"_REACH": 0.0, "_SHORTEST_FIRST": 1.0},
    "Pairs from rejected trials": {"_MOST_POWER": 0.0},
    "Accelerating growth": {"_GROWTH_GAIN": 1.0},
    "First breakpoint": {"_BENT": 0.0},
}


def race_without(constants: dict[str, float], problems: list[Problem]) -> dict[str, Outcome]:
    with contextlib.ExitStack() as patches:
        for name, value in constants.items():
            owners = [module for module in (auto, noise) if hasattr(module, name)]
            if not owners:
                raise AttributeError(f"auto has no constant {name}")
            for module in owners:
                patches.enter_context(mock.patch.object(module, name, value))
        return {problem.name: race.race(problem, "auto") for problem in problems}


def column(problem_set: str) -> list[str]:
    """Over the problems that `auto` solves; the rest would take most of the time."""
    problems = [race.load(problem_set, name) for name in race.names(problem_set)]
    full = race_without({}, problems)
    problems = [problem for problem in problems if full[problem.name].solved]
    cells = []
    for constants in tqdm(IDEAS.values(), desc=problem_set, disable=None):
        runs = race_without(constants, problems)
        lost = sum(not run.solved for run in runs.values())
        cells.append(f"{evaluation_ratio(runs, full):.2f}" + (f", −{lost}" if lost else ""))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.ideas", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    sets = parser.parse_args().sets
    print(markdown(["Idea", *sets], zip(IDEAS, *map(column, sets), strict=True)))


if __name__ == "__main__":
    main()
