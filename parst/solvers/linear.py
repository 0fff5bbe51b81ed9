"""The Krylov solver, and a ladder of preconditioners that it climbs when one fails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from petsc4py import PETSc

from parst.solvers.equations import Equations
from parst.solvers.options import default_options, user_sets


@dataclass(frozen=True)
class Preconditioner:
    name: str
    options: dict[str, object] = field(default_factory=dict)
    whole: bool = False  # built from the whole Jacobian, not from K + B
    least_alpha: float = 0.0  # some viscosity everywhere keeps an incomplete factorisation stable
    cost: float = 4.0  # of a rebuild, in Krylov iterations
    most_iterations: int = 60


class LinearSolver:
    """Keeps a preconditioner until the iterations that its age has cost would pay for a new one."""

    def __init__(
        self, equations: Equations, ladder: Sequence[Preconditioner], note: Callable[[str], None]
    ) -> None:
        self._equations, self._note = equations, note
        self._ladder = list(ladder)
        self._scope = equations.layout.cleanup.enter_context(ExitStack())
        self._tolerance_given = user_sets("ksp_rtol")
        self._start()

    @property
    def preconditioner(self) -> Preconditioner:
        return self._ladder[0]

    def _start(self) -> None:
        self._scope.close()
        chosen, layout = self.preconditioner, self._equations.layout
        krylov = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": chosen.most_iterations}
        if user_sets("ksp_type"):
            del krylov["ksp_pc_side"]
        self._scope.enter_context(default_options({**krylov, "pc_use_amat": False, **chosen.options}))
        self.ksp = PETSc.KSP().create(layout.comm)
        self._scope.callback(self.ksp.destroy)
        self.ksp.setFromOptions()
        self.expire()

    def expire(self) -> None:
        """Have the preconditioner rebuilt before the next solve."""
        self._excess, self._fresh_iterations = float("inf"), 0
        self._age = 0

    def aim_at(self, tolerance: float) -> None:
        if not self._tolerance_given:
            self.ksp.setTolerances(rtol=tolerance)

    def prepare(self) -> None:
        """Call when the equations have been linearised anew."""
        chosen, equations = self.preconditioner, self._equations
        if self._excess >= chosen.cost:
            assemble = equations.assemble_jacobian if chosen.whole else equations.assemble_stabilised
            self.matrix = assemble(chosen.least_alpha)
            self._excess, self._age = 0.0, 0

    def record(self) -> None:
        """Call after each linear solve."""
        iterations = self.ksp.getIterationNumber()
        if self._age == 0:
            self._fresh_iterations = iterations
        self._age += 1
        self._excess += max(iterations - self._fresh_iterations, 0) + AGEING

    def recover(self) -> bool:
        """After a failed solve, try a fresh preconditioner, and then a stronger one. False if none is left."""
        if self._age > 0:
            self.expire()
            return True
        if len(self._ladder) == 1:
            return False
        weak = self._ladder.pop(0)
        self._note(f"The linear solver stalled with {weak.name}; going on with {self.preconditioner.name}.")
        self._start()
        return True


AGEING = 0.1
