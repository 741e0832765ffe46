"""One knob's whole state on the desk. Views show it, the rig saves it, and nothing else has it."""

from dataclasses import dataclass, replace

from rtsep.dsp.knobs import SILENCE_DB, Knob


@dataclass(frozen=True)
class Control:
    """A fader, with a mute and any buttons that hold it. Each move makes a new one."""

    knob: Knob
    fader: float
    last_audible: float
    """Where the fader was before it reached the bottom, and so where unmuting brings it."""
    mute: bool = False
    holds: tuple[float, ...] = ()
    """The values of the buttons that are engaged, oldest first. A gain's under 0 dB is a dim."""

    @classmethod
    def at(cls, knob: Knob, value: float) -> "Control":
        return cls(knob, value, knob.default).slid(value)

    @property
    def level(self) -> float:
        """What is heard but for the mute. A dim never raises a fader that is lower still."""
        if dims := [value for value in self.holds if self.knob.is_gain and value < 0]:
            return min(self.fader, *dims)
        return self.holds[-1] if self.holds else self.fader

    @property
    def heard(self) -> float:
        return SILENCE_DB if self.mute else self.level

    @property
    def is_muted(self) -> bool:
        """The one meaning of the word: a gain that is silent, by its mute or by its fader."""
        return self.knob.is_gain and self.heard <= SILENCE_DB

    def slid(self, value: float) -> "Control":
        """The fader alone moves. Under a mute or a hold, that sets what comes back."""
        is_audible = not self.knob.is_gain or value > SILENCE_DB
        return replace(self, fader=value, last_audible=value if is_audible else self.last_audible)

    def put(self, value: float) -> "Control":
        """This value is heard, whatever held the knob."""
        return replace(self.slid(value), mute=False, holds=())

    def settled(self) -> "Control":
        """The fader comes to where the holds have the knob, and they let go."""
        return replace(self.slid(self.level), holds=())

    def lowered(self, by_db: float, at_most_db: float = float("inf")) -> "Control":
        """Also lowers what undoing a mute or a dim would bring back."""
        old = self.settled() if by_db else self
        fader, last_audible = (
            max(min(db - by_db, at_most_db), SILENCE_DB) for db in (old.fader, old.last_audible)
        )
        return replace(old, fader=fader, last_audible=last_audible)

    def muted(self, wanted: bool) -> "Control":
        """Unmuting also lifts a fader off the bottom: to where it was, and to 0 dB at most."""
        if wanted or self.fader > SILENCE_DB:
            return replace(self, mute=wanted)
        return replace(self.slid(min(self.last_audible, self.knob.default)), mute=False)

    def is_held_at(self, value: float) -> bool:
        """Whether a button of this value is engaged, and its lamp lit."""
        if self._is_mute(value):
            return self.is_muted
        return value in self.holds if self.knob.is_gain else abs(self.heard - value) < 1e-5

    def held(self, value: float) -> "Control":
        if self._is_mute(value):
            return self.muted(True)
        return replace(self, holds=(*self.holds, value))

    def released(self, value: float, *, is_toggle: bool) -> "Control":
        """A toggle also brings back a knob that got to its value some other way."""
        if self._is_mute(value):
            return self.muted(False) if is_toggle else replace(self, mute=False)
        if value in self.holds:
            return replace(self, holds=tuple(other for other in self.holds if other != value))
        return self.put(self.knob.default) if is_toggle else self

    def _is_mute(self, value: float) -> bool:
        return self.knob.is_gain and value <= SILENCE_DB
