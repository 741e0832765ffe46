"""Works out every size and table for a rate, a channel count and a latency."""

from rtsep.dsp import kam, lowband, stft
from rtsep.dsp.base.jit import Record, stage
from rtsep.dsp.layout import FALLS, FRAMES, HOPS, LAGS, STEP_S


@stage
def plan(setup: Record, rate: float, channels: int, latency: int) -> None:
    """The step is even, and shrinks by up to a tenth to reach a power of two, as at 48 kHz."""
    step, power = int(rate * STEP_S / 2 + 1e-6) * 2, 2
    while 2 * power <= step:
        power *= 2
    if step < 1.1 * power:
        step = power
    hop, length, fall, lag = HOPS[latency], FRAMES[latency], FALLS[latency], LAGS[latency]
    half = step // 2
    setup.rate, setup.channels, setup.latency, setup.step = rate, channels, latency, step
    setup.hop, setup.lag, setup.delay = hop * half, lag * half, (lag + fall + hop) * half - 1
    for frame, frame_length, frame_fall, whole in (
        (setup.long, 16 * step, step, False),
        (setup.short, 4 * step, half, False),
        (setup.attack, step, step // 4, False),
        (setup.masked, length * half, fall * half, True),
    ):
        stft.plan(frame, frame_length, frame_fall, rate, whole)
    stft.plan_synthesis(setup, fall * half)
    kam.plan(setup)
    lowband.plan(setup)
