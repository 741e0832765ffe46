"""One effect as a stream of any number of channels, through as many instances as that takes."""

from itertools import pairwise
from typing import Any

import numpy as np

from rtsep.effects import built_in, library, plugins
from rtsep.effects.loading import Loaded
from rtsep.effects.parameter import Parameter
from rtsep.effects.streams import Aligner
from rtsep.errors import InputError

_PAIRED = {
    1: (1,),
    2: (2,),
    3: (2, 1),
    4: (2, 2),
    5: (2, 1, 2),
    6: (2, 1, 1, 2),
    7: (2, 1, 1, 1, 2),
    8: (2, 1, 1, 2, 2),
}
"""For each number of channels, the runs of them that are a left and a right speaker, or single."""
_RUNAWAY_ENERGY = 1e18


class EffectFailed(InputError):
    def __init__(self, message: str, effect_id: str = "") -> None:
        super().__init__(message)
        self.effect_id = effect_id


class Instances:
    def __init__(self, loaded: Loaded, rate: float, channels: int, buffer_size: int) -> None:
        self._loaded = loaded
        self._rate = rate
        self._size = buffer_size
        self._is_plugin = loaded.is_plugin
        self.held = 0
        """The frames that have gone in and not come out."""
        self._given = self._owed = 0
        self._width = self._widest(channels)
        runs = {channels: (channels,), 1: (1,) * channels}.get(self._width, _PAIRED[channels])
        edges = np.cumsum([0, *runs]).tolist()
        self._spans = [slice(*ends) for ends in pairwise(edges)]
        self.all = [loaded.instance, *(loaded.another() for _ in runs[1:])]
        self._is_fit = self._width == channels
        self._start()

    def put(self, parameter: Parameter, position: float) -> None:
        for instance in self.all:
            parameter.put(instance, position)

    def restart(self) -> None:
        """After a change that makes the effect drop what it held. Silence stands in for that."""
        self._owed = self.held
        self._start()

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if not (frames := block.shape[1]):
            return block
        try:
            if self._is_fit:
                out = self._boards[0](block, self._rate, self._size, False)
            else:
                out = self._spread(block)
        except (ValueError, RuntimeError) as error:
            raise self._failure(f"failed: {error}") from None
        if not np.vdot(out, out) < _RUNAWAY_ENERGY:
            raise self._runaway()
        self._given += frames
        self.held += frames - out.shape[1]
        if self._is_plugin:  # pedalboard allows only for the latency that it had at the start.
            self._owed = self.held - min(self.all[0].reported_latency_samples, self._given)
        return self._settled(out) if self._owed else out

    def _settled(self, out: np.ndarray) -> np.ndarray:
        """With the silence that is owed before it, or without the frames that are too many."""
        change = max(self._owed, -out.shape[1])
        self.held -= change
        self._owed -= change
        return np.pad(out, [(0, 0), (change, 0)]) if change > 0 else out[:, -change:]

    def _spread(self, block: np.ndarray) -> np.ndarray:
        parts = []
        for span, board in zip(self._spans, self._boards, strict=True):
            part = block[span]
            is_doubled = len(part) < self._width  # One channel, through a stereo effect.
            out = board(part.repeat(2, 0) if is_doubled else part, self._rate, self._size, False)
            parts.append((out[:1] + out[1:]) * np.float32(0.5) if is_doubled else out)
        return np.concatenate(self._aligner(*parts))

    def _widest(self, channels: int) -> int:
        """The channels of one instance."""
        instance = self._loaded.instance
        if not self._is_plugin:
            return (
                min(channels, 2) if type(instance).__name__ in built_in.STEREO_AT_MOST else channels
            )
        for width in dict.fromkeys((channels, 2, 1)):
            if takes(instance, width, self._rate):
                return width
        raise self._failure(f"takes neither mono, stereo nor {channels} channels.")

    def _start(self) -> None:
        self._aligner = Aligner()
        try:
            self._boards = [
                prepared(instance, self._rate, self._width, self._size) for instance in self.all
            ]
        except (ValueError, RuntimeError) as error:
            if "main thread" in str(error):
                raise plugins.off_the_main_thread(self._loaded.effect.name) from None
            raise self._failure(f"failed: {error}") from None

    def _runaway(self) -> EffectFailed:
        place = self._loaded.effect.address[1:2]
        hint = ""
        if "Filter" in self._loaded.effect.name:
            hint = f" A filter does that above {self._rate / 2:g} Hz, half the sample rate."
        among = f", among the {place[0]} effects," if place else ""
        return self._failure(f"ran away to infinity or NaN.{hint}", among)

    def _failure(self, what: str, among: str = "") -> EffectFailed:
        return EffectFailed(f"{self._loaded.title}{among} {what}", self._loaded.effect.id)


def takes(plugin: Any, channels: int, rate: float) -> bool:
    try:
        _prepare(plugin, rate, channels, 512)
    except ValueError:
        return False
    return True


def prepared(instance: Any, rate: float, channels: int, buffer_size: int) -> Any:
    """Its `process`, from silence, and ready for blocks of any size."""
    instance.reset()
    return _prepare(instance, rate, channels, buffer_size).process


def _prepare(instance: Any, rate: float, channels: int, buffer_size: int) -> Any:
    """pedalboard prepares an effect again, which clears it, whenever a block is larger than any
    before, and takes the channels' layout from the first. So a board first gets the largest block,
    which a delay before the effect swallows. The effect hears none of it."""
    pedalboard = library.pedalboard()
    from pedalboard_native._internal import AddLatency

    frames = max(buffer_size, channels + 1)
    board = pedalboard.Pedalboard([AddLatency(frames + 1), instance])
    board(np.zeros((channels, frames), np.float32), rate, frames, reset=False)
    del board[0]
    return board
