"""Loads a third-party plugin into this process, and says why if it cannot."""

import re
import threading
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from rtsep.effects import finding, library
from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.store import storage

_STATE_LIMIT_MB = 256
_CLASS_ID = slice(8, 40)
"""In a .vstpreset."""
_is_shared = True
"""Whether this process is a program's, and not one that rtsep has started for plugins."""


def own_this_process() -> None:
    """No program will ask pedalboard for a parameter here, so its scan of them is skipped.

    That sets some a thousand times, which takes ZamVerb minutes. In a program's own process it
    cannot be put off, as it would start at the first question, and might reset the plugin.
    """
    global _is_shared
    _is_shared = False


def put(plugin: Any, name: str, state: bytes) -> None:
    """`setattr` would start that scan."""
    getattr(type(plugin), name).__set__(plugin, state)


def load(path: Path, plugin_name: str = "") -> Any:
    finding.check_format(path)
    check_thread(path.stem)
    pedalboard = library.pedalboard()
    if not _is_shared:
        pedalboard.ExternalPlugin.__set_initial_parameter_values__ = lambda *_: None
    try:
        with hushed() if _is_shared else nullcontext():
            plugin = pedalboard.load_plugin(str(finding.binary(path)), {}, plugin_name or None)
    except (ImportError, RuntimeError, ValueError) as error:
        raise InputError(_cause(path, str(error))) from None
    if plugin.is_instrument:
        raise InputError(f"{path} is not an effect plugin, but an instrument.")
    return plugin


def check_thread(name: str) -> None:
    if threading.current_thread() is not threading.main_thread():
        raise off_the_main_thread(name)


def off_the_main_thread(name: str) -> InputError:
    return InputError(
        f"pedalboard loads the plugin {name} only on the main thread, and this is another. Make "
        "and call the Separator there, or use render_files, which works on any thread."
    )


def _cause(path: Path, complaint: str) -> str:
    if "plugin_name" in complaint:
        names = ", ".join(re.findall(r'\n\s*("[^\n]*")', complaint))
        return f"{path} holds several plugins. Set plugin_name to one of: {names}."
    if path.suffix.lower() not in finding.SUFFIXES:
        return f"{path} is not a VST3 or an Audio Unit. Name the bundle that ends in .vst3."
    return (
        f"{path} is not an effect plugin that loads here. It may be built for another system or "
        "processor, or lack a library."
    )


def load_state(plugin: Any, path: Path) -> None:
    """pedalboard would take another plugin's in silence."""
    data = storage.read_bytes(path, _STATE_LIMIT_MB)
    if not data.startswith(b"VST3") or not library.is_a(plugin, "VST3Plugin"):
        raise InputError(f"{path} is not a .vstpreset of a VST3.")
    if data[_CLASS_ID].upper() != plugin.preset_data[_CLASS_ID].upper():
        raise InputError(f"{path} was saved by another plugin than {plugin.name}.")
    try:
        put(plugin, "preset_data", data)
        put(plugin, "raw_state", plugin.raw_state)  # Only this renews the parameters' values.
    except RuntimeError:
        raise InputError(f"{path} is damaged: {plugin.name} cannot read it.") from None


def installed_twin(plugin: Any) -> Path:
    """The file of a plugin that a program has loaded, which pedalboard does not tell."""
    if path := finding.installed().get(plugin.name):
        return path
    raise InputError(
        f"the plugin {plugin.name} has too few channels for this audio, and is not installed under "
        "its own name, so a second cannot be loaded. Name its file in a preset."
    )
