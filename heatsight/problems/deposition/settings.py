"""The [deposition] table: how a part is printed."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from heatsight.errors import InputError, located
from heatsight.spec import Count, Parsed, Spec
from heatsight.units import TIME, Celsius, Delay, Duration, Speed


def _layer_time(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        return TIME.positive().parse(value)
    if not len(value):
        raise InputError("needs one time, or a list with a time for each layer")
    times = []
    for i, item in enumerate(value):
        with located(i):
            times.append(TIME.positive().parse(item))
    return tuple(times)


class Deposition(Spec):
    """How a part is printed.

    Parameters
    ----------
    temperature : str
        Of the material as it is laid, such as "210 degC".
    layer_time : float or sequence of float, optional
        In s: one time, or one for each layer.
    speed : float, optional
        Of the nozzle, in m/s.
    cool_down : float
        How long the run goes on after the last layer, in s.
    bonding_temperature : str, optional
        A joint is cold if the material under a new bead is below it, such as "125 degC".
    slump_temperature : str, optional
        The part slumps if more than `soft_layers` layers are above it when the next one lands.
        Such as "100 degC".
    soft_layers : int
        See `slump_temperature`.
    """

    temperature: Celsius
    layer_time: (
        Annotated[
            float | tuple[float, ...], Parsed(_layer_time, lambda: [Duration, list[Duration]])
        ]
        | None
    ) = None
    speed: Speed | None = None
    cool_down: Delay = 0.0
    bonding_temperature: Celsius | None = None
    slump_temperature: Celsius | None = None
    soft_layers: Count = 3

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("bonding_temperature", "slump_temperature"):
            if (value := getattr(self, key)) is not None and value >= self.temperature:
                reason = f"must be below `temperature`, {self.temperature:g} °C; got {value:g} °C"
                raise InputError(reason, key)
        return self
