"""`rtsep plugin`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite, with_settings
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.plugin import targets
from rtsep.store import storage


@with_settings("live", plugins=False)
def plugin(
    settings: Settings,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="Normally the current folder.")
    ] = None,
    install: Annotated[
        bool, Option("--install", help="Put it where this system's DAWs look.")
    ] = False,
    name: Annotated[
        str | None, Option(help="Its name in a DAW. Normally rtsep, with the preset's.")
    ] = None,
    target: Annotated[
        str | None,
        Option(metavar="SYSTEM", help=f"{', '.join(targets.TARGETS)}. Normally this machine's."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Build a VST3 that needs no Python, for this system or another.

    It holds the preset's dictionary and latency, and its knobs start where the preset has them.

    \b
    Examples:
      rtsep plugin --install
      rtsep plugin --preset drumless --latency studio -o plugins
      rtsep plugin --dictionary my-kit --name "My Kit" --target windows-x64
    """
    from rtsep.plugin import bundle

    preset = settings.preset
    if preset.effects:
        raise InputError(
            f"the preset {preset.name} has effects, which the VST3 cannot hold. Choose one without."
        )
    name = name or ("rtsep" if preset.name == "default" else f"rtsep-{preset.name}")
    system = targets.named(target)
    folders = [targets.plugin_folder(system)] if install else []
    folders += [output or Path()] if output or not install else []
    for folder in folders:
        binary = bundle.binary(folder / f"{name}.vst3", system)
        storage.check_output(binary, (), overwrite=overwrite)
    knobs = preset.knobs | settings.knobs
    built = bundle.build(name, settings.read().dictionary, settings.latency, knobs, system)
    for folder in folders:
        terminal.say(f"built {bundle.install(built, system, folder)}")
