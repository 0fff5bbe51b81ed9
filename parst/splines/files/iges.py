"""IGES: its rational B-spline surfaces (entity 128), if they are not trimmed.

splinepy's IGES reader is not used. It reads 5.D-1 as 5, crashes the process on a file that is cut short,
and passes over trimming, parameter ranges and placement in silence.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from parst.splines.files.checked import checked_axes, checked_degree, geometry_of, numbers
from parst.splines.layout import Drawing
from parst.splines.mesh import GeometryError, place
from parst.splines.patch import Geometry

_COMPOSITE, _LINE, _MATRIX, _CURVE, _SURFACE, _ON_SURFACE, _TRIMMED = 102, 110, 124, 126, 128, 142, 144
_BOUNDED, _INSTANCE, _FACE = 143, 408, 510
_OTHER_SURFACES = {
    108: "plane", 114: "parametric spline surface", 118: "ruled surface", 120: "surface of revolution",
    122: "tabulated cylinder", 140: "offset surface", 190: "plane", 192: "cylinder", 194: "cone",
    196: "sphere", 198: "torus",
}  # fmt: skip
_ADVICE = "Cut the domain into four-sided patches, and export them as untrimmed NURBS surfaces"


@dataclass(frozen=True)
class _Entity:
    kind: int
    line: int  # of its directory entry, which is how other entities point to it
    matrix: int
    words: list[str]

    def __str__(self) -> str:
        return f"IGES entity {self.kind} at D{self.line}"

    def take(self, start: int, count: int) -> np.ndarray:
        if count < 0 or start + count > len(self.words):
            raise GeometryError(f"{self} has fewer parameters than its counts call for")
        words = self.words[start : start + count]
        return numbers([word.strip().upper().replace("D", "E") or 0 for word in words], str(self))

    def whole(self, start: int, count: int) -> list[int]:
        return [int(value) for value in self.take(start, count)]


class _Entities(dict[int, _Entity]):
    def __missing__(self, line: int) -> _Entity:
        raise GeometryError(f"an IGES entity points to D{line}, which is not in the file")


def read_iges(text: str) -> Drawing:
    entities = _entities(text)
    for entity in entities.values():
        if entity.kind in _OTHER_SURFACES:
            name = _OTHER_SURFACES[entity.kind]
            raise GeometryError(f"{entity} is a {name}, trimmed or whole, and not a NURBS surface. {_ADVICE}")
        if entity.kind == _INSTANCE and (
            entity.matrix or entity.take(1, 3).any() or entity.take(4, 1) not in (0, 1)
        ):
            raise GeometryError(f"{entity} is a placed copy of a block. Explode the blocks before the export")
    surfaces = [entity for entity in entities.values() if entity.kind == _SURFACE]
    if not surfaces:
        raise GeometryError(f"the file has no NURBS surface (IGES entity 128). {_ADVICE}")
    users = {
        entity.whole(1 if entity.kind == _BOUNDED else 0, 1)[0]: entity
        for entity in entities.values()
        if entity.kind in (_TRIMMED, _BOUNDED, _FACE)
    }
    geometries = []
    for number, surface in enumerate(surfaces):
        geometry = _placed(_surface(surface, f"patch {number} ({surface})"), surface, entities)
        if (user := users.get(surface.line)) is not None:
            geometry = _placed(geometry, user, entities)
            if (cut := _cut(geometry, user, entities)) is not None:
                where = place(np.ravel(geometry.at(cut[None]).points), geometry.tolerance)
                raise GeometryError(f"patch {number} is a trimmed surface ({user}), near {where}. {_ADVICE}")
        geometries.append(geometry)
    return Drawing(geometries)


def _entities(text: str) -> _Entities:
    if "\n" not in text.strip():
        text = "\n".join(text[k : k + 80] for k in range(0, len(text), 80))
    sections: dict[str, list[str]] = {letter: [] for letter in "SGDPT"}
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.fullmatch(r"(.*)([SGDPT])[ \d]{6}\d", line.rstrip()):
            sections[match[2]].append(match[1].rjust(72))
        elif line.strip():
            raise GeometryError(
                f"line {number} is not an IGES record of 80 columns; the file may be cut short"
            )
    if not sections["T"] or len(sections["D"]) % 2:
        raise GeometryError("the IGES file is cut short")
    header = re.match(r"\s*(?:1H(.))?(.)\s*(?:1H(.))?", "".join(sections["G"]))
    comma, stop = (header[1] or ",", header[3] or ";") if header else (",", ";")
    entities = _Entities()
    for k in range(0, len(sections["D"]), 2):
        fields = [line[c : c + 8].strip() or 0 for line in sections["D"][k : k + 2] for c in range(0, 72, 8)]
        wanted = numbers([fields[column] for column in (0, 1, 6, 12)], f"the IGES directory entry D{k + 1}")
        kind, first, matrix, count = (int(value) for value in wanted)
        record = "".join(line[:64] for line in sections["P"][first - 1 : first - 1 + count])
        words = record.partition(stop)[0].split(comma)
        if kind and words[0].strip() != str(kind):
            raise GeometryError(f"IGES entity {kind} at D{k + 1} has no parameters at P{first}")
        entities[k + 1] = _Entity(kind, k + 1, matrix, words[1:])
    return entities


def _surface(entity: _Entity, what: str) -> Geometry:
    last_u, last_v, *stated = entity.whole(0, 4)
    degrees = [checked_degree(degree, what) for degree in stated]
    count, at, parts = (last_u + 1) * (last_v + 1), 9, []
    for length in (last_u + degrees[0] + 2, last_v + degrees[1] + 2, count, 3 * count, 4):
        parts.append(entity.take(at, length))
        at += length
    *knots, weights, points, limits = parts
    axes, ranges = checked_axes(degrees, knots, what), limits.reshape(2, 2).tolist()
    for axis, (start, end) in zip(axes, ranges, strict=True):
        if min(end, axis.end) - max(start, axis.start) <= 1e-6 * (axis.end - axis.start):
            raise GeometryError(f"{what} has the parameter range {start:g} to {end:g}, outside its knots")
    return geometry_of(axes, points.reshape(-1, 3), weights, what, ranges)


def _placed(geometry: Geometry, entity: _Entity, entities: _Entities) -> Geometry:
    """Apply the entity's transformation matrix, then that matrix's own, and so on."""
    for _ in entities:
        if not entity.matrix:
            return geometry
        entity = entities[entity.matrix]
        if entity.kind != _MATRIX:
            break
        matrix = entity.take(0, 12).reshape(3, 4)
        geometry = replace(geometry, points=geometry.points @ matrix[:, :3].T + matrix[:, 3])
    raise GeometryError(f"{entity} is not a valid transformation matrix")


def _cut(geometry: Geometry, user: _Entity, entities: _Entities) -> np.ndarray | None:
    """Parameters near which the surface is trimmed. None if its only trim runs along its own edges."""
    low, high = np.array([[axis.start, axis.end] for axis in geometry.axes]).T
    if user.kind != _TRIMMED:
        return (low + high) / 2
    _, has_outline, holes, outline = user.whole(0, 4)
    for loop in user.whole(4, holes) + [outline] * bool(has_outline):
        curve = entities[loop].whole(2, 1)[0] if entities[loop].kind == _ON_SURFACE else 0
        if not curve:
            return (low + high) / 2
        pieces = [entities[curve]]
        if pieces[0].kind == _COMPOSITE:
            pieces = [entities[line] for line in pieces[0].whole(1, pieces[0].whole(0, 1)[0])]
        for piece in pieces:
            if piece.kind not in (_LINE, _CURVE) or piece.matrix:
                return (low + high) / 2
            polygon, degree = _polygon(piece)
            on_edges = np.abs(np.hstack([polygon - low, polygon - high])) <= 1e-5 * np.tile(high - low, 2)
            for k in range(len(polygon) - degree):  # a span lies on an edge if its control points do
                if holes or not on_edges[k : k + degree + 1].all(axis=0).any():
                    return np.clip(polygon[k : k + degree + 1].mean(axis=0), low, high)
    return None


def _polygon(curve: _Entity) -> tuple[np.ndarray, int]:
    """The control points of a curve in a surface's parameters, and its degree."""
    if curve.kind == _LINE:
        return curve.take(0, 6).reshape(2, 3)[:, :2], 1
    last, degree = curve.whole(0, 2)
    return curve.take(6 + (last + degree + 2) + (last + 1), 3 * (last + 1)).reshape(-1, 3)[:, :2], degree
