"""Checks knob names and values against the table."""

import math
from numbers import Real
from typing import Any

import numpy as np

from rtsep.dsp.knobs import KNOBS, Knob
from rtsep.errors import InputError, unknown


def knob(name: str, value: object, table: dict[str, Knob] = KNOBS) -> float:
    """`value` as the engine stores it. For a gain, minus infinity is the bottom of the range."""
    if name not in table:
        raise InputError(unknown("knob", name, table))
    row = table[name]
    if row.is_switch:
        if isinstance(value, Real | np.bool_) and value in (0, 1):
            return float(bool(value))
        raise InputError(f"{name} must be true or false, not {value!r}.")
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = row.low if row.unit == "dB" and value == -math.inf else value
        if row.low <= number <= row.high:
            return float(number)
    unit = f" dB ({row.low:g} is silence)" if row.unit else ""
    raise InputError(
        f"{name} must be a number from {row.low:g} to {row.high:g}{unit}, not {value!r}."
    )
