"""Effects on stage that are late, hang or crash."""

import os
import signal
import time
from types import SimpleNamespace

import numpy as np
import pytest

from bench.rig import wait_for
from rtsep.live.effects import pool
from rtsep.live.ui import status
from tests.live.stage import BLOCK, RATE, Stage
from tests.live.waiting import said
from tests.support import splatter, write_preset

HABITS = "[[effects.output]]\nplugin = 'Habits'\ngain_db = -12\n"


@pytest.mark.parametrize("gain_db", [-12, 6])
def test_a_missed_answer_plays_the_dry_stems_at_the_same_level_with_no_click(gain_db):
    effects = "[[effects.output]]\neffect = 'LowShelfFilter'\ncutoff_frequency_hz = 4000\n"
    effects += f"gain_db = {gain_db}"
    stage = Stage(write_preset(effects + "\n[[effects.output]]\neffect = 'Invert'"))
    level, worker = stage.tone(0.5), stage.host.effects._worker.child.process.pid
    os.kill(worker, signal.SIGSTOP)
    stage.hurry(True)
    assert stage.tone(0.09) == pytest.approx(level, rel=0.05)
    assert "effects too slow, no longer waited for" in status.Monitor(stage.host).read().alerts
    assert stage.host.shared.workers.missed < 12
    os.kill(worker, signal.SIGCONT)
    stage.hurry(False)
    for _ in range(60):
        stage.tone(0.05)
        wait_for(
            lambda: (
                not any(
                    p.is_heard and p.answered < stage.host.shared.clock
                    for p in stage.host.shared.workers.ports
                )
            )
        )
    assert not stage.host.effects.has_stopped_waiting and stage.tone(0.1) == pytest.approx(
        level, rel=0.01
    )
    assert splatter(np.hstack(stage.heard)[:, 4800:36000]) < 0.012 * level


@pytest.mark.parametrize(
    ("effect", "most_peak"),
    [
        ("'Invert'", 1.05),
        ("'HighpassFilter'\ncutoff_frequency_hz = 220", 1.35),  # An eighth of a cycle ahead.
        ("'HighpassFilter'\ncutoff_frequency_hz = 1000", 1.35),  # Nearly a quarter.
    ],
    ids=["inverted", "shifted a little", "shifted far"],
)
def test_a_missed_answer_makes_no_click_or_peak_at_any_phase(effect, most_peak):
    stage = Stage(write_preset(f"[[effects.output]]\neffect = {effect}"))
    level, worker = stage.tone(0.5), stage.host.effects._worker.child.process.pid
    for _ in range(16):  # Each turn lasts 22 cycles of the tone and a sixteenth.
        os.kill(worker, signal.SIGSTOP)
        os.waitpid(worker, os.WUNTRACED)
        stage.hurry(True)
        stage.tone(BLOCK / RATE)
        os.kill(worker, signal.SIGCONT)
        stage.hurry(False)
        stage.tone((22 + 1 / 16) / 220 - BLOCK / RATE)
    heard = np.hstack(stage.heard[1:])
    assert stage.host.shared.workers.missed == 16
    assert np.abs(heard).max() < most_peak * level and splatter(heard) < 0.005 * level


def test_a_cut_in_the_effects_holds_when_the_first_answer_is_missed():
    stage = Stage(write_preset("[[effects.output]]\neffect = 'Gain'\ngain_db = -20"))
    for worker in stage.workers:
        os.kill(worker.child.process.pid, signal.SIGSTOP)
    stage.hurry(True)
    assert np.abs(stage.play(np.full((2, 2048), 0.25, "f"))).max() == pytest.approx(0.025, rel=0.01)


@pytest.mark.parametrize("since_s", [0, 0.003, 0.012])
def test_leaving_a_cut_in_the_effects_just_after_a_miss_is_no_louder(since_s):
    stage = Stage(write_preset("[[effects.output]]\neffect = 'Gain'\ngain_db = -20"))
    stage.tone(0.3)
    worker = stage.host.effects._worker.child.process.pid
    os.kill(worker, signal.SIGSTOP)
    stage.hurry(True)
    stage.tone(0.005)
    os.kill(worker, signal.SIGCONT)
    stage.hurry(False)
    if since_s:
        stage.tone(since_s)
    stage.switch("default")
    assert stage.tone(0.3) == pytest.approx(0.025, rel=0.01)
    assert np.abs(np.hstack(stage.heard)).max() < 0.0255


@pytest.mark.parametrize("played_s", [0, 0.1], ids=["at the start", "later"])
def test_a_worker_has_hung_only_once_it_was_seen_to_be_behind_for_long(played_s, monkeypatch):
    """The pool goes unpolled while a device opens, and a block may be under way at any poll."""
    stage = Stage(write_preset("[[effects.output]]\neffect = 'Invert'"))
    if played_s:
        stage.tone(played_s)
        stage.host.programs.poll(0)
    os.kill(stage.host.effects._worker.child.process.pid, signal.SIGSTOP)
    stage.hurry(True)
    stage.tone(0.01)

    def has_hung_at(now):
        monkeypatch.setattr(pool, "time", SimpleNamespace(monotonic=lambda: now))
        stage.host.programs.poll(0)
        return any("hung" in line for line in said(stage.host))

    later = time.monotonic() + 5
    assert [has_hung_at(later + seconds) for seconds in (0, 0.4, 0.6)] == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("habit", "words"), [("crash", "crashed"), ("hang", "hung"), ("nan", "NaN")]
)
def test_a_spare_takes_over_and_what_keeps_failing_is_switched_off(habits, habit, words):
    preset = write_preset(
        f"{HABITS}habit = '{habit}'\n[[effects.output]]\neffect = 'Gain'\ngain_db = 0"
    )
    stage = Stage(preset, allow_plugins=["Habits"])
    stage.desk.set("gain.gain_db", -6)
    level = stage.tone(1)
    assert level == pytest.approx(0.25 * 10 ** (-18 / 20), rel=0.01)
    for failures in (1, 2, 3):
        stage.hurry(True)
        stage.desk.set("habits.now", 1)
        assert stage.tone(0.1) == pytest.approx(level, rel=0.05)
        stage.desk.set("habits.now", failures == 3)
        stage.until(lambda n=failures: sum(words in line for line in said(stage.host)) == n)
        stage.until(lambda: not stage.host.effects.is_down)
        stage.hurry(False)
        wanted = level if failures < 3 else 0.25 * 10 ** (-6 / 20)
        assert stage.tone(0.2) == pytest.approx(wanted, rel=0.01)
        assert not stage.host.shared.inserts[0].stand_in_gain
    errors = [line for line in said(stage.host) if line.startswith("error")]
    assert all("plugin Habits" in line for line in errors) and "switched off" in errors[-1]
    assert np.abs(np.hstack(stage.heard[:-1])).max() < 1.05 * level
    assert not stage.desk.get("habits.enabled") and splatter(np.hstack(stage.heard)) < 2e-3


@pytest.mark.slow
def test_nothing_waits_for_a_plugin_that_never_loads(habits):
    for name, habit in (("Stuck", "HANG"), ("Doomed", "CRASH")):
        write_preset(
            f"[[effects.drums]]\nplugin = '{habits(name, f'AT_LOAD={habit}')}'", f"{name}.toml"
        )
    first = write_preset(HABITS + "[midi]\nprograms = ['Stuck.toml', 'Doomed.toml', 'gone.toml']")
    stage = Stage(first, allow_plugins=[habits.folder])
    stage.host.programs.switch("Stuck.toml")
    stage.until(lambda: stage.host.programs.loading == "Stuck")
    level = stage.tone(0.2)
    stage.switch("dry-drums")
    assert stage.desk.preset.name == "dry-drums" and stage.tone(0.5) > 3 * level
    lines = "\n".join(said(stage.host))
    assert "gone.toml: no such file" in lines and "Doomed crashed (SIGSEGV) while loading" in lines
