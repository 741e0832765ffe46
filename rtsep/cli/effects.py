"""`rtsep effects`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from rtsep.cli.options import AllowPlugins
from rtsep.cli.terminal import quoted, say, warn
from rtsep.dsp.knobs import Knob
from rtsep.effects import built_in, finding, loading, saving, server
from rtsep.effects.description import ENABLED, MIX, Effect, describe
from rtsep.effects.remote import PluginProcess
from rtsep.errors import InputError, unknown
from rtsep.store import editing, presets, storage

_MOST_CHOICES = 12


def effects(
    name: Annotated[
        str | None,
        Argument(help="An effect, a plugin or its file. With --edit, an id in the preset."),
    ] = None,
    edit: Annotated[
        str | None,
        Option(metavar="PRESET", help="Open a plugin's own window, and save what is set there."),
    ] = None,
    plugin_name: Annotated[
        str | None, Option(metavar="NAME", help="One plugin of a bundle that holds several.")
    ] = None,
    allow_plugins: AllowPlugins = None,
) -> None:
    """List the effects and plugins, show one's parameters, or open its window.

    \b
    Examples:
      rtsep effects
      rtsep effects Reverb
      rtsep effects ZamCompX2
      rtsep effects --edit stage.toml comp --allow-plugin ZamCompX2
    """
    if edit:
        _edit(presets.load(edit), name or "", allow_plugins or [])
    elif name == MIX:
        say("Mix runs chains side by side, in time with each other, and adds them up:")
        say('  chains = [[], [{ effect = "Compressor", ratio = 8 }]]  # [] is the dry sound')
    elif name:
        _show(name, plugin_name)
    else:
        _list()


def _list() -> None:
    say('Built in, as effect = "NAME"')
    names = ", ".join(sorted([*built_in.kinds(), MIX]))
    say(textwrap.fill(names, 100, initial_indent="  ", subsequent_indent="  "))
    say('Installed plugins, as plugin = "NAME"')
    installed = finding.installed()
    for label, path in installed.items():
        say(f"  {label:<{max(map(len, installed))}}  {path}")
    if not installed:
        say(f"  none in {', '.join(map(str, finding.folders()))}")
    say("For the parameters of one, run: rtsep effects NAME")


def _show(name: str, plugin_name: str | None) -> None:
    kinds, installed = built_in.kinds(), finding.installed()
    own = {kind.lower(): kind for kind in kinds}.get(name.lower())
    is_installed = Path(name).stem.lower() in map(str.lower, installed)
    if own and not (name != own and is_installed):
        made = (
            kinds[own](np.ones(64, np.float32), 1, 48000) if own == "Convolution" else kinds[own]()
        )
        facts, key = server.facts(loading.Loaded(Effect("id", own), made)), f'effect = "{own}"'
    elif is_installed or Path(name).expanduser().exists() or Path(name).name != name:
        values = {"plugin_name": plugin_name} if plugin_name else {}
        path = finding.locate(name, Path())
        effect = Effect(path.stem.lower(), path.stem, path, values)
        with PluginProcess() as process:
            facts, key = process.ask(effect, "inspect", effect), f"plugin = '{name}'"
    else:
        raise InputError(unknown("effect or plugin", name, [*sorted([*kinds, MIX]), *installed]))
    channels = " and ".join(("mono", "stereo")[count - 1] for count in facts.channels)
    say(f"{facts.name}, by {facts.maker}. In a preset: {key}")
    say(f"Channels: {channels}. rtsep fits it to any others")
    say(f"Latency: {facts.latency} frames at 48 kHz ({facts.latency / 48:.1f} ms)\n")
    rows = [("Parameter", "Range", "Default", "Unit"), *map(_row, facts.knobs)]
    rows += [("file", "an impulse response", "", "")] * (own == "Convolution")
    widths = [min(max(map(len, column)), 40) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(map(str.ljust, row, widths)).rstrip())


def _row(knob: Knob) -> tuple[str, str, str, str]:
    name = knob.name.rpartition(".")[2]
    if knob.is_switch:
        return name, "true or false", str(knob.default >= 0.5).lower(), ""
    if knob.choices:
        more = f" and {len(knob.choices) - _MOST_CHOICES} more" * (
            len(knob.choices) > _MOST_CHOICES
        )
        shown = ", ".join(f'"{text}"' for text in knob.choices[:_MOST_CHOICES])
        return name, shown + more, f'"{knob.show(knob.default)}"', ""
    return name, f"{knob.low:g} to {knob.high:g}", f"{knob.default:.5g}", knob.unit


def _edit(preset: presets.Preset, label: str, allowed: list[Path]) -> None:
    """Its state goes to a file beside the preset, and to those parameters that are written."""
    everywhere = (*presets.PLACES, presets.THRU)
    plugins = {
        each.id: each for each in describe(preset, None, everywhere).effects() if each.plugin
    }
    if not plugins:
        raise InputError(f"{preset.path} has no plugin, and only a plugin has a window.")
    if label not in plugins:
        raise InputError(unknown(f"plugin's id in {preset.path.name}", label, plugins))
    effect = plugins[label]
    if not finding.is_allowed(effect.plugin or Path(), allowed):
        raise InputError(
            f"{preset.path} asks to run the plugin {effect.plugin}. If you trust that, add: "
            f"--allow-plugin {quoted(str(effect.plugin))}"
        )
    storage.check_writable(preset.path)
    written = effect.values.get("state_file")
    name = written if isinstance(written, str) else f"{preset.name}.{_safe(label)}.vstpreset"
    path = preset.path.parent / Path(name).expanduser()
    if path.suffix.lower() != ".vstpreset":
        raise InputError(f"{preset.path}: state_file must end in .vstpreset, and {name} does not.")
    opened = effect if path.exists() else effect.without("state_file")
    warn(f"opening {effect.title}. Close its window to save, or press Ctrl-C here to leave it be.")
    with PluginProcess() as process:
        state, knobs = process.ask(effect, "edit", opened)
    values = {
        knob.name: knob.default
        for knob in knobs
        if (parameter := knob.name.rpartition(".")[2]) in effect.values and parameter != ENABLED
    }

    def change(document: Any) -> None:
        table = editing.table_at(document, effect.address, preset)
        with storage.whole(path) as draft:
            draft.write_bytes(state)
        table["state_file"] = name
        saving.write(table, effect, knobs, values)

    say(f"saved {editing.edited(preset, change).path} and {path}")


def _safe(label: str) -> str:
    return "".join(each if each.isalnum() or each in "-_" else "_" for each in label)
