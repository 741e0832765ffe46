"""Audio by its place in the song, in pages. Silence takes no memory."""

from collections.abc import Iterator

import numpy as np

_PAGE = 1 << 15


class PagedAudio:
    """Blocks are (*rows, frames)."""

    def __init__(self, *rows: int) -> None:
        self._rows = rows
        self._pages: dict[int, np.ndarray] = {}
        self.sounds_until = 0

    def write(self, at: int, block: np.ndarray) -> None:
        """Blocks come in order."""
        for number, on_page, in_block in _pages(at, at + block.shape[-1]):
            part = block[..., in_block]
            if part.any():
                if number not in self._pages:
                    self._pages[number] = np.zeros((*self._rows, _PAGE), np.float32)
                self._pages[number][..., on_page] = part
                sounding = np.flatnonzero(part.reshape(-1, part.shape[-1]).any(axis=0))
                self.sounds_until = at + in_block.start + int(sounding[-1]) + 1

    def read(self, start: int, end: int) -> np.ndarray:
        out = np.zeros((*self._rows, end - start), np.float32)
        for number, on_page, in_block in _pages(start, end):
            if number in self._pages:
                out[..., in_block] = self._pages[number][..., on_page]
        return out

    def forget(self, before: int) -> None:
        while self._pages and (oldest := next(iter(self._pages))) < before // _PAGE:
            del self._pages[oldest]


def _pages(start: int, end: int) -> Iterator[tuple[int, slice, slice]]:
    """Each page of a span, and where their overlap lies on the page and in the span."""
    for number in range(start // _PAGE, -(-end // _PAGE)):
        first, last = max(start, number * _PAGE), min(end, (number + 1) * _PAGE)
        on_page = slice(first - number * _PAGE, last - number * _PAGE)
        yield number, on_page, slice(first - start, last - start)
