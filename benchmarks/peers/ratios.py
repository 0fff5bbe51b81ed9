"""Times at equal error, read off each ladder by straight lines on log-log axes."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import exp, log
from typing import NamedTuple

from problems import PROBLEMS

BOUNDED = 1e-6  # a run that leaves [0, 1] by less than this counts as bounded


class Run(NamedTuple):
    problem: str
    solver: str
    settings: str
    cells: int
    steps: int
    error: float
    violation: float
    seconds: float
    setup_seconds: float


class Reading(NamedTuple):
    """The time at which a ladder reaches an error, and the larger violation of the runs it is read from."""

    seconds: float
    solver: str
    settings: str
    violation: float
    extrapolated: bool


class Comparison(NamedTuple):
    measure: str
    error: float
    ours: Reading | None
    theirs: Reading | None


def ladders(runs: Sequence[Run]) -> list[list[Run]]:
    return [list(group) for _, group in groupby(runs, key=lambda run: run[:3])]


def read(ladder: Sequence[Run], error: float) -> Reading | None:
    """Only runs that no quicker one beats take part."""
    front: list[Run] = []
    for run in sorted(ladder, key=lambda run: run.seconds):
        if not front or run.error < front[-1].error:
            front.append(run)
    if len(front) < 2:
        run = front[0]
        return (
            Reading(run.seconds, run.solver, run.settings, run.violation, False)
            if run.error <= error
            else None
        )
    index = next((i for i in range(1, len(front)) if front[i].error <= error), len(front) - 1)
    coarse, fine = front[index - 1], front[index]
    share = log(error / coarse.error) / log(fine.error / coarse.error)
    seconds = coarse.seconds * exp(min(share * log(fine.seconds / coarse.seconds), 100))
    violation = max(coarse.violation, fine.violation)
    return Reading(seconds, fine.solver, fine.settings, violation, not fine.error <= error <= coarse.error)


def quickest(runs: Sequence[Run], error: float, *, measured_first: bool = False) -> Reading | None:
    readings = filter(None, (read(ladder, error) for ladder in ladders(runs)))
    return min(readings, key=lambda r: (measured_first and r.extrapolated, r.seconds), default=None)


def compare(measure: str, error: float, ours: Sequence[Run], theirs: Sequence[Run]) -> Comparison:
    """A peer gets the benefit of any extrapolation. parst gets one only if it has no measurement."""
    return Comparison(measure, error, quickest(ours, error, measured_first=True), quickest(theirs, error))


def comparisons(runs: Sequence[Run]) -> Iterator[Comparison]:
    for key, problem in PROBLEMS.items():
        ours = [run for run in runs if (run.problem, run.solver) == (key, "parst")]
        peers = [run for run in runs if run.problem == key and run.solver != "parst"]
        fipy = [run for run in peers if run.solver == "FiPy"]
        bounded = [run for run in peers if run.violation < BOUNDED]
        if key == "A":
            yield from rough_comparisons(ours, [run for run in fipy if run in bounded], peers)
        for error in problem.targets if peers else ():
            if key != "B":
                yield compare(f"{key}: FiPy", error, ours, fipy)
            fastest = compare(f"{key}: the fastest peer", error, ours, peers)
            yield fastest
            if fastest.theirs and fastest.theirs.violation >= BOUNDED:
                yield compare(f"{key}: the fastest bounded peer", error, ours, bounded)


def rough_comparisons(ours: list[Run], bounded_fipy: list[Run], peers: list[Run]) -> Iterator[Comparison]:
    if errors := [run.error for run in bounded_fipy if run.cells == 100]:
        yield compare("A: FiPy, at its best bounded error on 100² cells", min(errors), ours, bounded_fipy)
    for ladder in ladders([run for run in peers if run.solver == "PyClaw"]):
        for run in ladder:
            if run.cells == 200:
                yield compare("A: PyClaw, at its error on 200² cells", run.error, ours, ladder)
