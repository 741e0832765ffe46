"""Standard input and output, and named pipes. Each goes by way of a temporary file.

Many formats cannot be read, or finished, without going back, and an output is sent whole or not at
all.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rtsep.errors import InputError, reason
from rtsep.store.storage import PathLike

STDIN, STDOUT = Path("/dev/stdin"), Path("/dev/stdout")
"""What a dash stands for, on every system."""


def named(given: PathLike, dash: Path) -> Path:
    """Only the text "-" is a pipe. A file of that name is "./-", or any `Path`."""
    return dash if given == "-" else Path(given)


def is_pipe(path: Path) -> bool:
    return path in (STDIN, STDOUT) or (os.path.exists(path) and path.is_fifo())


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="rtsep-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def received(path: Path) -> Iterator[Path]:
    """A file with all that came through the pipe. Any other path is its own file."""
    if not is_pipe(path):
        yield path
        return
    if path == STDIN and os.isatty(0):
        raise InputError("nothing is piped in. Name a file, or pipe one: cat song.mp3 | rtsep ...")
    with _scratch() as folder:
        try:
            with (
                nullcontext(sys.stdin.buffer) if path == STDIN else path.open("rb") as pipe,
                (folder / "input").open("wb") as file,
            ):
                shutil.copyfileobj(pipe, file)
        except OSError as error:
            raise InputError(f"{path}: {reason(error)}.") from None
        yield folder / "input"


@contextmanager
def sent(path: Path) -> Iterator[Path]:
    """Yield a file to write, which goes down the pipe only if all goes well."""
    try:
        with _scratch() as folder:
            yield folder / "output"
            to = 1 if path == STDOUT else path
            with (folder / "output").open("rb") as file, open(to, "wb", closefd=to != 1) as pipe:
                shutil.copyfileobj(file, pipe)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}.") from None
