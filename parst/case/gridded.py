"""Data on a rectilinear grid, interpolated linearly from the window of the file that is needed."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parst.case.grid import Grid, GridAxis
from parst.case.messages import SettingError, place
from parst.case.schema import Data
from parst.case.text import read_bytes
from parst.errors import InputError

CACHED_WINDOWS = 8
CACHED_BYTES = 64 * 2**20


class Stencil(NamedTuple):
    """For positions along one axis: the grid lines on both sides, and the weight of the upper one.

    A position on a grid line has that line on both sides, so a missing value next to it does no harm.
    """

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray
    outside: np.ndarray


def _stencil(axis: GridAxis, positions: np.ndarray) -> Stencil:
    lines, slack = axis.positions, axis.slack
    lower = np.clip(np.searchsorted(lines, positions, side="right") - 1, 0, len(lines) - 2)
    on_lower, on_upper = positions <= lines[lower] + slack, positions >= lines[lower + 1] - slack
    weight = (positions - lines[lower]) / (lines[lower + 1] - lines[lower])
    inside = (positions >= lines[0] - slack) & (positions <= lines[-1] + slack)
    return Stencil(lower + on_upper, lower + ~on_lower, np.where(on_lower | on_upper, 0.0, weight), ~inside)


class GriddedData:
    """A data set as a function of the coordinates. It is NaN outside the grid and beside a missing value."""

    def __init__(self, setting: str, grid: Grid) -> None:
        self.setting = setting
        self.coordinates = tuple(axis.coordinate for axis in grid.axes)
        self._grid = grid
        self._windows: list[tuple[tuple[slice, ...], np.ndarray]] = []

    def __call__(self, coordinates: Mapping[str, np.ndarray]) -> np.ndarray:
        positions = [coordinates[name] for name in self.coordinates]
        shape = np.broadcast_shapes(*(array.shape for array in positions))
        if 0 in shape:
            return np.empty(shape)
        stencils = [_stencil(axis, array) for axis, array in zip(self._grid.axes, positions, strict=True)]
        window = tuple(slice(int(s.lower.min()), int(s.upper.max()) + 1) for s in stencils)
        local = [
            s._replace(lower=s.lower - part.start, upper=s.upper - part.start)
            for s, part in zip(stencils, window, strict=True)
        ]
        along = _open_grid_axes(positions, len(shape))
        values = self._read(window)
        result = (
            _scattered(values, local) if along is None else _separable(values, local, along).reshape(shape)
        )
        for stencil in stencils:
            if stencil.outside.any():
                result = np.where(stencil.outside, np.nan, result)
        return result

    def gap(self, point: Mapping[str, float]) -> str | None:
        """Why there is no value at a point, or None if there is one."""
        window = []
        for axis in self._grid.axes:
            stencil = _stencil(axis, np.array(point[axis.coordinate]))
            if stencil.outside:
                return f"{self._grid.label} covers {axis.extent()}."
            window.append(slice(int(stencil.lower), int(stencil.upper) + 1))
        missing = np.argwhere(np.isnan(self._read(tuple(window))))
        if not len(missing):
            return None
        corner = zip(self._grid.axes, window, missing[0], strict=True)
        at = place({axis.name: axis.positions[part][index] for axis, part, index in corner})
        return f"{self._grid.label} has a missing value{' at ' * bool(at)}{at}."

    def close(self) -> None:
        self._windows.clear()
        self._grid.close()

    def _read(self, window: tuple[slice, ...]) -> np.ndarray:
        for count, (held, values) in enumerate(self._windows):
            pairs = list(zip(window, held, strict=True))
            if all(have.start <= want.start and want.stop <= have.stop for want, have in pairs):
                self._windows.insert(0, self._windows.pop(count))
                return values[
                    tuple(slice(want.start - have.start, want.stop - have.start) for want, have in pairs)
                ]
        try:
            values = self._grid.read(window)
        except SettingError as fault:
            raise SettingError(fault.cause, self.setting + fault.setting) from None
        values = np.ascontiguousarray(np.where(np.isfinite(values), values, np.nan)).reshape(values.shape)
        self._windows = [(window, values), *self._windows[: CACHED_WINDOWS - 1]]
        while len(self._windows) > 1 and sum(held.nbytes for _, held in self._windows) > CACHED_BYTES:
            self._windows.pop()
        return values


def _open_grid_axes(positions: Sequence[np.ndarray], ndim: int) -> list[int] | None:
    """The first array axis that each coordinate varies along, if they vary along separate runs of axes."""
    runs = []
    for array in positions:
        varying = [ndim - array.ndim + axis for axis, length in enumerate(array.shape) if length > 1]
        runs.append((varying[0], varying[-1]) if varying else (-1, -2))
    separate = all(before[1] < after[0] for before, after in itertools.pairwise(sorted(runs)))
    return [first for first, _ in runs] if separate else None


def _blend(lower: np.ndarray, upper: np.ndarray, weight: np.ndarray) -> np.ndarray:
    # This form keeps constant data exactly constant.
    return lower + weight * (upper - lower)


def _separable(values: np.ndarray, stencils: Sequence[Stencil], along: Sequence[int]) -> np.ndarray:
    """One axis after another, starting with those that shrink the array most."""
    for axis in sorted(range(values.ndim), key=lambda axis: stencils[axis].weight.size / values.shape[axis]):
        lower, upper, weight, _ = (part.ravel() for part in stencils[axis])
        weight = weight.reshape(-1, *(1,) * (values.ndim - axis - 1))
        values = _blend(values.take(lower, axis), values.take(upper, axis), weight)
    return np.asarray(values).transpose(sorted(range(values.ndim), key=along.__getitem__))


def _scattered(values: np.ndarray, stencils: Sequence[Stencil]) -> np.ndarray:
    flat = values.ravel()

    def corner(axis: int, offset: np.ndarray | int) -> np.ndarray:
        if axis == values.ndim:
            return flat[offset]
        lower, upper, weight, _ = stencils[axis]
        stride = math.prod(values.shape[axis + 1 :])
        return _blend(
            corner(axis + 1, offset + stride * lower), corner(axis + 1, offset + stride * upper), weight
        )

    return corner(0, 0)


def open_data(setting: str, path: Path, entry: Data) -> GriddedData:
    """Open a NetCDF file or a table, whichever the file's first bytes show it to be."""
    try:
        start = read_bytes(path, 4)
        if start in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05") or path.suffix.lower() in (
            ".nc",
            ".nc4",
        ):
            from parst.case.netcdf import open_netcdf

            return GriddedData(setting, open_netcdf(path, entry))
        from parst.case.table_grid import open_table

        return GriddedData(setting, open_table(path, entry))
    except SettingError as fault:
        raise SettingError(fault.cause, setting + fault.setting) from None
    except InputError as error:
        raise SettingError(f"cannot be used: {error}", f"{setting}.file") from None
