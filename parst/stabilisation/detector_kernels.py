"""The detector alpha and its gradient. The formulas are in docs/method.md."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types

from parst.parallel.compiled import (
    CHUNK,
    BandTable,
    Ints,
    LaneTable,
    Layers,
    Real,
    Reals,
    at,
    fill,
    inlined,
    kernel,
    load,
    load_neighbours,
    rows_in,
    scratch,
)

TINY = 1e-290  # keeps 0 / 0 at 0


@inlined
def _soft_abs(x: float, epsilon: float) -> float:
    """x^2 / sqrt(x^2 + epsilon), never above |x|."""
    return x * x / np.sqrt(x * x + epsilon + TINY)


@inlined
def _soft_abs_slope(x: float, epsilon: float) -> float:
    inverse = 1.0 / np.sqrt(x * x + epsilon + TINY)
    return x * inverse * (1.0 + epsilon * inverse * inverse)


@inlined
def _ramp(x: float) -> tuple[float, float]:
    """A smooth rise from 0 at x <= 0 to 1 at x >= 1, and its slope."""
    x = min(max(x, 0.0), 1.0)
    return x * x * (3.0 - 2.0 * x), 6.0 * x * (1.0 - x)


@inlined
def _power(result: Any, base: Any, exponent: float) -> None:
    if exponent != np.floor(exponent):
        for k in range(CHUNK):
            result[k] = base[k] ** exponent
        return
    square, bits = scratch(), int(exponent)
    for k in range(CHUNK):
        result[k], square[k] = 1.0, base[k]
    while bits:
        if bits & 1:
            for k in range(CHUNK):
                result[k] *= square[k]
        bits >>= 1
        for k in range(CHUNK):
            square[k] *= square[k]


@inlined
def _load_owned(chunk: Any, owned: np.ndarray, layer: int, start: int) -> None:
    fill(chunk, 0.0)
    for k in range(rows_in(owned, start)):
        chunk[k] = owned[layer, at(start, k)]


@kernel(
    *(LaneTable, BandTable, Layers, Layers, types.UniTuple(Real, 4), types.UniTuple(Real, 2)),
    *(types.UniTuple(Layers, 3), Layers, Layers, Layers, Layers, Layers),
)
def detect(
    lanes: Any,
    band: Any,
    weights: np.ndarray,
    reach: np.ndarray,
    parameters: tuple[float, float, float, float],
    bounds: tuple[float, float],
    switches: tuple[np.ndarray, np.ndarray, np.ndarray],
    local: np.ndarray,
    mirror_sums: np.ndarray,
    alpha: np.ndarray,
    gradient: np.ndarray,
    gradient_diagonal: np.ndarray,
) -> None:
    """alpha = Z(|sum of slopes| / sum of |slopes|)^q * (active - smoothness * room).

    Arrays with no rows are left out. `reach` holds each slope's squared length, which is otherwise 1.
    `mirror_sums` brings the two sums over interpolated mirror points, and takes back alpha's derivatives
    by them. d alpha_i = gradient_diagonal_i du_i + sum_j gradient_ij (du_j - du_i).
    """
    q, epsilon, gamma, limited = parameters
    low, high = bounds
    active, smoothness, steepness = switches
    chunk_slots = lanes[0]
    own_layers, pair_starts, pair_layers = band
    layers = len(own_layers)
    here, there, signed, unsigned = scratch(), scratch(), scratch(), scratch()
    factor, factor_slope, smooth, steep = scratch(), scratch(), scratch(), scratch()
    ratio, z, z_power, epsilons = scratch(), scratch(), scratch(), scratch()
    fill(epsilons, epsilon)
    for chunk in range(len(chunk_slots) - 1):
        start = chunk * CHUNK
        slots = range(chunk_slots[chunk], chunk_slots[chunk + 1])
        for layer in range(layers):
            load(here, local, own_layers[layer], start)
            _load_owned(factor, active, layer, start)
            _load_owned(smooth, smoothness, layer, start)
            _load_owned(steep, steepness, layer, start)
            for k in range(CHUNK):
                above, above_slope = _ramp((here[k] - low) * steep[k])
                below, below_slope = _ramp((high - here[k]) * steep[k])
                factor[k] -= smooth[k] * above * below
                factor_slope[k] = smooth[k] * steep[k] * (above * below_slope - above_slope * below)

            fill(signed, 0.0)
            fill(unsigned, 0.0)
            if len(mirror_sums):
                _load_owned(signed, mirror_sums, layer, start)
                _load_owned(unsigned, mirror_sums, layers + layer, start)
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                for slot in slots:
                    load_neighbours(there, local, pair_layers[pair], lanes, slot)
                    if len(reach):
                        for k in range(CHUNK):
                            epsilons[k] = epsilon * reach[at(pair, 0), at(slot * CHUNK, k)]
                    for k in range(CHUNK):
                        weight, rise = weights[at(pair, 0), at(slot * CHUNK, k)], there[k] - here[k]
                        signed[k] += weight * rise
                        unsigned[k] += weight * _soft_abs(rise, epsilons[k])

            for k in range(CHUNK):
                size = np.sqrt(signed[k] * signed[k] + epsilon)
                unsigned[k] = 1.0 / (unsigned[k] + gamma + TINY)
                ratio[k] = x = min((size + gamma) * unsigned[k], 1.0)
                signed[k] /= size + TINY
                z[k] = x + limited * x * x * (1.0 - x) * (3.0 - 2.0 * x)  # 2x^4 - 5x^3 + 3x^2 + x
            _power(z_power, z, q - 1.0)
            for k in range(rows_in(alpha, start)):
                alpha[layer, at(start, k)] = z_power[k] * z[k] * factor[k]
            if not len(gradient):
                continue

            for k in range(CHUNK):
                x = ratio[k]
                z_slope = 1.0 + limited * x * (6.0 + x * (8.0 * x - 15.0))
                by_ratio = q * z_power[k] * z_slope * factor[k] * unsigned[k] if x < 1.0 else 0.0
                signed[k], unsigned[k] = by_ratio * signed[k], -by_ratio * x
            for k in range(rows_in(alpha, start)):
                gradient_diagonal[layer, at(start, k)] = z_power[k] * z[k] * factor_slope[k]
            if len(mirror_sums):
                for k in range(rows_in(alpha, start)):
                    mirror_sums[layer, at(start, k)] = signed[k]
                    mirror_sums[layers + layer, at(start, k)] = unsigned[k]
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                for slot in slots:
                    load_neighbours(there, local, pair_layers[pair], lanes, slot)
                    if len(reach):
                        for k in range(CHUNK):
                            epsilons[k] = epsilon * reach[at(pair, 0), at(slot * CHUNK, k)]
                    for k in range(CHUNK):
                        slope = signed[k] + unsigned[k] * _soft_abs_slope(there[k] - here[k], epsilons[k])
                        lane = at(slot * CHUNK, k)
                        gradient[at(pair, 0), lane] = weights[at(pair, 0), lane] * slope


@kernel(types.UniTuple(Ints, 5), Reals, Real, Reals, Reals, Reals)
def mirror_slopes(
    table: Any, shares: np.ndarray, epsilon: float, local: np.ndarray, sums: np.ndarray, gradient: np.ndarray
) -> None:
    """The slopes to interpolated mirror points: added to the two sums, or else to a gradient that is given."""
    starts, rows, centres, corners, lanes = table
    half = len(sums) // 2
    for mirror in range(len(rows)):
        slope, terms = 0.0, range(starts[mirror], starts[mirror + 1])
        for term in terms:
            slope += shares[term] * (local[corners[term]] - local[centres[mirror]])
        row = rows[mirror]
        if len(gradient):
            by_slope = sums[row] + sums[half + row] * _soft_abs_slope(slope, epsilon)
            for term in terms:
                gradient[lanes[term]] += by_slope * shares[term]
        else:
            sums[row] += slope
            sums[half + row] += _soft_abs(slope, epsilon)
