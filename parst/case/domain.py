"""From a case's `domain` and `mesh` tables to a mesh, and from side names to its faces."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from parst.splines.axis import Axis
from parst.splines.knots import graded
from parst.splines.mesh import BOX_AXES, ENDS, Face, Mesh

if TYPE_CHECKING:
    from parst.case import Case
    from parst.case.fields import Boundary

MAX_GRADING = 1e8
MAX_SPANS = 10_000_000  # along one axis: every rank holds the knots


def build_mesh(case: Case) -> Mesh:
    """The case's mesh. It holds knots and joins, and nothing as large as the refined volume."""
    return _box(case)


def faces_of(case: Case, mesh: Mesh, boundary: Boundary) -> tuple[Face, ...]:
    """The outer faces that a boundary entry names."""
    faces: list[Face] = []
    for name in boundary.sides:
        if name != "all" and name not in mesh.sides:
            raise case.error(f"{boundary.setting}.sides", _not_a_side(case, name, mesh.sides))
        faces += mesh.boundary if name == "all" else mesh.sides[name]
    return tuple(dict.fromkeys(faces))


def _box(case: Case) -> Mesh:
    box = case.domain.box
    assert box is not None
    names = BOX_AXES[: len(box)]
    breaks = case.mesh.breaks or {}
    grading = _grading(case)
    sides = [name + end for name in names for end in ENDS]
    for side in grading.keys() - sides:
        raise case.error("mesh.grading", _not_a_side(case, side, sides))
    spans, degrees = _each_axis(case, "spans", len(box)), _each_axis(case, "degree", len(box))
    axes = []
    for name, (low, high), count, degree in zip(names, box, spans, degrees, strict=True):
        ratios = grading.get(f"{name}min", 1), grading.get(f"{name}max", 1)
        if name in breaks:
            if ratios != (1, 1):
                raise case.error("mesh.grading", f"grades {name}, which mesh.breaks.{name} already fixes")
            ends = np.array(breaks[name], dtype=float)
        else:
            ends = low + (high - low) * graded(count, ratios)
        ends[0], ends[-1] = low, high
        if np.diff(ends).min() <= 64 * np.spacing(max(abs(low), abs(high))):
            raise case.error("mesh", f"has spans along {name} too narrow for floating point to tell apart")
        axes.append(Axis.from_breaks(ends, degree, name in (case.domain.periodic or ())))
    return Mesh.box(axes)


def _each_axis(case: Case, setting: str, dimension: int) -> tuple[int, ...]:
    value = getattr(case.mesh, setting) or 1
    values = (value,) * dimension if isinstance(value, int) else tuple(value)
    if len(values) != dimension:
        raise case.error(f"mesh.{setting}", f"has {len(values)} entries, but the domain has {dimension} axes")
    if max(values) > MAX_SPANS:
        raise case.error(f"mesh.{setting}", f"is {max(values):,}, past the limit of {MAX_SPANS:,} an axis")
    return values


def _grading(case: Case) -> dict[str, float]:
    grading = dict(case.mesh.grading or {})
    for side, ratio in grading.items():
        number = isinstance(ratio, int | float) and not isinstance(ratio, bool) and math.isfinite(ratio)
        if not number or not 1 <= ratio <= MAX_GRADING:
            raise case.error(
                f"mesh.grading.{side}",
                f"must be a number from 1 to {MAX_GRADING:g}, not {ratio!r}: "
                "the widest span over the span at that side",
            )
    return grading


def _not_a_side(case: Case, name: str, sides: Collection[str]) -> str:
    if name[:1] in (case.domain.periodic or ()) and name[1:] in ENDS:
        return f"names {name}, but {name[0]} is periodic and has no sides"
    close = difflib.get_close_matches(name, sides, n=1)
    listed = ", ".join(list(sides)[:16]) + (", ..." if len(sides) > 16 else "")
    hint = f" Did you mean {close[0]}?" if close else ""
    return f'names "{name}", which is not a side of this domain.{hint} The sides are: {listed or "none"}'
