"""Checks knob names and values against the table."""

import math
from numbers import Real
from typing import Any

import numpy as np

from rtsep.dsp.knobs import KNOBS, SILENCE_DB, Knob
from rtsep.errors import InputError, unknown

HOST_KNOBS = {
    "thru_db": Knob("thru_db", SILENCE_DB, 24.0, 0.0, "dB", "Gain of the thru channels"),
    "speed": Knob("speed", 0.5, 1.5, 1.0, "", "Speed of the songs, at the same pitch"),
}
"""Knobs of the live host, which the engine does not have and no preset sets."""
ON_DESK = KNOBS | HOST_KNOBS


def knob(name: str, value: object, table: dict[str, Knob] = KNOBS) -> float:
    """`value` as the engine stores it. For a gain, minus infinity is the bottom of the range."""
    if name not in table:
        raise InputError(unknown("knob", name, table))
    row = table[name]
    if row.unit == "switch":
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
