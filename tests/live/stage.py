"""A host with effects. The callback is turned by hand and waits as long as it takes, so no test is
a race, but the workers are real processes."""

import numpy as np

from bench.rig import wait_for
from tests.live import deck

RATE, BLOCK = 48000, 128


class Stage:
    def __init__(self, preset, thru=None, more=(), **settings):
        self.host = deck.load(preset=preset, thru=thru, more=more, **settings)
        self.desk, self.heard, self._phase = self.host.desk, [], 0
        self.host.shared.channels.opening = 0

    def play(self, audio):
        out = np.zeros((audio.shape[1], 2), np.float32)
        inputs = np.ascontiguousarray(audio.T)
        for start in range(0, len(out), BLOCK):
            deck.turn(self.host, out[start : start + BLOCK], inputs[start : start + BLOCK])
        self.heard.append(out.T)
        return out.T

    def tone(self, seconds):
        """Goes on with a tone. Returns its peak in the last 20 ms."""
        frames = self._phase + np.arange(round(seconds * RATE))
        self._phase += frames.size
        wave = 0.25 * np.sin(2 * np.pi * 220 * frames / RATE) * (frames / 2400).clip(max=1)
        return float(np.abs(self.play(np.tile(wave.astype("f"), (2, 1)))[:, -960:]).max())

    def switch(self, preset):
        self.host.programs.switch(preset)
        deck.settle(self.host)

    def until(self, condition):
        wait_for(lambda: self.host.programs.poll(0.01) or condition())

    def hurry(self, is_wanted):
        """Whether the callback waits only for a moment, as for a worker that is gone."""
        self.host.shared.workers.wait_share = 0.3 if is_wanted else 1000

    @property
    def workers(self):
        return self.host.effects.pool.workers
