"""A preconditioner for K = D (x) M + T (x) S that solves for each eigenvector of the time basis apart.

With T^-1 D = V L V^-1, K^-1 = (V (x) I) (L (x) M + I (x) S)^-1 (V^-1 T^-1 (x) I). The eigenvalues come in
complex pairs, and each pair is one real matrix in space with 2 x 2 blocks. Their size grows with the
number of layers, where that of K grows with its square.
"""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from parst.galerkin.operator import Operator


def has_modes(operator: Operator) -> bool:
    """One span in time, whole on each rank, with the same matrix in space throughout."""
    layout, clock = operator.layout, operator.clock
    return clock.weak and layout.shape[0] == layout.layers == clock.axis.degree + 1 and not operator.varies


class TimeModes:
    """The context of a PETSc shell preconditioner. Options with the prefix mode_ choose each mode's."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        layers, clock = operator.layout.layers, operator.clock
        derivative, mass = (entries.reshape(layers, layers) for entries in (clock.derivative, clock.mass))
        values, vectors = np.linalg.eig(np.linalg.solve(mass, derivative))
        kept = values.imag >= 0
        self._eigenvalues = values[kept]
        self._to_modes = np.linalg.inv(mass @ vectors)[kept].astype(complex)
        self._from_modes = vectors[:, kept] * np.where(self._eigenvalues.imag > 0, 2, 1)
        self._solvers: list[PETSc.PC] = []
        self._made = ExitStack()
        operator.layout.cleanup.callback(self._made.close)

    def build(self, fixed: np.ndarray, row_scales: np.ndarray) -> None:
        """For the equations with these fixed rows and scales. Collective."""
        layout = self._operator.layout
        space, lanes = layout.space, layout.support
        self._fixed = fixed.any(axis=0)
        self._unscale = ~self._fixed / np.where(self._fixed, 1, row_scales)
        rows, columns = np.divmod(lanes.graph.add_stencils.keys, space.numbering.size)
        pattern = (lanes.graph.starts.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        size = (2 * space.size, 2 * space.numbering.size)
        mass, transport = (factor[0, lanes.places] for factor in self._operator.factors[1:3])
        self._made.close()
        self._solvers.clear()
        for eigenvalue in self._eigenvalues:
            z = np.where(self._fixed[rows - space.first], rows == columns, eigenvalue * mass + transport)
            blocks = np.stack([z.real, -z.imag, z.imag, z.real], axis=1).ravel()
            matrix = PETSc.Mat().createBAIJ((size, size), 2, csr=(*pattern, blocks), comm=layout.comm)
            solver = PETSc.PC().create(layout.comm)
            solver.setOptionsPrefix("mode_")
            solver.setOperators(matrix)
            solver.setFromOptions()
            self._solvers.append(solver)
            self._made.callback(matrix.destroy)
            self._made.callback(solver.destroy)
        self._in, self._out = matrix.createVecs()
        self._made.callback(self._in.destroy)
        self._made.callback(self._out.destroy)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        shape = self._operator.layout.shape
        r = residual.array_r.reshape(shape)
        modes = self._to_modes @ (r * self._unscale)
        for mode, solver in zip(modes, self._solvers, strict=True):
            self._in.array = mode.view(float)
            solver.apply(self._in, self._out)
            mode[...] = self._out.array_r.view(complex)
        out.array = np.where(self._fixed, r, (self._from_modes @ modes).real).ravel()
