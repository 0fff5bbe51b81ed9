"""What the compiled kernels share: their options, and chunks of rows that fill the vector units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

CHUNK = 64  # rows that a kernel treats at once: the length of every innermost loop

Reals = types.Array(types.float64, 1, "C")
Layers = types.Array(types.float64, 2, "C")  # (time layer, point in space)
Given = types.Array(types.float64, 2, "C", readonly=True)
Ints = types.Array(types.int32, 1, "C")
Real, Int = types.float64, types.int64
LaneTable = types.UniTuple(Ints, 3)  # Lanes.table
BandTable = types.UniTuple(Ints, 3)  # Band.table

# NaN and infinity keep their meaning, so that a failed solve is seen.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


def kernel(*arguments: Any, allocates: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile at import, or load from the cache. Without allocation there is no reference counting."""
    return numba.njit([arguments], cache=True, _nrt=allocates, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function)


@intrinsic
def scratch(_: Any) -> Any:
    """CHUNK numbers on the stack. The compiler knows that nothing else points there, and so vectorises."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=CHUNK)

    return types.CPointer(types.float64)(), generate


@inlined
def at(start: int, k: int) -> Any:
    """An index known not to be negative, which spares the check that blocks vectorisation."""
    return np.uint64(start + k)


@inlined
def fill(chunk: Any, value: float) -> None:
    for k in range(CHUNK):
        chunk[k] = value


@inlined
def load(chunk: Any, local: np.ndarray, layer: int, start: int) -> None:
    for k in range(CHUNK):
        chunk[k] = local[at(layer, 0), at(start, k)]


@inlined
def load_neighbours(chunk: Any, local: np.ndarray, layer: int, lanes: Any, slot: int) -> None:
    """The values at the far ends of one slot's entries."""
    _, sources, gathered = lanes
    source = sources[slot]
    if source >= 0:
        load(chunk, local, layer, source)
    else:
        for k in range(CHUNK):
            chunk[k] = local[at(layer, 0), at(gathered[at((-1 - source) * CHUNK, k)], 0)]


@inlined
def rows_in(owned: np.ndarray, start: int) -> int:
    return min(CHUNK, owned.shape[1] - start)
