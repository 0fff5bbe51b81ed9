"""alpha(u) on one rank's points, and its gradient G."""

from __future__ import annotations

import numpy as np

from parst.parallel.kernels import apply_differences
from parst.parallel.layout import Layout
from parst.parallel.matrix import StencilMatrix
from parst.stabilisation.detector_kernels import detect, mirror_slopes
from parst.stabilisation.mirrors import Slopes
from parst.stabilisation.scheme import Smoothing

NONE = np.empty((0, 0))


class Detector:
    """alpha = (the paper's detector) * (active - smoothness * room). The three switches are owned arrays.

    room rises from 0 at the bounds to 1 at a distance of 1 / steepness from them.
    """

    def __init__(self, layout: Layout, slopes: Slopes, smoothing: Smoothing) -> None:
        self._layout, self._slopes, self.smoothing = layout, slopes, smoothing
        self.bounds = (-np.inf, np.inf)
        self.active, self.smoothness, self.steepness = (np.full(layout.shape, x) for x in (1.0, 0.0, 1.0))
        self.values = np.zeros(layout.shape)
        self._gradient = np.zeros_like(slopes.weights)
        self._gradient_diagonal = np.zeros(layout.shape)
        self._change = np.zeros(layout.shape)
        self._mirror_sums = np.zeros((2 * layout.shape[0], layout.shape[1])) if slopes.mirror_table else NONE

    def evaluate(self, local: np.ndarray, with_gradient: bool = False) -> np.ndarray:
        layout, slopes, s = self._layout, self._slopes, self.smoothing
        mirrors = (
            slopes.mirror_table,
            slopes.mirror_shares,
            s.epsilon,
            local.ravel(),
            self._mirror_sums.ravel(),
        )
        if slopes.mirror_table:
            self._mirror_sums.fill(0)
            mirror_slopes(*mirrors, NONE.ravel())
        parameters = (s.q, s.epsilon, s.gamma, float(s.limited))
        detect(
            *(layout.neighbours.table, layout.neighbour_band.table, slopes.weights, slopes.reach, parameters),
            *(self.bounds, (self.active, self.smoothness, self.steepness), local, self._mirror_sums),
            *(self.values, self._gradient if with_gradient else NONE, self._gradient_diagonal),
        )
        if slopes.mirror_table and with_gradient:
            mirror_slopes(*mirrors, self._gradient.ravel())
        return self.values

    def change(self, local_change: np.ndarray) -> np.ndarray:
        """G times a change of u, with the gradient last evaluated."""
        tables = (self._layout.neighbours.table, self._layout.neighbour_band.table)
        apply_differences(*tables, self._gradient, local_change, self._gradient_diagonal, self._change)
        return self._change

    def write_gradient(self, matrix: StencilMatrix) -> None:
        matrix.values[matrix.pattern.positions] = self._gradient.ravel()
        matrix.values[matrix.pattern.diagonal] = 0
        matrix.add_to_diagonal(self._gradient_diagonal.ravel() - matrix.row_sums())
        matrix.assemble()
