"""A preset's effects inside a worker."""

from typing import NamedTuple

import numpy as np

from rtsep.dsp.faders import Faders
from rtsep.effects import chains, unit
from rtsep.effects.description import Description, Effect
from rtsep.effects.rack import Rack, ThruRack
from rtsep.errors import InputError
from rtsep.live.audio.workers import BAND, MAX_KNOBS, THRU
from rtsep.live.effects import messages
from rtsep.store import presets

MAX_LATENCY_S = 1.0
_WARM_UP_FRAMES = 1024
_BUFFER_SIZE = 128
"""Most periods are a multiple of it. Some convolvers work only on blocks of just their buffer."""


class Format(NamedTuple):
    rate: int
    channels: int
    thru_channels: int

    @property
    def tracks(self) -> tuple[tuple[int, int], ...]:
        """For each insert, its tracks and their channels."""
        return (3, self.channels), (1, self.thru_channels)


class _Watched:
    """A unit that says when it is running, and can be left out without being called."""

    def __init__(self, inner: unit.Unit, mark: int, calling: memoryview) -> None:
        self.knobs = inner.knobs
        self.is_left_out = False
        self._inner = inner
        self._mark = mark
        self._calling = calling

    def set(self, parameter: str, value: float, at_once: bool = False) -> None:
        self._calling[0] = self._mark
        self._inner.set(parameter, value, at_once)
        self._calling[0] = 0

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if self.is_left_out:
            return block
        self._calling[0] = self._mark
        out = self._inner(block)
        self._calling[0] = 0
        return out


class StageRack:
    def __init__(
        self,
        number: int,
        effects: Description,
        form: Format,
        knobs: np.ndarray,
        calling: memoryview,
    ) -> None:
        """knobs: the engine's. calling: where `messages.mark` goes."""
        places = {effect.id: place for place, effect in enumerate(effects.effects())}
        self._watched: dict[int, _Watched] = {}

        def open_unit(effect: Effect, place: str) -> unit.Unit:
            calling[0] = mark = messages.mark(number, places[effect.id])
            channels = form.thru_channels if place == presets.THRU else form.channels
            watched = _Watched(unit.local(effect, form.rate, channels, _BUFFER_SIZE), mark, calling)
            self._watched[places[effect.id]] = watched
            return watched

        self._chains = chains.build(effects, form.rate, open_unit)
        self.knobs = self._chains.knobs
        if len(self.knobs) > MAX_KNOBS:
            raise InputError(f"its effects have more than {MAX_KNOBS} parameters.")
        self._values = np.array([knob.default for knob in self.knobs], float)
        self.all: dict[int, Rack | ThruRack] = {}
        """By insert."""
        by_place = self._chains.by_place
        if by_place.keys() & presets.PLACES:
            self.all[BAND] = Rack(Faders(knobs, form.rate, quick=True), by_place)
        if presets.THRU in by_place:
            self.all[THRU] = ThruRack(by_place[presets.THRU])
        for which, rack in self.all.items():
            _warm_up(rack, form.tracks[which], form.rate)

    def follow(
        self, values: np.ndarray, left_out: np.ndarray, dry_gain: float, *, at_once: bool
    ) -> None:
        """The first two are a cue's."""
        wanted = values[: self._values.size].copy()
        for index in (wanted != self._values).nonzero()[0].tolist():
            self._chains.set(self.knobs[index].name, float(wanted[index]), at_once)
        self._values = wanted
        for place, watched in self._watched.items():
            watched.is_left_out = bool(left_out[place])
        if isinstance(band := self.all.get(BAND), Rack):
            band.dry_gain = dry_gain


def _warm_up(rack: Rack | ThruRack, tracks: tuple[int, int], rate: int) -> None:
    """Until it answers, so that its latency is known and nothing is done for the first time."""
    while not rack(np.zeros((*tracks, _WARM_UP_FRAMES), np.float32)).size:
        if rack.held > MAX_LATENCY_S * rate:
            raise InputError(f"its effects would delay the sound by more than {MAX_LATENCY_S:g} s.")
