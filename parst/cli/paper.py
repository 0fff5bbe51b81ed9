"""Run the paper's experiments, and write their tables and figures with one report."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from parst.errors import InputError

NUMBERS = range(1, 7)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "numbers",
        nargs="*",
        type=int,
        metavar="NUMBER",
        help="1 diffusion, 2 steady convection, 3 nonlinear convergence, 4 sharp layer, 5 boundary layer, "
        "6 three bodies (default: all)",
    )
    parser.add_argument("--quick", action="store_true", help="use small meshes")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/paper"),
        metavar="DIR",
        help="where the runs and the report go; finished runs are kept (default: results/paper)",
    )


def main(args: argparse.Namespace) -> int:
    for number in args.numbers:
        if number not in NUMBERS:
            raise InputError(f"The paper has no experiment {number}. They are numbered from 1 to 6.")

    from parst.paper.reproduction import Reproduction, reproduce
    from parst.runtime import world

    reproduce(
        Reproduction(args.out, args.quick), args.numbers or NUMBERS, world(), partial(print, flush=True)
    )
    return 0
