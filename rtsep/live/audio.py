"""Keeps a PortAudio stream running the compiled callback, and opens it again when it is lost."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import devices
from rtsep.live.callback import CLOSING_S, callback
from rtsep.live.routing import Routing

_STALL_S = 3.0
_COMMON_RATES = (48000, 44100, 96000, 88200, 192000, 32000, 16000)


class Audio:
    def __init__(
        self,
        bridge: np.ndarray,
        routing: Routing,
        buffer_ms: float | None,
        say: Callable[[str], None],
    ) -> None:
        self._bridge, self._routing, self._say = bridge, routing, say
        self._latency = buffer_ms / 1000 if buffer_ms else "low"
        self._stream: Any = None
        self._progress = (0, time.monotonic())
        self._reported_s = self.load = 0.0
        bridge["inputs"][: len(routing.inputs)] = routing.inputs
        bridge["outputs"][: len(routing.outputs)] = routing.outputs
        bridge["output_count"] = len(routing.outputs)
        bridge["device_inputs"] = max(routing.inputs) + 1 if routing.source else 0
        bridge["device_outputs"] = max(routing.outputs)[0] + 1

    @property
    def delay_s(self) -> float:
        """The device's delay. For JACK, PortAudio leaves one period out in each direction."""
        source, sink, rate = self._routing[:3]
        periods = (2 if source else 1) if sink.system.startswith("JACK") else 0
        return self._reported_s + periods * int(self._bridge["block"]) / rate

    def open(self) -> None:
        sd = devices.portaudio()
        try:
            with hushed():
                self._stream = self._new_stream(sd)
        except sd.PortAudioError as error:
            raise InputError(self._explain(sd, error)) from None
        self._reported_s = float(np.sum(self._stream.latency))

    def start(self) -> None:
        sd = devices.portaudio()
        self._progress = (int(self._bridge["clock"]), time.monotonic())
        try:
            self._stream.start()
        except sd.PortAudioError as error:
            raise InputError(self._explain(sd, error)) from None

    def running(self) -> bool:
        """False once the stream has died, or has made no progress for some seconds."""
        clock, now = int(self._bridge["clock"]), time.monotonic()
        if clock != self._progress[0]:
            self._progress = (clock, now)
        with suppress(devices.portaudio().PortAudioError):
            if self._stream and self._stream.active and now - self._progress[1] < _STALL_S:
                self.load = self._stream.cpu_load
                return True
        self.load = 0.0
        return False

    def reopen(self) -> bool:
        """False while the device is away. Raises if it is back, and will not run as before."""
        self.close()
        try:
            devices.rescan()
        except devices.portaudio().PortAudioError:
            return False
        source, sink = self._routing.source, devices.again(self._routing.sink)
        if not sink or (source and not (source := devices.again(source))):
            return False
        self._routing = self._routing._replace(source=source, sink=sink)
        self.open()
        self.start()
        return True

    def finish(self) -> None:
        """Fade out, let the device play what it holds, and close."""
        if self.running():
            self._bridge["closing"] = 1
            time.sleep(2 * CLOSING_S + self.delay_s)
        self.close()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            with hushed():
                stream.close(ignore_errors=True)

    def _new_stream(self, sd: Any) -> Any:
        source, sink, rate = self._routing[:3]
        inputs, outputs = int(self._bridge["device_inputs"]), int(self._bridge["device_outputs"])
        address = self._bridge.ctypes.data
        options = {
            "device": (source.number, sink.number) if source else sink.number,
            "channels": (inputs, outputs) if source else outputs,
            "samplerate": rate,
            "dtype": "float32",
            "blocksize": 0,  # A fixed size adds a block of delay.
            "latency": self._latency,
        }
        try:
            # Private to sounddevice, and the only way to give it a C function. rtmixer does the same.
            return sd._StreamBase(
                kind="duplex" if source else "output",
                callback=sd._ffi.cast("PaStreamCallback*", callback.address),
                userdata=sd._ffi.cast("void*", address),
                wrap_callback=None,
                **options,
            )
        except (AttributeError, TypeError):
            self._say(
                "warning: this sounddevice takes no compiled callback. A Python one may drop out."
            )

        def in_python(*arguments: Any) -> None:
            *buffers, frames, _, status = arguments
            pointers = [np.frombuffer(buffer, np.float32).ctypes.data for buffer in buffers]
            callback.ctypes(
                pointers[0] if source else 0, pointers[-1], frames, 0, bool(status), address
            )

        return (sd.RawStream if source else sd.RawOutputStream)(callback=in_python, **options)

    def _explain(self, sd: Any, error: Exception) -> str:
        source, sink, rate = self._routing[:3]
        ends = [(sink, sd.check_output_settings, "device_outputs")]
        ends += [(source, sd.check_input_settings, "device_inputs")] if source else []

        def refusing(rate: int) -> list[devices.Device]:
            found = []
            for device, check, channels in ends:
                try:
                    with hushed():
                        check(
                            device.number, int(self._bridge[channels]), "float32", samplerate=rate
                        )
                except sd.PortAudioError:
                    found.append(device)
            return found

        working = next(
            (other for other in (sink.rate, *_COMMON_RATES) if not refusing(other)), None
        )
        if working and (unable := refusing(rate)):
            way = (
                f"Leave out --sample-rate to use its own {working} Hz."
                if working == sink.rate
                else f"Use --sample-rate {working}."
            )
            return f'"{unable[0].name}" cannot run at {rate} Hz. {way}'
        both = (
            f'"{source.name}" with "{sink.name}"' if source and source != sink else f'"{sink.name}"'
        )
        cause = str(error.args[0]).rpartition(": ")[2].lower()
        return (
            f"cannot open {both}: {cause}. Close other programs that use it, or choose one device "
            "for both ways with --device (see: rtsep devices)."
        )
