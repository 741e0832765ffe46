"""Adds to the masked audio what the band mask gets wrong in the low bins."""

from rtsep.dsp import lowband, net
from rtsep.dsp.base.jit import Record, stage
from rtsep.dsp.cues import REFINED
from rtsep.dsp.layout import BINS, SPECTRA
from rtsep.dsp.recall import LEANING


@stage
def add(setup: Record, weights: Record, memory: Record, stem: int) -> None:
    """Correct one hop of `memory.ready[stem]`. Each correction serves two of `monitor`'s hops."""
    offset = memory.position % setup.step
    if offset == 0:
        _weigh(setup, memory, stem)
    for channel in range(setup.channels):
        correction, ready = memory.corrections[stem, channel], memory.ready[stem, channel]
        if offset == 0:
            spectra = memory.fine.sights[setup.latency // 2].spectra[channel]
            lowband.segment(memory, spectra, SPECTRA, weights.synthesis[setup.latency])
            lowband.overlap(setup, memory, memory.shaping.refine, correction)
        correction = correction[offset:]
        for n in range(setup.hop):
            ready[n] += correction[n]


@stage
def _weigh(setup: Record, memory: Record, stem: int) -> None:
    """The knobs that shape the mask act on the bins' gates too, and the trim scales the bins."""
    values = memory.on_bins[0]
    if stem == 0:
        lowband.on_bins(setup, memory.pushes, values)
        for k in range(BINS):
            values[k] += LEANING * memory.fine.sights[setup.latency // 2].cues[REFINED, k]
        outputs, column = net.head_of(memory, setup.latency)
        lowband.weigh(memory, outputs, column, memory.shaping.sharpness, False)
    else:
        lowband.on_bins(setup, memory.leanings, values)
        for row in range(SPECTRA):
            for k in range(BINS):
                memory.bin_weights[row, k] *= values[k]
                memory.bin_weights[row, BINS + k] *= values[k]
