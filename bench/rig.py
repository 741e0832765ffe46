"""A real JACK server with no sound card, and clients that play, listen and send MIDI on it."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing import get_context
from multiprocessing.managers import BaseManager
from typing import Any

import numpy as np

RATE, PERIOD = 48000, 128
SPIN = """
import signal, threading
def spin():
    while True: pass
signal.signal(signal.SIGUSR1, lambda *_: threading.Thread(target=spin, daemon=True).start())
"""
"""Python to put before a command. From SIGUSR1 on it keeps a thread busy, under which importing
would take minutes."""


def wait_for(condition: Callable[[], Any], seconds: float = 30) -> Any:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("what was waited for did not happen")
        time.sleep(0.005)
    return result


class Server:
    """In synchronous mode a late client delays the cycle, so no sample is ever lost."""

    def __init__(self, name: str) -> None:
        self.name = f"rtsep-{name}-{os.getpid()}"
        self.environment = {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_START_SERVER": "1",
            "JACK_NO_AUDIO_RESERVATION": "1",
        }

    def start(self, rate: int = RATE) -> None:
        command = f"jackd -n {self.name} -R -S -t 1000 -d dummy -r {rate} -p {PERIOD} -C 4 -P 4"
        quiet: dict[str, Any] = {
            "env": os.environ | self.environment,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        self.process = subprocess.Popen(command.split(), **quiet)
        wait_for(lambda: subprocess.run(["jack_lsp"], **quiet).returncode == 0)

    def restart_if_hung(self) -> None:
        """JACK 2 can deadlock when clients come and go at once, and then refuses every new one."""
        with suppress(subprocess.TimeoutExpired):
            environment = os.environ | self.environment
            if not subprocess.run(
                "jack_lsp", env=environment, capture_output=True, timeout=20
            ).returncode:
                return
        self.process.kill()
        self.process.wait()
        self.start()

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()


class _Patchbay:
    """The stereo devices `source` and `sink`, and the MIDI output `source:knobs`."""

    def __init__(self, server: str, level: float) -> None:
        import jack

        self._source, self._sink = (
            jack.Client(name, servername=server) for name in ("source", "sink")
        )
        self._outs = [self._source.outports.register(f"out_{n}") for n in (1, 2)]
        self._ins = [self._sink.inports.register(f"in_{n}") for n in (1, 2)]
        self._midi = self._source.midi_outports.register("knobs")
        self._audio, self._position = np.zeros((2, 0), np.float32), 0
        self._level = level
        self._late_s = 0.0
        self._outbox: list[list[int]] = []
        self._heard: list[np.ndarray] = []
        self._sent_at: list[int] = []
        self._source.set_process_callback(self._give)
        self._sink.set_process_callback(self._take)
        self._source.activate()
        self._sink.activate()

    def play(self, audio: np.ndarray) -> None:
        self._audio, self._position = audio.astype(np.float32), 0

    def played(self) -> bool:
        return self._position >= self._audio.shape[1] + RATE // 10

    def plug_midi(self, port: str = "rtsep:rtsep") -> None:
        """Returns once messages get through. A connection counts only from JACK's next cycle."""
        self._source.connect(self._midi, port)
        wait_for(lambda: self._midi.is_connected_to(port))

    def hold_up_cycles(self, seconds: float) -> None:
        """Be so late in every cycle, as a client on a busy machine is."""
        self._late_s = seconds

    def send(self, *message: int) -> None:
        self._outbox.append(list(message))

    def send_together(self, messages: list[list[int]]) -> None:
        self._outbox.extend(messages)

    def sent_at(self) -> list[int]:
        """For each MIDI message, how many frames the sink had heard when it went."""
        return self._sent_at

    def frames(self) -> int:
        """How many the sink has heard."""
        return len(self._heard) * PERIOD

    def heard(self, periods: int = 0) -> np.ndarray:
        """All that has reached the sink, or its last few periods."""
        return np.concatenate([np.zeros((2, 0), np.float32), *self._heard[-periods:]], axis=1)

    def close(self) -> None:
        self._source.close()
        self._sink.close()

    def _give(self, frames: int) -> None:
        block = self._audio[:, self._position :][:, :frames]
        self._position += frames
        for port, samples in zip(self._outs, block, strict=True):
            port.get_array()[: samples.size], port.get_array()[samples.size :] = (
                samples,
                self._level,
            )
        self._midi.clear_buffer()
        while self._outbox:
            self._midi.write_midi_event(0, self._outbox.pop(0))
            self._sent_at.append(len(self._heard) * frames)

    def _take(self, _frames: int) -> None:
        self._heard.append(np.stack([port.get_array() for port in self._ins]))
        if self._late_s:
            time.sleep(self._late_s)


class _Elsewhere(BaseManager):
    pass


_Elsewhere.register("Patchbay", _Patchbay)


@contextmanager
def patchbay(server: Server, level: float = 0) -> Iterator[Any]:
    """In a process of its own, as rtmidi holds the GIL while it waits for the server.

    The source holds `level` whenever it has nothing to play.
    """
    manager: Any = _Elsewhere(ctx=get_context("spawn"))
    with manager, closing(manager.Patchbay(server.name, level)) as bay:
        yield bay


class Live:
    """`rtsep live --no-screen` in a process of its own, with what it has printed."""

    def __init__(self, server: Server | None, *flags: object, before: str = "") -> None:
        program = f"{before}\nfrom rtsep.cli import main; main()"
        self.process = subprocess.Popen(
            [sys.executable, "-c", program, "live", "--no-screen", *map(str, flags)],
            env=os.environ | (server.environment if server else {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        self.output = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        for line in self.process.stdout or ():
            self.output += line

    def expect(self, text: str, times: int = 1) -> None:
        """Waits long enough for a first run to compile."""
        with suppress(TimeoutError):
            wait_for(lambda: self.output.count(text) >= times or not self._reader.is_alive(), 150)
        if self.output.count(text) < times:
            raise RuntimeError(f'rtsep live did not say "{text}":\n{self.output}')

    def finish(self, signal: int | None = None) -> int:
        if signal:
            self.process.send_signal(signal)
        status = self.process.wait(150)
        self._reader.join()
        return status
