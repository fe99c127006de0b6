"""A rectangular block in one, two or three dimensions."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from heatsight.arrays import Floats
from heatsight.meshes.blueprint import Blueprint
from heatsight.meshes.grid import box
from heatsight.meshes.named import Filling
from heatsight.meshes.sizing import Sizing
from heatsight.meshes.specimen import Specimen
from heatsight.spec import listed
from heatsight.units import Length

SIDES = (("left", "right"), ("front", "back"), ("bottom", "top"))


class Block(Specimen):
    """A block that spans 0..size."""

    kind: ClassVar[str] = "block"
    size: Annotated[tuple[Length, ...], BeforeValidator(listed), Field(min_length=1, max_length=3)]
    material: str

    def bounds(self) -> Floats:
        return np.array([np.zeros(len(self.size)), self.size])

    def draw(self, sizing: Sizing) -> Blueprint:
        sides = [SIDES[axis] for axis in self.section]
        return box(self.size, sides, {"body": Filling(self.material)}, sizing)
