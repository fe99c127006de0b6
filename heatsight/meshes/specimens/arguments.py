"""What the arguments of a user's function are as keys of a specimen."""

from inspect import Parameter
from typing import Annotated, Any, get_args, get_origin

from pydantic import BeforeValidator

from heatsight.errors import InputError
from heatsight.spec import listed
from heatsight.units import LENGTH, Angle, Coordinate, Length, Quantity


def field_of(argument: Parameter) -> tuple[Any, Any]:
    """The type and the default of a pydantic field."""
    default = ... if argument.default is argument.empty else argument.default
    return _type_of(argument.annotation, default), default


def _type_of(annotation: Any, default: Any) -> Any:
    """A real number is a length unless its annotation or its default's unit says otherwise."""
    if annotation in (tuple, list) or get_origin(annotation) in (tuple, list):
        return _tuple_of((*get_args(annotation), Parameter.empty)[0], default)
    if annotation == float | None:
        return Coordinate | None
    if annotation not in (Parameter.empty, float):
        return annotation
    if isinstance(default, tuple | list):
        return _tuple_of(annotation, default)
    if default is ... or default is None:
        return Coordinate if default else Coordinate | None
    if isinstance(default, int) and annotation is not float:
        return type(default)
    if (length := _as(LENGTH, default)) is not None:
        return Length if length > 0 else Coordinate
    return type(default) if _as(Quantity("rad"), default) is None else Angle


def _tuple_of(annotation: Any, default: Any) -> Any:
    items = default if isinstance(default, tuple | list) and default else [...]
    types = {_type_of(annotation, item) for item in items}
    item = types.pop() if len(types) == 1 else Angle if Angle in types else Coordinate
    return Annotated[tuple[item, ...], BeforeValidator(listed)]  # type: ignore[valid-type]


def _as(quantity: Quantity, value: object) -> float | None:
    try:
        return quantity.parse(value)
    except InputError:
        return None
