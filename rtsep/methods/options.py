"""A method's options are the typed fields of its dataclass. This declares and checks them."""

import contextlib
import dataclasses
from numbers import Integral, Real
from typing import Any

import numpy as np

from rtsep.errors import InputError, unknown

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def number(default: Any, low: float, high: float) -> Any:
    """Whole if `low` is."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def choice(default: Any, *choices: Any) -> Any:
    return dataclasses.field(default=default, metadata={"choices": choices})


def window(default: int) -> Any:
    return choice(default, 256, 512, 1024, 2048, 4096, 8192)


def build(name: str, kind: Any, given: dict[str, Any]) -> Any:
    """The method with these options. Numbers and switches may come as text, from a command."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for option in given.keys() - fields.keys():
        raise InputError(unknown(f"option of {name}", option, fields))
    return kind(**{option: _checked(fields[option], value) for option, value in given.items()})


def _checked(field: dataclasses.Field[Any], given: Any) -> Any:
    value = given
    if given is None and field.default is None:
        return None
    if choices := field.metadata.get("choices"):
        for option in choices:
            if str(given).lower() == str(option):
                return option
        raise InputError(
            f"{field.name} must be one of {', '.join(map(str, choices))}, not {given!r}."
        )
    if limits := field.metadata.get("range"):
        low, high = limits
        whole = isinstance(low, int)
        with contextlib.suppress(ValueError):
            value = type(low)(given) if isinstance(given, str) else given
        if (
            isinstance(value, Integral if whole else Real)
            and type(value) is not bool
            and low <= value <= high
        ):
            return type(low)(value)
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{field.name} must be {kind} from {low:g} to {high:g}, not {given!r}.")
    if "bool" in str(field.type):
        value = _WORDS.get(given.lower()) if isinstance(given, str) else given
        if isinstance(value, bool | np.bool_):
            return bool(value)
        raise InputError(f"{field.name} must be true or false, not {given!r}.")
    return value
