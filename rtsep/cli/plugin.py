"""`rtsep plugin`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite, with_settings
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.plugin import formats, targets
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
    kinds: Annotated[
        list[str] | None,
        Option("--format", metavar="NAME", help="vst3 (normally), clap or lv2. May be repeated."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Build a VST3, CLAP or LV2 that needs no Python, for this system or another.

    It holds the preset's dictionary and latency, and its knobs start where the preset has them.

    \b
    Examples:
      rtsep plugin --install
      rtsep plugin --format clap --format lv2 --install
      rtsep plugin --preset drumless --latency studio -o plugins
      rtsep plugin --dictionary my-kit --name "My Kit" --target windows-x64
    """
    from rtsep.plugin import bundle

    preset = settings.preset
    if preset.effects:
        raise InputError(
            f"the preset {preset.name} has effects, which no plugin can hold. Choose one without."
        )
    name = name or ("rtsep" if preset.name == "default" else f"rtsep-{preset.name}")
    system = targets.named(target)
    folders: dict[str, list[Path]] = {}
    for kind in (formats.named(each, system) for each in kinds or ["vst3"]):
        folders[kind.name] = [formats.plugin_folder(kind, system)] if install else []
        folders[kind.name] += [output or Path()] if output or not install else []
        for folder in folders[kind.name]:
            storage.check_output(folder / kind.binary(name, system), (), overwrite=overwrite)
    held = settings.read().dictionary, settings.latency, preset.knobs | settings.knobs
    for own, places in folders.items():
        built = bundle.build(name, *held, system, kind=formats.FORMATS[own])
        for folder in places:
            terminal.say(f"built {bundle.install(built, system, folder)}")
