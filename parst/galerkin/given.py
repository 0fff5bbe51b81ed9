"""The control values that the case gives: initial values, and Dirichlet values where they apply."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from parst.case.fields import Boundary
from parst.galerkin.clock import SlabClock
from parst.galerkin.coefficients import Coefficients, varies
from parst.galerkin.projection import Projector, Sampler, point_sampler, sampler_for
from parst.galerkin.quadrature import dot, frame_on, touches
from parst.parallel.agree import together
from parst.parallel.layout import Layout
from parst.parallel.partition import Block
from parst.parallel.space import joined
from parst.splines.mesh import Face, place

WALL_NOISE = 1e-6  # a normal velocity below this share of the largest speed is rounding, not inflow
NUDGE = 1e-13  # of the time's size: data that jump at a slab's end are read from inside the slab


def initial_values(
    layout: Layout, coefficients: Coefficients, start: float, high_order: bool
) -> tuple[np.ndarray, tuple[float, float]]:
    """The owned control values, and the range of the data. Collective."""
    field, space = coefficients.fields.initial, layout.space
    assert field is not None
    pieces, extremes = [], []
    with together(layout.comm):
        for block in space.blocks:
            patch = space.mesh.patches[block.patch]
            samplers = [sampler_for(a, r, high_order) for a, r in zip(patch.axes, block.ranges, strict=True)]
            projector = Projector(patch, [*samplers, Sampler(np.zeros(1))])
            samples = field(projector.points, start)
            extremes += [samples.min(), samples.max()]
            pieces.append(np.broadcast_to(projector(samples)[..., 0], block.shape))
    return space.from_blocks(pieces), layout.extent(np.array(extremes))


class _FacePart:
    """The control points of a block that lie on one outer face."""

    def __init__(
        self,
        coefficients: Coefficients,
        number: int,
        block: Block,
        face: Face,
        time: Sampler,
        high_order: bool,
    ) -> None:
        self.number, self.face = number, face
        patch = coefficients.mesh.patches[block.patch]
        samplers = [sampler_for(a, r, high_order) for a, r in zip(patch.axes, block.ranges, strict=True)]
        axis = patch.axes[face.axis]
        end = np.array([axis.end if face.end else axis.start])
        samplers[face.axis] = point_sampler(end, np.array([face.end * (axis.size - 1)]))
        self.projector = Projector(patch, [*samplers, time])
        frame = frame_on(patch, [sampler.points[sampler.centres] for sampler in samplers])
        self.points, self.normal = frame.points, frame.normal(face)[0]
        self.layer = (*[slice(None)] * face.axis, slice(-1, None) if face.end else slice(1))


class Dirichlet:
    """Which of a slab's control points are fixed, and at what. Without diffusion, only inflows are."""

    def __init__(
        self, layout: Layout, clock: SlabClock, coefficients: Coefficients, speed: float, high_order: bool
    ) -> None:
        self._layout, self._clock, self._coefficients = layout, clock, coefficients
        self._noise = WALL_NOISE * speed
        fields, mesh = coefficients.fields, coefficients.mesh
        self._entries = [entry for entry in fields.boundaries if entry.value is not None]
        deciding = [*(entry.where for entry in fields.boundaries), *coefficients.diffusion_fields]
        if not isinstance(fields.diffusion, tuple) and (fields.diffusion.constant or 0) > 0:
            self._check_inflow = False
        else:
            self._check_inflow, deciding = True, [*deciding, *fields.velocity]
        self.varies = varies([*deciding, *(entry.value for entry in self._entries)])
        self._time = sampler_for(clock.axis, clock.owned, high_order) if self.varies else Sampler(np.zeros(1))
        self._parts = [
            _FacePart(coefficients, number, block, face, self._time, high_order)
            for number, block in enumerate(layout.space.blocks)
            for face in mesh.boundary
            if touches(block, face, mesh.patches[block.patch])
        ]
        self._latest: tuple[np.ndarray, np.ndarray] | None = None

    def ranges(self, start: float) -> Iterator[tuple[float, float]]:
        """The ranges of the data on this rank's faces in one slab. Refuses an inflow with no value."""
        for _, _, holds, at_greville, _ in self._held(start):
            values, holds = np.broadcast_arrays(at_greville, holds)
            yield float(values[holds].min()), float(values[holds].max())

    def at(self, start: float) -> tuple[np.ndarray, np.ndarray]:
        """(fixed, values) on the owned points of the slab that starts there. Collective."""
        if self._latest is None or self.varies:
            self._latest = self._gather(start)
        return self._latest

    def _gather(self, start: float) -> tuple[np.ndarray, np.ndarray]:
        layout, count = self._layout, len(self._time.centres)
        with together(layout.comm):
            found = [
                (part, entry, holds, part.projector(data))
                for part, entry, holds, _, data in self._held(start)
            ]
        fixed, values = np.zeros(layout.shape, dtype=bool), np.zeros(layout.shape)
        for wanted in self._entries:  # a later entry wins; copies of a point within one entry are averaged
            sums = [np.zeros((*block.shape, 2, count)) for block in layout.space.blocks]
            for part, entry, holds, projected in found:
                if entry is wanted:
                    sums[part.number][part.layer][..., 0, :] += holds
                    sums[part.number][part.layer][..., 1, :] += np.where(holds, projected, 0.0)
            votes, total = np.split(layout.space.add_points(joined(sums, 2 * count)).T, 2)
            np.copyto(values, total / np.maximum(votes, 1), where=votes > 0)
            fixed |= votes > 0
        return fixed, values

    def _held(self, start: float) -> Iterator[tuple[_FacePart, Boundary, np.ndarray, np.ndarray, np.ndarray]]:
        """For each part and entry with a value: where it applies, the data there, and all its samples."""
        length = self._clock.axis.end
        nudge = min(NUDGE * (abs(start) + length), 1e-6 * length) * self.varies
        times = start + np.clip(self._time.points, nudge, length - nudge)
        times = times.reshape(*[1] * self._coefficients.mesh.dimension, -1)
        t = times[..., self._time.centres]
        for part in self._parts:
            applies, needed = self._applicable(part, t)
            for entry, holds in self._coefficients.holding(part.face, part.points, t):
                if entry.value is None:
                    continue
                needed, holds = needed & ~holds, holds & applies
                if holds.any():
                    samples = entry.value(part.projector.points, times, check=False)
                    at_greville = part.projector.at_greville(samples)
                    entry.value.refuse(holds & ~np.isfinite(at_greville), part.points, t, "is not finite")
                    yield part, entry, holds, at_greville, samples
            if needed.any():
                self._refuse_inflow(part, needed, t)

    def _applicable(self, part: _FacePart, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where a value would apply, and where there must be one."""
        if not self._check_inflow:
            return np.ones((1,) * t.ndim, dtype=bool), np.zeros((1,) * t.ndim, dtype=bool)
        diffusion = self._coefficients.diffusion(part.points, t)
        diffuses = dot([dot(row, part.normal) for row in diffusion], part.normal) > 0
        enters = dot(self._coefficients.velocity(part.points, t), part.normal) < -self._noise
        return diffuses | enters, enters & ~diffuses

    def _refuse_inflow(self, part: _FacePart, needed: np.ndarray, t: np.ndarray) -> None:
        needed, *grids = np.broadcast_arrays(needed, *part.points, t)
        *point, time = (grid.flat[needed.argmax()] for grid in grids)
        side = self._coefficients.mesh.name_of(part.face)
        when = f", t = {time:.6g}" if self.varies else ""
        raise self._coefficients.case.error(
            "boundary",
            f"gives no value on {side}, where the flow enters with no diffusion (at {place(np.array(point))}{when})."
            f' Add a [[boundary]] with sides = ["{side}"] and a value.',
        )
