"""The start of a new run, which is made ready while the old one plays, and then crosses over."""

import numpy as np

from rtsep.live.player.runs import Run
from rtsep.live.player.setlist import SEAM_S, Place, rising

STEP_S = 0.5


class Splice:
    def __init__(self, run: Run, target: Place | None, rate: int, late: int, rows: int) -> None:
        """target: where the music jumps to, or None if it is the same music made anew. That must
        keep its time, from `run.start`. late: the engine's delay."""
        self.run = run
        self.target = target
        self.has_ended = False
        self.crossing = late + int(SEAM_S * rate)
        """The frames for which the old run is still heard."""
        self._rate = rate
        self._made = np.zeros((rows, 0), np.float32)

    def make_more(self) -> None:
        pieces, frames = [self._made], 0
        while frames < STEP_S * self._rate and not self.has_ended:
            piece = next(self.run.pieces, None)
            if piece is None:  # After the music's end, silence leaves room for the crossfade.
                self.has_ended = True
                piece = np.zeros((len(self._made), self.crossing), np.float32)
            pieces.append(piece)
            frames += piece.shape[1]
        self._made = np.concatenate(pieces, axis=1)

    def take_from(self, soonest: int, least_frames: int) -> tuple[int, np.ndarray] | None:
        """Where in the ring it goes, and its audio from there. None if too little of that is made.

        soonest: the first position that can still be changed.
        """
        at = soonest if self.target else max(soonest, self.run.start)
        missed = 0 if self.target else at - self.run.start
        spare = self._made.shape[1] - self.crossing
        if spare - missed < least_frames and not self.has_ended:
            return None
        missed = min(missed, spare)
        self.run.start = at - missed
        return at, self._made[:, missed:]


def cross(old: np.ndarray, new: np.ndarray, rate: int, late: int) -> np.ndarray:
    """`new`, changed in place to start with a crossfade from `old`. Both are (rows, frames)."""
    channels = len(new) // 4
    # The tracks pass the engine by, so they cross that much later than its input does.
    for rows, wait in ((slice(channels), 0), (slice(channels, None), late)):
        fade = np.pad(rising(int(SEAM_S * rate)), (wait, 0))[: new.shape[1]]
        span = (rows, slice(fade.size))
        new[span] = new[span] * fade + old[span] * (1 - fade)
    return new
