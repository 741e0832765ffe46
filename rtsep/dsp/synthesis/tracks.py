"""Hands out the finished hop beside the delayed input, as a chunk's three tracks."""

from rtsep.dsp.analysis import input_buffer
from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ZERO, fill
from rtsep.dsp.constants import DRUMS, MIX, REST


@exact
def write(
    tracks: Floats,
    setup: Record,
    buffer: Record,
    drums: Floats,
    change: Floats,
    with_change: bool,
    at: int,
    first: int,
    count: int,
    later: int,
) -> None:
    """Write `count` frames to `tracks`, (3, channels, frames), from frame `at` on.

    drums, change: (channels, hop), the drums and what the kit-piece knobs add, read from `first`.
    later: the frames of input that have come after the one that the last of these goes out with.
    """
    start = input_buffer.start_of(buffer, setup, setup.delay + later + count)
    # Masking rings a little before the first sample. That is cut, so both stems start silent.
    sent = buffer.frames - later - count
    too_early = min(max(setup.delay - sent, 0), count)
    for channel in range(setup.channels):
        delayed = buffer.samples[channel, start:]
        found, added = drums[channel, first:], change[channel, first:]
        fill(found[:too_early], ZERO)
        fill(added[:too_early], ZERO)
        mix_out = tracks[MIX, channel, at:]
        drums_out = tracks[DRUMS, channel, at:]
        rest_out = tracks[REST, channel, at:]
        for frame in range(count):
            mix_out[frame] = delayed[frame]
            rest_out[frame] = delayed[frame] - found[frame]
            drums_out[frame] = found[frame] + added[frame] if with_change else found[frame]
