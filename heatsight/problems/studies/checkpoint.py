"""Finished cases on disk: a line for each job, appended as it ends."""

import json
import os
import threading
import uuid
from importlib.metadata import version
from pathlib import Path

from heatsight.errors import InputError
from heatsight.problems.model import Model
from heatsight.problems.studies.fingerprint import fingerprint
from heatsight.problems.studies.outcome import Outcome
from heatsight.problems.studies.settings import Study

_FORMAT = 1


def key_of(model: Model, study: Study) -> tuple[str, list[str]]:
    """What names a study's files, and a warning if no later run can have the same name."""
    opaque: list[str] = []
    asked = {key: value for key, value in study if key not in ("workers", "show")}
    key = fingerprint((_FORMAT, version("heatsight"), model, asked), opaque)[:32]
    if not opaque:
        return key, []
    reason = f"its functions use a {opaque[0]}, of which no change could be seen"
    return key, [f"the study can't be resumed: {reason}"]


class Checkpoint:
    """Each process appends to a file of its own, so a kill can spoil only its last line."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key, self._lock = folder, key, threading.Lock()
        self._file = folder / f"cases-{key}-{uuid.uuid4().hex[:8]}.jsonl"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"can't make the folder {folder}: {error.strerror}") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"can't write in the folder {folder}: choose another")

    def finished(self) -> dict[tuple[int, ...], Outcome]:
        """By the rows of their jobs."""
        found = {}
        for path in sorted(self._folder.glob(f"cases-{self._key}-*.jsonl")):
            for line in path.read_bytes().splitlines():
                try:
                    outcome = Outcome(**json.loads(line))
                except (ValueError, TypeError):
                    continue
                found[tuple(outcome.rows)] = outcome
        return found

    def save(self, outcome: Outcome) -> None:
        # A failure may lie with the machine or its limits, so it gets another try.
        if "ok" in outcome.columns["status"]:
            line = json.dumps({"rows": outcome.rows, "columns": outcome.columns})
            with self._lock, self._file.open("a") as stream:
                stream.write(line + "\n")
