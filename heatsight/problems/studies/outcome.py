"""The part of the table that one job fills."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heatsight.errors import HeatsightError, InputError
from heatsight.problems.plan_record import Choice, Fallback, Plan


@dataclass(eq=False)
class Outcome:
    rows: list[int]
    columns: dict[str, list[Any]] = field(default_factory=dict)
    """None where a case has no value."""
    mistake: InputError | None = None
    """The last bad input that failed a case."""
    warnings: list[str] = field(default_factory=list)
    """Those that are no case's note, as from meshing."""
    plans: list[tuple[dict[str, Any], int]] = field(default_factory=list)
    """The summary of each plan that was carried out, with the count of its cases."""

    def __post_init__(self) -> None:
        self._place = {row: i for i, row in enumerate(self.rows)}

    def put(self, rows: Iterable[int], columns: Mapping[str, Any]) -> None:
        """Each column is one value for all these rows, or a value for each."""
        places = [self._place[row] for row in rows]
        for name, values in columns.items():
            column = self.columns.setdefault(name, [None] * len(self.rows))
            each = np.broadcast_to(np.asarray(values, dtype=object), len(places))
            for place, value in zip(places, each.tolist(), strict=True):
                column[place] = value

    def note(self, plan: Plan | None, cases: int = 1) -> None:
        if plan is not None and cases:
            self.plans.append((plan.summary(), cases))

    def choose(self, choice: Choice) -> None:
        """Add it to each plan that has been carried out."""
        for summary, _ in self.plans:
            summary["choices"][choice.topic] = {"value": choice.value, "reason": choice.reason}

    def fall_back(self, fallback: Fallback) -> None:
        """Note it in each plan that has been carried out."""
        for summary, _ in self.plans:
            summary["fallbacks"].append(dict(vars(fallback)))

    def fail(self, rows: Iterable[int], error: Exception) -> None:
        reason = str(error) if isinstance(error, HeatsightError) else repr(error)
        self.put(rows, {"status": f"failed: {' '.join(reason.split())}"})
        self.mistake = error if isinstance(error, InputError) else self.mistake
