"""Where a film's pixels lie on the specimen."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Indices
from heatsight.errors import InputError
from heatsight.inverse.maps.film.conditioning import Record
from heatsight.meshes.named import NamedMesh
from heatsight.problems.sensors.faces import Face


class FilmView:
    """`points` [pixel, axis] are NaN where the line of sight misses the face."""

    def __init__(self, record: Record, named: NamedMesh) -> None:
        assert record.placement is not None
        self.face, self.shape = record.placement.face, record.shape
        face = Face(named, self.face)
        self.axis, self.bounds = face.axis, face.bounds
        self.points = record.placement.pixels().points(named)
        if np.isnan(self.points).any(axis=1).all():
            raise InputError("no pixel with a value lies on the specimen", "data")
        self.is_flat = np.ptp(face.bounds[:, face.axis]) <= 1e-9 * np.ptp(face.bounds)
        if (camera := record.placement.perspective) is not None and not self.is_flat:
            self.axis = int(np.abs(camera.viewpoint - np.nanmean(self.points, axis=0)).argmax())
        self.plane = [axis for axis in range(named.dimension) if axis != self.axis]
        self.level = float(np.nanmean(self.points[:, self.axis]))
        """Where the pixels lie along `axis`, on average."""
        self.grid = self.points.reshape(*self.shape, -1)

    @cached_property
    def pitches(self) -> Floats:
        """The median distance between rows and between columns; 0 where there is only one."""
        gaps = [np.linalg.norm(np.diff(self.grid, axis=axis), axis=-1) for axis in (0, 1)]
        return np.array([np.nanmedian(gap) if np.isfinite(gap).any() else 0.0 for gap in gaps])

    @property
    def pitch(self) -> float:
        return float(self.pitches.max())

    @cached_property
    def filled_grid(self) -> Floats:
        """`grid`, in which a pixel off the face has the place of the nearest one on it."""
        off = np.isnan(self.grid).any(axis=2)
        nearest = ndimage.distance_transform_edt(off, return_distances=False, return_indices=True)
        return np.asarray(self.grid[*nearest])

    @cached_property
    def _steps(self) -> Floats:
        """[row, column, 2, axis]: the way to the next row and to the next column."""
        grid = self.grid
        steps = [
            np.gradient(grid, axis=axis) if count > 1 else np.zeros_like(grid)
            for axis, count in enumerate(self.shape)
        ]
        whole = np.stack(steps, axis=2)
        off = np.isnan(whole).any(axis=(2, 3))
        nearest = ndimage.distance_transform_edt(off, return_distances=False, return_indices=True)
        return np.asarray(whole[*nearest])

    @cached_property
    def sides(self) -> Floats:
        """[row, column, 2]: each pixel's height and width on the face. A line's is its pitch."""
        lengths = np.linalg.norm(self._steps, axis=3)
        return np.where(lengths > 0, lengths, self.pitch)

    def tangents_at(self, point: Floats) -> Floats:
        """[2, axis]: unit vectors across the rows and along them; 0 where there is only one."""
        at = self.nearest(point)
        return np.asarray(self._steps[at] / self.sides[at][:, None])

    def nearest(self, point: Floats) -> tuple[int, int]:
        """The row and column of the pixel that is nearest to a point."""
        stride = max(1, int(np.sqrt(len(self.points)) // 32))
        row = column = 0
        for part, step in ((np.s_[::stride, ::stride], stride), (None, 1)):
            top, left = (0, 0) if part else (max(row - stride, 0), max(column - stride, 0))
            block = self.grid[part or np.s_[top : row + stride + 1, left : column + stride + 1]]
            gaps = np.nan_to_num(((block - point) ** 2).sum(axis=-1), nan=np.inf)
            i, j = np.unravel_index(gaps.argmin(), gaps.shape)
            row, column = top + step * int(i), left + step * int(j)
        return row, column

    def box(self, point: Floats, radius: float) -> tuple[slice, slice]:
        """Rows and columns that hold all pixels within `radius` of a point, in perspective too."""
        reach = np.ceil(1.2 * radius / np.where(self.pitches > 0, self.pitches, np.inf)).astype(int)
        rows, columns = (
            slice(max(at - half, 0), min(at + half + 1, size))
            for at, half, size in zip(self.nearest(point), reach.tolist(), self.shape, strict=True)
        )
        return rows, columns

    def indices(self, box: tuple[slice, slice]) -> Indices:
        """[row, column]: the numbers of a box's pixels."""
        rows, columns = (np.arange(part.start, part.stop) for part in box)
        return np.asarray(rows[:, None] * self.shape[1] + columns)

    @property
    def middle(self) -> Floats:
        """The point that the middle pixel sees."""
        return np.asarray(self.filled_grid[*np.floor_divide(self.shape, 2)])

    @property
    def shorter_side(self) -> float:
        """In m; a single line of pixels has only its length."""
        sides = self.pitches * self.shape
        return float(sides[sides > 0].min())

    def within(self, point: Floats, radius: float) -> tuple[Indices, Floats]:
        """The pixels within `radius` of a point, and their distances from it."""
        box = self.box(point, radius)
        squares = sum((self.grid[*box, axis] - at) ** 2 for axis, at in enumerate(point))
        inside = (distances := np.sqrt(squares)) <= radius
        return self.indices(box)[inside], distances[inside]
