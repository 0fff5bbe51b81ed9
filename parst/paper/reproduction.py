"""Solve the chosen experiments into one folder, and keep its report up to date."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from parst.errors import InputError, SolveError
from parst.paper import diffusion, layer, nonlinear, report, rotation, sine, step
from parst.paper.experiment import Experiment, Outcomes
from parst.paper.runs import Run, complete, recall
from parst.run.ranks import on_first_rank, writing_to
from parst.run.stopping import Stopped

if TYPE_CHECKING:
    from mpi4py import MPI

EXPERIMENTS = [module.EXPERIMENT for module in (diffusion, sine, nonlinear, step, layer, rotation)]
LONG_RUN_SECONDS = 30  # the report is renewed after such a run, and else only after the experiment


@dataclass(frozen=True)
class Reproduction:
    """A folder of runs, tables and figures. The quick ones have names of their own, so the two never mix."""

    folder: Path
    quick: bool

    def path(self, name: str) -> Path:
        return self.folder / (f"quick-{name}" if self.quick else name)

    def run_folder(self, experiment: Experiment, run: Run) -> Path:
        return self.path("runs") / f"{experiment.number}-{experiment.name}" / run.name

    def outcomes(self, experiment: Experiment) -> Outcomes:
        runs = experiment.runs(self.quick)
        return {key: recall(run, self.run_folder(experiment, run)) for key, run in runs.items()}

    def prepare(self) -> None:
        if not self.path("runs").is_dir() and self.path("report.md").exists():
            raise InputError(f"{self.path('report.md')} is not a report of these runs. Choose another --out.")
        try:
            self.path("runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder} cannot be made: {error.strerror}.") from None

    def write(self, redrawn: Collection[int]) -> None:
        """All tables and the report, from the runs that have ended; and the figures of some experiments."""
        sections = []
        for experiment in EXPERIMENTS:
            outcomes = self.outcomes(experiment)
            if all(outcome.status == "not run" for outcome in outcomes.values()):
                continue
            stem, tables, figures = f"{experiment.number}-{experiment.name}", experiment.tables(outcomes), []
            for table in tables:
                report.write_csv(table, self.path(f"{stem}-{table.name}.csv"))
            if any(outcome.finished for outcome in outcomes.values()):
                for name, draw in experiment.figures.items():
                    path = self.path(f"{stem}-{name}.png")
                    if experiment.number in redrawn or not path.exists():
                        draw(outcomes).save(path)
                    figures.append(path.name)
            sections.append(report.section(experiment, outcomes, tables, figures))
        report.write_report(sections, self.quick, self.path("report.md"))


def reproduce(
    reproduction: Reproduction, numbers: Collection[int], comm: MPI.Intracomm, say: Callable[[str], None]
) -> None:
    """Collective. Only the first rank reads the records, writes the report and speaks."""
    on_first_rank(comm, reproduction.prepare)
    failures = []
    for experiment in (e for e in EXPERIMENTS if e.number in numbers):
        failures += _solve_runs(reproduction, experiment, comm, say if comm.rank == 0 else lambda _: None)
    if comm.rank == 0:
        say(f"The report is {reproduction.path('report.md')}")
    if failures:
        raise SolveError(
            f"{len(failures)} of the runs did not finish, and the report says why. To try one again, remove "
            f"its folder: {', '.join(map(str, failures))}"
        )


def _solve_runs(
    reproduction: Reproduction, experiment: Experiment, comm: MPI.Intracomm, say: Callable[[str], None]
) -> list[Path]:
    """Solve what has not ended yet, and return the folders of the runs that failed."""
    outcomes = on_first_rank(comm, lambda: reproduction.outcomes(experiment))
    known = {outcome.run.name: outcome for outcome in outcomes.values()}
    waiting = [outcome.run for outcome in known.values() if outcome.status == "not run"]
    say(f"{experiment.number}. {experiment.title}: {len(known) - len(waiting)} of {len(known)} runs are kept")
    for count, run in enumerate(waiting, start=1):
        start = time.monotonic()
        try:
            outcome = known[run.name] = complete(run, reproduction.run_folder(experiment, run), comm)
        except Stopped:
            _write_report(reproduction, experiment, comm)
            raise Stopped(f"Stopped in {run.name}. The same command continues from there.") from None
        ending = "reached its iteration limit" if outcome.status == "limit" else outcome.status
        seconds = comm.bcast(time.monotonic() - start)
        say(f"   {count}/{len(waiting)} {run.name}: {ending} ({seconds:.1f} s)")
        if seconds > LONG_RUN_SECONDS and count < len(waiting):
            _write_report(reproduction, experiment, comm)
    _write_report(reproduction, experiment, comm)
    return [reproduction.run_folder(experiment, o.run) for o in known.values() if o.is_failure]


def _write_report(reproduction: Reproduction, experiment: Experiment, comm: MPI.Intracomm) -> None:
    with writing_to(reproduction.folder, advice="The runs are kept."):
        on_first_rank(comm, lambda: reproduction.write([experiment.number]))
