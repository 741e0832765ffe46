"""Between the lowest bands and the low band's bins, which cover the same frequencies."""

from rtsep.dsp.analysis.bands import EDGES_HZ
from rtsep.dsp.analysis.low_spectra import BINS, PADDED_BINS
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, stage
from rtsep.dsp.base.lanes import LANES
from rtsep.dsp.base.maths import ZERO, fill
from rtsep.dsp.base.records import record

# The bins reach into the first 14 bands, which fit in one set of lanes.
PLAN = record(
    to_bins=(LANES, PADDED_BINS),  # Each band's triangle, at each bin.
    to_bands=(BINS, LANES),  # The same, scaled so that a band gets the mean of its bins.
)


@stage
def plan(table: Record, setup: Record) -> None:
    for band in range(LANES):
        whole = 1e-9
        for bin in range(BINS):
            hz = (bin + 1) * setup.rate / (16 * setup.step)
            rising = (hz - EDGES_HZ[band]) / (EDGES_HZ[band + 1] - EDGES_HZ[band])
            falling = (EDGES_HZ[band + 2] - hz) / (EDGES_HZ[band + 2] - EDGES_HZ[band + 1])
            table.to_bins[band, bin] = max(min(rising, falling), 0.0)
            whole += table.to_bins[band, bin]
        for bin in range(BINS):
            table.to_bands[bin, band] = table.to_bins[band, bin] / whole


@stage
def at_bins(table: Record, by_band: Floats, by_bin: Floats) -> None:
    """Interpolate a value for each band, (48,), at the bins. by_bin: (32,), overwritten."""
    fill(by_bin, ZERO)
    layers.add_dense(by_band, table.to_bins, by_bin)
