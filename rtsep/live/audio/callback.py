"""The audio callback, compiled to a C function that PortAudio calls without Python or its GIL.

Only this file sees all of the shared state, and so only it says what feeds what. For each chunk:

    _take_in            the device's input, or the player's songs
    _separate           the engine -> three tracks, to which the player adds its own
    _effects
      _send             those tracks and the thru inputs go to the effects' workers, which answer
      _band             the dry tracks are delayed to match and faded, and the wet ones replace them
      _thru             likewise for the thru inputs, at a delay of their own
    _mix                the tracks and the thru channels -> the outputs, under the ceiling
    channels            give_out: to the device. The take is spared its fades

Throughout, `s` is the shared state. A call names a part's own state first.
"""

from rtsep.dsp.base.jit import Floats, Record, apart, exact, export
from rtsep.dsp.base.maths import ONE, ZERO, copy, fill
from rtsep.dsp.base.memory import atomic_add, call, fence, floats_at, record_at
from rtsep.dsp.base.records import offset
from rtsep.dsp.constants import CHUNK, DRUMS, MIX, REST
from rtsep.dsp.core import SEPARATE
from rtsep.dsp.entries import state_at
from rtsep.dsp.synthesis import faders, limiter
from rtsep.live.audio import channels, insert, meters, playback, ring, thru, workers
from rtsep.live.audio.playback import ENGINE_INPUT, FIRST_TRACK
from rtsep.live.audio.shared import SHARED
from rtsep.live.audio.workers import BAND, CUES, THRU

_UNDERFLOW_OR_OVERFLOW = 0b1111
_LOW_32_BITS = 0xFFFFFFFF

_TRACKS_AT, _HEARD_AT, _THRU_AT, _ROUTED_AT = (
    offset(SHARED, name) for name in ("tracks", "heard", "thru_inputs", "routed")
)
_shared_at = record_at(SHARED)
_ring_at = record_at(ring.STATE)


@export
def callback(
    incoming: int, outgoing: int, frames: int, _time: int, flags: int, address: int
) -> int:
    s = _shared_at(address)
    engine = state_at(s.engine)
    rate, channel_count = engine.setup.rate, engine.setup.channels
    count = s.block = frames & _LOW_32_BITS  # It is a C long, which on Windows is no more.
    device_in = floats_at(incoming, (count, s.channels.device_inputs if incoming else 0))
    device_out = floats_at(outgoing, (count, s.channels.device_outputs))
    s.meters.xruns += (flags & _UNDERFLOW_OR_OVERFLOW) != 0
    workers.start_period(s.workers, rate, count)
    if s.clock == 0:
        faders.jump(s.faders, engine.knobs)
    for start in range(0, count, CHUNK):
        chunk = min(CHUNK, count - start)
        inputs = device_in[start : start + chunk]
        tracks = floats_at(address + _TRACKS_AT, (3, channel_count, chunk))
        heard = floats_at(address + _HEARD_AT, (channel_count, chunk))
        thru_track = floats_at(address + _THRU_AT, (1, s.thru.count, chunk))
        routed = floats_at(address + _ROUTED_AT, (s.channels.output_count, chunk))

        _take_in(s, rate, inputs, tracks[MIX], heard)
        _take_in_thru(s, inputs, thru_track[0], channel_count + len(routed))
        _separate(s, address + _TRACKS_AT, tracks)
        _effects(s, chunk)
        _mix(s, rate, tracks, thru_track[0], routed)
        _record(s.take, channel_count, routed)
        ring.publish(s.take, chunk)
        channels.give_out(s.channels, rate, routed, device_out[start : start + chunk])
        s.clock += chunk
    return 0


@exact
def _take_in(s: Record, rate: float, inputs: Floats, block: Floats, heard: Floats) -> None:
    """Fill the engine's `block`, and `heard`, which also has a song that passes the engine by."""
    if s.playback.songs.rows:
        playback.begin(s.playback, s.clock, rate, len(inputs))
        for channel in range(len(block)):
            fill(block[channel], ZERO)
        playback.add(s.playback, ENGINE_INPUT, block)
    else:
        channels.pick(inputs, s.channels.inputs, block)
    for channel in range(len(block)):
        copy(block[channel], heard[channel])
    playback.add(s.playback, FIRST_TRACK + MIX, heard)
    meters.measure(s.meters, meters.INPUT, heard)
    _record(s.take, 0, heard)


@exact
def _take_in_thru(s: Record, inputs: Floats, block: Floats, take_row: int) -> None:
    channels.pick(inputs, s.thru.inputs, block)
    meters.measure(s.meters, meters.THRU, block)
    _record(s.take, take_row, block)


@exact
def _separate(s: Record, address: int, tracks: Floats) -> None:
    """address: that of `tracks`."""
    call(s.run, (s.engine, SEPARATE, address, address, tracks.shape[2]))
    for track in range(3):
        playback.add(s.playback, FIRST_TRACK + track, tracks[track])
    playback.end(s.playback)


@apart(SHARED)
def _effects(s: Record, frames: int) -> None:
    engine = state_at(s.engine)
    rate = engine.setup.rate
    tracks = floats_at(s.tracks.ctypes.data, (3, engine.setup.channels, frames))
    thru_track = floats_at(s.thru_inputs.ctypes.data, (1, s.thru.count, frames))
    _send(s, engine.knobs, rate, tracks, thru_track)
    _band(s, engine.knobs, rate, tracks)
    _thru(s, rate, thru_track)


@exact
def _send(s: Record, knobs: Record, rate: float, tracks: Floats, thru_track: Floats) -> None:
    if workers.take_cue(s.workers, s.clock):
        cue = s.workers.cues[s.workers.cued % CUES]
        if insert.is_all_wet(s.inserts[BAND]) and not cue.uses[BAND]:
            faders.jump(s.faders, knobs)  # Or the dry tracks would come in at the old levels.
        for which in range(2):
            insert.take_cue(s.inserts[which], cue, which, rate)
    insert.send(s.inserts[BAND], tracks)
    insert.send(s.inserts[THRU], thru_track)
    workers.exchange(s.workers, s.clock + tracks.shape[2], rate, tracks.shape[2])


@exact
def _band(s: Record, knobs: Record, rate: float, tracks: Floats) -> None:
    _, channel_count, frames = tracks.shape
    insert.delay_dry(s.inserts[BAND], s.clock, rate, s.workers.safety, tracks)
    faders.fade(s.faders, knobs, faders.QUICK * rate, channel_count, tracks, frames)
    insert.take_back(s.inserts[BAND], s.clock, rate, s.workers.dry_gain, tracks)


@exact
def _thru(s: Record, rate: float, track: Floats) -> None:
    insert.delay_dry(s.inserts[THRU], s.clock, rate, s.workers.safety, track)
    insert.take_back(s.inserts[THRU], s.clock, rate, ONE, track)


@exact
def _mix(s: Record, rate: float, tracks: Floats, thru_inputs: Floats, routed: Floats) -> None:
    meters.measure(s.meters, meters.DRUMS, tracks[DRUMS])
    meters.measure(s.meters, meters.HARMONIC, tracks[REST])
    channels.route(s.channels, tracks, routed)
    thru.add(s.thru, rate, thru_inputs, routed)
    limiter.limit(s.limiter, rate, routed)
    meters.measure(s.meters, meters.OUTPUT, routed)


@exact
def _record(take: Record, first_row: int, audio: Floats) -> None:
    for row in range(len(audio) if take.rows else 0):
        ring.write(take, first_row + row, audio[row])


@export
def publish(address: int, frames: int) -> None:
    """With `published`, the fences that Python's end of a ring needs and cannot make itself."""
    ring.publish(_ring_at(address), frames)


@export
def published(address: int) -> int:
    return ring.published(_ring_at(address))


@export
def order_writes() -> None:
    """What Python has written so far is seen by other processes before what it writes next."""
    fence()


@export
def touch(address: int, size: int, zero: int) -> None:
    """Write to every page without changing it, so that the callback is not the first to."""
    for at in range(address, address + size, 4096):
        atomic_add(at, zero)
