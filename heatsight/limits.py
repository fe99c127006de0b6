"""Sizes past which work is refused before its memory is spent."""

import os

from heatsight.errors import InputError

_LIMITS = {
    "unknowns": (20_000_000, "unknowns"),
    "times": (1_000_000, "output times or switches"),
    "cases": (1_000_000, "cases"),
    "file_bytes": (64 * 2**30, "bytes in a file"),
    "values": (1_000_000_000, "values held in memory"),
}


def limit(name: str) -> int:
    """The limit in force: its default, or the variable HEATSIGHT_MAX_<NAME>."""
    variable = f"HEATSIGHT_MAX_{name.upper()}"
    text = os.environ.get(variable)
    if text is None:
        return _LIMITS[name][0]
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise InputError(f"{variable}={text!r} must be a number, such as 5e7") from None


def check_limit(name: str, count: float, path: str = "") -> None:
    if not count <= limit(name):
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.1e}"
        raise InputError(
            f"this needs {shown} {_LIMITS[name][1]}, over the limit of {limit(name):,}. "
            f"If that is meant, raise it with the variable HEATSIGHT_MAX_{name.upper()}.",
            path,
        )
