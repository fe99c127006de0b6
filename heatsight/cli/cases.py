"""Case files: a model in TOML."""

import tomllib
from pathlib import Path

from heatsight.errors import InputError
from heatsight.problems.model import Model
from heatsight.spec import relative_to
from heatsight.text import read_text


def load(path: str | Path) -> Model:
    """The model of a case file. Files that it names are relative to it."""
    path = Path(path)
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    with relative_to(path.parent):
        return Model(**tables)
