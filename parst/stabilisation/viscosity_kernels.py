"""The viscosity nu, and with it the residual, the Jacobian's product, and the entries of K, B and C.

With nu_ij = max(alpha_i K_ij, 0, alpha_j K_ji), row i of (K + B) u is
(row sum of K) u_i + sum_j (K_ij - nu_ij) (u_j - u_i). C is the derivative of B u by alpha.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types

from parst.parallel.compiled import (
    CHUNK,
    BandTable,
    Int,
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

Factors = types.UniTuple(Layers, 4)  # Operator.factors
Sigma = types.UniTuple(Real, 2)  # absolute, and relative to K_ij^2 + K_ji^2
GALERKIN, LAPLACIAN, SENSITIVITY = range(3)  # K, B and C
TINY = 1e-290


@inlined
def _edges(
    factors: Any, sigma: tuple[float, float], pair: int, slot: int, mine: Any, theirs: Any, out: Any
) -> None:
    """For one slot, from alpha at both ends: K_ij, nu_ij, and nu's derivatives by alpha_i and alpha_j."""
    in_time, mass, transport, transposed = factors
    entry, nu, by_mine, by_theirs = out
    forward, backward, weight = in_time[0, pair], in_time[1, pair], in_time[2, pair]
    row = at(min(pair, len(transport) - 1), 0)
    if sigma[0] == 0.0 and sigma[1] == 0.0:
        for k in range(CHUNK):
            lane = at(slot * CHUNK, k)
            entry[k] = k_ij = forward * mass[0, lane] + weight * transport[row, lane]
            k_ji = backward * mass[0, lane] + weight * transposed[row, lane]
            k_ij, k_ji = (k_ij if k_ij > 0.0 else 0.0), (k_ji if k_ji > 0.0 else 0.0)
            a, b = mine[k] * k_ij, theirs[k] * k_ji
            nu[k] = a if a > b else b
            by_mine[k], by_theirs[k] = (k_ij if a > b else 0.0), (0.0 if a > b else k_ji)
        return
    for k in range(CHUNK):
        lane = at(slot * CHUNK, k)
        entry[k] = k_ij = forward * mass[0, lane] + weight * transport[row, lane]
        k_ji = backward * mass[0, lane] + weight * transposed[row, lane]
        smoothing = (sigma[0] if mass[0, lane] > 0.0 else 0.0) + sigma[1] * (k_ij * k_ij + k_ji * k_ji) + TINY
        a, b = mine[k] * k_ij, theirs[k] * k_ji
        gap = np.sqrt((a - b) * (a - b) + smoothing)
        larger = 0.5 * (a + b + gap)
        size = np.sqrt(larger * larger + smoothing)
        nu[k] = 0.5 * (larger + size) if mass[0, lane] > 0.0 else 0.0
        chain = 0.5 * nu[k] / (size * gap)
        by_mine[k], by_theirs[k] = chain * (gap + a - b) * k_ij, chain * (gap - a + b) * k_ji


@kernel(LaneTable, BandTable, Factors, Sigma, Layers, Layers, types.UniTuple(Layers, 3), Layers)
def residual(
    lanes: Any,
    band: Any,
    factors: Any,
    sigma: tuple[float, float],
    alpha: np.ndarray,
    u: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """out_i = scale_i sum_j (K_ij - nu_ij) (u_j - u_i) + diagonal_i u_i - right_i."""
    scales, diagonal, right = rows
    chunk_slots = lanes[0]
    own_layers, pair_starts, pair_layers = band
    u_i, u_j, alpha_i, alpha_j, total = scratch(), scratch(), scratch(), scratch(), scratch()
    entry, nu, unused = scratch(), scratch(), scratch()
    for chunk in range(len(chunk_slots) - 1):
        start = chunk * CHUNK
        for layer in range(len(own_layers)):
            load(u_i, u, own_layers[layer], start)
            load(alpha_i, alpha, own_layers[layer], start)
            fill(total, 0.0)
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                for slot in range(chunk_slots[chunk], chunk_slots[chunk + 1]):
                    load_neighbours(alpha_j, alpha, pair_layers[pair], lanes, slot)
                    load_neighbours(u_j, u, pair_layers[pair], lanes, slot)
                    _edges(factors, sigma, pair, slot, alpha_i, alpha_j, (entry, nu, unused, unused))
                    for k in range(CHUNK):
                        total[k] += (entry[k] - nu[k]) * (u_j[k] - u_i[k])
            for k in range(rows_in(out, start)):
                i = at(start, k)
                out[layer, i] = scales[layer, i] * total[k] + diagonal[layer, i] * u_i[k] - right[layer, i]


@kernel(LaneTable, BandTable, Factors, Sigma, *[Layers] * 4, types.UniTuple(Layers, 3), Layers)
def residual_change(
    lanes: Any,
    band: Any,
    factors: Any,
    sigma: tuple[float, float],
    alpha: np.ndarray,
    u: np.ndarray,
    alpha_change: np.ndarray,
    u_change: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """The change of the residual, (K + B) du + C d alpha, with its rows scaled alike."""
    scales, diagonal, _ = rows
    chunk_slots = lanes[0]
    own_layers, pair_starts, pair_layers = band
    u_i, u_j, alpha_i, alpha_j, total = scratch(), scratch(), scratch(), scratch(), scratch()
    du_i, du_j, dalpha_i, dalpha_j = scratch(), scratch(), scratch(), scratch()
    entry, nu, by_mine, by_theirs = scratch(), scratch(), scratch(), scratch()
    for chunk in range(len(chunk_slots) - 1):
        start = chunk * CHUNK
        for layer in range(len(own_layers)):
            load(u_i, u, own_layers[layer], start)
            load(alpha_i, alpha, own_layers[layer], start)
            load(du_i, u_change, own_layers[layer], start)
            load(dalpha_i, alpha_change, own_layers[layer], start)
            fill(total, 0.0)
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                other = pair_layers[pair]
                for slot in range(chunk_slots[chunk], chunk_slots[chunk + 1]):
                    load_neighbours(alpha_j, alpha, other, lanes, slot)
                    load_neighbours(u_j, u, other, lanes, slot)
                    load_neighbours(dalpha_j, alpha_change, other, lanes, slot)
                    load_neighbours(du_j, u_change, other, lanes, slot)
                    _edges(factors, sigma, pair, slot, alpha_i, alpha_j, (entry, nu, by_mine, by_theirs))
                    for k in range(CHUNK):
                        nu_change = by_mine[k] * dalpha_i[k] + by_theirs[k] * dalpha_j[k]
                        total[k] += (entry[k] - nu[k]) * (du_j[k] - du_i[k]) - nu_change * (u_j[k] - u_i[k])
            for k in range(rows_in(out, start)):
                i = at(start, k)
                out[layer, i] = scales[layer, i] * total[k] + diagonal[layer, i] * du_i[k]


@kernel(LaneTable, BandTable, Factors, Sigma, Layers, Layers, Int, Ints, Reals, Layers)
def write_entries(
    lanes: Any,
    band: Any,
    factors: Any,
    sigma: tuple[float, float],
    alpha: np.ndarray,
    u: np.ndarray,
    matrix: int,
    positions: np.ndarray,
    values: np.ndarray,
    by_row: np.ndarray,
) -> None:
    """Write K, B or C into a matrix's values. `by_row` gets K's row norms, or what B's or C's diagonal lacks."""
    chunk_slots = lanes[0]
    own_layers, pair_starts, pair_layers = band
    lane_count = factors[1].shape[1]
    u_i, u_j, alpha_i, alpha_j, total = scratch(), scratch(), scratch(), scratch(), scratch()
    entry, nu, by_mine, by_theirs = scratch(), scratch(), scratch(), scratch()
    for chunk in range(len(chunk_slots) - 1):
        start = chunk * CHUNK
        for layer in range(len(own_layers)):
            load(u_i, u, own_layers[layer], start)
            load(alpha_i, alpha, own_layers[layer], start)
            fill(total, 0.0)
            for pair in range(pair_starts[layer], pair_starts[layer + 1]):
                for slot in range(chunk_slots[chunk], chunk_slots[chunk + 1]):
                    load_neighbours(alpha_j, alpha, pair_layers[pair], lanes, slot)
                    _edges(factors, sigma, pair, slot, alpha_i, alpha_j, (entry, nu, by_mine, by_theirs))
                    if matrix == GALERKIN:
                        for k in range(CHUNK):
                            total[k] += abs(entry[k])
                    elif matrix == LAPLACIAN:
                        for k in range(CHUNK):
                            entry[k] = -nu[k]
                            total[k] += nu[k]
                    else:
                        load_neighbours(u_j, u, pair_layers[pair], lanes, slot)
                        for k in range(CHUNK):
                            entry[k] = by_theirs[k] * (u_i[k] - u_j[k])
                            total[k] += by_mine[k] * (u_i[k] - u_j[k])
                    for k in range(CHUNK):
                        values[at(positions[at(pair * lane_count + slot * CHUNK, k)], 0)] = entry[k]
            for k in range(rows_in(by_row, start)):
                by_row[layer, at(start, k)] = total[k]
