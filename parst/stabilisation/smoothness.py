"""Where `sharp` may switch the detector off: a measure of roughness, frozen during a solve."""

from __future__ import annotations

import numpy as np

from parst.parallel.kernels import apply_differences, neighbourhood_maximum
from parst.parallel.layout import Layout
from parst.stabilisation.detector import Detector
from parst.stabilisation.scheme import spans_across

SMOOTH_BELOW, ROUGH_ABOVE = 0.4, 0.8  # fourth differences, over the range of u
WIDEST_ROOM, NARROWEST_ROOM = 0.05, 1e-5
ROOM_PER_ROUGHNESS = 1.0


class Smoothness:
    """Works on u scaled to a range of 1. All methods are collective."""

    def __init__(self, layout: Layout, weights: np.ndarray, on_boundary: np.ndarray) -> None:
        self._layout = layout
        lanes = layout.neighbours
        self._links = lanes.spread(np.ones((len(weights), 1)))
        self._laplacian = lanes.spread((weights * ~on_boundary[lanes.graph.rows])[:, None])
        self._local = layout.local_array()
        self._spans = spans_across(layout.space.mesh)

    def roughness(self, u: np.ndarray) -> np.ndarray:
        """The largest fourth difference in space among each point's neighbours in space-time."""
        layout, zero = self._layout, np.zeros_like(u)
        for _ in range(2):
            layout.exchange(u, self._local)
            u = np.empty_like(u)
            apply_differences(
                layout.neighbours.table, layout.same_layer.table, self._laplacian, self._local, zero, u
            )
        return self.widen(np.abs(u))

    def widen(self, values: np.ndarray) -> np.ndarray:
        layout, widened = self._layout, np.empty_like(values)
        layout.exchange(values, self._local)
        neighbourhood_maximum(
            layout.neighbours.table, layout.neighbour_band.table, self._links, self._local, widened
        )
        return widened

    def relax(self, detector: Detector, roughness: np.ndarray) -> None:
        """Switch the detector off where u is smooth and has room."""
        detector.smoothness[...] = detector.active * smooth_share(roughness)
        width = np.clip(ROOM_PER_ROUGHNESS * self._layout.extent(roughness)[1], NARROWEST_ROOM, WIDEST_ROOM)
        detector.steepness[...] = 1 / width


def smooth_share(roughness: np.ndarray) -> np.ndarray:
    x = np.clip((ROUGH_ABOVE - roughness) / (ROUGH_ABOVE - SMOOTH_BELOW), 0, 1)
    return x * x * (3 - 2 * x)
