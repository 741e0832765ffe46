"""The offline kernels' C functions. Each is described by its caller, in `offline/compiled.py`.

An argument whose name ends in `_at` is an address.
"""

from numpy import float32

from rtsep.dsp.base import layers, rows
from rtsep.dsp.base.jit import export
from rtsep.dsp.base.maths import ZERO, copy, fill, log
from rtsep.dsp.base.memory import floats_at, record_at
from rtsep.offline.kernels import frames, neighbours, peaks
from rtsep.offline.kernels.neighbours import BINS, POWERS, SPECTRA

WIDTH = 32
"""Of the CNNs' layers."""

_transform_at = record_at(frames.TRANSFORM)
_sums_at = record_at(neighbours.SUMS)


@export
def powers(
    own_at: int,
    one_at: int,
    other_at: int,
    samples: int,
    centre: int,
    hop: int,
    out_at: int,
    count: int,
    bins: int,
) -> None:
    own, out = _transform_at(own_at), floats_at(out_at, (count, 3, bins))
    one, other = floats_at(one_at, (samples,)), floats_at(other_at, (samples,))
    for frame in range(count):
        frames.spectra(own, one, other, centre + frame * hop, 0, bins)
        frames.add_powers(own, out[frame])


@export
def filtered(
    own_at: int,
    one_at: int,
    other_at: int,
    samples: int,
    centre: int,
    hop: int,
    gains_at: int,
    count: int,
    out_at: int,
) -> None:
    own = _transform_at(own_at)
    one, other = floats_at(one_at, (samples,)), floats_at(other_at, (samples,))
    gains = floats_at(gains_at, (count, 2, own.size))
    for frame in range(count):
        out = floats_at(out_at + 4 * frame * hop, (own.length,))
        frames.add_filtered(own, one, other, centre + frame * hop, gains[frame], out)


@export
def sums_of_neighbours(
    own_at: int,
    transform_at: int,
    stems_at: int,
    channels: int,
    samples: int,
    first_bin: int,
    matches_at: int,
    count: int,
    most: int,
    scales_at: int,
    spectra_at: int,
    powers_at: int,
) -> None:
    own, transform = _sums_at(own_at), _transform_at(transform_at)
    stems, scales = floats_at(stems_at, (2, channels, samples)), floats_at(scales_at, (count,))
    matches = floats_at(matches_at, (count, 1 + most, 4))
    spectra = floats_at(spectra_at, (2 + SPECTRA, channels, count, 2 * BINS))
    mean_powers = floats_at(powers_at, (POWERS, count, BINS))
    for frame in range(count):
        neighbours.start(own, channels)
        for match in range(1, 1 + most):
            place, weight, best_weight = (
                matches[frame, match],
                matches[frame, match, 2],
                matches[frame, match, 3],
            )
            if weight:
                neighbours.take_match(own, transform, stems, place, first_bin, scales[frame])
                neighbours.add_match(own, channels, weight, best_weight)
        neighbours.take_match(own, transform, stems, matches[frame, 0], first_bin, scales[frame])
        for channel in range(channels):
            for which in range(2 + SPECTRA):
                row = own.stems[which, channel] if which < 2 else own.spectra[which - 2, channel]
                frames.interleave(row, spectra[which, channel, frame], BINS)
        for which in range(POWERS):
            copy(own.powers[which], mean_powers[which, frame])


@export
def inner(one_at: int, other_at: int, channels: int, count: int, out_at: int) -> None:
    ones, others = (
        floats_at(one_at, (channels, 2 * count)),
        floats_at(other_at, (channels, 2 * count)),
    )
    out = floats_at(out_at, (2, count))
    re, im = out[0], out[1]
    fill(re, ZERO)
    fill(im, ZERO)
    for channel in range(channels):
        one, other = ones[channel], others[channel]
        for n in range(count):
            re[n] += one[2 * n] * other[2 * n] + one[2 * n + 1] * other[2 * n + 1]
            im[n] += one[2 * n + 1] * other[2 * n] - one[2 * n] * other[2 * n + 1]


@export
def scaled_log(
    x_at: int, count: int, floor: float, scale: float, offset: float, out_at: int
) -> None:
    x, out = floats_at(x_at, (count,)), floats_at(out_at, (count,))
    for n in range(count):
        out[n] = float32(scale) * log(x[n] + float32(floor)) + float32(offset)


@export
def peaks_by_waveform(
    transform_at: int,
    queries_at: int,
    pairs: int,
    spans_at: int,
    span_count: int,
    hop: int,
    energies_at: int,
    places: int,
    own_energies_at: int,
    scratch_at: int,
    out_at: int,
    blocks: int,
) -> None:
    transform = _transform_at(transform_at)
    queries = floats_at(queries_at, (pairs, 2, transform.size))
    spans = floats_at(spans_at, (span_count, 2, transform.size))
    energies, own = floats_at(energies_at, (places,)), floats_at(own_energies_at, (2 * pairs,))
    products = floats_at(scratch_at, (2, 2 * span_count * hop))
    out = floats_at(out_at, (2, 2 * pairs, blocks))
    for frame in range(2 * pairs):
        if frame % 2 == 0:
            peaks.correlate(transform, queries[frame // 2], spans, hop, products)
        peaks.of_blocks(products[frame % 2], energies, own[frame], out[0, frame], out[1, frame])


@export
def peaks_along_diagonals(
    products_at: int,
    count: int,
    length: int,
    width: int,
    energies_at: int,
    places: int,
    own_energies_at: int,
    scratch_at: int,
    out_at: int,
    blocks: int,
) -> None:
    products = floats_at(products_at, (count + length - 1, width))
    energies, own = floats_at(energies_at, (places,)), floats_at(own_energies_at, (count,))
    sums, out = floats_at(scratch_at, (2 * places,)), floats_at(out_at, (2, count, blocks))
    for frame in range(count):
        rows.sum_of_rows(products[frame], length, width + 1, sums, places)
        peaks.of_blocks(sums, energies, own[frame], out[0, frame], out[1, frame])


@export
def input_layer(
    x_at: int,
    features: int,
    count: int,
    bins: int,
    pitch: int,
    weights_at: int,
    bias_at: int,
    out_at: int,
) -> None:
    weights, bias = floats_at(weights_at, (features, WIDTH)), floats_at(bias_at, (bins, WIDTH))
    out = floats_at(out_at, (count, pitch, WIDTH))
    for frame in range(count):
        for tile in range(0, bins, layers.TILE):
            first = min(tile, bins - layers.TILE)  # The last goes over some of its neighbour again.
            x = floats_at(x_at + 4 * (frame * bins + first), (features, count * bins))
            cells = out[frame, first : first + layers.TILE]
            layers.dense_columns(x, weights, bias[first:], layers.RELU, cells)


@export
def residual_convolution(
    x_at: int,
    count: int,
    bins: int,
    pitch: int,
    dilation: int,
    weights_at: int,
    frame_weights_at: int,
    bias_at: int,
    scratch_at: int,
    out_at: int,
) -> None:
    x, out = floats_at(x_at, (count, pitch, WIDTH)), floats_at(out_at, (count, pitch, WIDTH))
    weights = floats_at(weights_at, (layers.TAPS, WIDTH, WIDTH))
    frame_weights, bias = floats_at(frame_weights_at, (WIDTH, WIDTH)), floats_at(bias_at, (WIDTH,))
    scratch = floats_at(scratch_at, (2, WIDTH))
    mean, frame_bias = scratch[0], scratch[1]
    for frame in range(count):
        cells = x[frame, :bins]
        rows.sum_of_rows(x[frame, 0], bins, WIDTH, mean, WIDTH)
        for unit in range(WIDTH):
            mean[unit] /= float32(bins)
        copy(bias, frame_bias)
        layers.add_dense(mean, frame_weights, frame_bias)
        across = dilation * pitch
        layers.residual_cross(cells, across, dilation, weights, frame_bias, out[frame, :bins])
