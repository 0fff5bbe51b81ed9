"""Solve one slab's equations under a scheme, with a way down that always ends."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parst.case import Case
from parst.solvers.equations import Equations
from parst.solvers.linear import LinearSolver
from parst.solvers.nonlinear import NonlinearSolver, Outcome
from parst.stabilisation.scheme import Scheme
from parst.stabilisation.smoothness import Smoothness, smooth_share

PATIENCE = 20  # Newton steps without halving the residual
FROZEN_ROUNDS = 8
LINEAR_STEPS = 10


class NotConverged(Exception):
    """Raised on all ranks, with the cause."""


class SlabSolver:
    """Works on the scaled unknown `nonlinear.u`. All methods are collective."""

    def __init__(
        self,
        case: Case,
        equations: Equations,
        linear: LinearSolver,
        nonlinear: NonlinearSolver,
        smoothness: Smoothness | None,
    ) -> None:
        self._settings, self._scheme = case.solver, Scheme(case)
        self._equations, self._linear, self._nonlinear = equations, linear, nonlinear
        self._smoothness = smoothness

    def solve_low_order(self) -> None:
        """alpha = 1: linear, bounded, and a good start where the previous values are none."""
        self._solve_frozen(1.0)

    def solve(self, proven: tuple[float, float], from_afar: bool) -> str:
        """Returns the name of the scheme that `u` then solves. `from_afar`: u says little about the answer."""
        equations, detector = self._equations, self._equations.detector
        if detector is None:
            self._solve_frozen(0.0)
            return self._scheme.name
        equations.freeze(None)
        detector.smoothness.fill(0)
        start = self._nonlinear.u.copy()
        outcome = self._iterate() if self._smoothness is None or from_afar else Outcome.CONVERGED
        if self._smoothness is not None and outcome is Outcome.CONVERGED:
            outcome = self._sharpen(self._smoothness)
        if outcome is Outcome.CONVERGED:
            return self._scheme.name
        if not self._scheme.falls_back:
            raise self._failure(outcome)
        if outcome in (Outcome.NOT_FINITE, Outcome.LINEAR):
            self._nonlinear.u[...] = start
        return self._freeze_from_above(proven)

    def _iterate(self) -> Outcome:
        settings = self._settings
        patience = PATIENCE if self._scheme.falls_back and settings.method in ("newton", "hybrid") else None
        return self._nonlinear.solve(settings.method, settings.tolerance, settings.max_iterations, patience)

    def _sharpen(self, smoothness: Smoothness) -> Outcome:
        """Solve with the roughness of the start, and again if the answer is rough where that was smooth."""
        detector, u = self._equations.detector, self._nonlinear.u
        assert detector is not None
        roughness = smoothness.roughness(u)
        smoothness.relax(detector, roughness)
        return self._iterate()

    def _freeze_from_above(self, proven: tuple[float, float]) -> str:
        """Solve linear equations with alpha frozen, and raise alpha to 1 around each value out of bounds."""
        layout, detector, u = self._equations.layout, self._equations.detector, self._nonlinear.u
        assert detector is not None
        alpha = detector.evaluate(layout.exchange(u, layout.local_array())).copy()
        projection, self._nonlinear.bounds = self._nonlinear.bounds, (-np.inf, np.inf)
        slack = self._settings.tolerance
        name = "low-order"
        for _ in range(FROZEN_ROUNDS):
            self._solve_frozen(alpha)
            outside = (u < proven[0] - slack) | (u > proven[1] + slack)
            if not layout.sums(outside.sum())[0]:
                name = "frozen"
                break
            alpha = np.maximum(
                alpha, np.maximum(outside, detector.evaluate(layout.exchange(u, layout.local_array())))
            )
        else:
            self.solve_low_order()
        inside = np.clip(u, *projection)
        self._nonlinear.clipped = float(np.abs(u - inside).max(initial=0.0))
        u[...], self._nonlinear.bounds = inside, projection
        return name

    def _solve_frozen(self, alpha: np.ndarray | float) -> None:
        self._equations.freeze(alpha)
        if self._equations.detector is not None:
            self._linear.expire()
        outcome = self._nonlinear.solve("picard", self._settings.tolerance, LINEAR_STEPS)
        if self._equations.detector is not None:
            self._linear.expire()
        if outcome is not Outcome.CONVERGED:
            raise self._failure(outcome)

    def _failure(self, outcome: Outcome) -> NotConverged:
        if outcome in (Outcome.LINEAR, Outcome.NOT_FINITE):
            return NotConverged(f"failed: {outcome.value}")
        reached = f"the step fell to {self._nonlinear.step:.1e}, not {self._settings.tolerance:g}"
        return NotConverged(f"did not converge: {reached}, when {outcome.value}")
