"""The audio callback, compiled to a C function that PortAudio calls without Python or its GIL."""

from numpy import float32

from rtsep.dsp.analysis.input_buffer import screened
from rtsep.dsp.base.jit import Floats, Record, exact, export
from rtsep.dsp.base.maths import ZERO, fill
from rtsep.dsp.base.memory import atomic_add, call, floats_at, record_at
from rtsep.dsp.base.records import offset
from rtsep.dsp.constants import CHUNK, DRUMS, MIX, REST
from rtsep.dsp.core import QUICK_FADE, SEPARATE
from rtsep.dsp.entries import state_at
from rtsep.live.audio import stages
from rtsep.live.audio.bridge import ALL_CHANNELS, BRIDGE, CLOSING_S, OPENING_S, TAPE

_UNDERFLOW_OR_OVERFLOW = 0b1111
_LOW_32_BITS = 0xFFFFFFFF
_INPUT, _DRUMS, _HARMONIC, _OUTPUT, _THRU = range(5)

_TRACKS_AT = offset(BRIDGE, "tracks")
_bridge_at, _tape_at = record_at(BRIDGE), record_at(TAPE)


@export
def callback(
    incoming: int, outgoing: int, frames: int, _time: int, flags: int, address: int
) -> int:
    bridge = _bridge_at(address)
    setup, at = state_at(bridge.engine).setup, address + _TRACKS_AT
    count = bridge.block = frames & _LOW_32_BITS  # It is a C long, which on Windows is no more.
    inputs = floats_at(incoming, (count, bridge.device_inputs if incoming else 0))
    outputs = floats_at(outgoing, (count, bridge.device_outputs))
    bridge.xruns += (flags & _UNDERFLOW_OR_OVERFLOW) != 0
    for start in range(0, count, CHUNK):
        chunk = min(CHUNK, count - start)
        tracks, heard = floats_at(at, (3, setup.channels, chunk)), inputs[start : start + chunk]
        played = stages.advance_player(bridge, setup.rate, chunk)
        _take_in(bridge, heard, tracks[MIX], played)
        call(bridge.run, (bridge.engine, SEPARATE, at, at, chunk))
        _add_separated(bridge, tracks, played)
        stages.send_and_delay(bridge, tracks, setup.rate)
        call(bridge.run, (bridge.engine, QUICK_FADE, at, at, chunk))
        stages.return_wet(bridge, tracks, setup.rate)
        _route(bridge, tracks)
        stages.add_thru(bridge, heard, setup.rate, _THRU)
        stages.limit(bridge, setup.rate, chunk)
        _give_out(bridge, setup, outputs[start : start + chunk])
        bridge.clock += chunk
    return 0


@exact
def _take_in(bridge: Record, inputs: Floats, block: Floats, played: int) -> None:
    channels, frames = block.shape
    for channel in range(channels):
        track, whole = block[channel], bridge.spare[:frames]
        fill(track, ZERO)
        stages.add_played(bridge, channel, track, played)
        for n in range(frames if inputs.shape[1] and not bridge.played.rows else 0):
            track[n] = inputs[n, bridge.inputs[channel]]
        for n in range(frames):
            track[n] = whole[n] = screened(track[n])
        stages.add_played(bridge, channels + channel, whole, played)
        stages.meter(bridge, _INPUT, whole)
        if bridge.take.rows:
            stages.write(bridge.take, channel, whole)


@exact
def _add_separated(bridge: Record, tracks: Floats, played: int) -> None:
    """A song that is stretched comes as three tracks, after the rows of one that is not."""
    channels = tracks.shape[1]
    for row in range(3 * channels):
        stages.add_played(bridge, channels + row, tracks[row // channels, row % channels], played)
    bridge.play_position += played


@exact
def _route(bridge: Record, tracks: Floats) -> None:
    _, channels, frames = tracks.shape
    for output in range(bridge.output_count):
        track, source = bridge.output_tracks[output], bridge.output_sources[output]
        first, last = (0, channels) if source == ALL_CHANNELS else (source, source + 1)
        routed, share = bridge.routed[output, :frames], float32(1 / (last - first))
        fill(routed, ZERO)
        for channel in range(first, last):
            for n in range(frames):
                routed[n] += share * tracks[track, channel, n]
    for channel in range(channels):
        stages.meter(bridge, _DRUMS, tracks[DRUMS, channel])
        stages.meter(bridge, _HARMONIC, tracks[REST, channel])


@exact
def _give_out(bridge: Record, setup: Record, outputs: Floats) -> None:
    frames = len(outputs)
    for output in range(bridge.output_count):
        stages.meter(bridge, _OUTPUT, bridge.routed[output, :frames])
        if bridge.take.rows:
            stages.write(bridge.take, setup.channels + output, bridge.routed[output, :frames])
    stages.publish(bridge.take, frames)
    for n in range(frames):  # Coming back fades in and stopping fades out. The take is spared both.
        bridge.closed_frames += bridge.closing
        bridge.opening = max(bridge.opening - 1 / (OPENING_S * setup.rate), 0.0)
        gain = (1 - bridge.opening) * max(1 - bridge.closed_frames / (CLOSING_S * setup.rate), 0.0)
        fill(outputs[n], ZERO)
        for output in range(bridge.output_count):
            outputs[n, bridge.output_channels[output]] = float32(gain) * bridge.routed[output, n]


@export
def publish(address: int, frames: int) -> None:
    """With `published`, the fences that Python's end of a tape needs and cannot make itself."""
    stages.publish(_tape_at(address), frames)


@export
def published(address: int) -> int:
    return stages.published(_tape_at(address))


@export
def touch(address: int, size: int, zero: int) -> None:
    """Write to every page without changing it, so that the callback is not the first to."""
    for at in range(address, address + size, 4096):
        atomic_add(at, zero)
