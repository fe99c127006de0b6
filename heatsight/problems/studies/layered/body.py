"""The contrast of a hole, a void or an inclusion in a stack, in the Laplace domain.

The contrast u solves (K + sM) u = f(s), where f is what the sound plate's temperature leaves
unbalanced in the body. The basis is one in the plane times a column's, so each matrix is a sum of
Kronecker products. One factorisation and a Krylov basis serve every s.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import special

from heatsight.arrays import Floats
from heatsight.problems.studies.layered.body_bases import bases, degree_at
from heatsight.problems.studies.layered.kronecker import KroneckerSum, krylov
from heatsight.problems.studies.layered.plate import LayeredBody, LayeredPlate, NotLayered
from heatsight.problems.studies.layered.stack import Complexes

_LARGEST = 12_000_000  # entries of the diagonal blocks, which take about two seconds
_MOST_STEPS = 150  # of the Krylov basis, which take as long
_ANGLES, _RADII = 16, 60  # of the means over rings


class BodyPass:
    """One discretisation, for a unit flux into each heated face, at the Laplace variables `s`.

    `level` counts from 2. The contrast matters from the time `first` until `end`, and as far as
    `reach` beyond the rim.
    """

    def __init__(
        self, plate: LayeredPlate, level: int, first: float, end: float, reach: float, s: Complexes
    ) -> None:
        assert isinstance(plate.flaw, LayeredBody)
        self.plate, self.body = plate, plate.flaw
        self._joints = (low := len(plate.sides[0].plies)), low + len(self.body.replaces)
        self.degree = degree_at(plate, level)
        self.plane, self._column = bases(plate, level, end, reach)
        # The error falls by a constant factor in each fourth root of the range of times.
        steps = int(np.ceil((level + 0.5) * (end / first) ** 0.25))
        entries = self._column.size * self.plane.functions(np.zeros((1, 2))).shape[2] ** 2
        if entries > _LARGEST or steps > _MOST_STEPS:
            raise NotLayered("the flaw needs so large a basis that a mesh is quicker")
        shift = 2 / np.sqrt(first * end)
        shifted, mass, loads = self._system(s, shift)
        vectors = krylov(shifted, mass, _patterns(loads, 0.2**level), steps)
        rates, modes = scipy.linalg.eigh(mass.projected(vectors), shifted.projected(vectors))
        projected = sum(along @ (vectors @ across).T for along, across in loads) @ modes
        self._amplitudes = projected / (1 + np.outer(s - shift, rates))
        self._faces = modes.T @ vectors[:, [0, -1]].swapaxes(0, 1)

    def of(self, face: int, functions: Floats) -> Complexes:
        """[heated face, s, sensor], for the plane's functions as [sensor, function]."""
        return np.asarray(self._amplitudes @ (self._faces[face] @ functions.T))

    def _system(
        self, s: Complexes, shift: float
    ) -> tuple[KroneckerSum, KroneckerSum, list[tuple[Complexes, Floats]]]:
        """K + shift M and M, and f as pairs of [heated face, s, node] and [function]."""
        plate, body, column, (low, high) = self.plate, self.body, self._column, self._joints
        sound = np.array([ply[1:] for ply in plate.plies])
        flawed, in_body = sound.copy(), np.zeros(len(sound))
        flawed[low:high], in_body[low:high] = body.filling[0][1:] if body.filling else 0, 1
        ends = [column.at(0), column.at(len(sound))]
        # An empty body takes the face away where it reaches it.
        remain = [bool(body.filling or side.plies) for side in plate.sides]
        floors = [column.at(joint) for joint, kept in zip((low, high), remain, strict=True) if kept]
        shifted, mass, columns = [], [], []
        for inside, properties in ((False, sound), (True, flawed)):
            points, weights = self.plane.rule(inside)
            values, x, y = self.plane.functions(points) * np.sqrt(weights)[:, None]
            xx, xy, yy, zz, capacity = properties.T
            faces = np.array(ends) * (np.array(remain)[:, None] if inside else 1)
            through = column.stiffness(zz) + faces.T * [side.h for side in plate.sides] @ faces
            through += inside * body.h * sum(np.outer(floor, floor) for floor in floors)
            area, mixed, stored = values.T @ values, x.T @ y, column.mass(capacity)
            shifted += [(through + shift * stored, area), (column.mass(xy), mixed + mixed.T)]
            shifted += [(column.mass(xx), x.T @ x), (column.mass(yy), y.T @ y)]
            mass.append((stored, area))
            columns.append((through + s[:, None, None] * stored, faces[plate.heated].T))
        (unflawed, lamps), (within, absorbed) = columns
        rises = np.linalg.solve(unflawed, lamps[None])
        loads = [((absorbed - within @ rises).transpose(2, 0, 1), np.sqrt(weights) @ values)]
        if body.h:
            points, weights = self.plane.rim()
            values, wall = self.plane.functions(points)[0], body.h * column.mass(in_body)
            shifted.append((wall, values.T * weights @ values))
            loads.append((-(wall @ rises).transpose(2, 0, 1), weights @ values))
        return KroneckerSum.of(shifted), KroneckerSum.of(mass), loads


@dataclass(frozen=True, eq=False)
class BodySolution:
    """Two passes. Places count from the body's centre. Face 0 is the bottom, and 1 the top."""

    fine: BodyPass
    coarse: BodyPass

    def at(self, face: int, points: Floats, blur: float = 0.0) -> Complexes:
        """[(fine, coarse), heated face, s, point]. No blur is needed to make far points cheap."""
        passes = self.fine, self.coarse
        return np.array([own.of(face, own.plane.functions(points)[0]) for own in passes])

    def in_rings(self, face: int, radii: Floats, blur: float) -> Complexes:
        """[heated face, s, radius]: the contrast's means over circles, through a Gaussian blur."""
        smallest = float(self.fine.plate.outline.widths.min()) / 20
        edges = np.union1d([0, *radii], np.geomspace(smallest, radii.max(), _RADII))
        middles, angles = (edges[1:] + edges[:-1]) / 2, (np.arange(_ANGLES) + 0.5) / _ANGLES * np.pi
        points = middles[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        values = self.fine.plane.functions(points.reshape(-1, 2))[0]
        # The Gaussian's mean over a ring is Rice's density.
        weights = special.i0e(np.outer(radii, middles) / blur**2) * middles * np.diff(edges)
        weights *= np.exp(-((radii[:, None] - middles) ** 2) / (2 * blur**2))
        weights /= weights.sum(axis=1, keepdims=True)
        return self.fine.of(face, weights @ values.reshape(len(middles), _ANGLES, -1).mean(axis=1))


def _patterns(loads: list[tuple[Complexes, Floats]], share: float) -> Floats:
    """[pattern, node, function]: real vectors that span f for every s, but for a `share` of it."""
    sizes = [np.linalg.norm(across) for _, across in loads]
    samples = np.dstack([along * size for (along, _), size in zip(loads, sizes, strict=True)])
    samples /= np.maximum(np.abs(samples).max(axis=(1, 2), keepdims=True), 1e-300)
    _, strengths, axes = np.linalg.svd(np.vstack([*samples.real, *samples.imag]), False)
    kept = axes[strengths >= share * strengths[0]]
    in_plane = np.array([across / size for (_, across), size in zip(loads, sizes, strict=True)])
    return np.asarray(kept.reshape(len(kept), len(loads), -1).swapaxes(1, 2) @ in_plane)
