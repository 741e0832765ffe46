"""The callback's kernels: tapes, the player, the effects' return, thru, the ceiling, meters."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.input_buffer import screened
from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, ZERO
from rtsep.dsp.base.memory import fence, floats_at
from rtsep.dsp.constants import MIX

WET_FADE_S = 0.004
_DELAY_FADE_S, _HOLD_S, _RELEASE_S = 0.02, 0.03, 0.05
_PAUSE_S, _THRU_S = 0.015, 0.0015
_MATCH_S, _DUCK_S, _RECOVER_S = 0.4, 0.002, 0.05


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
def advance_player(bridge: Record, rate: float, frames: int) -> int:
    """How many frames of the songs to play now. They fade for a pause, and before they run dry."""
    if not bridge.played.rows:
        return 0
    whole, step = bridge.all_read, float32(1 / (_PAUSE_S * rate))
    left, count = published(bridge.played) - bridge.play_position, 0
    while count < min(frames, left):
        stopping = bridge.paused or (not whole and float32(left - count - 1) * step < 1)
        gain = bridge.play_gain = min(
            max(bridge.play_gain + (-step if stopping else step), ZERO), ONE
        )
        if not gain:
            break
        bridge.play_curve[count] = gain * gain * (float32(3) - float32(2) * gain)
        count += 1
    if whole and count == left and not bridge.ended_at:
        bridge.ended_at = bridge.clock + count
    if not whole and not bridge.paused:
        bridge.starved_frames += frames - count
    return count


@exact
def add_played(bridge: Record, index: int, track: Floats, frames: int) -> None:
    tape = bridge.played
    ring, wrap = floats_at(tape.address, (tape.rows, tape.capacity)), tape.capacity - 1
    for n in range(frames):
        track[n] += bridge.play_curve[n] * screened(ring[index, (bridge.play_position + n) & wrap])


@exact
def add_thru(bridge: Record, inputs: Floats, rate: float, meter: int) -> None:
    poles, step = bridge.thru_poles, 1 / (_THRU_S * rate)
    for n in range(len(inputs) if inputs.shape[1] and bridge.thru_count else 0):
        poles[0] += step * (bridge.thru_wanted - poles[0])
        poles[1] += step * (poles[0] - poles[1])
        if abs(poles[1] - bridge.thru_wanted) < 1e-7:
            poles[0] = poles[1] = bridge.thru_wanted
        for index in range(bridge.thru_count):
            heard = screened(inputs[n, bridge.thru_inputs[index]])
            bridge.peaks[meter] = max(bridge.peaks[meter], abs(heard))
            sample = float32(poles[1]) * heard
            for output in range(bridge.output_count):
                bridge.routed[output, n] += bridge.thru_shares[output, index] * sample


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
    _, channels, frames = tracks.shape
    start, written = bridge.clock - bridge.delay, published(bridge.wet)
    for track in range(3):
        if bridge.wet_gain == 1 and not bridge.bypassed and written >= start + frames:
            _compare(bridge, track, tracks[track], start, rate)
        _match(bridge, track, tracks[track], rate)
    if not bridge.wet_wanted and not bridge.wet_gain:
        return
    step = float32(1 / (WET_FADE_S * rate))
    settled = bridge.wet_wanted and not bridge.bypassed and bridge.delay == bridge.wanted_delay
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
def _compare(bridge: Record, track: int, dry: Floats, start: int, rate: float) -> None:
    """Follow a track's power, dry and wet. A silence teaches nothing, and leaves both."""
    (channels, frames), dry_sum, wet_sum = dry.shape, ZERO, ZERO
    wet = bridge.spare[:frames]
    for channel in range(channels):
        read(bridge.wet, track * channels + channel, start, wet)
        for n in range(frames):
            dry_sum += dry[channel, n] * dry[channel, n]
            wet_sum += screened(wet[n]) * screened(wet[n])
    if dry_sum > 1e-9:
        keep = float32(1 - frames / (_MATCH_S * rate))
        bridge.dry_power[track] = keep * bridge.dry_power[track] + dry_sum
        bridge.wet_power[track] = keep * bridge.wet_power[track] + wet_sum + float32(1e-20)


@exact
def _match(bridge: Record, track: int, dry: Floats, rate: float) -> None:
    """Keep a dry track from being louder than the wet one just was."""
    gain = bridge.dry_limit if track == MIX else ONE
    if not bridge.matching:
        bridge.dry_power[track] = bridge.wet_power[track] = ZERO
    elif bridge.dry_power[track] and not bridge.bypassed:
        gain = min(gain, np.sqrt(bridge.wet_power[track] / bridge.dry_power[track]))
    wanted, cut = ONE - gain, bridge.dry_cut[track]
    step = float32(1 / ((_DUCK_S if wanted > cut else _RECOVER_S) * rate))
    for n in range(dry.shape[1] if cut or wanted else 0):
        cut += step * (wanted - cut)
        for channel in range(len(dry)):
            dry[channel, n] *= ONE - cut
    bridge.dry_cut[track] = wanted if abs(cut - wanted) < 2e-4 else cut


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
def meter(bridge: Record, which: int, samples: Floats) -> None:
    peak = bridge.peaks[which]
    for n in range(samples.size):
        peak = max(peak, abs(samples[n]))
    bridge.peaks[which] = peak
