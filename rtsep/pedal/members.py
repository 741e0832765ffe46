"""Runs any effect as a stream, be it one of pedalboard's, a plugin, a function or one of ours."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtsep.dsp.constants import OFFLINE
from rtsep.effects import built_in, library, loading, plugins, streams
from rtsep.effects.description import ENABLED, MIX, Effect
from rtsep.effects.library import is_a
from rtsep.effects.loading import Loaded
from rtsep.effects.streams import Stream
from rtsep.effects.unit import LocalUnit, MixUnit, Unit
from rtsep.errors import InputError
from rtsep.pedal import functions
from rtsep.pedal.contract import Processor, new_stream, walk, whole_piece

Described = Mapping[int, Loaded]
"""The objects that were made from a preset, by their `id()`."""


def checked(effect: Any) -> Any:
    if functions.is_function(effect):
        functions.check_arguments(effect)
    elif not (isinstance(effect, Processor) or is_a(effect, "Plugin")) or not effect.is_effect:
        raise TypeError(
            "an effect must be a pedalboard effect, a Pedalboard, a Separator, a Chain, a "
            f"function of (audio, sample_rate) or a list of those, not {type(effect).__name__}."
        )
    return effect


def check_distinct(processor: Processor) -> None:
    seen: list[Any] = []
    for effect in walk(processor):
        if any(effect is other for other in seen) and not functions.is_function(effect):
            raise InputError(
                f"one {type(effect).__name__} is used in two places, which would mix up its state. "
                "Make one for each."
            )
        seen.append(effect)


def board(chain: tuple[Effect, ...], described: dict[int, Loaded]) -> Any:
    """A preset's effects as a Pedalboard. Each is added to `described`."""
    pedalboard, members = library.pedalboard(), []
    for effect in chain:
        if effect.name == MIX and effect.chains:
            mix = pedalboard.Mix([board(branch, described) for branch in effect.chains])
            loaded = Loaded(effect, mix, effect.values.get(ENABLED, True))
        else:
            loaded = loading.load(effect)
        described[id(loaded.instance)] = loaded
        members.append(loaded.instance)
    return pedalboard.Pedalboard(members)


def wants_whole(effect: Any) -> bool:
    """A function may look at all of a piece, as one that normalises does. pedalboard's PitchShift
    gives silence when it is fed in chunks, and "offline" refuses them."""
    return any(
        functions.is_function(member)
        or is_a(member, "PitchShift")
        or (isinstance(member, Processor) and getattr(member, "latency", None) == OFFLINE)
        for member in walk(effect)
    )


class Opener:
    """Opens objects as streams of one format."""

    def __init__(
        self, rate: float, channels: int, buffer_size: int, described: Described | None = None
    ) -> None:
        self.units: dict[str, Unit] = {}
        """Of those that came from a preset, by id."""
        self._rate = rate
        self._channels = channels
        self._size = buffer_size
        self._described = described or {}

    def stream(self, effect: Any, frames: int | None = None) -> Stream:
        """frames: how long the piece is, if it is a whole one."""
        if functions.is_function(effect):
            work = functions.stream(effect, self._rate)
            return work if frames is None else streams.at_once(frames, work)
        if isinstance(effect, Processor):
            if frames is None or not wants_whole(effect):
                return new_stream(effect, self._rate, self._channels, self._size)
            return streams.at_once(frames, lambda all: self.whole(effect, all))
        if is_a(effect, "PitchShift"):
            if frames is None:
                raise InputError(
                    "pedalboard's PitchShift cannot stream. Use it from Python, on a whole piece."
                )
            return streams.at_once(frames, lambda all: self._by_pedalboard(effect, all))
        if is_a(effect, "PluginContainer"):
            members = [self.stream(member, frames) for member in effect]
            return self._mix(effect, members) if is_a(effect, "Mix") else streams.series(members)
        return self._unit(effect)

    def whole(self, effect: Any, piece: np.ndarray) -> np.ndarray:
        if isinstance(effect, Processor):
            return whole_piece(effect, piece, self._rate, self._size)
        return streams.whole(self.stream(effect, piece.shape[1]), piece)

    def _by_pedalboard(self, effect: Any, piece: np.ndarray) -> np.ndarray:
        channels, frames = piece.shape
        unmistakable = np.pad(piece, [(0, 0), (0, max(channels + 1 - frames, 0))])
        effect.reset()
        return np.asarray(effect(unmistakable, self._rate, self._size))[:, :frames]

    def _mix(self, effect: Any, branches: list[Stream]) -> Stream:
        if loaded := self._described.get(id(effect)):
            unit = MixUnit(loaded.effect, streams.parallel(branches), self._rate)
            self.units[loaded.effect.id] = unit
            return unit
        return streams.parallel(branches)

    def _unit(self, effect: Any) -> Stream:
        loaded = self._described.get(id(effect))
        unit = LocalUnit(loaded or Loaded.around(effect), self._rate, self._channels, self._size)
        if loaded:
            self.units[loaded.effect.id] = unit

        def run(block: np.ndarray) -> np.ndarray:
            unit.copy_settings()
            return unit(block)

        return run


def reset(effect: Any) -> None:
    try:
        effect.reset()
    except RuntimeError as error:
        if "main thread" not in str(error):
            raise
        name = next(each.name for each in walk(effect) if is_a(each, "ExternalPlugin"))
        raise plugins.off_the_main_thread(name) from None


def frozen(effect: Any) -> Any:
    """An effect as data that pickles, which pedalboard's own objects do not."""
    if not is_a(effect, "Plugin"):
        return effect
    if is_a(effect, "PluginContainer"):
        return type(effect).__name__, [frozen(member) for member in effect]
    if is_a(effect, "ExternalPlugin", "Convolution"):
        raise TypeError(f"cannot pickle a {type(effect).__name__}. Load it where it will run.")
    return type(effect).__name__, {name: getattr(effect, name) for name in built_in.names(effect)}


def thawed(data: Any) -> Any:
    if not isinstance(data, tuple):
        return data
    kind, contents = getattr(library.pedalboard(), data[0]), data[1]
    return kind([*map(thawed, contents)]) if isinstance(contents, list) else kind(**contents)
