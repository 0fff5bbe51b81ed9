"""Integrals in space over one rank's blocks, summed on the unknowns' owners."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import prod

import numpy as np

from parst.galerkin.coefficients import Coefficients, is_zero
from parst.galerkin.quadrature import Frame, Tile, cut_into_tiles, dot, point_count, touches
from parst.parallel.agree import together
from parst.parallel.layout import Layout
from parst.parallel.space import joined
from parst.splines.mesh import Face

Density = Callable[[Frame, np.ndarray], np.ndarray]
FaceDensity = Callable[[Face, Frame, np.ndarray], np.ndarray]
Term = tuple[np.ndarray, int | None, int | None]  # a coefficient; the axes of the test and trial derivatives


class Integrals:
    """Results have one column for each of the times t. All methods are collective."""

    def __init__(self, layout: Layout, coefficients: Coefficients, times_at_once: int) -> None:
        self.layout, self.coefficients = layout, coefficients
        mesh = layout.space.mesh
        self.tiles: list[tuple[Tile, list[Tile]]] = []  # each with its parts of the boundary
        for block in layout.space.blocks:
            patch = mesh.patches[block.patch]
            pieces = cut_into_tiles(block, times_at_once * prod(point_count(patch, a) for a in patch.axes))
            for piece in pieces:
                faces = [Tile(patch, piece, face) for face in mesh.boundary if touches(piece, face, patch)]
                self.tiles.append((Tile(patch, piece, keep_frame=len(pieces) == 1), faces))

    def over_volume(self, density: Density, t: np.ndarray) -> np.ndarray:
        """The integral of density * phi_i."""

        def on(tile: Tile, _: list[Tile]) -> Iterator[np.ndarray]:
            frame = tile.frame()
            yield tile.against_basis(density(frame, t) * (frame.volume / frame.weight))

        return self._by_point(on, t)

    def over_boundary(self, density: FaceDensity, t: np.ndarray) -> np.ndarray:
        """The integral of density * phi_i over the outer boundary."""

        def on(_: Tile, faces: list[Tile]) -> Iterator[np.ndarray]:
            for tile in faces:
                assert tile.face is not None
                frame = tile.frame()
                area = frame.normal(tile.face)[1]
                yield tile.against_basis(density(tile.face, frame, t) * (area / frame.weight))

        return self._by_point(on, t)

    def mass_matrix(self, t: np.ndarray) -> np.ndarray:
        """(capacity phi_j, phi_i), in the order of the support graph."""

        def on(tile: Tile, _: list[Tile]) -> Iterator[np.ndarray]:
            frame = tile.frame()
            density = self.coefficients.capacity(frame.points, t) * (frame.volume / frame.weight**2)
            yield tile.against_pairs(density, None, None)

        return self._by_entry(on, t)

    def transport_matrix(self, t: np.ndarray) -> np.ndarray:
        """(beta . grad phi_j + c phi_j, phi_i) + (mu grad phi_j, grad phi_i) + <h phi_j, phi_i>."""

        def on(tile: Tile, faces: list[Tile]) -> Iterator[np.ndarray]:
            for values, test, trial in self._transport_terms(tile.frame(), t):
                yield tile.against_pairs(values, test, trial)
            for part in faces:
                assert part.face is not None
                if any(entry.transfer is not None for entry in self.coefficients.entries[part.face]):
                    frame = part.frame()
                    transfer = self.coefficients.natural(part.face, frame.points, t)[0]
                    yield part.against_pairs(
                        transfer * frame.normal(part.face)[1] / frame.weight**2, None, None
                    )

        return self._by_entry(on, t)

    def _transport_terms(self, frame: Frame, t: np.ndarray) -> Iterator[Term]:
        """With phi = w B / W: |J| W grad phi = w sum_a g_a dB/dxi_a, where a = None stands for B itself."""
        gradients: dict[int | None, list[np.ndarray | None]] = dict(enumerate(frame.cofactors))
        if frame.weight_slopes is not None:
            gradients[None] = [
                -dot(frame.weight_slopes, column) for column in zip(*frame.cofactors, strict=True)
            ]
        scale = frame.weight**-2

        def meet(left: list[np.ndarray | None], right: list[np.ndarray | None]) -> bool:
            return any(a is not None and b is not None for a, b in zip(left, right, strict=True))

        velocity = self.coefficients.velocity(frame.points, t)
        diffusion = self.coefficients.diffusion(frame.points, t)
        for trial, gradient in gradients.items():
            if meet(velocity, gradient):
                yield dot(velocity, [None if g is None else g * scale for g in gradient]), None, trial
            flux = [
                dot(row, gradient) * (scale / frame.volume) if meet(row, gradient) else None
                for row in diffusion
            ]
            for test, other in gradients.items():
                if meet(flux, other):
                    yield dot(flux, other), test, trial
        reaction = self.coefficients.fields.reaction
        if not is_zero(reaction):
            yield reaction(frame.points, t) * (scale * frame.volume), None, None

    def _by_point(self, on: Callable[[Tile, list[Tile]], Iterator[np.ndarray]], t: np.ndarray) -> np.ndarray:
        with together(self.layout.comm):
            sums = [_total(on(tile, faces), (*tile.block.shape, t.size)) for tile, faces in self.tiles]
        return self.layout.space.add_points(joined(sums, t.size))

    def _by_entry(self, on: Callable[[Tile, list[Tile]], Iterator[np.ndarray]], t: np.ndarray) -> np.ndarray:
        def stencil(tile: Tile, faces: list[Tile]) -> np.ndarray:
            shape = [len(rule.indices) * (2 * rule.axis.degree + 1) for rule in tile.rules]
            return tile.weighted(_total(on(tile, faces), (*shape, t.size)))

        with together(self.layout.comm):
            items = joined([stencil(tile, faces) for tile, faces in self.tiles], t.size)
        return self.layout.support.graph.add_stencils(items)


def _total(terms: Iterator[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    total = np.zeros(shape)
    for term in terms:
        total += term
    return total
