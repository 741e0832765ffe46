"""The engine under pedalboard's calling contract, with effects on its stems."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.control.midi_files import Event
from rtsep.control.performance import Performance
from rtsep.control.settings import LoadedPreset, Settings
from rtsep.control.stock import Stock
from rtsep.dsp.base import records
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import KNOBS
from rtsep.dsp.state import STATE
from rtsep.effects import streams, unit
from rtsep.effects.chains import Chains
from rtsep.effects.description import ENABLED, Description, Effect, describe
from rtsep.effects.loading import Loaded
from rtsep.effects.streams import Stream, flush
from rtsep.engine import HasKnobs, Pieces, Stems, checked_latency, new_core, streaming_latency
from rtsep.errors import InputError
from rtsep.moved import public
from rtsep.pedal import chain, members, turns
from rtsep.pedal.contract import Processor, walk
from rtsep.store import dictionaries, presets, storage


def _board(place: str, doc: str) -> Any:
    def put(self: "Separator", effect: Any) -> None:
        self._boards[place] = None if effect is None else chain.checked(effect)

    return property(lambda self: self._boards.get(place), put, doc=doc)


@public
class Separator(HasKnobs, Processor):
    """Turns the drums up or down, called like a pedalboard plugin. Every knob is an attribute.

    The audio is split, each stem goes through its effects, the faders mix them, and the mix goes
    through the output's effects. Stems stay aligned whatever their effects' latencies.

    Args:
        preset: A preset's name, or the path of its TOML file.
        latency: "monitor", "live", "studio", or "offline", which is the best and takes only whole
            pieces. Left out, it is the preset's, or else "live".
        dictionary: A dictionary's name or path, in place of the preset's.
        drums, harmonic, output: A pedalboard effect or board, a Chain, a function of
            `(audio, sample_rate)`, or a list of those, in place of the preset's.
        allow_plugins: The plugin files, or folders of them, that the preset may load.
        **knobs: Values in place of the preset's.

    Example:
        >>> from pedalboard import Reverb
        >>> separator = Separator(drums_db=-12, harmonic=Reverb())
        >>> separator(np.zeros((2, 44100)), 44100).shape
        (2, 44100)
    """

    drums = _board("drums", "The effects on the drums, or None.")
    harmonic = _board("harmonic", "The effects on everything but the drums, or None.")
    output = _board("output", "The effects on the remix, or None.")

    def __init__(
        self,
        preset: str | os.PathLike[str] | presets.Preset = "default",
        *,
        latency: str | None = None,
        dictionary: str | os.PathLike[str] | dictionaries.Dictionary | None = None,
        drums: Any = None,
        harmonic: Any = None,
        output: Any = None,
        allow_plugins: Iterable[str | os.PathLike[str]] = (),
        **knobs: float,
    ) -> None:
        chosen = presets.load(preset)
        self._preset = chosen
        self._allowed = tuple(storage.paths(allow_plugins))
        self._latency = checked_latency(latency or chosen.latency or "live")
        self._dictionary = dictionaries.load(dictionary or chosen.dictionary)
        self._keeps_dictionary = bool(dictionary)
        self._start(chosen.knobs | knobs)
        effects = describe(chosen, self._allowed)
        try:
            self._boards: dict[str, Any] = {
                place: members.board(own, self._described) for place, own in effects.chains.items()
            }
        except InputError as error:
            raise InputError(f"{chosen.path}: {error}") from None
        for place, effect in zip(presets.PLACES, (drums, harmonic, output), strict=True):
            if effect is not None:
                setattr(self, place, effect)

    @property
    def latency(self) -> str:
        return self._latency

    def split(self, input_array: np.ndarray, sample_rate: float) -> Stems:
        """The stems of a whole piece, before any gain or effect, each shaped like the input."""
        audio, restore, _ = self._channels_first(input_array)
        core = self._new_core(sample_rate, len(audio))
        delay = core.latency_samples
        stems = core.stems(np.pad(audio, [(0, 0), (0, delay)]))
        return Stems(*(restore(stem[:, delay:]) for stem in stems))

    def split_pieces(self, input_array: np.ndarray, sample_rate: float) -> Pieces:
        """As `split`, with the drums in four pieces that add up to its drum stem."""
        from rtsep.offline import blas
        from rtsep.offline.pieces import Splitter

        audio, restore, _ = self._channels_first(input_array)
        splitter = Splitter(self._new_core(sample_rate, len(audio)), self._dictionary.weights)
        with blas.one_thread():
            head = splitter(audio)
            tail = [*flush(splitter, len(audio), audio.shape[1] - head.shape[2])]
        return Pieces(*map(restore, np.concatenate([head, *tail], axis=2)))

    def as_plugin(self) -> Any:
        """This separator as a real VST3, which can be a member of a `pedalboard.Pedalboard`.

        The first call builds it for this machine, with the extra `plugin` or a C compiler, and
        later ones load it from the cache. Each call makes a new instance, whose knobs start where
        this separator's are now.
        """
        from rtsep.plugin.bundle import instance

        streaming_latency(self._latency, "a plugin")
        if self._members():
            raise InputError(
                "the plugin cannot hold effects. Put them beside it in the board, or keep this "
                "Separator and use rtsep.Chain."
            )
        return instance(self._dictionary, self._latency, self._knob_values())

    def _start(self, knobs: dict[str, Any]) -> None:
        self._core: Core | None = None
        self._resets = 0
        self._described: dict[int, Loaded] = {}
        self._events: tuple[Event, ...] = ()
        self._knobs = records.allocate(STATE["knobs"])
        self._set_knobs(knobs)

    def _new_core(self, rate: float, channels: int) -> Core:
        return new_core(rate, channels, self._latency, self._dictionary, self._knob_values())

    def _members(self) -> list[Any]:
        return [board for board in self._boards.values() if board is not None]

    def _reset_core(self, rate: float, channels: int) -> Core:
        members.check_distinct(self)
        core = self._core
        if not core or (core.sample_rate, core.channels) != (rate, channels):
            core = self._core = self._new_core(rate, channels)
            self._knobs = core.knobs  # From now on a knob moves at once, even during a call.
        core.reset()
        self._resets += 1
        return core

    def _automate(self, events: tuple[Event, ...]) -> bool:
        self._events = events
        return True

    def _open(self, rate: float, channels: int, buffer_size: int) -> Stream:
        streaming_latency(self._latency, "a stream with reset=False")
        core = self._reset_core(rate, channels)
        frame, resets = -core.latency_samples, self._resets
        boards: list[Any] = []
        events: tuple[Event, ...] = ()
        performance: Performance | None = None

        def run(audio: np.ndarray) -> np.ndarray:
            nonlocal frame, boards, events, performance
            if self._resets != resets:  # It has played something else since the last chunk.
                raise turns.in_use(self)
            is_changed = [*map(id, boards)] != [*map(id, self._boards.values())]
            if is_changed or (self._events and not performance):
                members.check_distinct(self)
                performance = self._performance(core, buffer_size, frame)
                boards = [*self._boards.values()]
            elif performance and events is not self._events:
                performance.follow(self._events)
            events, skip = self._events, max(-frame, 0)
            frame += audio.shape[1]
            return performance(audio) if performance else core.remix(audio)[:, skip:]

        return run

    def _whole(self, audio: np.ndarray, rate: float, buffer_size: int) -> np.ndarray:
        """Automation leaves the knobs as it found them."""
        core = self._reset_core(rate, len(audio))
        delay, frames = core.latency_samples, audio.shape[1]
        padded = np.pad(audio, [(0, 0), (0, delay)])
        if not self._members() and not self._events:
            return core.remix(padded)[:, delay:]
        with self._kept_from_automation():
            performance = self._performance(core, buffer_size, -delay, frames)
            return streams.whole(
                lambda block: performance(padded if block is audio else block), audio
            )

    def _performance(
        self, core: Core, buffer_size: int, frame: int, frames: int | None = None
    ) -> Performance:
        """frame: that of the input which the engine will give next."""
        rate, channels = core.sample_rate, core.channels
        opener = members.Opener(rate, channels, buffer_size, self._described)
        by_place = {
            place: opener.stream(board, frames)
            for place, board in self._boards.items()
            if board is not None
        }
        chains = Chains(by_place, opener.units)
        first = LoadedPreset(self._preset, self._dictionary, Description(), chains.knobs), chains
        dictionary = self._dictionary if self._keeps_dictionary else None
        settings = Settings(self._preset, self._latency, dictionary, {}, self._allowed, True)
        stock = Stock(settings, unit.local, rate, channels)
        performance = Performance(core, first, stock.load, frame)
        performance.start(self._events)
        return performance

    @contextmanager
    def _kept_from_automation(self) -> Iterator[None]:
        knobs = self._knob_values()
        settings = [
            (parameter, loaded.instance, parameter.get(loaded.instance))
            for loaded in (self._described.values() if self._events else ())
            for parameter in loaded.parameters.values()
        ]
        try:
            yield
        finally:
            for parameter, instance, position in settings:
                if parameter.get(instance) != position:
                    parameter.put(instance, position)
            if self._events:
                self._set_knobs(knobs)
                self._core = None  # A change of preset may have left it another dictionary.

    def __getstate__(self) -> dict[str, Any]:
        """The settings, dictionary and effects, without any stream in progress."""
        named = [self._described.get(id(each)) for each in walk(self)]
        return {
            "preset": self._preset.name,
            "preset_text": self._preset.text,
            "latency": self._latency,
            "dictionary": dictionaries.to_bytes(self._dictionary),
            "knobs": self._knob_values(),
            "boards": {place: members.frozen(board) for place, board in self._boards.items()},
            "ids": [each and (each.effect.id, each.effect.address, each.is_on) for each in named],
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "_preset" in saved:  # Up to 0.2.0, it held rtsep's own objects.
            name = saved["_preset"].name
            self._latency = saved["_latency"]
            self._dictionary = saved["_dictionary"]
        else:
            name = saved["preset"]
            self._latency = saved["latency"]
            self._dictionary = dictionaries.from_bytes(
                saved["dictionary"], "the pickled dictionary"
            )
        self._preset = presets.parse(
            saved.get("preset_text") or "version = 1", Path(f"{name}.toml")
        )
        self._allowed = ()
        self._keeps_dictionary = True
        self._start({name: knob.default for name, knob in KNOBS.items()} | saved["knobs"])
        self._boards = {place: members.thawed(data) for place, data in saved["boards"].items()}
        for each, named in zip(walk(self), saved.get("ids", ()), strict=False):
            if named:
                label, address, is_on = named
                effect = Effect(label, type(each).__name__, None, {ENABLED: is_on}, address=address)
                self._described[id(each)] = Loaded(effect, each, is_on)

    def __repr__(self) -> str:
        boards = [
            f"{place}={board!r}" for place, board in self._boards.items() if board is not None
        ]
        settings = [f"preset={self._preset.name!r}", f"latency={self._latency!r}"]
        return f"Separator({', '.join(settings + self._moved_knobs() + boards)})"
