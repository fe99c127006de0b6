"""A fin along x."""

from typing import ClassVar

import numpy as np

from heatsight.arrays import Floats
from heatsight.meshes.blueprint import Blueprint
from heatsight.meshes.grid import box
from heatsight.meshes.named import Filling
from heatsight.meshes.sizing import Sizing
from heatsight.meshes.specimen import Specimen
from heatsight.units import Length


class Fin(Specimen):
    """A strip that runs along x from `base` to `tip`."""

    kind: ClassVar[str] = "fin"
    length: Length
    width: Length
    thickness: Length
    material: str

    def bounds(self) -> Floats:
        return np.array([(0, 0, 0), (self.length, self.width, self.thickness)])

    def draw(self, sizing: Sizing) -> Blueprint:
        sides = (("base", "tip"), ("front", "back"), ("bottom", "top"))
        return box(self.bounds()[1], sides, {"body": Filling(self.material)}, sizing)
