"""Keep a map's progress in a folder, so that a stopped run goes on where it was."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from heatsight import paths
from heatsight.errors import InputError
from heatsight.parallel import Comm, on_root
from heatsight.problems.model import Model

_FORMAT = 1


class Checkpoint:
    """Without a folder it keeps nothing. What another model, film or grid left is ignored."""

    def __init__(self, folder: str | Path | None, model: Model, digest: str, comm: Comm) -> None:
        self.file = None if folder is None else Path(folder) / "map-checkpoint.npz"
        self.comm = comm
        described = json.dumps([_FORMAT, paths.describe(model), digest], sort_keys=True)
        self.key = hashlib.sha256(described.encode()).hexdigest()

    def load(self) -> dict[str, Any] | None:
        def read() -> dict[str, Any] | None:
            try:
                with np.load(str(self.file)) as stored:
                    return dict(stored) if stored["key"] == self.key else None
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                return None

        return None if self.file is None else on_root(self.comm, read)

    def save(self, **arrays: Any) -> None:
        if (file := self.file) is None:
            return

        def write() -> None:
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                np.savez(partial := file.with_suffix(".partial.npz"), key=self.key, **arrays)
                partial.replace(file)  # in one move, so that a kill leaves the last whole one
            except OSError as error:
                raise InputError(f"can't write {file}: {error.strerror}", "checkpoint") from None

        on_root(self.comm, write)
