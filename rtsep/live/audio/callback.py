"""The audio callback, compiled to a C function that PortAudio calls without Python or its GIL."""

from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, call, exact, export, floats_at, record_at
from rtsep.dsp.base.maths import ZERO, fill
from rtsep.dsp.core import FADE, SEPARATE
from rtsep.dsp.entries import state_at
from rtsep.dsp.layout import CHUNK, DRUMS, MIX, REST, offset
from rtsep.dsp.stft import screened
from rtsep.live.audio import stages
from rtsep.live.audio.bridge import ALL_CHANNELS, BRIDGE, CLOSING_S, TAPE

_UNDERFLOW_OR_OVERFLOW = 0b1111

_TRACKS_AT = offset(BRIDGE, "tracks")
_bridge_at, _tape_at = record_at(BRIDGE), record_at(TAPE)


@export
def callback(
    incoming: int, outgoing: int, frames: int, _time: int, flags: int, address: int
) -> int:
    bridge = _bridge_at(address)
    setup, count = state_at(bridge.engine).setup, frames & 0xFFFFFFFF
    bridge.block, at = count, address + _TRACKS_AT
    inputs = floats_at(incoming, (count, bridge.device_inputs if incoming else 0))
    outputs = floats_at(outgoing, (count, bridge.device_outputs))
    bridge.xruns += (flags & _UNDERFLOW_OR_OVERFLOW) != 0
    for start in range(0, count, CHUNK):
        chunk = min(CHUNK, count - start)
        tracks = floats_at(at, (3, setup.channels, chunk))
        _take_in(bridge, inputs[start : start + chunk], tracks[MIX])
        call(bridge.run, (bridge.engine, SEPARATE, at, at, chunk))
        stages.send_and_delay(bridge, tracks, setup.rate)
        call(bridge.run, (bridge.engine, FADE, at, at, chunk))
        stages.return_wet(bridge, tracks, setup.rate)
        _route(bridge, tracks)
        stages.limit(bridge, setup.rate, chunk)
        _give_out(bridge, setup, outputs[start : start + chunk])
        bridge.clock += chunk
    return 0


@exact
def _take_in(bridge: Record, inputs: Floats, block: Floats) -> None:
    (channels, frames), playing = block.shape, bridge.played.rows > 0
    ready = min(frames, stages.published(bridge.played) - bridge.play_position)
    for channel in range(channels):
        track = block[channel]
        fill(track, ZERO)
        if playing:
            stages.read(bridge.played, channel, bridge.play_position, track[:ready])
        for n in range(frames if inputs.shape[1] else 0):
            track[n] = inputs[n, bridge.inputs[channel]]
        for n in range(frames):
            track[n] = screened(track[n])
        if bridge.take.rows:
            stages.write(bridge.take, channel, track)
    bridge.play_position += ready
    if playing and not bridge.all_read:
        bridge.starved_frames += frames - ready
    stages.meter(bridge, 0, block, channels, frames)


@exact
def _route(bridge: Record, tracks: Floats) -> None:
    _, channels, frames = tracks.shape
    for output in range(bridge.output_count):
        track, source = bridge.outputs[output, 1], bridge.outputs[output, 2]
        first, last = (0, channels) if source == ALL_CHANNELS else (source, source + 1)
        routed, share = bridge.routed[output, :frames], float32(1 / (last - first))
        fill(routed, ZERO)
        for channel in range(first, last):
            for n in range(frames):
                routed[n] += share * tracks[track, channel, n]
    stages.meter(bridge, 1, tracks[DRUMS], channels, frames)
    stages.meter(bridge, 2, tracks[REST], channels, frames)


@exact
def _give_out(bridge: Record, setup: Record, outputs: Floats) -> None:
    frames = len(outputs)
    stages.meter(bridge, 3, bridge.routed, bridge.output_count, frames)
    if bridge.take.rows:
        for output in range(bridge.output_count):
            stages.write(bridge.take, setup.channels + output, bridge.routed[output, :frames])
        stages.publish(bridge.take, frames)
    for n in range(frames):
        bridge.closed_frames += bridge.closing  # Stopping fades out, and the take is spared that.
        gain = float32(max(1 - bridge.closed_frames / (CLOSING_S * setup.rate), 0))
        fill(outputs[n], ZERO)
        for output in range(bridge.output_count):
            outputs[n, bridge.outputs[output, 0]] = gain * bridge.routed[output, n]


@export
def publish(address: int, frames: int) -> None:
    """With `published`, the fences that Python's end of a tape needs and cannot make itself."""
    stages.publish(_tape_at(address), frames)


@export
def published(address: int) -> int:
    return stages.published(_tape_at(address))
