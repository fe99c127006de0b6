"""When to report, and how accurately to solve."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from heatsight.arrays import Floats
from heatsight.errors import InputError
from heatsight.limits import check_limit
from heatsight.spec import Count, Spec, listed
from heatsight.units import Delay, Duration, Length, Quantity


class Time(Spec):
    """Output times: from 0 to `end` in steps of `every` (a hundred by default), or a list `at`.

    `fields` is at how many of them the whole field is kept for ParaView.
    """

    end: Duration | None = None
    every: Duration | None = None
    at: Annotated[tuple[Delay, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    fields: Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.exactly_one("end", "at")
        if self.at is not None and self.every is not None:
            raise InputError("goes with `end`, not with `at`", "every")
        if self.at is not None and ((np.diff(self.at) <= 0).any() or self.at[-1] == 0):
            raise InputError("must increase, and end after 0 s", "at")
        if self.end is not None and self.every is not None:
            check_limit("times", self.end / self.every, "every")
            if self.every > self.end:
                raise InputError(f"{self.every:g} s is longer than `end`, {self.end:g} s", "every")
        return self

    def outputs(self) -> Floats:
        if self.end is None:
            return np.array(self.at)
        every = self.every or self.end / 100
        return np.append(every * np.arange(np.ceil(self.end / every - 1e-6)), self.end)


class Solver(Spec):
    """`tolerance` is a share of the peak temperature change at the probes.

    The solver refines until its estimate meets it, up to `max_unknowns`. `mesh_size`, `degree` and
    `time_step` take those choices from it; `estimate=False` solves once, on its first guess.
    """

    tolerance: Annotated[float, Quantity(low=1e-8, high=0.2)] = 5e-3
    estimate: bool = True
    method: Literal["elements", "series"] = "elements"
    mesh_size: Length | None = None
    degree: Annotated[int, Field(ge=1, le=6)] | None = None
    time_step: Duration | None = None
    max_unknowns: Count = 400_000
    linear: Literal["auto", "direct", "iterative"] = "auto"
