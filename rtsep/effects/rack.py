"""Effects on each stem, then the faders, then effects on the output, all kept in step."""

from collections.abc import Mapping

import numpy as np

from rtsep.dsp.constants import DRUMS, MIX, REST
from rtsep.dsp.faders import Faders
from rtsep.dsp.knobs import BYPASS, SILENCE_DB, VOLUME
from rtsep.effects.streams import Aligner, Stream, unchanged
from rtsep.store.presets import PLACES


class Rack:
    """A `Stream` from the engine's three tracks, before its faders, to those tracks finished."""

    def __init__(self, faders: Faders, by_place: Mapping[str, Stream]) -> None:
        self.held = 0
        """The frames that have gone in and not come out."""
        self.dry_gain = 1.0
        """Of the input, while the bypass is on."""
        self._knobs = faders.knobs
        self._faders = faders
        self._bypass = faders.twin()
        self._drums, self._harmonic, self._output = (
            by_place.get(place, unchanged) for place in PLACES
        )
        self._stems = Aligner()
        self._ends = Aligner()
        self._left_at: tuple[np.ndarray, float, float] | None = None
        """Once another rack has taken over: its own knobs, its volume, and the desk's then."""

    def enter(self, *, is_silent: bool) -> None:
        """Follow the desk's knobs."""
        self._left_at = None
        for faders in (self._faders, self._bypass):
            faders.follow(self._knobs, at_once=is_silent)

    def leave(self, knobs: np.ndarray) -> None:
        """Keep these faders while the tails ring out. The volume and the bypass still cut those."""
        own = self._faders.copy_of(knobs)
        self._left_at = own, float(own[VOLUME]), float(self._knobs[VOLUME])
        for faders in (self._faders, self._bypass):
            faders.follow(own)

    def __call__(self, tracks: np.ndarray) -> np.ndarray:
        """tracks: (3, channels, frames), contiguous."""
        if self._left_at:
            self._follow_cuts(*self._left_at)
        if self._faders.is_timed:
            self._faders.note(tracks.shape[2])
            self._bypass.note(tracks.shape[2])
        dry, drums, rest = self._stems(
            tracks, self._drums(tracks[DRUMS]), self._harmonic(tracks[REST])
        )
        wet = dry.copy()
        wet[DRUMS] = drums
        wet[REST] = rest
        self._faders.fade(wet)
        if self._output is not unchanged:
            dry, faded, mix = self._ends(dry, wet, self._output(wet[MIX]))
            wet = faded.copy()  # An effect may still hold the other.
            wet[MIX] = mix
        if self.dry_gain != 1:
            dry = dry.copy()
            dry[MIX] *= np.float32(self.dry_gain)
        self._bypass.bypass(wet, dry)
        self.held += tracks.shape[2] - wet.shape[2]
        return wet

    def _follow_cuts(self, own: np.ndarray, own_db: float, then_db: float) -> None:
        now_db = float(self._knobs[VOLUME])
        own[VOLUME] = SILENCE_DB if now_db <= SILENCE_DB else own_db + min(now_db - then_db, 0)
        own[BYPASS] = max(own[BYPASS], self._knobs[BYPASS])


class ThruRack:
    """Likewise for the player's own inputs, (1, channels, frames), whose fader comes later."""

    def __init__(self, chain: Stream) -> None:
        self.held = 0
        self._chain = chain

    def enter(self, *, is_silent: bool) -> None:
        """It has no faders."""

    def leave(self, knobs: np.ndarray) -> None:
        """It has no faders."""

    def __call__(self, tracks: np.ndarray) -> np.ndarray:
        wet = self._chain(tracks[0])[None]
        self.held += tracks.shape[2] - wet.shape[2]
        return wet
