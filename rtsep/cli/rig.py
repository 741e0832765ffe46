"""The flags that say how rtsep is cabled, which `live` and `doctor` share, and the saved rig."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rtsep.cli.options import Command, add_flags
from rtsep.control.settings import Settings
from rtsep.effects import finding
from rtsep.errors import InputError
from rtsep.live import network
from rtsep.live.audio.routing import Patch
from rtsep.live.host import Host
from rtsep.live.options import Options
from rtsep.store import presets, rigs
from rtsep.store.rigs import Rig


def flag(kind: Any, metavar: str, text: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=text)]


def _switch(name: str, text: str) -> Any:
    return Annotated[bool | None, Option(f"--{name}/--no-{name}", help=text)]


_FLAGS = {
    "device": flag(str, "NAME", "The device for both ways, by name or number."),
    "input_device": flag(str, "NAME", "The device to listen to."),
    "output_device": flag(str, "NAME", "The device to play on."),
    "input_channels": flag(str, "1,2", "The channels to listen to."),
    "output_channels": flag(str, "1,2", "The channels for the remix."),
    "drums_channels": flag(str, "1,2", "The channels for the drums alone."),
    "harmonic_channels": flag(str, "1,2", "The channels for everything but the drums."),
    "thru_channels": flag(str, "1,2", "Inputs that join the remix unseparated."),
    "sample_rate": flag(int, "HZ", "Normally the device's own."),
    "buffer_ms": flag(float, "MS", "The device's buffer. Raise it if xruns climb."),
    "exclusive": _switch("exclusive", "On Windows, take the card in WASAPI's exclusive mode."),
    "asio": _switch("asio", "On Windows, use the card's ASIO driver."),
    "midi": flag(list[str], "PORT", "A MIDI port to open. May be repeated."),
    "midi_out": flag(list[str], "PORT", "A MIDI port to send values to. May be repeated."),
    "ceiling_db": flag(float, "DB", "No output sample goes over this level. Normally 0."),
    "effects_delay_ms": flag(
        float, "MS", "The time that effects get. Normally 0, and 30 without real-time priority."
    ),
    "recall_volume": _switch("recall-volume", "Each preset brings its own volume, up or down."),
    "remote": flag(str, "[HOST:]PORT", "Serve the mixer page for phones, or: off."),
    "osc": flag(str, "[HOST:]PORT", "Listen for OSC, or: off."),
    "new_token": Annotated[
        bool | None,
        Option("--new-token", help="Give the remote a new address, which locks old phones out."),
    ],
    "no_rig": Annotated[bool | None, Option("--no-rig", help="Leave the saved rig out.")],
}


class Cabling:
    """The saved rig, as the flags override it."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self._flags = flags = {name: None if flags[name] == [] else flags[name] for name in _FLAGS}
        device = flags.pop("device")
        for name in ("input_device", "output_device"):
            flags[name] = flags[name] or device
        self.saved = None if flags.pop("no_rig") else rigs.load()
        self._renews = bool(flags.pop("new_token"))
        self._options = options = (self.saved or Rig({})).under(flags)
        check_range("--ceiling-db", options.get("ceiling_db"), -60, 0)
        check_range("--effects-delay-ms", options.get("effects_delay_ms"), 0, 1000)
        check_range("--buffer-ms", options.get("buffer_ms"), 0.1, 1000)
        if options.get("asio"):
            use_asio()
        if self._renews or not options.get("token"):
            options["token"] = network.new_token()
        self.token: str = options["token"]
        self.ports = {
            name: text
            for name in ("osc", "remote")
            if (text := options.get(name)) not in (None, "off")
        }
        """What to listen on, by flag."""

    def listen(self, name: str) -> socket.socket:
        kind = socket.SOCK_DGRAM if name == "osc" else socket.SOCK_STREAM
        with self.named_in_errors(is_relevant=self._flags[name] is None):
            listening = network.listen(f"--{name}", self.ports[name], kind)
        self._options[name] = network.bound(self.ports[name], listening)
        return listening

    @contextmanager
    def named_in_errors(self, *, is_relevant: bool = True) -> Iterator[None]:
        """An error may blame a device or a flag that was never typed, as it came from the rig."""
        try:
            yield
        except InputError as error:
            if not self.saved or not is_relevant:
                raise
            raise InputError(
                f"{error} The saved rig was used, and --no-rig leaves it out."
            ) from None

    def options(self, settings: Settings, **more: Any) -> Options:
        options = dict(self._options)
        if options.get("asio"):
            options["system"] = "ASIO"
        if more.get("play"):  # The rig's are the card's channels, and not a file's.
            options["input_channels"] = self._flags["input_channels"]
        options["thru_is_saved"] = self._flags["thru_channels"] is None
        patch = Patch(**{f.name: options[f.name] for f in fields(Patch) if f.name in options})
        names = ("midi", "midi_out", "ceiling_db", "effects_delay_ms", "recall_volume")
        own: dict[str, Any] = {name: options[name] for name in names if name in options}
        if self.saved:
            levels = rigs.load_levels()
            own |= {"controls": self.saved.controls, "levels": levels}
            if levels and "preset" in options and not settings.preset_was_named:
                own["playing"] = Path(levels.preset)
            with self.named_in_errors():
                settings = self._with_the_show(settings)
        return Options(settings, patch, **own, **more)

    def _with_the_show(self, flags: Settings) -> Settings:
        """The rig's first preset and all that went with it, but for what the flags have named."""
        saved = self._options
        allowed = flags.allow_plugins or saved.get("allow_plugins", ())
        if flags.preset_was_named or "preset" not in saved:
            return replace(flags, allow_plugins=tuple(map(Path, allowed)))
        latency = flags.latency if flags.latency_was_named else saved.get("latency")
        dictionary = flags.dictionary_name or saved.get("dictionary")
        return Settings.of(
            "live", saved["preset"], latency, dictionary, allowed, None, **flags.knobs
        )

    def save(self, host: Host) -> None:
        """Devices are kept by name, as their numbers change."""
        source, sink = host.routing.source, host.routing.sink
        found = {"output_device": sink.label, "system": sink.system}
        found |= {"input_device": source.label} if source else {}
        if host.player:
            found["input_channels"] = (
                self.saved.options.get("input_channels", "") if self.saved else ""
            )
        found |= {name: "" for name in ("osc", "remote") if name not in self.ports}
        settings = host.options.settings
        is_own_latency = settings.latency_was_named and settings.latency != settings.preset.latency
        show = {
            "preset": presets.name_or_path(settings.preset.path),
            "latency": settings.latency if is_own_latency else "",
            "dictionary": settings.dictionary_name,
            "allow_plugins": [*map(finding.lasting, settings.allow_plugins)],
        }
        self.saved = Rig(self._options | found | show, tuple(host.midi.learned))
        rigs.save(self.saved)

    def keep_token(self) -> None:
        """A rig of format 1 has none until the remote is first used with it."""
        if self.saved and (
            self._renews or ("remote" in self.ports and not self.saved.options.get("token"))
        ):
            self.saved = self.saved._replace(options=self.saved.options | {"token": self.token})
            rigs.save(self.saved)

    def save_controls(self, host: Host) -> None:
        if self.saved:
            rigs.save(self.saved._replace(controls=tuple(host.midi.learned)))


def use_asio() -> None:
    """sounddevice then loads its other build of PortAudio."""
    if os.name != "nt":
        raise InputError("--asio is for Windows.")
    os.environ["SD_ENABLE_ASIO"] = "1"


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} must be from {low} to {high}, not {value:g}.")


def with_cabling(command: Command) -> Command:
    """Replace a command's `cabling` argument by the flags that make one."""

    @wraps(command)
    def run(**given: Any) -> None:
        command(cabling=Cabling({name: given.pop(name) for name in _FLAGS}), **given)

    return add_flags(run, "cabling", _FLAGS)
