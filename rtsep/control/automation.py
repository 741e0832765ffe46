"""Automation as Python gives it, turned into the events that a MIDI file would hold."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.control import midi_files
from rtsep.control.midi_files import Event
from rtsep.dsp.knobs import KNOBS, Role, role_of
from rtsep.errors import InputError
from rtsep.store import checks
from rtsep.store.storage import PathLike

Points = Mapping[str, Sequence[tuple[float, float]]]

_STEP_S = 0.002
"""A line is followed in steps of no less than this, which the faders smooth."""
_STEPS_IN_RANGE = 8000
_LATEST_S = 1e6


def events(automation: Points | PathLike | None) -> tuple[Event, ...]:
    if automation is None:
        return ()
    if isinstance(automation, str | os.PathLike):
        return tuple(midi_files.read(Path(automation)))
    if not isinstance(automation, Mapping):
        raise TypeError(
            'automation must be like {"drums_db": [(seconds, value), ...]}, or the path of a MIDI '
            f"file, not {type(automation).__name__}."
        )
    found = [
        Event(time_s, setting=(name, repr(value)))
        for name, points in automation.items()
        for time_s, value in _steps(name, _checked(name, points))
    ]
    return tuple(sorted(found, key=lambda event: event.time_s))


def _checked(name: str, points: Any) -> list[tuple[float, float]]:
    try:
        pairs = [(time_s, value) for time_s, value in points]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(isinstance(t, Real) and 0 <= float(t) < _LATEST_S for t, _ in pairs):
        raise InputError(f"the automation of {name} must be (seconds, value) pairs, from 0 s on.")
    if any(later < earlier for (earlier, _), (later, _) in pairwise(pairs)):
        raise InputError(f"the automation of {name} must be in order of time.")
    if role_of(str(name)) is not Role.EFFECT:
        return [(float(time_s), checks.knob(name, value)) for time_s, value in pairs]
    if not all(isinstance(value, Real) and math.isfinite(value) for _, value in pairs):
        raise InputError(f"the automation of {name} must have finite numbers for its values.")
    return [(float(time_s), float(value)) for time_s, value in pairs]


def _steps(name: str, points: list[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """The first value holds from the start. A switch has no line between its points."""
    knob = KNOBS.get(name)
    is_switch = knob.is_switch if knob else name.endswith(".enabled")
    yield 0.0, points[0][1]
    for (start_s, start), (end_s, end) in pairwise(points):
        if start == end:
            continue
        share = abs(end - start) / (knob.high - knob.low) if knob else 1
        count = 1 if is_switch else min((end_s - start_s) / _STEP_S, share * _STEPS_IN_RANGE)
        line = np.linspace((start_s, start), (end_s, end), max(math.ceil(count), 1) + 1)
        yield from line[1:].tolist()
