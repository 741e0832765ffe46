"""Decides which device channels are read and written, and at what rate."""

from dataclasses import dataclass
from typing import NamedTuple

from rtsep.dsp.layout import DRUMS, MAX_CHANNELS, MIX, REST
from rtsep.engine import check_format
from rtsep.errors import InputError
from rtsep.live.audio import devices
from rtsep.live.audio.bridge import ALL_CHANNELS
from rtsep.live.audio.devices import Device
from rtsep.media.reading import Source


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


class Routing(NamedTuple):
    source: Device | None
    sink: Device
    rate: int
    inputs: list[int]
    outputs: list[tuple[int, int, int]]
    """For each output: its device channel, its track and that track's channel."""


def resolve(patch: Patch, play: Source | None) -> Routing:
    source = (
        devices.choose(patch.input_device, "input") if patch.input_device and not play else None
    )
    sink = devices.choose(patch.output_device, "output", source)
    if play:
        inputs = _channels("--input-channels", patch.input_channels, play.path.name, play.channels)
        inputs = inputs or [*range(play.channels)]
    else:
        source = source or devices.choose(None, "input", sink)
        _check_pairing(source, sink)
        inputs = _channels("--input-channels", patch.input_channels, source.name, source.inputs)
        inputs = inputs or [*range(min(2, source.inputs))]
    rate = sink.rate if patch.sample_rate is None else patch.sample_rate
    check_format(rate, len(inputs))
    return Routing(source, sink, rate, inputs, _outputs(patch, sink, len(inputs)))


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


def _outputs(patch: Patch, sink: Device, channels: int) -> list[tuple[int, int, int]]:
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
    outputs: list[tuple[int, int, int]] = []
    for track, (flag, numbers) in asked.items():
        if len(numbers) not in (1, channels) and channels != 1:
            raise InputError(
                f"{flag} names {len(numbers)} channels for an input of {channels}. "
                f"Name {channels}, or 1 for a mono mix."
            )
        for index, number in enumerate(numbers):
            if any(number == taken for taken, _, _ in outputs):
                raise InputError(f"output {number + 1} is named twice. Give each signal its own.")
            outputs.append((number, track, index if len(numbers) == channels else ALL_CHANNELS))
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
