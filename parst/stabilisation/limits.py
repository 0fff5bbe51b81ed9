"""The limits of `sharp`: the detector acts only on values near them. They are frozen during a solve.

Where u is smooth the limits are the global bounds. Where it is rough they close in on the range of a
reference solution nearby, which keeps a jump from ringing.
"""

from __future__ import annotations

import numpy as np

from parst.parallel.kernels import apply_differences, neighbourhood_maximum
from parst.parallel.layout import Layout
from parst.stabilisation.detector import Detector

SMOOTH_BELOW, ROUGH_ABOVE = 0.4, 0.8  # fourth differences, over the range of u
SLACK = 0.05  # how far the limits lie outside the local range, halfway between rough and smooth
WIDTH = 0.1  # of the zone in which the detector acts, over the local range
LEAST_RANGE = 0.1  # for that width, the local range counts as at least this
WIDTH_PER_EXCESS = 2.0
LAYER = 0.2  # the roughness from which a fixed point's detector acts in full
REACH = 2  # points, of the local range


class Limits:
    """Works on u scaled to a range of 1. All methods are collective."""

    def __init__(self, layout: Layout, weights: np.ndarray, on_boundary: np.ndarray) -> None:
        self._layout = layout
        lanes = layout.neighbours
        self._links = lanes.spread(np.ones((len(weights), 1)))
        self._laplacian = lanes.spread((weights * ~on_boundary[lanes.graph.rows])[:, None])
        self._local = layout.local_array()

    def roughness(self, u: np.ndarray) -> np.ndarray:
        """The largest fourth difference in space among each point's neighbours in space-time."""
        return self._widen(np.abs(self._second_differences(self._second_differences(u))), 1)

    def wake_fixed(self, detector: Detector, fixed: np.ndarray, roughness: np.ndarray) -> None:
        """The bounds need no detector on fixed points, where it costs order. In a layer it steadies Newton."""
        detector.active[...] = np.where(fixed, np.minimum(roughness / LAYER, 1) ** 2, 1.0)

    def is_smooth(self, roughness: np.ndarray) -> bool:
        return bool(self._layout.maxima(roughness.max(initial=0))[0] < SMOOTH_BELOW)

    def place(
        self, detector: Detector, reference: np.ndarray, roughness: np.ndarray, bounds: tuple[float, float]
    ) -> None:
        """Set the detector's limits around a reference solution."""
        low, high = -self._widen(-reference, REACH), self._widen(reference, REACH)
        x = np.clip((ROUGH_ABOVE - roughness) / (ROUGH_ABOVE - SMOOTH_BELOW), 0, 1)
        smooth = x * x * (3 - 2 * x)
        slack = SLACK * smooth / (1 - smooth + 1e-12)
        np.maximum(low - slack, bounds[0], out=detector.low)
        np.minimum(high + slack, bounds[1], out=detector.high)
        np.divide(1 / WIDTH, np.maximum(high - low, LEAST_RANGE), out=detector.steepness)

    def place_at_bounds(self, detector: Detector, bounds: tuple[float, float], excess: float) -> None:
        """For a smooth solution that passes a bound by `excess`: a zone about as narrow, which keeps the order."""
        detector.low[...], detector.high[...] = bounds
        detector.steepness[...] = 1 / min(WIDTH_PER_EXCESS * excess, WIDTH)

    def _second_differences(self, values: np.ndarray) -> np.ndarray:
        layout, out = self._layout, np.zeros_like(values)
        layout.exchange(values, self._local)
        apply_differences(
            layout.neighbours.table, layout.same_layer.table, self._laplacian, self._local, out, out
        )
        return out

    def _widen(self, values: np.ndarray, reach: int) -> np.ndarray:
        """The largest value within so many points in space-time."""
        layout, out = self._layout, np.empty_like(values)
        for _ in range(reach):
            layout.exchange(values, self._local)
            neighbourhood_maximum(
                layout.neighbours.table, layout.neighbour_band.table, self._links, self._local, out
            )
            values = out
        return values
