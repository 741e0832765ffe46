"""Finds the one gain that keeps all of a song's stems from clipping in an integer format."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rtsep.errors import InputError, reason


def fitting_db(peak: float, decimals: int) -> float:
    """The highest gain, to so many decimals, that leaves room for `peak` and its dither."""
    return math.floor(20 * math.log10((1 - 2**-14) / peak) * 10**decimals) / 10.0**decimals


@contextmanager
def fitted(
    blocks: Iterable[np.ndarray], beside: Path
) -> Iterator[tuple[float, Iterator[np.ndarray]]]:
    """Yields the gain in dB, and the same blocks again, as yet without it.

    The peak is known only at the end, so they wait as floats in a nameless file `beside` an output.
    The system's temporary folder may be in memory.
    """
    folder = next(place for place in beside.absolute().parents if os.path.isdir(place))
    shapes, peak = [], 0.0
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            for block in blocks:
                file.write(np.ascontiguousarray(block, np.float32).tobytes())
                shapes.append(block.shape)
                peak = max(peak, float(np.abs(block).max(initial=0)))
            file.seek(0)
            again = (
                np.frombuffer(file.read(4 * math.prod(shape)), np.float32).reshape(shape)
                for shape in shapes
            )
            yield fitting_db(peak, 2) if peak > 1 else 0.0, again
    except OSError as error:
        raise InputError(f"cannot write {beside}: {reason(error)}.") from None
