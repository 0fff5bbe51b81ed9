"""Turn the runs of scaling.sbatch into scaling.md, scaling.csv and scaling.png, in their folder."""

import argparse
import csv
import json
import sys
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

STUDIES = ("strong", "weak")


class Row(NamedTuple):
    study: str
    ranks: int
    unknowns: int
    seconds: float
    efficiency: float
    newton_steps: int
    krylov_per_newton: float


def read_study(folder: Path, study: str) -> list[Row]:
    """Efficiency is the unknowns solved per second and rank, over that of the run on the fewest ranks."""
    summaries = [json.loads(path.read_text()) for path in folder.glob(f"{study}-*/summary.json")]
    runs = sorted((run for run in summaries if run["status"] == "finished"), key=lambda run: run["ranks"])
    rates = [run["unknowns"] / (run["seconds"]["solve"] * run["ranks"]) for run in runs]
    return [
        Row(
            study,
            run["ranks"],
            run["unknowns"],
            run["seconds"]["solve"],
            rate / rates[0],
            run["iterations"]["nonlinear"],
            run["iterations"]["linear"] / max(run["iterations"]["nonlinear"], 1),
        )
        for run, rate in zip(runs, rates, strict=True)
    ]


def table(rows: list[Row]) -> str:
    lines = ["| study | ranks | unknowns a slab | seconds | efficiency | Newton steps | Krylov a step |"]
    lines.append("|---" * len(Row._fields) + "|")
    lines += ["| {} | {} | {:,} | {:.3g} | {:.0%} | {} | {:.1f} |".format(*row) for row in rows]
    return "\n".join(lines) + "\n"


def draw(rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, study in zip(figure.subplots(1, 2), STUDIES, strict=True):
        own = [row for row in rows if row.study == study]
        ranks = [row.ranks for row in own]
        axes.plot(ranks, [row.seconds for row in own], "o-", label="measured")
        axes.plot(ranks, [row.seconds * row.efficiency for row in own], "k--", label="ideal")
        axes.set(title=f"{study.capitalize()} scaling", xlabel="ranks", ylabel="seconds of solving")
        if own:
            axes.set(xscale="log", yscale="log" if study == "strong" else "linear")
            axes.set_xticks(ranks, map(str, ranks))
            axes.set_xticks([], minor=True)
        if study == "weak":
            axes.set_ylim(0, 1.2 * max((row.seconds for row in own), default=1))
        axes.legend()
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rows = [row for study in STUDIES for row in read_study(folder, study)]
    if not rows:
        sys.exit(f"{folder} holds no finished run named strong-N or weak-N.")
    with open(folder / "scaling.csv", "w", newline="") as file:
        csv.writer(file).writerows([Row._fields, *rows])
    (folder / "scaling.md").write_text(table(rows))
    draw(rows, folder / "scaling.png")
    print(f"{table(rows)}\nThe plot is {folder / 'scaling.png'}")


if __name__ == "__main__":
    main()
