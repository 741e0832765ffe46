"""`rtsep plugin`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite, with_settings
from rtsep.control.desk import Settings
from rtsep.errors import InputError


@with_settings("live", plugins=False)
def plugin(
    settings: Settings,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="Normally the current folder.")
    ] = None,
    install: Annotated[
        bool, Option("--install", help="Put it in ~/.vst3, where DAWs look.")
    ] = False,
    name: Annotated[
        str | None, Option(help="Its name in a DAW. Normally rtsep, with the preset's.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Build a VST3 that needs no Python.

    It holds the preset's dictionary and latency, and its knobs start where the preset has them.

    \b
    Examples:
      rtsep plugin --install
      rtsep plugin --preset drumless --latency studio -o plugins
    """
    from rtsep.plugin import bundle

    preset = settings.preset
    if preset.effects:
        raise InputError(
            f"the preset {preset.name} has effects, which the VST3 cannot hold. Choose one without."
        )
    name = name or ("rtsep" if preset.name == "default" else f"rtsep-{preset.name}")
    built = bundle.build(
        name, settings.scene().dictionary, settings.latency, preset.knobs | settings.knobs
    )
    folders = [Path.home() / ".vst3"] * install + ([output] if output else [])
    for folder in folders or [Path()]:
        terminal.say(f"built {bundle.install(built, folder, overwrite=overwrite)}")
