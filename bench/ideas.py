"""Measure what each idea in `auto` is worth, by racing it with that idea switched off.

A cell has the evaluations without the idea over those with it, and the change in problems solved.
"""

from __future__ import annotations

import argparse

from tqdm import tqdm

from bench import race
from bench.report import Outcome, evaluation_ratio, markdown
from bench.switches import IDEAS, without
from secant.problems import Problem

SETS = ("tuning", "tuning-bounded", "fits", "minpack")


def race_all(problems: list[Problem]) -> dict[str, Outcome]:
    return {problem.name: race.race(problem, "auto") for problem in problems}


def column(problem_set: str) -> list[str]:
    """Over the problems that `auto` solves; the rest would take most of the time."""
    problems = [race.load(problem_set, name) for name in race.names(problem_set)]
    full = race_all(problems)
    problems = [problem for problem in problems if full[problem.name].solved]
    cells = []
    for idea in tqdm(IDEAS, desc=problem_set, disable=None):
        with without(idea):
            runs = race_all(problems)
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
