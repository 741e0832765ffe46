"""Numbers the features by the order in which they are declared, and holds what they share."""

from numpy import float32

from rtsep.dsp.base.jit import Floats, kernel
from rtsep.dsp.base.lanes import Lanes, splat, store
from rtsep.dsp.base.maths import follow

FEATURES, OF_MIXTURE = 48, 32
"""Each sub-band has so many. The first 32 are of the mixture, and the others of the neighbours."""

LEAST_POWER = float32(1e-5)
"""50 dB under the music's level. It is added to every power, so noise has no say in a ratio."""
ONSET_RATE, ONSET_SCALE = float32(0.25), float32(4)
"""An onset is how far a level stands over its mean of the last four steps."""
TRACKING_RATE = float32(0.15)
"""Of the means that say how well something has fitted of late, over about 20 ms."""
LOUDEST = float32(30)
"""Of a magnitude that goes into a mean over seconds, so that one bang is soon forgotten."""


class Rows:
    """The order is stored data: every dictionary is trained on it."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.levels: list[int] = []
        """The rows that a change of EQ would shift."""

    def add(self, name: str, count: int = 1, *, is_level: bool = False) -> int:
        """Returns the first of `count` rows."""
        first = len(self.names)
        self.names += [name] * count
        self.levels += range(first, first + count) if is_level else ()
        return first


@kernel
def put(values: Floats, row: int, column: int, lanes: Lanes) -> None:
    store(values, row * values.shape[1] + column, lanes)


@kernel
def track(means: Floats, at: int, new: Lanes, rate: float32) -> Lanes:
    """`follow`, with an offset that keeps a mean of silence out of the denormal numbers."""
    return follow(means, at, new + splat(float32(1e-12)), rate)
