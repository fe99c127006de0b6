"""The fields of a loaded result, read from its ParaView files one time at a time."""

from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import InputError
from heatsight.viz.folder import checksum, settled, written
from heatsight.viz.pieces import Piece, shape_of
from heatsight.viz.series import Series


class SavedFields(Series):
    """Has `times` and `at` like `Fields`, but no DOLFINx Functions."""

    def __init__(self, folder: Path) -> None:
        try:
            entries = list(ElementTree.parse(folder / "fields.pvd").iter("DataSet"))
        except ElementTree.ParseError as error:
            raise InputError(f"{folder / 'fields.pvd'} is damaged: {error}") from None
        self.times = np.array([float(entry.attrib["timestep"]) for entry in entries])
        self._folder, self._marks = folder, written(folder)
        self._files = [entry.attrib["file"] for entry in entries]

    def piece(self, time: float) -> Piece:
        import pyvista

        file = self._files[np.abs(self.times - time).argmin()]
        stem = file.rpartition(".")[0]
        parts = [name for name in self._marks if name.startswith((f"{stem}.", f"{stem}_"))]
        with settled(self._folder):
            for name in parts or [file]:
                path = self._folder / name
                if not path.is_file() or self._marks.get(name) not in (None, checksum(path)):
                    raise InputError(f"{path} has changed or gone since these results were saved")
            grid = pyvista.read(self._folder / file)
        if not grid.n_cells:
            return Piece("hexahedron", 1, np.empty((0, 3)), np.empty((0, 8), dtype=np.int32))
        cells = np.array(grid.cell_connectivity).reshape(grid.n_cells, -1)
        return Piece(
            *shape_of(grid.celltypes[0], cells.shape[1]),
            np.array(grid.points),
            cells,
            {name: np.array(values) for name, values in grid.point_data.items()},
            {name: np.array(values) for name, values in grid.cell_data.items()},
        )

    def at(self, points: Floats, time: float | None = None) -> Floats:
        """°C at points [point, axis] in metres; NaN outside the specimen."""
        import pyvista

        piece = self.whole(time)
        places = np.reshape(np.asarray(points, float), (-1, piece.dimension))
        cloud = pyvista.PolyData(np.pad(places, ((0, 0), (0, 3 - piece.dimension))))
        seen = cloud.sample(piece.to_pyvista())
        return np.where(seen["vtkValidPointMask"], seen["temperature"], np.nan)

    def temperature(self, time: Any = None) -> NoReturn:
        raise InputError("a loaded result has no DOLFINx Functions: use result.to_pyvista(time)")

    heat_flux = temperature
