"""Changes a preset's file, whole or not at all, and keeps its comments and its encoding."""

from collections.abc import Callable, Sequence
from typing import Any

import tomlkit

from rtsep.errors import InputError
from rtsep.store import presets, storage
from rtsep.store.presets import Preset


def edited(preset: Preset, change: Callable[[Any], None]) -> Preset:
    """change: is given the file as tomlkit has it. A shipped preset is saved as the user's copy."""
    text, encoding = presets.read_text(preset.path)
    presets.parse(text, preset.path)
    document = tomlkit.parse(text)
    change(document)
    is_shipped = preset.path.parent == storage.SHIPPED
    path = storage.user_folder() / preset.path.name if is_shipped else preset.path
    text = document.as_string()
    saved = presets.parse(text, path)
    if b"\r" in preset.path.read_bytes():
        text = text.replace("\n", "\r\n")
    try:
        data = text.encode(encoding)
    except UnicodeEncodeError:
        data = text.encode()
    with storage.whole(path) as draft:
        draft.write_bytes(data)
    return saved


def table_at(document: Any, address: Sequence[str | int], preset: Preset) -> Any:
    """An effect's. The file must still have the effects that it had when `preset` was read."""
    now = document.unwrap().get("effects", {})
    if _outline(now.get(address[1])) != _outline(preset.effects.get(str(address[1]))):
        raise InputError(
            f"the effects in {preset.path} have been edited since it was loaded. Choose it again."
        )
    for key in address:
        document = document[key]
    return document


def _outline(written: Any) -> Any:
    if isinstance(written, dict):
        return [*map(written.get, ("id", "effect", "plugin")), _outline(written.get("chains"))]
    return [*map(_outline, written)] if isinstance(written, list) else None
