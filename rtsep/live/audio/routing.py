"""Decides which device channels are read and written, and at what rate."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsep.dsp.constants import DRUMS, MAX_CHANNELS, MIX, REST
from rtsep.engine import check_format
from rtsep.errors import InputError
from rtsep.live.audio import devices
from rtsep.live.audio.channels import ALL_CHANNELS
from rtsep.live.audio.devices import Device


@dataclass(frozen=True)
class Patch:
    """What the user asked for. Channels are text such as "1,2" or "3-4", counted from 1."""

    input_device: str | None = None
    output_device: str | None = None
    input_channels: str | None = None
    output_channels: str | None = None
    drums_channels: str | None = None
    harmonic_channels: str | None = None
    sample_rate: int | None = None
    buffer_ms: float | None = None
    thru_channels: str | None = None
    exclusive: bool = False
    system: str | None = None
    """The only host API to look on."""
    thru_is_saved: bool = False
    """Then it was not asked for in this run, and gives way where it would leave no input."""


class Played(NamedTuple):
    """What takes the place of the input."""

    name: str
    channels: int


class Output(NamedTuple):
    channel: int
    """Of the device."""
    track: int
    source: int
    """The channel of that track."""


class Routing(NamedTuple):
    source: Device | None
    sink: Device
    rate: int
    inputs: list[int]
    outputs: list[Output]
    thru: list[int]
    device_inputs: list[int]
    buffer_ms: float | None
    exclusive: bool

    @property
    def names(self) -> list[str]:
        return [device.name for device in (self.source, self.sink) if device]

    @property
    def opened_inputs(self) -> int:
        return self._opened(self.source, "input", self.device_inputs) if self.source else 0

    @property
    def opened_outputs(self) -> int:
        return self._opened(self.sink, "output", [output.channel for output in self.outputs])

    def _opened(self, device: Device, direction: str, used: list[int]) -> int:
        """Shared WASAPI takes only its own count. It and ALSA copy an odd last channel to the
        next output, which may be the PA, so that one is opened too and kept silent."""
        count, most = max(used) + 1, device.channels(direction)
        if device.system == devices.WASAPI and not self.exclusive:
            return most
        return count if device.is_jack else min(count + count % 2, most)

    def thru_shares(self) -> np.ndarray:
        """(outputs, thru). As many as the remix has go side by side, and otherwise all to all."""
        mix = [index for index, output in enumerate(self.outputs) if output.track == MIX]
        shares = np.zeros((len(self.outputs), len(self.thru)))
        shares[mix] = np.eye(len(mix)) if len(mix) == len(self.thru) else 1
        return shares


def resolve_when_there(
    patch: Patch, play: Played | None, wait: Callable[[str], None] | None
) -> Routing:
    """With `wait`, a device that is missing is waited for, and that is told why, once."""
    has_said = False
    while True:
        try:
            return resolve(patch, play)
        except devices.Missing as error:
            if not wait:
                raise
            if not has_said:
                wait(f"waiting: {error}")
        has_said = True
        devices.release()
        time.sleep(0.5)


def resolve(patch: Patch, play: Played | None) -> Routing:
    listens, source = not play or patch.thru_channels is not None, None
    if patch.input_device and listens:
        source = devices.choose(patch.input_device, "input", None, patch.system)
    sink = devices.choose(patch.output_device, "output", source, patch.system)
    thru: list[int] = []
    if listens:
        source = source or devices.choose(None, "input", sink, patch.system)
        _check_pairing(source, sink)
        thru = _channels("--thru-channels", patch.thru_channels, source.name, source.inputs)
    if play:
        inputs = _channels("--input-channels", patch.input_channels, play.name, play.channels)
        inputs = inputs or [*range(play.channels)]
    elif source:
        inputs = _channels("--input-channels", patch.input_channels, source.name, source.inputs)
        inputs = inputs or [n for n in range(source.inputs) if n not in thru][:2]
        if not inputs and patch.thru_is_saved:
            inputs, thru = [*range(source.inputs)][:2], []
        if not inputs:
            raise InputError("--thru-channels leaves no input to separate. Add --play SONG.")
    if patch.exclusive and sink.system != devices.WASAPI:
        raise InputError(f'--exclusive is for WASAPI, and "{sink.name}" is on {sink.system}.')
    rate = sink.rate if patch.sample_rate is None else patch.sample_rate
    check_format(rate, len(inputs))
    outputs = _outputs(patch, sink, len(inputs))
    if thru and not any(output.track == MIX for output in outputs):
        raise InputError("--thru-channels join the remix, so give that --output-channels too.")
    heard = thru if play else inputs + thru
    return Routing(
        source, sink, rate, inputs, outputs, thru, heard, patch.buffer_ms, patch.exclusive
    )


def _check_pairing(source: Device, sink: Device) -> None:
    if source.system != sink.system:
        partners = [d for d in devices.listed() if d.system == source.system and d.outputs]
        way = (
            f'Use --output-device {partners[0].number} ("{partners[0].name}").'
            if partners
            else "Choose another input."
        )
        raise InputError(
            f'"{source.name}" ({source.system}) and "{sink.name}" ({sink.system}) are on '
            f"different audio systems, and cannot run together. {way}"
        )


def _outputs(patch: Patch, sink: Device, channels: int) -> list[Output]:
    asked = {
        track: (flag, _channels(flag, text, sink.name, sink.outputs))
        for track, flag, text in (
            (MIX, "--output-channels", patch.output_channels),
            (DRUMS, "--drums-channels", patch.drums_channels),
            (REST, "--harmonic-channels", patch.harmonic_channels),
        )
        if text is not None
    }
    if not asked:
        if channels > max(sink.outputs, 2):
            raise InputError(
                f'"{sink.name}" has {sink.outputs} outputs, too few for {channels} channels. '
                "Pick two with --input-channels 1,2."
            )
        asked[MIX] = "", [*range(min(max(channels, 2), sink.outputs))]
    outputs: list[Output] = []
    for track, (flag, numbers) in asked.items():
        if len(numbers) not in (1, channels) and channels != 1:
            raise InputError(
                f"{flag} names {len(numbers)} channels for an input of {channels}. "
                f"Name {channels}, or 1 for a mono mix."
            )
        for index, number in enumerate(numbers):
            if any(number == output.channel for output in outputs):
                raise InputError(f"output {number + 1} is named twice. Give each signal its own.")
            source = index if len(numbers) == channels else ALL_CHANNELS
            outputs.append(Output(number, track, source))
    return outputs


def _channels(flag: str, text: str | None, owner: str, available: int) -> list[int]:
    """Channel numbers from 0."""
    if text is None:
        return []
    numbers: list[int] = []
    for item in text.replace(",", " ").split() or [""]:
        first, dash, last = item.partition("-")
        last = last if dash else first
        if not (
            first.isdecimal()
            and last.isdecimal()
            and len(item) < 10
            and 1 <= int(first) <= int(last)
        ):
            raise InputError(
                f'{flag} takes channel numbers from 1, such as 1,2 or 3-4, not "{text}".'
            )
        if int(last) > available:
            example = ",".join(map(str, range(1, min(available, 2) + 1)))
            raise InputError(
                f'"{owner}" has no channel {last}, only {available}. Try {flag} {example}.'
            )
        numbers += range(int(first) - 1, int(last))
    if len(numbers) > MAX_CHANNELS:
        raise InputError(f"{flag} names {len(numbers)} channels, and the most is {MAX_CHANNELS}.")
    return numbers
