"""Starts and ends the host's other processes: the audio driver, and the effects' workers."""

import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rtsep.dsp.base import native
from rtsep.dsp.base.builds import Build
from rtsep.dsp.core import ENGINE
from rtsep.live.audio.shared import CALLBACK


class Child:
    """`main` is given its end of a pipe, and then the arguments."""

    def __init__(self, main: Callable[..., None], *arguments: Any) -> None:
        """Returns at once, so that the child loads while the host does."""
        spawn = multiprocessing.get_context("spawn")
        self.pipe, theirs = spawn.Pipe()
        self.process = spawn.Process(target=main, args=(theirs, *arguments), daemon=True)
        self.process.start()
        theirs.close()

    def send(self, message: Any) -> None:
        """If the child has ended, reading from it will tell."""
        with suppress(OSError):
            self.pipe.send(message)

    def send_code(self) -> None:
        """So the child never compiles, even where nothing can be cached."""
        builds = {module: native.build(module) for module in (ENGINE, CALLBACK)}
        self.send({module: build._replace(bitcode=b"") for module, build in builds.items()})

    def end(self, patience_s: float = 0) -> int | None:
        """Returns its exit status, if it had ended by itself."""
        self.process.join(patience_s)
        status = self.process.exitcode
        self.process.kill()
        self.process.join(1)
        return status


def adopt_code(builds: dict[str, Build]) -> None:
    """In the child."""
    for module, build in builds.items():
        native.adopt(module, build)
