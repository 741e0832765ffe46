"""pedalboard's own effects: making one, and the ranges and units that it does not state."""

from functools import cache
from typing import Any

from rtsep.dsp.knobs import Knob, Role
from rtsep.effects import library
from rtsep.effects.description import MIX, Effect
from rtsep.effects.parameter import Motion
from rtsep.errors import InputError, unknown
from rtsep.store import tables

STEREO_AT_MOST = ("Convolution", "MP3Compressor", "Reverb")

_RANGES: dict[str, tuple[float, float]] = {
    "attack_ms": (0.1, 200),
    "bit_depth": (1, 24),
    "ceiling_db": (-24, 0),
    "centre_delay_ms": (1, 50),
    "centre_frequency_hz": (50, 8000),
    "cutoff_frequency_hz": (20, 20000),
    "cutoff_hz": (20, 20000),
    "delay_seconds": (0.01, 2),
    "drive": (1, 10),
    "drive_db": (0, 48),
    "feedback": (0, 0.95),
    "gain_db": (-24, 24),
    "lookahead_ms": (1, 20),
    "q": (0.1, 10),
    "rate_hz": (0.05, 20),
    "ratio": (1, 20),
    "release_ms": (1, 2000),
    "target_sample_rate": (1000, 48000),
    "threshold_db": (-60, 0),
    "vbr_quality": (0, 9),
}
"""Of a knob. A preset may go beyond, as far as pedalboard does. All others are from 0 to 1."""
_UNITS = {"db": "dB", "hz": "Hz", "ms": "ms", "seconds": "s"}
_DIPPED = ("delay_seconds", "lookahead_ms", "target_sample_rate", "vbr_quality")
_SMOOTH_ALREADY = ("Convolution", "Reverb")


@cache
def kinds() -> dict[str, Any]:
    """Those that a preset can name, but for Mix."""
    pedalboard = library.pedalboard()
    not_effects = (pedalboard.PluginContainer, pedalboard.ExternalPlugin)
    return {
        name: kind
        for name, kind in sorted(vars(pedalboard).items())
        if isinstance(kind, type) and issubclass(kind, pedalboard.Plugin)
        if not issubclass(kind, not_effects)
        if name not in ("Plugin", "IIRFilter", "PitchShift", "_klass")
    }


def make(effect: Effect) -> Any:
    """With its parameters at pedalboard's defaults."""
    if effect.name == "PitchShift":
        raise InputError("pedalboard's PitchShift cannot stream, so a preset cannot use it.")
    if effect.name not in kinds():
        raise InputError(unknown("effect", effect.name, sorted([*kinds(), MIX])))
    return _convolution(effect) if effect.name == "Convolution" else kinds()[effect.name]()


def _convolution(effect: Effect) -> Any:
    path, pedalboard = effect.file("file"), library.pedalboard()
    if not path.is_file():
        raise InputError(f'Convolution needs file = "an impulse response", and {path} is none.')
    try:
        with pedalboard.io.AudioFile(str(path)) as file:
            channels = file.num_channels
        made = pedalboard.Convolution(str(path))
    except (RuntimeError, ValueError):
        raise InputError(f"cannot read the impulse response {path}.") from None
    if channels > 2:
        raise InputError(
            f"the impulse response {path} has {channels} channels, and Convolution takes mono or "
            "stereo. Of a true-stereo one, keep the first channel and the last."
        )
    return made


def another(instance: Any) -> Any:
    """A second of the same kind, at its defaults."""
    if library.is_a(instance, "Convolution"):
        if file := instance.impulse_response_filename:
            return type(instance)(file)
        raise InputError("a Convolution that was made from an array takes mono or stereo only.")
    return type(instance)()


def names(instance: Any) -> list[str]:
    kind = type(instance)
    return [name for name in dir(kind) if getattr(getattr(kind, name), "fset", None)]


class BuiltInParameter:
    is_offered = True

    def __init__(self, instance: Any, name: str) -> None:
        self._instance = instance
        self._name = name
        now = getattr(instance, name)
        self._members = getattr(type(now), "__members__", {})
        """Those of a list, by name."""
        self._is_switch = type(now) is bool
        words, _, last = name.rpartition("_")
        label = (words if last in _UNITS else name).replace("_", " ").capitalize()
        unit = "switch" if self._is_switch or name == "freeze_mode" else _UNITS.get(last, "")
        low, high = (0, len(self._members) - 1) if self._members else _RANGES.get(name, (0, 1))
        default, choices = self.value(self.get(instance)), tuple(self._members)
        self.knob = Knob(name, Role.EFFECT, label, low, high, default, unit, "", choices)
        if self._members or self._is_switch or name in _DIPPED:
            self.motion = Motion.DIP
        else:
            self.motion = Motion.OWN if type(instance).__name__ in _SMOOTH_ALREADY else Motion.GLIDE

    def position(self, written: Any) -> float:
        if self._members:
            return self.knob.choices.index(
                tables.choice({self._name: written}, self._name, self.knob.choices)
            )
        number = float(written) if type(written) is bool else tables.finite(self._name, written)
        before = self.get(self._instance)
        try:  # Only pedalboard knows its limits.
            self.put(self._instance, number)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{self._name} cannot be {written!r}. {error!s:.200}") from None
        self.put(self._instance, before)
        return number

    def position_at(self, value: float) -> float:
        return round(self.knob.clipped(value)) if self._members or self._is_switch else value

    def value(self, position: float) -> float:
        """pedalboard keeps a float32, which reads back as the decimal that was set."""
        return float(f"{position:.7g}")

    def between(self, start: float, end: float, share: float) -> float:
        if self.knob.is_log and min(start, end) > 0:
            return float(start * (end / start) ** share)
        return start + (end - start) * share

    def get(self, instance: Any) -> float:
        now = getattr(instance, self._name)
        return [*self._members.values()].index(now) if self._members else float(now)

    def put(self, instance: Any, position: float) -> None:
        if self._members:
            setattr(instance, self._name, [*self._members.values()][int(position)])
        else:
            setattr(instance, self._name, bool(position) if self._is_switch else position)
