"""Between the device's interleaved channels and the tracks, with the first and last fades."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.input_buffer import screened
from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ZERO, fill
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import MAX_CHANNELS

MAX_OUTPUTS = 3 * MAX_CHANNELS
ALL_CHANNELS = -1
"""As an output's source: the mean of the track's channels."""
OPENING_S, CLOSING_S = 0.1, 0.01

STATE = record(
    device_inputs=np.int64,
    device_outputs=np.int64,
    inputs=array_of(np.int64, MAX_CHANNELS),
    # An output is a device's channel, a track, and one of that track's channels.
    output_count=np.int64,
    output_channels=array_of(np.int64, MAX_OUTPUTS),
    output_tracks=array_of(np.int64, MAX_OUTPUTS),
    output_sources=array_of(np.int64, MAX_OUTPUTS),
    opening=np.float64,  # The share of the fade-in that is still to come.
    closing=np.int64,
    closed_frames=np.int64,
)


@exact
def pick(device: Floats, numbers: Floats, block: Floats) -> None:
    """From (frames, device's channels) to the numbered ones, (channels, frames)."""
    for channel in range(len(block)):
        fill(block[channel], ZERO)
        for frame in range(len(device) if device.shape[1] else 0):
            block[channel, frame] = screened(device[frame, numbers[channel]])


@exact
def route(own: Record, tracks: Floats, routed: Floats) -> None:
    """From (3, channels, frames) to (outputs, frames)."""
    _, channels, frames = tracks.shape
    for output in range(own.output_count):
        track, source = own.output_tracks[output], own.output_sources[output]
        first, end = (0, channels) if source == ALL_CHANNELS else (source, source + 1)
        share = float32(1 / (end - first))
        fill(routed[output], ZERO)
        for channel in range(first, end):
            for frame in range(frames):
                routed[output, frame] += share * tracks[track, channel, frame]


@exact
def give_out(own: Record, rate: float, routed: Floats, device: Floats) -> None:
    """From (outputs, frames) to (frames, device's channels), of which the others are silent."""
    for frame in range(len(device)):
        own.closed_frames += own.closing
        own.opening = max(own.opening - 1 / (OPENING_S * rate), 0.0)
        gain = float32((1 - own.opening) * max(1 - own.closed_frames / (CLOSING_S * rate), 0.0))
        fill(device[frame], ZERO)
        for output in range(own.output_count):
            device[frame, own.output_channels[output]] = gain * routed[output, frame]
