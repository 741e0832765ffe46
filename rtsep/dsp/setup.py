"""The sizes in frames that follow from a sample rate and a latency."""

import numpy as np

from rtsep.dsp.base.jit import Record, kernel
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import STEP_S

SETUP = record(
    rate=np.float64,
    channels=np.int64,
    latency=np.int64,
    step=np.int64,  # From one analysis to the next.
    hop=np.int64,  # From one masked frame to the next.
    length=np.int64,  # Of the masked frame.
    fall=np.int64,  # Of its window, from the peak to the newest end.
    lag=np.int64,  # From its newest end to the newest input.
    delay=np.int64,  # From the input to the output.
)

# In half steps, for monitor, live and studio. They are arrays because indexing a tuple can raise.
_HOPS = np.array([1, 2, 4])
_LENGTHS = np.array([16, 16, 32])
_FALLS = np.array([1, 2, 16])
_LAGS = np.array([0, 0, 14])


@kernel
def plan(setup: Record, rate: float, channels: int, latency: int) -> None:
    """The step is even. It shrinks by up to a tenth to reach a power of two, as at 48 kHz, since
    frames just over a power of two would need an FFT of twice their length."""
    step = int(rate * STEP_S / 2 + 1e-6) * 2
    power_of_two = 2
    while 2 * power_of_two <= step:
        power_of_two *= 2
    if step < 1.1 * power_of_two:
        step = power_of_two

    setup.rate = rate
    setup.channels = channels
    setup.latency = latency
    setup.step = step
    setup.hop = _HOPS[latency] * step // 2
    setup.length = _LENGTHS[latency] * step // 2
    setup.fall = _FALLS[latency] * step // 2
    setup.lag = _LAGS[latency] * step // 2
    setup.delay = setup.lag + setup.fall + setup.hop - 1
