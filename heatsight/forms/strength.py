"""The strength of whatever releases heat, in the several ways it can be stated."""

from heatsight.errors import InputError
from heatsight.forms.schedules.schedule import Schedule
from heatsight.spec import Spec


def stated_strength(item: Spec, schedule: Schedule | None, *keys: str) -> str | None:
    """Which of `keys` is given. None where the schedule is itself the power."""
    if schedule is None or schedule.unit != "W":
        return item.exactly_one(*keys)
    for key in keys:
        if getattr(item, key) is not None:
            raise InputError("the schedule gives the power itself: leave this out", key)
    return None
