"""Read CAD and mesh files whole, or refuse them with the cause."""

from pathlib import Path
from typing import Any

from heatsight.errors import InputError
from heatsight.meshes.files import abaqus, msh, step, vtk
from heatsight.meshes.files.contents import Contents

CAD_SUFFIXES = (".step", ".stp")
_READERS = {
    ".msh": msh.read,
    ".inp": abaqus.read,
    ".vtu": vtk.read_vtu,
    ".xdmf": vtk.read_xdmf,
    ".xmf": vtk.read_xdmf,
}
MESH_SUFFIXES = tuple(_READERS)


def read_mesh(path: Path) -> Contents:
    if path.suffix.lower() not in _READERS:
        hint = '; a STEP file is kind = "cad"' if path.suffix.lower() in CAD_SUFFIXES else ""
        raise InputError(f"can't read {path.name}: use one of {', '.join(MESH_SUFFIXES)}{hint}")
    return _READERS[path.suffix.lower()](path).checked(path.name)


def summary(path: str | Path) -> dict[str, Any]:
    """What a CAD or a mesh file holds. A mesh needs no unit for this."""
    path = Path(path)
    return step.summary(path) if path.suffix.lower() in CAD_SUFFIXES else read_mesh(path).summary()
