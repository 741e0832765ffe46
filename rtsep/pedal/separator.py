"""The engine under pedalboard's calling contract, with effects on its stems."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from rtsep.dsp.base import records
from rtsep.dsp.constants import MIX
from rtsep.dsp.core import Core
from rtsep.dsp.faders import Faders
from rtsep.dsp.knobs import KNOBS
from rtsep.dsp.state import STATE
from rtsep.engine import HasKnobs, Pieces, Stems, checked_latency, new_core, streaming_latency
from rtsep.errors import InputError
from rtsep.moved import public
from rtsep.pedal import chain, members, turns
from rtsep.pedal.contract import Processor, Stream, flush
from rtsep.pedal.effects import Effects
from rtsep.pedal.rack import Rack
from rtsep.store import dictionaries, presets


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
        self._preset_name = chosen.name
        self._latency = checked_latency(latency or chosen.latency or "live")
        self._dictionary = dictionaries.load(dictionary or chosen.dictionary)
        self._start(chosen.knobs | knobs)
        self._boards: dict[str, Any] = dict(Effects(chosen, allow_plugins).boards)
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

    def _open(self, rate: float, channels: int, buffer_size: int) -> Stream:
        streaming_latency(self._latency, "a stream with reset=False")
        core = self._reset_core(rate, channels)
        early, boards = core.latency_samples, dict[str, Any]()
        rack: Rack | None = None
        resets = self._resets

        def run(audio: np.ndarray) -> np.ndarray:
            nonlocal early, boards, rack
            if (
                self._resets != resets
            ):  # It has played something else since this stream's last chunk.
                raise turns.in_use(self)
            if [*map(id, boards.values())] != [*map(id, self._boards.values())]:
                members.check_distinct(self)
                rack = Rack(Faders(core.knobs, rate), rate, channels, self._boards, buffer_size)
                boards = dict(self._boards)
            skip = min(early, audio.shape[1])
            early -= skip
            if not rack:
                return core.remix(audio)[:, skip:]
            core.separate(audio[:, :skip])
            # In pieces, so that a long piece does not exist seven times over.
            pieces = np.split(audio[:, skip:], range(1 << 16, audio.shape[1], 1 << 16), axis=1)
            return np.concatenate([rack(core.separate(piece))[MIX] for piece in pieces], 1)

        return run

    def _whole(self, audio: np.ndarray, rate: float, buffer_size: int) -> np.ndarray:
        if not members.wants_whole(self):
            return super()._whole(audio, rate, buffer_size)
        core = self._reset_core(rate, len(audio))
        delay = core.latency_samples
        tracks = core.separate(np.pad(audio, [(0, 0), (0, delay)]))[..., delay:]
        faders = Faders(core.knobs, rate)
        rack = Rack(faders, rate, len(audio), self._boards, buffer_size, members.open_whole)
        return np.asarray(rack(tracks)[MIX])

    def __getstate__(self) -> dict[str, Any]:
        """The settings, dictionary and effects, without any stream in progress."""
        return {
            "preset": self._preset_name,
            "latency": self._latency,
            "dictionary": dictionaries.to_bytes(self._dictionary),
            "knobs": self._knob_values(),
            "boards": {place: members.frozen(board) for place, board in self._boards.items()},
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "_preset" in saved:  # Up to 0.2.0, it held rtsep's own objects.
            self._preset_name = saved["_preset"].name
            self._latency = saved["_latency"]
            self._dictionary = saved["_dictionary"]
        else:
            self._preset_name = saved["preset"]
            self._latency = saved["latency"]
            self._dictionary = dictionaries.from_bytes(
                saved["dictionary"], "the pickled dictionary"
            )
        self._start({name: knob.default for name, knob in KNOBS.items()} | saved["knobs"])
        self._boards = {place: members.thawed(data) for place, data in saved["boards"].items()}

    def __repr__(self) -> str:
        boards = [
            f"{place}={board!r}" for place, board in self._boards.items() if board is not None
        ]
        settings = [f"preset={self._preset_name!r}", f"latency={self._latency!r}"]
        return f"Separator({', '.join(settings + self._moved_knobs() + boards)})"
