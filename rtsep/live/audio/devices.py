"""Lists audio devices and chooses among them. PortAudio is first loaded here."""

import sys
from typing import Any, NamedTuple

from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import names

_NO_PORTAUDIO = {
    "linux": "sudo apt install libportaudio2 (or your system's portaudio package)",
    "darwin": "brew install portaudio",
}


class Device(NamedTuple):
    number: int
    name: str
    system: str
    """PortAudio's host API, such as ALSA, JACK, Core Audio or WASAPI."""
    inputs: int
    outputs: int
    rate: int

    def channels(self, direction: str) -> int:
        return self.inputs if direction == "input" else self.outputs


def portaudio() -> Any:
    try:
        with hushed():
            import sounddevice

            if not sounddevice._initialized:
                sounddevice._initialize()
    except OSError:
        how = _NO_PORTAUDIO.get(sys.platform, "pip install --force-reinstall sounddevice")
        raise InputError(
            f"live audio needs PortAudio, which is not installed. Install it: {how}"
        ) from None
    return sounddevice


def listed() -> list[Device]:
    sd = portaudio()
    return [
        Device(
            info["index"],
            info["name"],
            sd.query_hostapis(info["hostapi"])["name"],
            info["max_input_channels"],
            info["max_output_channels"],
            round(info["default_samplerate"]),
        )
        for info in sd.query_devices()
    ]


def release() -> None:
    """Shut PortAudio down. It starts again when next needed, and only then looks for devices."""
    sd = sys.modules.get("sounddevice")
    with hushed():
        while sd and sd._initialized:
            sd._terminate()


def choose(wanted: str | None, direction: str, beside: Device | None = None) -> Device:
    """By number, by name or else the default, which keeps to the system of the device `beside`."""
    able = [device for device in listed() if device.channels(direction)]
    if not able:
        other = " To run without an input, use --play FILE." if direction == "input" else ""
        raise InputError(
            f"no audio {direction} device was found. Connect a sound card or start JACK, "
            f"then check with: rtsep devices.{other}"
        )
    choices = ", ".join(f'{device.number} "{device.name}" ({device.system})' for device in able)
    if wanted is None:
        sd = portaudio()
        systems = [
            system for system in sd.query_hostapis() if beside and system["name"] == beside.system
        ]
        usual = (
            systems[0][f"default_{direction}_device"] if systems else sd.default.device[direction]
        )
        return next((device for device in able if device.number == usual), able[0])
    if wanted.isdecimal():
        found = next(
            (index for index, device in enumerate(able) if device.number == int(wanted)), None
        )
    else:
        try:
            found = names.match(wanted, [device.name for device in able], f"{direction} device")
        except InputError as error:
            raise InputError(f"{error} Give its number: {choices}.") from None
    if found is None:
        raise InputError(f'there is no {direction} device "{wanted}". Choose from: {choices}.')
    return able[found]


def again(device: Device) -> Device | None:
    """The same device after it was away. Never another, which could be a microphone or the PA."""

    def key(other: Device) -> tuple[str, str]:  # ALSA may give a card another number.
        return other.name.partition(" (hw:")[0], other.system

    same = [other for other in listed() if key(other) == key(device)]
    return next((other for other in same if other.name == device.name), same[0] if same else None)
