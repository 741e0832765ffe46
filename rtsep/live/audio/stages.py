"""The live host's own kernels: tapes, the effects' return, the ceiling and the meters."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact, fence, floats_at
from rtsep.dsp.base.maths import ONE, ZERO
from rtsep.dsp.stft import screened

WET_FADE_S = 0.004
_DELAY_FADE_S, _HOLD_S, _RELEASE_S = 0.02, 0.03, 0.05


@exact
def write(tape: Record, index: int, samples: Floats) -> None:
    ring, start, wrap = (
        floats_at(tape.address, (tape.rows, tape.capacity)),
        tape.written,
        tape.capacity - 1,
    )
    for n in range(samples.size):
        ring[index, (start + n) & wrap] = samples[n]


@exact
def publish(tape: Record, frames: int) -> None:
    fence()
    tape.written += frames


@exact
def published(tape: Record) -> int:
    written: int = tape.written
    fence()
    return written


@exact
def read(tape: Record, index: int, start: int, out: Floats) -> None:
    ring, wrap = floats_at(tape.address, (tape.rows, tape.capacity)), tape.capacity - 1
    for n in range(out.size):
        out[n] = ring[index, (start + n) & wrap]


@exact
def send_and_delay(bridge: Record, tracks: Floats, rate: float) -> None:
    """Offer the tracks to the effects, and delay the dry ones to match what will come back."""
    (_, channels, frames), tape = tracks.shape, bridge.stems
    for index in range(tape.rows):
        write(tape, index, tracks[index // channels, index % channels])
    publish(tape, frames)
    if bridge.delay != bridge.wanted_delay and not bridge.old_delay_gain and not bridge.wet_gain:
        bridge.old_delay, bridge.delay, bridge.old_delay_gain = (
            bridge.delay,
            bridge.wanted_delay,
            ONE,
        )
    crossing = bridge.old_delay_gain > 0
    if crossing:
        step = float32(1 / (_DELAY_FADE_S * rate))
        for n in range(frames):
            bridge.curve[n] = bridge.old_delay_gain = max(bridge.old_delay_gain - step, ZERO)
    for index in range(tape.rows if bridge.delay or crossing else 0):
        track = tracks[index // channels, index % channels]
        read(tape, index, bridge.clock - bridge.delay, track)
        if crossing:
            _blend(track, tape, index, bridge.clock - bridge.old_delay, bridge.curve)


@exact
def return_wet(bridge: Record, tracks: Floats, rate: float) -> None:
    """Cross over to the effects' output, and back to dry just before that would run out."""
    if not bridge.wet_wanted and not bridge.wet_gain:
        return
    _, channels, frames = tracks.shape
    start, written = bridge.clock - bridge.delay, published(bridge.wet)
    step = float32(1 / (WET_FADE_S * rate))
    settled = bridge.wet_wanted and bridge.delay == bridge.wanted_delay
    for n in range(frames):
        due = settled and start + n >= bridge.wet_from
        left = float32(written - (start + n) - 1) * step
        if due and left < 1:
            bridge.late_frames += 1
        # Coming back more slowly keeps a chain that is only just in time from fluttering.
        gain = bridge.wet_gain + (step / float32(8) if due else -step)
        bridge.curve[n] = bridge.wet_gain = max(min(gain, left, ONE), ZERO)
    for index in range(bridge.wet.rows):
        track = tracks[index // channels, index % channels]
        _blend(track, bridge.wet, index, start, bridge.curve)


@exact
def _blend(track: Floats, tape: Record, index: int, start: int, amount: Floats) -> None:
    ring, wrap = floats_at(tape.address, (tape.rows, tape.capacity)), tape.capacity - 1
    for n in range(track.size):
        track[n] = (
            track[n] * (ONE - amount[n]) + screened(ring[index, (start + n) & wrap]) * amount[n]
        )


@exact
def limit(bridge: Record, rate: float, frames: int) -> None:
    """Hold all outputs under the ceiling. With no look-ahead, the gain drops on the very sample."""
    routed, ceiling = bridge.routed, bridge.ceiling
    release = float32(np.exp(-1 / (_RELEASE_S * rate)))
    for n in range(frames):
        peak = ZERO
        for output in range(bridge.output_count):
            peak = max(peak, abs(routed[output, n]))
        if bridge.hold:
            bridge.hold -= 1
        else:
            bridge.reduction = bridge.reduction * release if bridge.reduction > 1e-4 else ZERO
        # `reduction` is how far the loudest recent peak was over, as a share of the ceiling.
        if peak > ceiling * (ONE + bridge.reduction):
            bridge.reduction = peak / ceiling - ONE
        if peak > max(ceiling, 0.98 * ceiling * (ONE + bridge.reduction)):
            bridge.hold = int(_HOLD_S * rate)
        if bridge.reduction:
            bridge.limited_frames += peak > ceiling
            for output in range(bridge.output_count):
                lowered = routed[output, n] / (ONE + bridge.reduction)
                routed[output, n] = min(max(lowered, -ceiling), ceiling)


@exact
def meter(bridge: Record, which: int, rows: Floats, channels: int, frames: int) -> None:
    peak = bridge.peaks[which]
    for channel in range(channels):
        for n in range(frames):
            peak = max(peak, abs(rows[channel, n]))
    bridge.peaks[which] = peak
