"""A core's remix of short blocks, as a call whose buffer and arguments are made once.

Between blocks Python's own code leaves the cache too. To find two arrays' addresses and convert
five arguments then takes longer than to copy the block in and out.
"""

import ctypes
from functools import partial

import numpy as np

from rtsep.dsp.base import native
from rtsep.dsp.core import ENGINE, REMIX, Core, address_of

MOST_FRAMES = 1024


class PreparedRemix:
    """`run` replaces `block` by its remix. The core must outlive it, and must not move."""

    def __init__(self, core: Core) -> None:
        self._channels = core.channels
        self._samples = np.zeros(core.channels * MOST_FRAMES, np.float32)
        self._frames = ctypes.c_ssize_t()
        # With no argument types, ctypes converts nothing.
        function = ctypes.CFUNCTYPE(None)(native.address(native.library(ENGINE).rtsep_run))
        buffer = address_of(self._samples)
        fixed = map(ctypes.c_ssize_t, (core.address, REMIX, buffer, buffer))
        self.run = partial(function, *fixed, self._frames)
        self.resize(0)

    def resize(self, frames: int) -> None:
        self.shape = (self._channels, frames)
        self.block = self._samples[: self._channels * frames].reshape(self.shape)
        self._frames.value = frames
