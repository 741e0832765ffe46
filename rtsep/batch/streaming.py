"""Streams a file's blocks through the engine, and gives them back aligned and at full length."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from rtsep.control.desk import Desk, Rules
from rtsep.control.midi_files import PRESET, RULES, Event
from rtsep.control.midi_map import MidiMap
from rtsep.control.settings import LoadedPreset, Settings
from rtsep.dsp.constants import MIX, OFFLINE
from rtsep.dsp.core import Core
from rtsep.dsp.faders import Faders
from rtsep.errors import InputError
from rtsep.offline.pieces import Splitter
from rtsep.pedal.contract import BUFFER_SIZE, Stream, flush
from rtsep.pedal.members import skipping
from rtsep.pedal.rack import Rack
from rtsep.store.commands import Command

_CROSSFADE_S = 0.04
"""The new effects ease in during its first half, and take over during its second."""


def stems(blocks: Iterable[np.ndarray], core: Core) -> Iterator[np.ndarray]:
    """Blocks of (drums and harmonic, channels, frames)."""
    stream = skipping(core.latency_samples, core.stems)
    return _to_the_end(stream, blocks, core.channels)


def pieces(
    blocks: Iterable[np.ndarray], core: Core, settings: Settings, helper: Executor | None
) -> Iterator[np.ndarray]:
    """Blocks of (4 kit pieces and harmonic, channels, frames)."""
    spare = None if settings.latency == OFFLINE else helper  # `offline` keeps that busy.
    return _to_the_end(Splitter(core, settings.weights(), spare), blocks, core.channels)


def remix(
    blocks: Iterable[np.ndarray], core: Core, settings: Settings, events: Sequence[Event]
) -> Iterator[np.ndarray]:
    """Blocks of (1, channels, frames)."""
    player = _Player(core, settings, events)
    return _to_the_end(lambda block: player.play(block)[None], blocks, core.channels)


def _to_the_end(
    stream: Stream, blocks: Iterable[np.ndarray], channels: int
) -> Iterator[np.ndarray]:
    missing = 0
    for block in blocks:
        out = stream(block)
        missing += block.shape[-1] - out.shape[-1]
        yield out
    yield from flush(stream, channels, missing)


class _Player:
    """Moves the desk at each event's own sample, counted on the input's timeline."""

    def __init__(self, core: Core, settings: Settings, events: Sequence[Event]) -> None:
        self._settings, self._events = settings, deque(events)
        self._core = core
        self._desk = Desk(self._core, settings.load())
        self._midi = MidiMap(self._desk)
        self._faders = Faders(core.knobs, core.sample_rate)
        self._tracks = skipping(self._core.latency_samples, self._core.separate)
        self._frame, self._held = -self._core.latency_samples, 0
        self._rack = self._new_rack()
        # What is set at time zero holds from the first sample, unless a flag overrides it.
        opening = []
        while self._events and self._events[0].time_s == 0:
            opening.append(self._events.popleft())
        for event in opening:
            if not (settings.preset_was_named and self._preset_of(event)):
                self._apply(event)
        for name, value in settings.knobs.items():
            self._desk.set(name, value)
        self._rack = self._new_rack()

    def play(self, block: np.ndarray) -> np.ndarray:
        pieces = [block[:, :0]]
        while due := block.shape[1]:
            if self._events:
                due = min(due, round(self._events[0].time_s * self._core.sample_rate) - self._frame)
            if due > 0:
                tracks = self._tracks(block[:, :due])
                self._newest.dry_gain = self._desk.dry_gain
                pieces.append(self._rack(tracks))
                self._held += tracks.shape[2] - pieces[-1].shape[1]
                block, self._frame = block[:, due:], self._frame + due
            else:
                self._apply(self._events.popleft())
        return np.concatenate(pieces, axis=1)

    def _new_rack(self) -> Stream:
        core, boards = self._core, self._desk.loaded.effects.boards
        rack = Rack(self._faders, core.sample_rate, core.channels, boards, BUFFER_SIZE)
        self._newest = rack
        if self._frame > 0:
            rack.ease_in()
        return lambda tracks: rack(tracks)[MIX]

    def _preset_of(self, event: Event) -> str | Path | None:
        name, value = event.setting or ("", "")
        return value if name == PRESET else self._midi.program(event.message)

    def _apply(self, event: Event) -> None:
        name, value = event.setting or ("", "")
        if preset := self._preset_of(event):
            self._switch(self._settings.load(preset))
        elif name:
            try:
                self._set(name, _number(value))
            except InputError as error:
                raise InputError(f"in the automation at {event.time_s:.1f} s: {error}") from None
        else:
            self._midi.mapper.feed(event.message)

    def _set(self, name: str, value: float) -> None:
        """A take also notes the commands to its player and its recorder, which a render lacks."""
        if name == RULES:
            self._desk.play_by(Rules.OUTPUT_ONLY if value == 1 else Rules.STAGE)
            self._midi.go_on_stage()
            self._faders.is_quick = True
        elif name not in tuple(Command):
            self._desk.set(name, value)

    def _switch(self, loaded: LoadedPreset) -> None:
        """On stage, only effects are crossfaded. Without any, the knobs just move."""
        desk = self._desk
        if desk.on_stage and not (desk.loaded.effects.boards or loaded.effects.boards):
            return desk.switch(loaded)
        self._newest.freeze()  # The outgoing effects keep their old levels.
        desk.switch(loaded)
        old, self._rack = self._rack, self._new_rack()
        if self._frame > 0:
            fade = int(_CROSSFADE_S * self._core.sample_rate)
            self._rack = _Crossfade(old, self._held, self._rack, fade)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'"{text[:100]}" is not a number.') from None


class _Crossfade:
    """From one stream, which still holds `held` frames, to another that starts now."""

    def __init__(self, old: Stream, held: int, new: Stream, fade: int) -> None:
        self._streams, self._held, self._fade = [old, new], held, fade
        self._outputs: tuple[list[np.ndarray], ...] = ([], [])

    def __call__(self, tracks: np.ndarray) -> np.ndarray:
        if len(self._streams) == 1:
            return self._streams[0](tracks)
        for stream, output in zip(self._streams, self._outputs, strict=True):
            output.append(stream(tracks))
        old, new = (np.concatenate(output, axis=1) for output in self._outputs)
        if min(old.shape[1] - self._held, new.shape[1]) < self._fade:
            return new[:, :0]
        leaving = old[:, self._held :][:, : self._fade] - new[:, : self._fade]
        new[:, : self._fade] += leaving * np.linspace(2, 0, self._fade).clip(max=1)
        self._streams, self._outputs = self._streams[1:], ()
        return np.concatenate([old[:, : self._held], new], axis=1)
