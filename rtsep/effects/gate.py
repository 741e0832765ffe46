"""Fades an effect out of the path and into it again, at the same delay."""

from collections.abc import Callable

import numpy as np

from rtsep.effects.streams import Aligner, Ramp, Stream

_OFF, _UNHEARD, _ON = range(3)
"""A gate passes through these in turn, each in one fade. Off, the effect is given silence, so that
it has nothing old to play when it comes back. Unheard, it is given the sound."""


class Gate:
    def __init__(
        self, stream: Stream, rate: float, is_on: bool, own_dry: Callable[[], float] = lambda: 1
    ) -> None:
        """own_dry: the gain at which the effect passes the dry sound, which a dip keeps."""
        self._stream = stream
        self._own_dry = own_dry
        self._is_on = is_on
        self._ramp = Ramp(rate, _ON if is_on else _OFF)
        self._held = 0
        self._aligner: Aligner | None = None
        """For the dry sound and its gains. There is none while the gate is fully on."""
        self._on_for = 0
        self._change: Callable[[], None] | None = None
        self._unheard_for = 0
        self._energies: np.ndarray | None = None
        """Those of the wet sound and of what was sent, since a dip began."""
        self.is_idle = is_on
        """Whether it only passes on what the effect gives."""

    @property
    def is_dipping(self) -> bool:
        return self._change is not None

    def switch(self, is_on: bool, *, at_once: bool = False) -> None:
        self._is_on, self.is_idle = is_on, False
        if at_once:
            self._ramp.jump(_ON if is_on else _OFF)

    def dip(self, change: Callable[[], None]) -> None:
        """Call `change` when nothing that the effect holds will be heard."""
        if not self._change:
            self._unheard_for = 0
        if self.is_idle:
            self._energies = np.zeros(2)
        self._change, self.is_idle = change, False

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if self.is_idle:
            out = self._stream(block)
            self._held += block.shape[1] - out.shape[1]
            return out
        if self._change:
            due = max(self._ramp.frames_to(self._level()) + self._held - self._unheard_for, 0)
            if due < block.shape[1]:
                before = self._faded(block[:, :due])
                change, self._change = self._change, None
                change()
                return np.concatenate([before, self._faded(block[:, due:])], axis=1)
        return self._faded(block)

    def _level(self) -> int:
        return _OFF if not self._is_on else _UNHEARD if self._change else _ON

    def _faded(self, block: np.ndarray) -> np.ndarray:
        channels, frames = block.shape
        resting = max(frames - self._ramp.frames_to(self._level()), 0)
        self._unheard_for += resting
        self._on_for = self._on_for + resting if self._level() == _ON else 0
        levels = self._ramp.toward(self._level(), frames)
        sent = np.minimum(levels, 1)
        wet_gains = levels - sent
        if not self._aligner:  # What the effect holds went in while it was fully on.
            self._aligner = Aligner()
            held = np.zeros((channels, self._held), np.float32)
            self._aligner(held[:, :0], held, held[0] + 1, held[0] + 1)
        wet = self._stream(block * sent)
        self._held += frames - wet.shape[1]
        wet, dry, wet_gains, sent = self._aligner(wet, block, wet_gains, sent)
        unheard_gains = np.minimum(np.float32(self._own_dry()), self._cut(wet, dry * sent))
        if self._on_for > self._held:
            self.is_idle = True
            self._aligner = self._energies = None
            self._on_for = 0
        dry_gains = (1 - wet_gains) * (1 + sent * (unheard_gains - 1))
        return np.asarray(wet * wet_gains + dry * dry_gains)

    def _cut(self, wet: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """(frames,): the effect's gain so far in a dip, in which the dry sound may be no louder."""
        if self._energies is None or not wet.size:
            return np.ones(wet.shape[1], np.float32)
        powers = np.square([wet, sent], dtype=float).sum(axis=1) * sent.any(axis=0)
        of_wet, of_sent = so_far = self._energies[:, None] + powers.cumsum(axis=1)
        self._energies = so_far[:, -1]
        return np.sqrt(np.minimum((of_wet + 1e-20) / (of_sent + 1e-20), 1), dtype=np.float32)
