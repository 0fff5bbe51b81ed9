"""Iterations and messages on 1 and 64 ranks. These are counts, so the ranks need no cores of their own."""

from typing import Any
from unittest.mock import Mock

from common import answer, child_arguments, finish, marching, on_ranks, rotation, table

HEAT = {
    "domain": {"box": [[0, 1], [0, 1]]},
    "mesh": {"spans": 199},
    "equation": {"velocity": [1, 0.5], "diffusion": 1},
    "boundary": [{"sides": "all", "value": 0}, {"sides": "xmin", "value": "0.25 < y < 0.75"}],
}
CASES = {
    "three bodies, 200² points": ("rotation", rotation(200, 4)),
    "diffusion, 200² points, steady": (HEAT, []),
}


def counts(case: Any, settings: list[str]) -> dict[str, Any]:
    """Also counts parst's own ghost exchanges and reductions. PETSc's follow from the iterations."""
    with marching(case, settings) as march:
        layout = march._layout
        layout.exchange, layout._reduce = Mock(wraps=layout.exchange), Mock(wraps=layout._reduce)
        summary = finish(march)
        calls = {"exchanges": layout.exchange.call_count, "reductions": layout._reduce.call_count}
        return summary | calls | {"ghost_bytes": 8 * int(layout.maxima(len(layout._ghost_places))[0])}


def main() -> None:
    rows = []
    for name, case in CASES.items():
        for ranks in (1, 64):
            run = on_ranks(ranks, __file__, *case)
            steps = run["iterations"]["nonlinear"]
            each = [
                count / steps for count in (run["iterations"]["linear"], run["exchanges"], run["reductions"])
            ]
            rows.append([name, ranks, run["preconditioner"], steps / run["slabs"], *each, run["ghost_bytes"]])
    header = ["case", "ranks", "preconditioner", "Newton steps a slab", "Krylov iterations a step"]
    print(table([*header, "exchanges a step", "reductions a step", "bytes an exchange"], rows))


if __name__ == "__main__":
    arguments = child_arguments()
    answer(counts(*arguments)) if arguments else main()
