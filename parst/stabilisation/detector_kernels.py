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
    full,
    if_above,
    inlined,
    kernel,
    lane,
    larger,
    load,
    load_neighbours,
    load_owned,
    smaller,
    sqrt,
    store,
    store_owned,
    with_lane,
)

TINY = 1e-290  # keeps 0 / 0 at 0


@inlined
def _soft_abs(x: Any, epsilon: Any) -> tuple[Any, Any]:
    """x^2 / sqrt(x^2 + epsilon), which is never above |x|, and its slope."""
    inverse = 1.0 / sqrt(x * x + (epsilon + TINY))
    sign = x * inverse
    return x * sign, sign * (1.0 + epsilon * inverse * inverse)


@inlined
def _ramp(x: Any) -> tuple[Any, Any]:
    """A smooth rise from 0 at x <= 0 to 1 at x >= 1, and its slope."""
    x = smaller(larger(x, 0.0), 1.0)
    return x * x * (3.0 - 2.0 * x), 6.0 * x * (1.0 - x)


@inlined
def _power(base: Any, exponent: float) -> Any:
    result, bits = full(1.0), int(exponent)
    if bits != exponent:
        for k in range(CHUNK):
            result = with_lane(result, lane(base, k) ** exponent, k)
        return result
    while bits:
        if bits & 1:
            result *= base
        base *= base
        bits >>= 1
    return result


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
    for chunk in range(len(chunk_slots) - 1):
        start = chunk * CHUNK
        for layer in range(layers):
            here = load(local, own_layers[layer], start)
            signed = unsigned = full(0.0)
            if len(mirror_sums):
                signed = load_owned(mirror_sums, layer, start)
                unsigned = load_owned(mirror_sums, layers + layer, start)
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                for slot in range(chunk_slots[chunk], chunk_slots[chunk + 1]):
                    rise = load_neighbours(local, pair_layers[pair], lanes, slot) - here
                    weight = load(weights, pair, slot * CHUNK)
                    smoothing = epsilon * load(reach, pair, slot * CHUNK) if len(reach) else full(epsilon)
                    size, size_slope = _soft_abs(rise, smoothing)
                    signed += weight * rise
                    unsigned += weight * size
                    if len(gradient):
                        store(gradient, pair, slot * CHUNK, size_slope)

            smooth, steep = load_owned(smoothness, layer, start), load_owned(steepness, layer, start)
            above, above_slope = _ramp((here - low) * steep)
            below, below_slope = _ramp((high - here) * steep)
            factor = load_owned(active, layer, start) - smooth * above * below
            size, inverse = sqrt(signed * signed + epsilon), 1.0 / (unsigned + (gamma + TINY))
            x = smaller((size + gamma) * inverse, 1.0)
            z = x + limited * x * x * (1.0 - x) * (3.0 - 2.0 * x)  # 2x^4 - 5x^3 + 3x^2 + x
            z_power = _power(z, q - 1.0)
            store_owned(alpha, layer, start, z_power * z * factor)
            if not len(gradient):
                continue

            factor_slope = smooth * steep * (above * below_slope - above_slope * below)
            store_owned(gradient_diagonal, layer, start, z_power * z * factor_slope)
            z_slope = 1.0 + limited * x * (6.0 + x * (8.0 * x - 15.0))
            by_ratio = if_above(1.0, x, q * z_power * z_slope * factor * inverse, 0.0)
            by_signed, by_unsigned = by_ratio * (signed / (size + TINY)), -1.0 * by_ratio * x
            if len(mirror_sums):
                store_owned(mirror_sums, layer, start, by_signed)
                store_owned(mirror_sums, layers + layer, start, by_unsigned)
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                for slot in range(chunk_slots[chunk], chunk_slots[chunk + 1]):
                    slope = by_signed + by_unsigned * load(gradient, pair, slot * CHUNK)
                    store(gradient, pair, slot * CHUNK, load(weights, pair, slot * CHUNK) * slope)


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
        size, size_slope = _soft_abs(full(slope), epsilon)
        if len(gradient):
            by_slope = sums[row] + sums[half + row] * lane(size_slope, 0)
            for term in terms:
                gradient[lanes[term]] += by_slope * shares[term]
        else:
            sums[row] += slope
            sums[half + row] += lane(size, 0)
