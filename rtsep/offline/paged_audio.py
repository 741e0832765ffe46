"""Audio by its place in the song, in pages. Silence takes no memory."""

from collections.abc import Iterator

import numpy as np


class PagedAudio:
    """Blocks are (*rows, frames)."""

    def __init__(self, *rows: int, page: int = 1 << 15) -> None:
        self._rows, self._page = rows, page
        self._pages: dict[int, np.ndarray] = {}
        self.sounds_until = 0

    def write(self, at: int, block: np.ndarray) -> None:
        """Blocks come in order."""
        for number, on_page, in_block in _pages(at, at + block.shape[-1], self._page):
            part = block[..., in_block]
            if sounds := sounding(part):
                if number not in self._pages:
                    self._pages[number] = np.zeros((*self._rows, self._page), np.float32)
                self._pages[number][..., on_page] = part
                self.sounds_until = at + in_block.start + sounds.stop

    def read(self, start: int, end: int) -> np.ndarray:
        out = np.empty((*self._rows, end - start), np.float32)
        for number, on_page, in_block in _pages(start, end, self._page):
            page = self._pages.get(number)
            out[..., in_block] = 0 if page is None else page[..., on_page]
        return out

    def forget(self, before: int) -> None:
        while self._pages and (oldest := next(iter(self._pages))) < before // self._page:
            del self._pages[oldest]


def sounding(block: np.ndarray) -> range:
    """The frames of (*rows, frames) from its first sound to its last."""
    if block[..., :1].any() and block[..., -1:].any():
        return range(block.shape[-1])
    frames = np.flatnonzero(block.any(axis=tuple(range(block.ndim - 1))))
    return range(frames[0], frames[-1] + 1) if frames.size else range(0)


def _pages(start: int, end: int, page: int) -> Iterator[tuple[int, slice, slice]]:
    """Each page of a span, and where their overlap lies on the page and in the span."""
    for number in range(start // page, -(-end // page)):
        first, last = max(start, number * page), min(end, (number + 1) * page)
        on_page = slice(first - number * page, last - number * page)
        yield number, on_page, slice(first - start, last - start)
