"""How one preset's rack gives way to the next: its input fades out, and its tails ring on."""

from enum import Enum, auto

import numpy as np

from rtsep.effects.rack import Rack, ThruRack
from rtsep.effects.streams import FADE_S, Backlog, Ramp

SILENT = 1e-4
"""A tail has ended when it stays under this, which is -80 dBFS."""
_QUIET_S, _LONGEST_S = 4, 30
"""For so long, as an echo has gaps. One that never ends is faded out."""
_MOST_RINGING = 3


class _State(Enum):
    PLAYING = auto()  # It is given the sound.
    RINGING_OUT = auto()  # It is given silence, and its tail is added to the new rack's sound.


class _Voice:
    """A rack for as long as it is heard."""

    def __init__(self, rack: Rack | ThruRack, rate: float, behind: int, was_cut: bool) -> None:
        """behind: the frames that the other racks still owe, for which this one is silent."""
        self.rack = rack
        self.state = _State.PLAYING
        self.ready = Backlog()
        self.sent = Ramp(rate, 0)
        self.heard = Ramp(rate, 0 if was_cut else 1)
        self.rings_for = self.rung_frames = self.quiet_frames = 0
        self._lead = behind - rack.held
        """The frames of silence to put before its output or, if negative, those to drop."""

    @property
    def is_steady(self) -> bool:
        is_moving = self._lead or self.sent.frames_to(1) or self.heard.frames_to(1)
        return self.state is _State.PLAYING and not is_moving and not self.ready.frames

    def play(self, tracks: np.ndarray) -> None:
        level = int(self.state is _State.PLAYING)
        if self.sent.frames_to(level):
            tracks = tracks * self.sent.toward(level, tracks.shape[2])
        elif not level:
            tracks = np.zeros_like(tracks)
        out = self.rack(tracks)
        if self._lead:
            change = max(self._lead, -out.shape[2])
            out = np.pad(out, [(0, 0), (0, 0), (change, 0)]) if change > 0 else out[..., -change:]
            self._lead -= change
        frames = kept = out.shape[2]
        if self.state is not _State.PLAYING:
            kept = min(max(self.rings_for - self.rung_frames, 0), frames)
        if kept < frames or self.heard.frames_to(1):
            out = out * np.append(self.heard.toward(1, kept), self.heard.toward(0, frames - kept))
        self.ready.add(out)
        if self.state is not _State.PLAYING:
            is_quiet = np.abs(out).max(initial=0) < SILENT
            self.quiet_frames = self.quiet_frames + out.shape[2] if is_quiet else 0
            self.rung_frames += out.shape[2]


class Handover:
    """A `Stream` of tracks, through whichever racks are heard."""

    def __init__(self, rate: float) -> None:
        self.rings_out = True
        self.held = 0
        """The frames that have gone in and not come out."""
        self._rate = rate
        self._voices: list[_Voice] = []
        self._steady: Rack | ThruRack | None = None
        """The one rack that is heard, once no other is and it has faded in."""
        self._cut: set[int] = set()
        """The ids of the racks that still hold some of a tail."""

    @property
    def is_idle(self) -> bool:
        return not self._voices

    def is_heard(self, rack: Rack | ThruRack) -> bool:
        return any(voice.rack is rack for voice in self._voices)

    def switch(
        self, rack: Rack | ThruRack | None, old_knobs: np.ndarray, *, at_once: bool = False
    ) -> None:
        """It never waits. old_knobs: the engine's, as they were for the rack that was playing.

        With no rack, the sound is someone else's to play. at_once: nothing has been heard yet.
        """
        self._steady = None
        ring_s = _LONGEST_S if self.rings_out else FADE_S
        for voice in self._voices:
            if voice.state is _State.PLAYING and voice.rack is not rack:
                voice.state = _State.RINGING_OUT
                voice.rung_frames = voice.quiet_frames = 0
                voice.rings_for = voice.rack.held + round(ring_s * self._rate)
                voice.rack.leave(old_knobs)
        if rack:
            known = [voice for voice in self._voices if voice.rack is rack]
            voice = (
                known[0] if known else _Voice(rack, self._rate, self.held, id(rack) in self._cut)
            )
            rack.enter(is_silent=not known)
            voice.state = _State.PLAYING
            self._cut.discard(id(rack))
            self._voices = [*(other for other in self._voices if other is not voice), voice]
            if at_once:
                voice.sent.jump(1)
        ringing = [voice for voice in self._voices if voice.state is _State.RINGING_OUT]
        for voice in ringing[:-_MOST_RINGING]:
            voice.rings_for = min(voice.rings_for, voice.rung_frames)

    def __call__(self, tracks: np.ndarray) -> np.ndarray:
        out = self._steady(tracks) if self._steady else self._mixed(tracks)
        self.held += tracks.shape[2] - out.shape[2]
        return out

    def _mixed(self, tracks: np.ndarray) -> np.ndarray:
        if not self._voices:
            return np.zeros((*tracks.shape[:2], tracks.shape[2] + self.held), np.float32)
        for voice in self._voices:
            voice.play(tracks)
        frames = min(voice.ready.frames for voice in self._voices)
        first, *others = (voice.ready.take(frames) for voice in self._voices)
        self._voices = [voice for voice in self._voices if not self._has_ended(voice)]
        if len(self._voices) == 1 and self._voices[0].is_steady:
            self._steady = self._voices[0].rack
        return sum(others, first)

    def _has_ended(self, voice: _Voice) -> bool:
        if voice.state is _State.PLAYING or voice.quiet_frames < voice.ready.frames:
            return False
        if voice.rung_frames > voice.rings_for and not voice.heard.frames_to(0):
            self._cut.add(id(voice.rack))
            return True
        return voice.quiet_frames > _QUIET_S * self._rate
