"""Paths as words, and numbers in the units that people use."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from heatsight.viz.plots.drawing import length_unit

if TYPE_CHECKING:
    from heatsight.inverse.parameters import Estimate

_TABLES = ("materials", "boundaries", "sources", "interfaces", "probes", "specimen", "schedule")
_NAMED = _TABLES[:5]
_PROCESSES = ("deposition", "vibration")
_SIDES = (("thickness",), ("length", "thickness"), ("length", "width", "thickness"))
_WORDS = {"between": "plies around", "at": "position", "shift": "time shift", "biot": "Biot number"}
_PREFIXED = ("W", "W/m^2", "W/m^3", "J", "J/m^2", "J/(m^3*K)")
_FOLDERS = re.compile(r"""(?<![^\s'"(\[=])~?/(?:[^\s/'"<>]+/)+""")


def words(path: str, dimension: int = 3) -> str:
    """Such as "kx of epoxy" for `materials.epoxy.conductivity.0`. Other names stay as they are."""
    path, _, experiment = path.partition("@")
    if experiment:
        return f"{words(path, dimension)} ({experiment})"
    table, *keys = path.split(".")
    if table == "offsets" and keys:
        return f"offset of {'.'.join(keys)}"
    if not keys or table not in (*_TABLES, "data", "camera", "time", "solver", *_PROCESSES):
        return path
    owner = ""
    if table in _NAMED:
        owner, *keys = keys
    elif table == "specimen" and len(keys) > 2:  # a feature or a layer
        group, owner, *keys = keys
        owner = f"{group.removesuffix('s')} {owner}" if owner.isdecimal() else owner
    elif table == "vibration" and keys[0] == "drives" and len(keys) > 2:
        _, owner, *keys = keys
    elif table in ("camera", "time"):
        keys = [table, *keys]
    if table == "probes" and keys[:1] != ["at"]:
        keys = ["at", *keys]
    what = _quantity(keys, dimension, whole=not owner)
    if not (what and owner):
        return what or owner
    return f"{what} {owner}" if keys == ["between"] else f"{what} of {owner}"


def _quantity(keys: list[str], dimension: int, whole: bool) -> str:
    """`whole` says that the keys are the specimen's own."""
    name, *rest = keys or [""]
    if rest and all(key in ("0", "1", "2") for key in rest):
        axes = "".join("xyz"[int(key)] for key in rest)
        if name == "conductivity":
            return f"k{axes}"
        if name == "at":
            return axes
        if name == "size" and whole and int(rest[0]) < dimension:
            return _SIDES[dimension - 1][int(rest[0])]
        if name in ("size", "diffusivity", "effusivity"):
            return f"{name} along {axes}"
    told = [key for key in keys if key != "schedule"] or keys
    told = [str(int(key) + 1) if key.isdecimal() else _WORDS.get(key, key) for key in told]
    return " ".join(told).replace("_", " ")


def sentence(text: str) -> str:
    """With a capital, unless it starts with a symbol such as kx or h."""
    is_symbol = re.match(r"(k[xyz]*|[hxyz])\b", text)
    return text if is_symbol else text[:1].upper() + text[1:]


def readable(unit: str, size: float) -> tuple[float, str]:
    """The factor from an SI unit to the one that suits values of this size, and that unit."""
    factor, size = 1.0, abs(size)
    if unit == "m":
        metres, unit = length_unit(size) if 0 < size < 1e-4 or size >= 2 else (1e-3, "mm")
        factor = 1 / metres
    elif unit == "rad":
        factor, unit = 180 / np.pi, "°"
    elif unit in ("m^2/s", "m/s") and size < 0.5:
        factor, unit = (1e3 if unit == "m/s" else 1e6), f"m{unit}"
    elif unit in ("s", "K", "W") and 1e-5 <= size < 0.1:
        factor, unit = 1e3, f"m{unit}"
    elif unit in _PREFIXED and size >= 1e4:
        factor, unit = (1e-6, f"M{unit}") if size >= 1e6 else (1e-3, f"k{unit}")
    for plain, typeset in (("degC", "°C"), ("^2", "²"), ("^3", "³"), ("*", "·"), ("s^0.5", "√s")):
        unit = unit.replace(plain, typeset)
    return factor, unit


def quantity(value: SupportsFloat, unit: str, digits: int = 3) -> str:
    """Such as "2 mm" for 0.002 m."""
    factor, unit = readable(unit, float(value))
    return with_unit(float(value) * factor, unit, digits)


def with_unit(value: float, unit: str, digits: int) -> str:
    """Rounded, and with an exponent only if it is very large or very small."""
    rounded = float(f"{value:.{digits}g}")
    text = (
        np.format_float_positional(rounded, trim="-")
        if 1e-6 <= abs(rounded) < 1e7
        else f"{rounded:g}"
    )
    return f"{text}{'' if unit == '°' else ' '}{unit}".strip()


def in_readable_unit(estimate: "Estimate") -> "Estimate":
    factor, unit = readable(estimate.unit, estimate.value)
    low, high = estimate.interval95
    return replace(
        estimate,
        value=factor * estimate.value,
        std=factor * estimate.std,
        interval95=(factor * low, factor * high),
        unit=unit,
        budget={source: factor * part for source, part in estimate.budget.items()},
    )


def without_folders(text: str, files: Iterable[Path] = ()) -> str:
    """With files by their names alone. Folders with spaces are known only from `files`."""
    folders = {str(file.parent) for file in files if file.is_absolute()} - {"/"}
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(f"{folder}/", "")
    return _FOLDERS.sub("", text)
