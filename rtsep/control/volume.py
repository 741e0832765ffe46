"""The stage's rule on volume, as pure functions of the desk's controls.

The volume rises only when you raise a fader, or undo your own mute or dim, and then only to where
it was. A preset or the bypass may change the balance, and a preset may lower the volume, but
neither raises it.

The volume is the sum of three things: `output_db`, what both stems' faders share, and the like gain
of the preset's `Gain` effects.
"""

import math
from collections.abc import Mapping
from types import SimpleNamespace

from rtsep.control.controls import Control
from rtsep.dsp.knobs import SILENCE_DB, VOLUME, Role, common_db, named
from rtsep.dsp.synthesis import faders

Controls = Mapping[str, Control]


def output_db(controls: Controls) -> float:
    """That of the volume's fader. It is minus infinity if that is muted."""
    return -math.inf if controls[VOLUME].is_muted else controls[VOLUME].heard


def shared_db(controls: Controls) -> float:
    """That of the stems' faders. It is minus infinity if both are silent."""
    return common_db(*_stems_db(controls))


def bypass_db(controls: Controls) -> float:
    """The level of the bypass, which undoes the balance and keeps the volume."""
    return output_db(controls) + shared_db(controls)


def raises(before: Controls, changed: Control) -> bool:
    """Whether a change to one control would undo some of a cut in the volume, or raise a master."""
    name = changed.knob.name
    if changed.knob.role is Role.STEM:
        return min(shared_db({**before, name: changed}), 0) > shared_db(before) + 1e-6
    return (
        changed.knob.role is not Role.PIECE
        and changed.knob.is_gain
        and (changed.fader > before[name].fader)
    )


def carried_over(old: Controls, new: Controls, trim_db: float, louder_db: float) -> Controls:
    """The volume's and the stems' controls after a change of preset.

    new: as the new preset has them. trim_db: how far the player last set the volume from a preset's
    own. louder_db: how much louder the new effects are.
    """
    volume = {VOLUME: old[VOLUME].lowered(louder_db, at_most_db=new[VOLUME].fader + trim_db)}
    stems, shared = named(Role.STEM), shared_db(old)
    if shared == -math.inf:
        return volume | {name: old[name] for name in stems}
    # Under a cut, the louder stem must come down to it. Otherwise the quieter one need not pass it.
    over_db = max((max if shared < 0 else min)(_stems_db(new)) - shared, 0)
    return volume | {
        name: new[name].lowered(over_db) if new[name].knob.is_gain else new[name] for name in stems
    }


def shifted(volume: Control, old_preset_db: float, new_preset_db: float) -> Control:
    """Off stage, a preset moves the output up as well as down, unless it was silenced."""
    if volume.is_muted and old_preset_db != SILENCE_DB:
        return volume.put(SILENCE_DB)
    return volume.put(volume.knob.clipped(volume.heard + new_preset_db - old_preset_db))


def _stems_db(controls: Controls) -> list[float]:
    heard = SimpleNamespace(**{name: controls[name].heard for name in named(Role.STEM)})
    gains = faders.stem_gains(heard)
    return [round(20 * math.log10(gain), 6) if gain else -math.inf for gain in gains]
