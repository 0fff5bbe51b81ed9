"""Which preconditioners to try, in order, for the kind of problem at hand."""

from __future__ import annotations

from petsc4py import PETSc

from parst.parallel.layout import Layout
from parst.solvers.linear import Preconditioner
from parst.solvers.options import user_sets


def _schwarz(layout: Layout, overlap: int, factor: dict[str, object]) -> dict[str, object]:
    if layout.comm.size == 1:
        return factor
    return {"pc_type": "asm", "pc_asm_overlap": overlap} | {f"sub_{name}": x for name, x in factor.items()}


def choose_ladder(layout: Layout, row_length: int, courant: float, diffusive: bool) -> list[Preconditioner]:
    if user_sets("pc_type"):
        return [Preconditioner("the preconditioner given", most_iterations=2000)]
    ilu = Preconditioner("ILU", _schwarz(layout, 1, {"pc_type": "ilu"}), cost=2 + row_length / 8)
    lu = {"pc_type": "lu", "pc_factor_shift_type": "nonzero"}
    direct = Preconditioner("LU", _schwarz(layout, 2, lu), whole=True, cost=15, most_iterations=600)
    return [ilu, direct] if courant < 8 else [direct]
