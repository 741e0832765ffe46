"""`OfflineCore` for files, which can work on two segments at once."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import NamedTuple

from rtsep.offline import studio_pass
from rtsep.offline.core import Dictionary, OfflineCore
from rtsep.offline.correction import Correction


class _Coming(NamedTuple):
    number: int
    dictionary: Dictionary
    correction: Callable[[], Correction]


class PipelinedCore(OfflineCore):
    """It takes its input one segment earlier, so that the work can overlap:

        the caller's thread   the engine and the survey of segment n + 1, then the output of n
        the helper            the correction of segment n, and then that of n + 1

    The helper is given copies, so the two share nothing. Without one the same work is done on the
    caller's thread, and gives the same samples.
    """

    def __init__(
        self,
        sample_rate: float,
        channels: int,
        dictionary: Dictionary,
        knobs: Mapping[str, float],
        helper: Executor | None,
    ) -> None:
        self._helper = helper
        super().__init__(sample_rate, channels, dictionary, knobs)

    @property
    def latency_samples(self) -> int:
        return super().latency_samples + studio_pass.SEGMENT * self.step

    def reset(self) -> None:
        super().reset()
        self._coming: _Coming | None = None

    def _correct(self, number: int) -> Correction:
        coming, self._coming = self._coming, None
        if not coming or coming.number != number or coming.dictionary is not self._dictionary:
            coming = self._begin(number)
        self._coming = self._begin(number + 1)
        return coming.correction()

    def _begin(self, number: int) -> _Coming:
        work = self._plain.work_on(self._dictionary.weights, number)
        correction = self._helper.submit(work).result if self._helper else work
        return _Coming(number, self._dictionary, correction)
