"""Checks knob names and values against the table, and gives a class the knobs as attributes."""

import math
from numbers import Real
from typing import Any

import numpy as np

from rtsep.dsp.knobs import KNOBS
from rtsep.errors import InputError, unknown


def checked(name: str, value: object) -> float:
    """`value` as the engine stores it. For a gain, minus infinity is the bottom of the range."""
    if name not in KNOBS:
        raise InputError(unknown("knob", name, KNOBS))
    knob = KNOBS[name]
    if knob.unit == "switch":
        if isinstance(value, Real | np.bool_) and value in (0, 1):
            return float(bool(value))
        raise InputError(f"{name} must be true or false, not {value!r}.")
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = knob.low if knob.unit == "dB" and value == -math.inf else value
        if knob.low <= number <= knob.high:
            return float(number)
    unit = f" dB ({knob.low:g} is silence)" if knob.unit else ""
    raise InputError(
        f"{name} must be a number from {knob.low:g} to {knob.high:g}{unit}, not {value!r}."
    )


class HasKnobs:
    """Makes each knob an attribute, kept in `_knobs`, and refuses misspelt ones."""

    _knobs: Any

    def _set_knobs(self, values: dict[str, Any]) -> None:
        """Set all of them or, if one is wrong, none."""
        for name, value in {name: checked(name, value) for name, value in values.items()}.items():
            self._knobs[name] = value

    def _knob_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in KNOBS}

    def _moved_knobs(self) -> list[str]:
        """The knobs that are off their defaults, as a repr spells them."""
        values = self._knob_values().items()
        return [f"{name}={value!r}" for name, value in values if value != KNOBS[name].default]

    def __getattr__(self, name: str) -> Any:
        if name not in KNOBS:
            raise AttributeError(f"{type(self).__name__} has " + unknown("knob", name, KNOBS))
        value = self._knobs[name][()] if isinstance(self._knobs, np.ndarray) else self._knobs[name]
        # Through text, a float32 reads back as the decimal that was set.
        return bool(value) if KNOBS[name].unit == "switch" else float(str(value))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in KNOBS:
            self._knobs[name] = checked(name, value)
        elif name.startswith("_") or hasattr(type(self), name):
            super().__setattr__(name, value)
        else:
            raise AttributeError(f"{type(self).__name__} has " + unknown("knob", name, KNOBS))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *KNOBS]
