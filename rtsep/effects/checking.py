"""Finds out whether a preset's effects load, without playing anything."""

from collections.abc import Iterable
from pathlib import Path

from rtsep.effects import finding
from rtsep.effects.description import Effect, describe
from rtsep.effects.remote import PluginProcess
from rtsep.errors import InputError
from rtsep.store.presets import PLACES, THRU, Preset


def check(preset: Preset, allowed: Iterable[Path]) -> list[Effect]:
    """Raises InputError for the first that does not. Returns the plugins that were not allowed."""
    unchecked, allowed = [], [*allowed]
    effects = describe(preset, None, (*PLACES, THRU)).effects()
    with PluginProcess() as process:
        for effect in effects:
            if effect.plugin and not finding.is_allowed(effect.plugin, allowed):
                unchecked.append(effect)
            elif not effect.chains:
                try:
                    process.open_unit(effect, 48000, 2)
                except InputError as error:
                    raise InputError(f"{preset.path}: {error}") from None
    return unchecked
