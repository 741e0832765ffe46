"""`rtsep devices` and `rtsep presets`."""

from typing import Annotated

from typer import Argument, Option

from rtsep.cli.options import AllowPlugins
from rtsep.cli.rig import use_asio
from rtsep.cli.terminal import say, warn
from rtsep.effects import checking
from rtsep.errors import InputError
from rtsep.live.audio import devices as audio
from rtsep.live.ports import backends
from rtsep.store import dictionaries, storage
from rtsep.store import presets as library


def devices(
    every: Annotated[bool, Option("--all", help="Show each card on every audio system.")] = False,
    asio: Annotated[bool, Option("--asio", help="On Windows, show ASIO drivers too.")] = False,
) -> None:
    """List audio devices and MIDI ports.

    \b
    Then give a device's number, or a part of its name, to rtsep live:
      rtsep devices
      rtsep live --device Scarlett --midi nanoKONTROL
    """
    if asio:
        use_asio()
    say("Audio devices")
    try:
        found = [[device] for device in audio.listed()] if every else audio.cards()
        for card in found:
            for line in _card(card):
                say(line)
        if not found:
            say("  none: connect a sound card or start JACK")
    except InputError as error:
        say(f"  none: {error}")
    ports, trouble = backends.listed()
    for way, listed in ports.items():
        say(f"MIDI {way}")
        for port, backend in listed:
            say(f"  {port}  ({backend})")
        if not listed:
            say(f"  none: {trouble or 'no controller is plugged in'}")


def _card(ends: list[audio.Device]) -> list[str]:
    """One line for both directions, unless there are several of either to choose from."""
    inputs, outputs = ([end for end in ends if end.channels(way)] for way in ("input", "output"))
    if len(ends) == 2 and len(inputs) == len(outputs) == 1:
        both = ends[0]._replace(inputs=inputs[0].inputs, outputs=outputs[0].outputs)
        named = [(both, both.card)]
    else:
        named = [(end, end.label if end.twin else end.name) for end in ends]
    return [
        f"{d.number:4}  {name}  ({d.system}, {d.inputs} in, {d.outputs} out, {d.rate} Hz)"
        for d, name in named
    ]


def presets(
    name: Annotated[str | None, Argument(help="The preset to show.")] = None,
    allow_plugins: AllowPlugins = None,
) -> None:
    """List the presets and dictionaries, or check and show one preset.

    \b
    Examples:
      rtsep presets
      rtsep presets default > stage.toml
    """
    if name:
        preset = library.load(name)
        unchecked = checking.check(preset, allow_plugins or ())
        say(preset.text.rstrip("\n"))
        for effect in unchecked:
            warn(f"not checked: {effect.title}. To load and check it, add --allow-plugin.")
        return
    available = library.available()
    for label, path in available.items():
        try:
            description = library.load(path).description
        except InputError as error:
            description = f"error: {error}"
        say(f"{label:<{max(map(len, available))}}  {description}")
    say(f"\nDictionaries: {', '.join(dictionaries.names())}")
    say(f"Your own presets and dictionaries go in {storage.user_folder()}")
