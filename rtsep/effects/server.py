"""The process in which plugins run for a render. It answers `remote` over its standard streams."""

import os
import pickle
from typing import Any, NamedTuple

import numpy as np

from rtsep import children
from rtsep.dsp.knobs import Knob
from rtsep.effects import instances, library, loading, plugins, unit
from rtsep.effects.description import Effect
from rtsep.errors import InputError, own_fault

_RATE = 48000


class Facts(NamedTuple):
    name: str
    maker: str
    knobs: list[Knob]
    channels: list[int]
    """Of one and two, the numbers that it takes."""
    latency: int
    """In frames at 48 kHz."""


class Edited(NamedTuple):
    state: bytes
    """As a .vstpreset."""
    knobs: list[Knob]


class Server:
    def __init__(self) -> None:
        self._units: list[unit.Unit] = []

    def load(self, effect: Effect, rate: float, channels: int) -> tuple[int, list[Knob]]:
        self._units.append(unit.local(effect, rate, channels))
        return len(self._units) - 1, self._units[-1].knobs

    def set(self, number: int, parameter: str, value: float, at_once: bool) -> None:
        self._units[number].set(parameter, value, at_once)

    def play(self, number: int, block: np.ndarray) -> np.ndarray:
        return self._units[number](block)

    def inspect(self, effect: Effect) -> Facts:
        return facts(loading.load(effect))

    def edit(self, effect: Effect) -> Edited:
        """Returns when the window is closed."""
        loaded = loading.load(effect)
        if not library.is_a(loaded.instance, "VST3Plugin"):
            raise InputError(f"{effect.title} is an Audio Unit, and only a VST3's state is saved.")
        silence = np.zeros((_own_channels(loaded)[0], 512), np.float32)
        stream = instances.Instances(loaded, _RATE, *silence.shape)
        stream(silence)
        try:
            loaded.instance.show_editor()
        except RuntimeError as error:
            raise InputError(f"cannot open the window of {effect.title}: {error}") from None
        stream(silence)  # An edit reaches the plugin's state only with audio.
        return Edited(loaded.instance.preset_data, loaded.knobs())


def facts(loaded: loading.Loaded) -> Facts:
    channels = _own_channels(loaded)
    stream = instances.Instances(loaded, _RATE, channels[-1], 4096)
    while not stream(np.zeros((channels[-1], 4096), np.float32)).size and stream.held < 9 * _RATE:
        pass
    maker = loaded.instance.manufacturer_name if loaded.is_plugin else "pedalboard"
    name = loaded.instance.name if loaded.is_plugin else loaded.effect.name
    return Facts(name, maker, loaded.knobs(), channels, stream.held)


def _own_channels(loaded: loading.Loaded) -> list[int]:
    if not loaded.is_plugin:
        return [1, 2]
    return [count for count in (1, 2) if instances.takes(loaded.instance, count, _RATE)] or [2]


def main(parent: int) -> None:
    children.live_for(parent)
    requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What a plugin prints is kept for when it fails.
    children.unbuffer_c_output()
    plugins.own_this_process()
    server = Server()
    while requests.peek(1):
        request, arguments = pickle.load(requests)
        answer: tuple[bool, Any]
        try:
            answer = True, getattr(server, request)(*arguments)
        except Exception as error:
            answer = False, str(error) if isinstance(error, InputError) else own_fault(error)
        pickle.dump(answer, answers)
        answers.flush()
    os._exit(0)  # A plugin's own exit handlers may hang.
