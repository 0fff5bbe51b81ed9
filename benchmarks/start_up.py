"""The time of `parst --help` and of a tiny case, warm, over that of a bare import of PETSc."""

import os
import subprocess
import sys
import tempfile
from statistics import median
from time import perf_counter

from common import table

from parst import runtime

REPEATS = 7
TINY = ["rotation", "--set", "mesh.spans=8", "--set", "time.spans=4", "--out", "tiny", "--overwrite"]
COMMANDS = {
    "a bare import of petsc4py's PETSc": ["-c", "from petsc4py import PETSc"],
    "`parst --help`": ["-m", "parst", "--help"],
    "a tiny case, with its picture and all its files": ["-m", "parst", *TINY],
}


def main() -> None:
    runtime.prepare_environment()
    with tempfile.TemporaryDirectory() as scratch:

        def seconds(arguments: list[str]) -> float:
            start = perf_counter()
            subprocess.check_output([sys.executable, *arguments], cwd=scratch, env=os.environ)
            return perf_counter() - start

        rounds = [[seconds(command) for command in COMMANDS.values()] for _ in range(1 + REPEATS)]
    times = [median(column) for column in zip(*rounds[1:], strict=True)]
    rows = [[name, time, f"{time / times[0]:.2f}×"] for name, time in zip(COMMANDS, times, strict=True)]
    print(table(["command", "seconds", "ratio"], rows))


if __name__ == "__main__":
    main()
