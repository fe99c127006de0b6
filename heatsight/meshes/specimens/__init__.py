"""The built-in specimens. Importing them registers their kinds."""

from heatsight.meshes.specimens.block import Block
from heatsight.meshes.specimens.fin import Fin

__all__ = ["Block", "Fin"]
