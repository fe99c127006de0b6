"""The field's own mesh: a graded grid of boxes, cut to the specimen and draped under its top."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator

from heatsight.arrays import Floats, Indices
from heatsight.limits import check_limit
from heatsight.meshes.named import NamedMesh
from heatsight.meshes.specimen import Specimen
from heatsight.parallel import reduced

# isort: split
import basix


def cell_points(named: NamedMesh) -> tuple[Floats, Floats]:
    """Gauss points [cell, point, axis] of this rank's own cells, and the volume of each."""
    mesh, dim = named.mesh, named.dimension
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    rule = basix.QuadratureType.gauss_jacobi
    reference, weights = basix.make_quadrature(element.cell_type, 5, rule)
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    mapped = element.tabulate(1, reference)[:, None, :, :, 0] @ mesh.geometry.x[cells, :dim]
    return mapped[0], weights * np.abs(np.linalg.det(np.moveaxis(mapped[1:], 0, -1)))


class Voxels:
    """Values are held for the voxels that contain material, and whole on every rank.

    `normal` is the axis of the view. The last axis is squeezed where the top is lower than its
    highest point, so that layers follow a taper.
    """

    def __init__(
        self, lines: Sequence[Floats], normal: int, specimen: Specimen, named: NamedMesh
    ) -> None:
        self.lines, self.normal = tuple(lines), normal
        self.shape = tuple(len(line) - 1 for line in lines)
        self.plane = tuple(axis for axis in range(len(lines)) if axis != normal)
        self.comm = named.comm
        total = int(np.prod(self.shape, dtype=float))
        check_limit("unknowns", total, "map.cell_size")
        corners = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)[..., 0, :-1]
        tops = [
            specimen.top_at(at.tolist()) for at in corners.reshape(corners[..., :1].size or 1, -1)
        ]
        self.tops = np.reshape(tops, corners.shape[:-1])

        points, volumes = cell_points(named)
        homes = np.ravel_multi_index(
            tuple(self.index_of(points.reshape(-1, len(lines)))), self.shape
        )
        filled = reduced(self.comm, np.bincount(homes, volumes.ravel(), total) * 1.0)
        self.kept: Indices = np.flatnonzero(filled > 0)
        self.volumes = filled[self.kept]
        shares = (volumes / volumes.sum(axis=1, keepdims=True)).ravel()
        where = (
            np.repeat(np.arange(len(volumes)), volumes.shape[1]),
            np.searchsorted(self.kept, homes),
        )
        self.means: Any = sparse.csr_array((shares, where), shape=(len(volumes), len(self.kept)))
        """[cell, voxel]: the mean over each of this rank's cells."""

        self.index = np.array(np.unravel_index(self.kept, self.shape))
        pairs = list(zip(lines, self.index, strict=True))
        self.sizes = np.array([np.diff(line)[i] for line, i in pairs]).T
        self.centres = np.array([line[i] for line, i in pairs]).T + self.sizes / 2
        top, floor = self._top(self.centres), lines[-1][0]
        squeeze = (top - floor) / np.ptp(lines[-1])
        self.sizes[:, -1] *= squeeze
        self.centres[:, -1] = floor + (self.centres[:, -1] - floor) * squeeze
        self.depths = top - self.centres[:, -1]

    def __len__(self) -> int:
        return len(self.kept)

    def _top(self, points: Floats) -> Floats:
        if np.ptp(self.tops) == 0:
            return np.full(len(points), self.tops.max())
        top = RegularGridInterpolator(
            self.lines[:-1], self.tops, bounds_error=False, fill_value=None
        )
        lowest = self.lines[-1][0] + 1e-3 * np.ptp(self.lines[-1])
        return np.asarray(np.maximum(top(points[:, :-1]), lowest))

    def index_of(self, points: Floats) -> Indices:
        """[axis, point]: the nearest voxel of the whole grid."""
        floor, height = self.lines[-1][0], np.ptp(self.lines[-1])
        level = floor + (points[:, -1] - floor) * height / (self._top(points) - floor)
        pairs = zip(self.lines, [*points.T[:-1], level], strict=True)
        return np.array([np.searchsorted(line[1:-1], x) for line, x in pairs])

    def on_grid(self, values: Floats, outside: float = np.nan) -> Floats:
        """[..., voxel] as [..., x, y, z]."""
        whole = np.full((*values.shape[:-1], int(np.prod(self.shape))), outside)
        whole[..., self.kept] = values
        return whole.reshape(*values.shape[:-1], *self.shape)

    def off_grid(self, whole: Any) -> Any:
        return whole.reshape(*whole.shape[: -len(self.shape)], -1)[..., self.kept]

    def to_cells(self, values: Floats) -> Floats:
        """[component, voxel] as [component, cell]."""
        return np.asarray((self.means @ values.T).T)

    def from_cells(self, values: Floats) -> Floats:
        """The transpose of `to_cells`."""
        return reduced(self.comm, (self.means.T @ values.T).T)
