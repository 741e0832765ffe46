"""Writes effects' settings back into their tables in a preset."""

from collections.abc import Iterable, Mapping
from typing import Any

from rtsep.dsp.knobs import Knob
from rtsep.effects.description import ENABLED, Effect


def write(table: Any, effect: Effect, knobs: Iterable[Knob], values: Mapping[str, float]) -> None:
    """Each of the effect's `knobs` that has a value among `values`."""
    for knob in knobs:
        label, _, parameter = knob.name.rpartition(".")
        if label == effect.id and knob.name in values:
            table[parameter] = _written(knob, values[knob.name], is_own=parameter == ENABLED)


def _written(knob: Knob, value: float, *, is_own: bool) -> Any:
    if knob.choices:
        return knob.show(value)
    if knob.is_switch:
        return value >= 0.5 if is_own or value in (0, 1) else round(value)
    return number(value)


def number(value: float) -> float:
    rounded = float(f"{value:.6g}")
    return int(rounded) if rounded.is_integer() else rounded
