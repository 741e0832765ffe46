"""Effects beside the callback. They get half a second here, so that no test is a race."""

import threading
from pathlib import Path

import numpy as np
import pytest

from rtsep import Separator
from rtsep.live.ui import status
from rtsep.metrics import sdr_db
from tests.live.waiting import notice, play_for, until
from tests.support import ZAM, read, require, splatter, tone, write_preset

QUIET = "".join(
    f"[[effects.{stem}]]\neffect = 'Gain'\ngain_db = -20\n" for stem in ("drums", "harmonic")
)


@pytest.mark.parametrize(
    "effects",
    [
        "[[effects.harmonic]]\neffect = 'Reverb'\n[[effects.output]]\neffect = 'Resample'",
        f"[[effects.drums]]\nplugin = '{ZAM}/ZamCompX2.vst3'\nthreshold_db = -30",
    ],
    ids=["pedalboard's", "a VST3"],
)
@pytest.mark.slow
def test_live_effects_are_the_separators_after_a_fixed_delay_that_is_shown(host, song, effects):
    require("plugin" not in effects or ZAM.exists(), "zam-plugins")
    preset, options = write_preset(effects), {"allow_plugins": [ZAM], "drums_db": 3}
    with host(
        preset, options=options, play=song, record=Path("out.wav"), effects_delay_ms=500
    ) as running:
        until(running, lambda: running.finished)
        delay = int(running.shared.effects.delay)
        assert f"effects {delay / 48:.1f}" in status.delay(running)
    wanted = Separator(preset, **options)(read(song), 48000)
    assert sdr_db(read(song), wanted) < 20
    assert sdr_db(wanted[:, 4800:-999], read("out.wav")[:, delay + 255 :][:, 4800:-999]) > 40


@pytest.mark.slow
def test_late_or_broken_effects_leave_the_dry_stems_playing_and_say_so(host, bay):
    def level():
        play_for(running, 0.7)
        return round(float(np.abs(bay.heard(40)).max()), 3)

    bay.play(tone(220, seconds=60, channels=2))
    with host(write_preset(QUIET), record=Path("out.wav"), effects_delay_ms=500) as running:
        monitor, rack, go = (
            status.Monitor(running),
            running.inserts._playing.rack,
            threading.Event(),
        )
        assert level() == 0.025
        rack._output = lambda block: go.wait() and block
        assert level() == 0.025 and "effects late, dry stems playing" in monitor.read().alerts
        go.set()
        assert level() == 0.025
        rack._output = lambda block: 1 / 0
        notice(running, "division by zero")
        assert level() == 0.025 and "effects failed, dry stems playing" in monitor.read().alerts
    assert splatter(read("out.wav")[:, 30000:]) < 2e-3
