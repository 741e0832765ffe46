"""Decides how much of a segment's correction to trust, so that `offline` stays near `studio`.

The networks fail in two ways that can be seen without the true stems: they move much of a
synthesised band into the drums, and they guess badly on a clip with nothing to compare.
"""

import numpy as np

from rtsep.offline import compiled, mid_band

_RANGE_HZ = (250, 2000)
_FRAME = 512
_TRUSTED_DB, _UNTRUSTED_DB = -12.0, -6.0
"""Of the mixture's energy in that range, the share that the correction adds to the drums."""
_UNTRUSTED_S, _TRUSTED_S = 0.3, 2.0
"""The length of a whole clip."""
_RAMP_STEPS = 1024
"""3 s, over which a segment's trust takes over from that of the one before."""


def trust(tracks: np.ndarray, steps_per_s: float, context_s: float) -> float:
    """From 0 to 1.

    tracks: (3, channels, samples) at the mid band's rate: the mixture, `studio`'s drums, and the
    corrected drums. context_s: how much of the song was searched.
    """
    hz = np.fft.rfftfreq(_FRAME, 1 / (steps_per_s * mid_band.BAND.per_step))
    in_range = _RANGE_HZ[0] <= hz[hz < _RANGE_HZ[1]]
    bins = in_range.size
    transform, hop = compiled.Transform(_FRAME), _FRAME // 2
    frames = range(tracks.shape[2] // hop + 1)
    (mixture, before, _), (after, _, _) = (
        transform.powers(tracks[one], tracks[1], frames, hop, bins).sum(axis=0, dtype=float)
        @ in_range
        for one in (0, 2)
    )
    added_db = 10 * np.log10(max(after - before, 0) / (mixture + 1e-30) + 1e-9)
    by_energy = np.interp(added_db, [_TRUSTED_DB, _UNTRUSTED_DB], [1, 0])
    return float(by_energy * np.interp(context_s, [_UNTRUSTED_S, _TRUSTED_S], [0, 1]))


def applied(audio: np.ndarray, own: float, earlier: float | None, step: int) -> np.ndarray:
    """A correction, (channels, frames), scaled in place by its trust.

    earlier: the trust of the segment before, if that was heard.
    """
    start = own if earlier is None else earlier
    ramp = np.linspace(start, own, _RAMP_STEPS * step, dtype=np.float32)[: audio.shape[1]]
    audio[:, : ramp.size] *= ramp
    audio[:, ramp.size :] *= np.float32(own)
    return audio
