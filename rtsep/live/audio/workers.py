"""The callback's side of the effects' workers: it wakes them, and waits for a bounded time.

The host says what is to play in a *cue*: a rack, the worker that has it, and its knobs. The
callback stamps each cue with the frame from which it holds, so all agree on that to the frame.
"""

import numpy as np

from rtsep.dsp.base.jit import Record, exact
from rtsep.dsp.base.memory import call, fence
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.synthesis import faders
from rtsep.effects.description import MAX_EFFECTS

WORKERS, CUES, MAX_KNOBS = 4, 8, 4096
NOBODY = -1
BAND, THRU = range(2)
"""The two inserts, each of which has effects or not, and a delay of its own."""
WAIT_SHARE = 0.6
"""Of the period. The callback's own work counts towards it."""
_MOST_MISSES, _FORGET_S, _RETRY_S = 8, 0.5, 1.0

CUE = record(
    worker=np.int64,
    rack=np.int64,
    uses=array_of(np.int64, 2),  # Whether it has effects on each insert.
    is_takeover=np.int64,  # Whether it follows a crash, and so has no rack to fade in from.
    at=np.int64,  # The callback writes this one.
    old_knobs=faders.KNOB_VALUES,
    values=array_of(np.float64, MAX_KNOBS),
    left_out=array_of(np.int8, MAX_EFFECTS),  # The effects that keep failing.
)
PORT = record(
    # The semaphores, in the callback's own process.
    wake=np.int64,
    answer=np.int64,
    # The worker writes these.
    is_heard=np.int64,
    seen_cue=np.int64,
    answered=np.int64,  # The clock up to which it has played.
    slow_at=np.int64,  # And at which it last took too long to be waited for.
    calling=np.int64,  # The effect that it is in, as `effects.worker.mark` numbers them, or 0.
    # The callback writes these.
    strain=np.float32,  # Its recent misses.
    has_stopped_waiting=np.int64,
    stopped_at=np.int64,
)
STATE = record(
    # The system's functions, as `waiting.attach` has set them.
    post=np.int64,
    wait=np.int64,
    wait_arguments=array_of(np.int64, WORKERS, 3),
    read_clock=np.int64,
    clock_arguments=array_of(np.int64, 2),
    ticks_per_s=np.int64,
    now=array_of(np.int64, 2),  # Seconds and ticks, as is the deadline.
    deadline=array_of(np.int64, 2),
    # The host writes these.
    wait_share=np.float64,
    safety=np.int64,  # The frames by which an answer may come later than its block.
    last_cue=np.int64,
    moves=np.int64,  # It counts the changes to that cue's values.
    dry_gain=np.float32,  # The effects' own cut, which the mix keeps while it goes without them.
    cues=array_of(CUE, CUES),
    # The callback writes these.
    cued=np.int64,
    sent_until=np.int64,
    is_waiting=np.int64,
    waited_s=np.float64,
    missed=np.int64,
    ports=array_of(PORT, WORKERS),
)


@exact
def start_period(own: Record, rate: float, frames: int) -> None:
    own.is_waiting = own.safety < frames and own.last_cue > 0
    if own.is_waiting:
        _read_clock(own)
        ticks = own.now[1] + int(own.wait_share * frames / rate * own.ticks_per_s)
        own.deadline[0] = own.now[0] + ticks // own.ticks_per_s
        own.deadline[1] = ticks % own.ticks_per_s


@exact
def take_cue(own: Record, clock: int) -> bool:
    """Returns whether there is a new one."""
    last = own.last_cue
    if own.cued == last:
        return False
    fence()
    number = max(own.cued + 1, last - CUES // 2)
    cue = own.cues[number % CUES]
    cue.at = clock
    if cue.worker != NOBODY and not own.ports[cue.worker].is_heard:
        own.ports[cue.worker].strain = 0
        own.ports[cue.worker].has_stopped_waiting = 0
    fence()
    own.cued = number
    return True


@exact
def exchange(own: Record, end: int, rate: float, frames: int) -> None:
    """The sends are ready up to the clock `end`. This is the audio path's only wait."""
    own.sent_until = end
    is_any = False
    for worker in range(WORKERS):
        if _is_needed(own, worker):
            call(own.post, (own.ports[worker].wake, 1, 0))
            is_any = True
    if is_any and own.is_waiting:
        began = _ticks_left(own)
        for worker in range(WORKERS):
            if _is_needed(own, worker):
                _wait_for(own, worker, end, rate, frames)
        own.waited_s = (began - _ticks_left(own)) / own.ticks_per_s
    fence()


@exact
def _is_needed(own: Record, worker: int) -> bool:
    is_cued = own.cued > 0 and own.cues[own.cued % CUES].worker == worker
    return bool(is_cued or own.ports[worker].is_heard)


@exact
def _wait_for(own: Record, worker: int, end: int, rate: float, frames: int) -> None:
    """After many misses it stops waiting, until the worker has been quick for a while."""
    port, arguments = own.ports[worker], own.wait_arguments[worker]
    if port.has_stopped_waiting:
        if end - max(port.stopped_at, port.slow_at) < _RETRY_S * rate or end - port.answered > rate:
            return
        port.has_stopped_waiting = 0
    while port.answered < end - own.safety and _ticks_left(own) > 0:
        call(own.wait, (arguments[0], arguments[1], arguments[2]))
    port.strain *= 1 - frames / (_FORGET_S * rate)
    if port.answered < end - own.safety:
        own.missed += 1
        port.strain += 1
        if port.strain > _MOST_MISSES:
            port.has_stopped_waiting = 1
            port.stopped_at = end
            port.strain = 0


@exact
def _ticks_left(own: Record) -> int:
    _read_clock(own)
    return int((own.deadline[0] - own.now[0]) * own.ticks_per_s + own.deadline[1] - own.now[1])


@exact
def _read_clock(own: Record) -> None:
    call(own.read_clock, (own.clock_arguments[0], own.clock_arguments[1]))
    fence()
