"""`rtsep devices` and `rtsep presets`."""

from typing import Annotated

from typer import Argument

from rtsep.cli.terminal import say
from rtsep.errors import InputError
from rtsep.live.audio import devices as audio
from rtsep.live.ports import midi
from rtsep.store import dictionaries, storage
from rtsep.store import presets as library


def devices() -> None:
    """List audio devices and MIDI ports.

    \b
    Then give a device's number, or a part of its name, to rtsep live:
      rtsep devices
      rtsep live --device Scarlett --midi nanoKONTROL
    """
    say("Audio devices")
    try:
        found = audio.listed()
        for number, name, system, inputs, outputs, rate in found:
            say(f"{number:4}  {name}  ({system}, {inputs} in, {outputs} out, {rate} Hz)")
        if not found:
            say("  none: connect a sound card or start JACK")
    except InputError as error:
        say(f"  none: {error}")
    say("MIDI inputs")
    inputs_found, trouble = midi.listed()
    for port, backend in inputs_found:
        say(f"  {port}  ({backend})")
    if not inputs_found:
        say(f"  none: {trouble or 'no controller is plugged in'}")


def presets(name: Annotated[str | None, Argument(help="The preset to show.")] = None) -> None:
    """List the presets and dictionaries, or check and show one preset.

    \b
    Examples:
      rtsep presets
      rtsep presets default > stage.toml
    """
    if name:
        say(library.read_text(library.load(name).path)[0].rstrip("\n"))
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
