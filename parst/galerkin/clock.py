"""The time axis of a slab, on the layers that one rank owns."""

from __future__ import annotations

import numpy as np

from parst.galerkin.quadrature import AxisRule
from parst.parallel.lanes import Band
from parst.splines.axis import Axis


class SlabClock:
    """Every slab has this axis, which starts at 0. Arrays over pairs follow the band's order."""

    def __init__(self, axis: Axis, owned: range, band: Band, weak: bool) -> None:
        self.axis, self.owned = axis, owned
        self.steady = axis.degree == 0
        self.weak = weak and not self.steady
        self.rule = AxisRule.gauss(axis, owned, axis.degree + 1)
        pairs = (band.rows - owned.start) * (2 * axis.degree + 1) + band.columns - band.rows + axis.degree
        ones = np.ones(len(self.rule.points))
        jump = self.weak * ((band.rows == 0) & (band.columns == 0))  # (u+, v+) at the slab's start

        self.products = self.rule.matrix(0, 0)[pairs]
        self.mass = self.products @ ones
        self.layer_weights = self.rule.matrix(0) @ ones
        self.derivative = self.rule.matrix(0, 1)[pairs] @ ones + jump
        self.derivative_transposed = self.rule.matrix(1, 0)[pairs] @ ones + jump

    def times(self, start: float, dimension: int, varying: bool = True) -> np.ndarray:
        """The quadrature times along a grid's last axis; one time for data that do not vary."""
        offsets = self.rule.points if varying and not self.steady else np.zeros(1)
        return (start + offsets).reshape(*[1] * dimension, -1)

    def against_basis(self, values: np.ndarray) -> np.ndarray:
        """From values of shape (points, times) to their integrals by layer, shape (layers, points)."""
        rule = self.rule.matrix(0)
        return rule @ np.broadcast_to(values.T, (rule.shape[1], len(values)))
