"""Lists audio devices and chooses among them. PortAudio is first loaded here."""

import re
import sys
from typing import Any, NamedTuple

from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import names

_NO_PORTAUDIO = {
    "linux": "sudo apt install libportaudio2 (or your system's portaudio package)",
    "darwin": "brew install portaudio",
}
WASAPI = "Windows WASAPI"
_WINDOWS = ("ASIO", WASAPI, "Windows WDM-KS", "Windows DirectSound", "MME")
"""Windows shows each card on all of these. The best is first."""


class Missing(InputError):
    """A device that may yet be plugged in."""


class Device(NamedTuple):
    number: int
    name: str
    system: str
    """PortAudio's host API, such as ALSA, JACK, Core Audio or WASAPI."""
    inputs: int
    outputs: int
    rate: int
    twin: int = 0
    """Counted from 1 among like cards of one name, or 0 if there is no other."""

    def channels(self, direction: str) -> int:
        return self.inputs if direction == "input" else self.outputs

    @property
    def is_jack(self) -> bool:
        return self.system.startswith("JACK")

    @property
    def label(self) -> str:
        """A name that finds it again on another day, when its number may be another's."""
        return _steady(self.name) + (f" #{self.twin}" if self.twin else "")

    @property
    def card(self) -> str:
        """Windows calls each direction something like "Speakers (Focusrite USB Audio)"."""
        inside = re.search(r" \((.*?)\)?$", self.name) if self.system in _WINDOWS else None
        return inside[1] if inside else self.label


def _steady(name: str) -> str:
    """ALSA may give a card another number."""
    return re.sub(r" \(hw:\d+,0\)$", "", re.sub(r"\(hw:\d+,(?!0)", "(hw:,", name))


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
    found = [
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

    def numbered(device: Device) -> Device:
        twins = [other for other in found if _likeness(other) == _likeness(device)]
        return device._replace(twin=twins.index(device) + 1) if len(twins) > 1 else device

    return [*map(numbered, found)]


def _likeness(device: Device) -> tuple[object, ...]:
    """Core Audio lists some cards twice under one name, once for each direction."""
    return _steady(device.name), device.system, device.inputs > 0, device.outputs > 0


def cards() -> list[list[Device]]:
    """Each card once: on its best system, with its two directions together."""
    found, groups = listed(), dict[tuple[str, str], list[Device]]()
    # Every endpoint is on WASAPI, and the lesser systems add only other names for them.
    lesser = _WINDOWS[2:] if any(device.system == WASAPI for device in found) else ()
    for device in (device for device in found if device.system not in lesser):
        groups.setdefault((device.card, device.system), []).append(device)
    return list(groups.values())


def release() -> None:
    """Shut PortAudio down. It starts again when next needed, and only then looks for devices."""
    sd = sys.modules.get("sounddevice")
    with hushed():
        while sd and sd._initialized:
            sd._terminate()


def choose(
    wanted: str | None, direction: str, beside: Device | None = None, system: str | None = None
) -> Device:
    """By number, by name or else the default. Where it can, it keeps to the system `beside`."""
    found = listed()
    able = [d for d in found if d.channels(direction) and system in (None, d.system)]
    if not able:
        other = " To run without an input, use --play FILE." if direction == "input" else ""
        raise Missing(
            f"no audio {direction} device was found. Connect a sound card or start JACK, "
            f"then check with: rtsep devices.{other}"
        )
    if wanted is None:
        return _default(able, direction, beside)
    shown = {device for card in cards() for device in card}
    choices = ", ".join(f'{d.number} "{d.label}" ({d.system})' for d in able if d in shown)
    try:
        if wanted.isdecimal():
            chosen = _by_number(found, int(wanted), direction)
        else:
            chosen = _by_name(able, wanted, direction, beside)
    except InputError as error:
        raise InputError(f"{error} Give its number: {choices}.") from None
    if not chosen:
        raise Missing(f'there is no {direction} device "{wanted}". Choose from: {choices}.')
    return chosen


def _systems(able: list[Device], beside: Device | None) -> list[str]:
    """Those of Windows, in the order to try them."""
    present = [system for system in _WINDOWS if any(device.system == system for device in able)]
    return sorted(present, key=lambda system: not beside or system != beside.system)


def _default(able: list[Device], direction: str, beside: Device | None) -> Device:
    sd, best = portaudio(), _systems(able, beside)
    system = best[0] if best else beside and beside.system
    usual = next(
        (
            api[f"default_{direction}_device"]
            for api in sd.query_hostapis()
            if api["name"] == system
        ),
        sd.default.device[direction],
    )
    return next((device for device in able if device.number == usual), able[0])


def _by_number(found: list[Device], number: int, direction: str) -> Device | None:
    """The number of one direction of a card also stands for its other."""
    given = next((device for device in found if device.number == number), None)
    if not given or given.channels(direction):
        return given
    own = [d for d in found if d.channels(direction) and d.system == given.system]
    # MME cuts names to 31 characters, so one may be only the start of the other.
    cut = given.system == "MME"
    own = [d for d in own if d.card == given.card or (cut and _start_alike(d.card, given.card))]
    if len(own) > 1:
        raise InputError(f'"{given.card}" has more than one {direction}.')
    return own[0] if own else None


def _start_alike(one: str, other: str) -> bool:
    return bool(one and other) and (one.startswith(other) or other.startswith(one))


def _by_name(
    able: list[Device], wanted: str, direction: str, beside: Device | None
) -> Device | None:
    pools = [[d for d in able if d.system == system] for system in _systems(able, beside)]
    for pool in pools or [able]:
        for texts in ([d.label for d in pool], [d.name for d in pool]):
            if (index := names.match(wanted, texts, f"{direction} device")) is not None:
                return pool[index]
    return None


def again(device: Device) -> Device | None:
    """The same device after it was away. Never another, which could be a microphone or the PA.

    So of two like cards, neither is taken while only one is there.
    """
    same = [other for other in listed() if _likeness(other) == _likeness(device)]
    return next((other for other in same if other.twin == device.twin), None)
