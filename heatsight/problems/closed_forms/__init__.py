"""Exact solutions for boxes, fins and the flash slab. They need no mesh and converge unaided."""

from heatsight.problems.closed_forms.functions import box_cooling, box_green, box_source, fin, flash

__all__ = ["box_cooling", "box_green", "box_source", "fin", "flash"]
