"""Takes the complex mask's grains up to the full rate, and adds them to the masked audio."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import ZERO, copy, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS, MAX_STEP

PLAN = record(
    stride=np.int64,  # In frames, from one grain to the next. Each lasts twice that.
    window=(4 * MAX_STEP,),
)
STATE = record(
    upsampled=(5 * MAX_STEP,),  # One grain, with room for the splines on either side.
    audio=(MAX_CHANNELS, 4 * MAX_STEP),  # One stride that is finished, and one that is not.
)


@kernel
def plan(table: Record, setup: Record) -> None:
    """There is a grain for each hop, but for `monitor`, where one serves a step's two hops."""
    table.stride = max(setup.hop, setup.step)
    length = 2 * table.stride
    for frame in range(length):
        table.window[frame] = 0.5 - 0.5 * np.cos(2 * np.pi * (frame + 0.5) / length)


@stage
def add_grain(
    own: Record,
    table: Record,
    splines: Record,
    step: int,
    channel: int,
    grain: Floats,
    gain: float32,
) -> None:
    """Move on by a stride. splines: `lowband`'s plan. step: in frames. grain: (32,)."""
    stride, upsampled = table.stride, own.upsampled
    margin = step // 4
    fill(upsampled[: 2 * stride + 2 * margin + LANES], ZERO)
    for index in range(2 * stride * PER_STEP // step):
        first = margin + index // PER_STEP * step + splines.first_frame[index % PER_STEP]
        sample = splat(gain * grain[index])
        spline = splines.splines[index % PER_STEP]
        for tap in range(0, step // 2 + 1, LANES):
            store(upsampled, first + tap, load(upsampled, first + tap) + sample * load(spline, tap))

    audio, new = own.audio[channel], upsampled[margin:]
    copy(audio[stride : 2 * stride], audio)
    fill(audio[stride : 2 * stride], ZERO)
    for frame in range(2 * stride):
        audio[frame] += new[frame] * table.window[frame]


@kernel
def add_to(own: Record, setup: Record, first: int, ready: Floats) -> None:
    """Add a hop of the finished stride, from frame `first` of it, to `ready`, (channels, hop)."""
    for channel in range(setup.channels):
        correction = own.audio[channel, first:]
        for frame in range(setup.hop):
            ready[channel, frame] += correction[frame]
