"""Runs plugins in another process, so that none can take a render with it. `server` answers."""

import logging
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, cast

import numpy as np

from rtsep.effects import unit
from rtsep.effects.description import Effect
from rtsep.effects.streams import BUFFER_SIZE
from rtsep.errors import InputError

SAY_AFTER_S = 4.0
LOADING_LIMIT_S, _BLOCK_LIMIT_S = 180.0, 20.0
_BLOCK = 4 * BUFFER_SIZE
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from rtsep.effects.server import main; main(int(sys.argv[1]))"
)
"""multiprocessing would run a script's top level again, and refuses inside a pool's worker."""


class PluginProcess:
    """A context manager. The process starts when a plugin first needs it."""

    def __init__(self, waiting: Callable[[], None] = lambda: None) -> None:
        """waiting: called often while a plugin works. It may raise, to give up."""
        self._waiting = waiting
        self._process: subprocess.Popen[bytes] | None = None
        self._answers: queue.SimpleQueue[tuple[bool, Any] | None] = queue.SimpleQueue()

    def __enter__(self) -> "PluginProcess":
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._chatter.close()
            with suppress(OSError):
                cast(IO[bytes], self._process.stdin).close()

    def open_unit(self, effect: Effect, rate: float, channels: int) -> unit.Unit:
        """A built-in effect stays in this process."""
        if not effect.plugin:
            return unit.local(effect, rate, channels)
        return _RemoteUnit(self, effect, *self.ask(effect, "load", effect, rate, channels))

    def ask(self, effect: Effect, request: str, *arguments: Any) -> Any:
        """request: a method of `server.Server`."""
        process = self._process or self._start()
        with suppress(OSError):  # It has ended, which the reader tells.
            pickle.dump((request, arguments), cast(IO[bytes], process.stdin))
            cast(IO[bytes], process.stdin).flush()
        if (answer := self._answer(effect, request)) is None:
            self._answers.put(None)
            how = ending(process.wait())
            raise InputError(f"{effect.title} crashed{how}.{self._last_words()}")
        is_good, result = answer
        if not is_good:
            raise InputError(result)
        return result

    def _answer(self, effect: Effect, request: str) -> tuple[bool, Any] | None:
        is_loading = request in ("load", "inspect")
        limit_s = np.inf if request == "edit" else LOADING_LIMIT_S if is_loading else _BLOCK_LIMIT_S
        waited_s, has_said = 0.0, request == "edit"
        while waited_s < limit_s:  # Counted in turns, so that a suspended laptop loses no file.
            with suppress(queue.Empty):
                return self._answers.get(timeout=0.1)
            waited_s += 0.1
            self._waiting()
            if waited_s > SAY_AFTER_S and not has_said:
                has_said = True
                say_waiting(f"{effect.title} to {'load' if is_loading else 'answer'}")
        doing = "loading" if is_loading else "playing"
        raise InputError(
            f"{effect.title} hung while {doing}: no answer in {limit_s:g} s.{self._last_words()}"
        )

    def _start(self) -> "subprocess.Popen[bytes]":
        self._chatter = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, str(os.getpid()), *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._chatter,
        )
        threading.Thread(target=self._read, args=(self._process.stdout,), daemon=True).start()
        return self._process

    def _read(self, answers: IO[bytes]) -> None:
        with answers, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._answers.put(pickle.load(answers))
        self._answers.put(None)

    def _last_words(self) -> str:
        self._chatter.seek(max(self._chatter.seek(0, os.SEEK_END) - 1000, 0))
        text = re.sub(r"\x1b\[[\d;]*m", "", self._chatter.read().decode(errors="replace"))
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        return f" It last printed: {' / '.join(lines[-2:])[-300:]}" if lines else ""


class _RemoteUnit:
    def __init__(self, process: PluginProcess, effect: Effect, number: int, knobs: Any) -> None:
        self._process = process
        self._effect = effect
        self._number = number
        self.knobs = knobs

    def set(self, parameter: str, value: float, at_once: bool = False) -> None:
        self._process.ask(self._effect, "set", self._number, parameter, value, at_once)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        parts = [
            self._process.ask(self._effect, "play", self._number, block[:, start : start + _BLOCK])
            for start in range(0, block.shape[1], _BLOCK)
        ]
        return np.concatenate([block[:, :0], *parts], axis=1)


def say_waiting(what: str) -> None:
    logging.getLogger("rtsep").warning("waiting for %s. Ctrl-C stops.", what)


def ending(status: int | None) -> str:
    """How a process ended, to go after "crashed"."""
    with suppress(ValueError):
        if status and status < 0:
            return f" ({signal.Signals(-status).name})"
    return f" (status {status})" if status else ""
