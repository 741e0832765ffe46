"""The second network: the same small layers for each low bin, and for each three bands above.

Sharing weights along frequency is what lets it carry over from rendered music to played music. The
low and the high sub-bands are two groups, each with weights of its own.

    trunk, at every fourth step, to keep track of the music
      features -> dense, ReLU
        -> 2 x (convolution over sub-bands, ReLU, residual -> sub-band LSTM, residual),
           with one full-band LSTM between the two -> a context for each branch
    heads, at every step, so that an onset is met at once
      context + features of the mixture -> ReLU -> dense -> the query
        + features of the neighbours -> ReLU -> dense, ReLU -> dense -> the branch's two heads

The trunk costs as much as two steps of all else, so its work is spread out. `start_trunk` reads the
features of a stride's first step, and `finish_trunk` gives the contexts that the next four steps
use. Between strides, `prepare_trunk` does all that needs no new features.

`rtsep.learn.model.subband_lstm` is the same in PyTorch.
"""

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.low_spectra import BINS, SPECTRA
from rtsep.dsp.base import layers, quantised
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, positive_part, splat, store
from rtsep.dsp.base.layers import LINEAR, RELU
from rtsep.dsp.base.maths import ZERO, copy, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CAUSAL, LOOK_AHEAD, PIECES
from rtsep.dsp.model.features import high
from rtsep.dsp.model.features.high import BANDS_EACH, LOW_BANDS
from rtsep.dsp.model.features.rows import FEATURES, OF_MIXTURE

SUBBANDS = BINS + high.SUBBANDS
GROUPS = 2
LOW, HIGH = range(GROUPS)
FIRST_SUBBAND = np.array([0, BINS, SUBBANDS])
"""Of each group, and then the end."""

WIDTH, LAYERS = 32, 2
FULLBAND_WIDTH = 64
SHARED = 8
"""The full-band LSTM reads each sub-band's first 8 units, and adds to its next 8."""
TRUNK_STRIDE = 4
TRUNK_HISTORY = 4
CONTEXT_LAGS = np.array([0, 0, 2, 3])
FIRST_TAP = np.array([0, 1, 4])
"""A branch reads taps FIRST_TAP[branch] to FIRST_TAP[branch + 1] of the trunk's output, each so
many strides old. The look-ahead branch's own step is 3 strides old."""

HEAD_WIDTH = 64
OUTPUTS = 16
HISTORY_HEAD, QUERY_HEAD, HEADS = 3, 4, 5
"""Heads 0 to 2 are the latencies'. The causal branch has `monitor`'s and `live`'s, and the
look-ahead branch `studio`'s and the history's. The query has a last layer of its own."""
# A low sub-band puts out a complex weight for each low spectrum, a gate for those, and five
# residuals. A high one puts out five residuals for each of its bands.
GATE = 2 * SPECTRA
FIRST_RESIDUAL = GATE + 1
RESIDUALS = 1 + PIECES
DRUM_MASK, FIRST_PIECE = 0, 1
"""The residuals are on the logit of the drums' mask, and then on each kit piece's."""

WEIGHTS = {
    "input_weights": (GROUPS, FEATURES, WIDTH),
    "input_bias": (SUBBANDS, WIDTH),
    "conv_weights": (LAYERS, GROUPS, 3 * WIDTH, WIDTH),
    "conv_bias": (LAYERS, SUBBANDS, WIDTH),
    # The input's rows, then the state's.
    "subband_weights": (LAYERS, GROUPS, 2 * WIDTH, 4 * WIDTH),
    "subband_bias": (LAYERS, GROUPS, 4 * WIDTH),
    "gather_weights": (SUBBANDS * SHARED, FULLBAND_WIDTH),
    "fullband_weights": (2 * FULLBAND_WIDTH, 4 * FULLBAND_WIDTH),
    "fullband_bias": (4 * FULLBAND_WIDTH,),
    "scatter_weights": (FULLBAND_WIDTH, SUBBANDS * SHARED),
    "context_weights": (len(CONTEXT_LAGS), GROUPS, WIDTH, HEAD_WIDTH),
    # From here on, a first axis of 2 is the branch.
    "head_input_weights": (2, GROUPS, FEATURES, HEAD_WIDTH),
    "context_bias": (2, SUBBANDS, HEAD_WIDTH),
    "staleness_bias": (2, TRUNK_STRIDE, GROUPS, HEAD_WIDTH),  # By the step's place in a stride.
    "head_hidden_weights": (2, GROUPS, HEAD_WIDTH, 2 * OUTPUTS),
    "head_hidden_bias": (2, SUBBANDS, 2 * OUTPUTS),
    "head_output_weights": (2, GROUPS, 2 * OUTPUTS, 2 * OUTPUTS),
    "head_output_bias": (2, SUBBANDS, 2 * OUTPUTS),
    "query_weights": (2 * OUTPUTS, 2 * OUTPUTS),  # Half of its outputs are padding.
    "query_bias": (BINS, 2 * OUTPUTS),
}
QUANTISED = ("gather_weights", "fullband_weights", "scatter_weights")

RECURRENT = record(
    subband_hidden=(LAYERS, SUBBANDS, WIDTH),
    subband_cell=(LAYERS, SUBBANDS, WIDTH),
    fullband_hidden=(FULLBAND_WIDTH,),
    fullband_cell=(FULLBAND_WIDTH,),
    outputs=(TRUNK_HISTORY, SUBBANDS, WIDTH),  # A ring of the trunk's last few.
)
"""All that the trunk remembers. Training starts its crops from copies of it."""
STATE = record(
    recurrent=RECURRENT,
    padded=(SUBBANDS + 2, WIDTH),  # The layers' input and output, between two rows of zeros.
    convolved=(SUBBANDS, WIDTH),
    is_prepared=np.int64,
    subband_gates=(LAYERS, SUBBANDS, 4 * WIDTH),
    older_taps=(SUBBANDS, HEAD_WIDTH),  # The look-ahead branch's next context, but for tap 0.
    rounded=quantised.SCRATCH,
    gathered=(SUBBANDS * SHARED,),
    fullband_input=(2 * FULLBAND_WIDTH,),
    fullband_gates=(4 * FULLBAND_WIDTH,),
    scattered=(SUBBANDS * SHARED,),
    contexts=(2, SUBBANDS, HEAD_WIDTH),  # The output, for each branch.
)
HEAD_STATE = record(
    input=(SUBBANDS, HEAD_WIDTH),
    hidden=(SUBBANDS, 2 * OUTPUTS),
    outputs=(SUBBANDS, 2 * OUTPUTS),  # Two heads side by side.
)
QUERY_STATE = record(hidden=(BINS, 2 * OUTPUTS), outputs=(BINS, 2 * OUTPUTS))


@stage
def prepare_trunk(own: Record, weights: Record, stride: int) -> None:
    """For this coming stride, work out the products of what the trunk remembers."""
    recurrent = own.recurrent
    for layer in range(LAYERS):
        gates, hidden = own.subband_gates[layer], recurrent.subband_hidden[layer]
        for subband in range(SUBBANDS):
            layers.assign(weights.subband_bias[layer, int(subband >= BINS)], gates[subband])
        _dense(hidden, weights.subband_weights[layer], WIDTH, gates, LINEAR, gates)
    sums = own.older_taps[:]
    layers.assign(weights.context_bias[LOOK_AHEAD], sums)
    for tap in range(FIRST_TAP[LOOK_AHEAD] + 1, FIRST_TAP[LOOK_AHEAD + 1]):
        earlier = recurrent.outputs[(stride - CONTEXT_LAGS[tap]) % TRUNK_HISTORY]
        _dense(earlier, weights.context_weights[tap], 0, sums, LINEAR, sums)
    own.is_prepared = True


@stage
def start_trunk(own: Record, weights: Record, features: Record) -> None:
    """Take in the causal branch's `features`, as far as the first convolution."""
    x = own.padded[1:-1]
    _of_features(features, 0, FEATURES, weights.input_weights[:], weights.input_bias[:], RELU, x)
    _convolve(own, weights, 0)


@stage
def finish_trunk(own: Record, weights: Record, stride: int) -> None:
    """On from there, to `own.contexts`."""
    if not own.is_prepared:
        prepare_trunk(own, weights, stride)
    own.is_prepared = False
    x = own.padded[1:-1]
    _subband_lstm(own, weights, 0)
    _fullband_lstm(own, weights, x)
    _convolve(own, weights, 1)
    _subband_lstm(own, weights, 1)

    layers.assign(x, own.recurrent.outputs[stride % TRUNK_HISTORY])
    for branch in range(2):
        bias = weights.context_bias[CAUSAL] if branch == CAUSAL else own.older_taps[:]
        _dense(x, weights.context_weights[FIRST_TAP[branch]], 0, bias, LINEAR, own.contexts[branch])


@stage
def _convolve(own: Record, weights: Record, layer: int) -> None:
    convolved = own.convolved[:]
    for group in range(GROUPS):
        first, end = FIRST_SUBBAND[group], FIRST_SUBBAND[group + 1]
        matrix, bias = weights.conv_weights[layer, group], weights.conv_bias[layer, first:]
        layers.convolution(own.padded[first:], matrix, bias, RELU, convolved[first:end])
    layers.add(convolved, own.padded[1:-1])


@stage
def _subband_lstm(own: Record, weights: Record, layer: int) -> None:
    hidden, cell = own.recurrent.subband_hidden[layer], own.recurrent.subband_cell[layer]
    x, gates = own.padded[1:-1], own.subband_gates[layer]
    _dense(x, weights.subband_weights[layer], 0, gates, LINEAR, gates)
    layers.lstm_cells(gates, hidden, cell)
    layers.add(hidden, x)


@kernel
def _fullband_lstm(own: Record, weights: Record, x: Floats) -> None:
    """One LSTM hears a little from every sub-band, and tells each a little back."""
    hidden, cell = own.recurrent.fullband_hidden, own.recurrent.fullband_cell
    for subband in range(SUBBANDS):
        for unit in range(SHARED):
            own.gathered[subband * SHARED + unit] = x[subband, unit]
    fill(own.fullband_input[:FULLBAND_WIDTH], ZERO)
    quantised.add_dense(own.gathered, weights.gather_weights, own.rounded, own.fullband_input)
    copy(hidden, own.fullband_input[FULLBAND_WIDTH:])

    gates = own.fullband_gates
    copy(weights.fullband_bias, gates)
    quantised.add_dense(own.fullband_input, weights.fullband_weights, own.rounded, gates)
    layers.lstm_cell(gates, hidden, cell)

    fill(own.scattered, ZERO)
    quantised.add_dense(hidden, weights.scatter_weights, own.rounded, own.scattered)
    for subband in range(SUBBANDS):
        for unit in range(SHARED):
            x[subband, SHARED + unit] += own.scattered[subband * SHARED + unit]


@stage
def head_input(
    own: Record, weights: Record, branch: int, step: int, context: Floats, features: Record
) -> None:
    """Start a branch's heads on the features of the mixture. context: (36, 64)."""
    biases = weights.staleness_bias[branch, step % TRUNK_STRIDE]
    for subband in range(SUBBANDS):
        bias = biases[int(subband >= BINS)]
        for unit in range(0, HEAD_WIDTH, LANES):
            store(own.input[subband], unit, load(context[subband], unit) + load(bias, unit))
    x = own.input[:]
    _of_features(features, 0, OF_MIXTURE, weights.head_input_weights[branch], x, LINEAR, x)


@kernel
def query_head(own: Record, weights: Record, head_input: Floats) -> None:
    """A first estimate of the low bins, from half of the causal `head_input`, (36, 64)."""
    for bin in range(BINS):
        for unit in range(0, 2 * OUTPUTS, LANES):
            store(own.hidden[bin], unit, positive_part(load(head_input[bin], unit)))
    matrix, bias = weights.query_weights[:], weights.query_bias[:]
    layers.some_outputs(own.hidden[:], matrix, bias, 0, OUTPUTS, own.outputs[:])


@stage
def head_output(
    own: Record, weights: Record, first: int, last: int, features: Record, with_neighbours: int
) -> None:
    """Finish the heads from `first` to `last`, which are of one branch, in `own.outputs`."""
    branch, start, stop = branch_of(first), columns_of(first).start, columns_of(last).stop
    x, hidden, outputs = own.input[:], own.hidden[:], own.outputs[:]
    if with_neighbours:
        _of_features(features, OF_MIXTURE, FEATURES, weights.head_input_weights[branch], x, RELU, x)
    else:
        layers.relu(x)
    _dense(
        x, weights.head_hidden_weights[branch], 0, weights.head_hidden_bias[branch], RELU, hidden
    )
    for group in range(GROUPS):
        rows = slice(FIRST_SUBBAND[group], FIRST_SUBBAND[group + 1])
        matrix, bias = weights.head_output_weights[branch, group], weights.head_output_bias[branch]
        layers.some_outputs(hidden[rows], matrix, bias[rows], start, stop, outputs[rows])


@kernel
def head_of(latency: int) -> int:
    """The first three heads serve the three latencies, in their order."""
    return latency


@kernel
def branch_of(head: int) -> int:
    """Of any head but the query."""
    return head // 2


@kernel
def columns_of(head: int) -> slice:
    """Where a head's 16 outputs lie in those of its branch, or of the query."""
    first = head % 2 * OUTPUTS
    return slice(first, first + OUTPUTS)


@stage
def band_residual(outputs: Floats, which: int, to_bands: Floats, residual: Floats) -> None:
    """Map one of a head's residuals to the 48 bands.

    outputs: (36, 16). which: DRUM_MASK, or FIRST_PIECE + a piece. to_bands: (24, 16), from
    `bin_map`. residual: (48,), overwritten.
    """
    low = splat(ZERO)
    for bin in range(BINS):
        low = low + splat(outputs[bin, FIRST_RESIDUAL + which]) * load(to_bands[bin], 0)
    store(residual, 0, low)
    for band in range(BANDS - LOW_BANDS):
        subband, member = BINS + band // BANDS_EACH, band % BANDS_EACH
        residual[LOW_BANDS + band] = outputs[subband, member * RESIDUALS + which]


@stage
def _dense(
    x: Floats, matrices: Floats, first_row: int, bias: Floats, activation: int, out: Floats
) -> None:
    """A dense layer for each sub-band's row, by its group's matrix from `first_row` on."""
    for group in range(GROUPS):
        first, end = FIRST_SUBBAND[group], FIRST_SUBBAND[group + 1]
        matrix = matrices[group, first_row : first_row + x.shape[1]]
        layers.dense_rows(x[first:], matrix, bias[first:], activation, out[first:end])


@stage
def _of_features(
    features: Record,
    first: int,
    end: int,
    matrices: Floats,
    bias: Floats,
    activation: int,
    out: Floats,
) -> None:
    """The same for features `first` to `end`, where each sub-band has a column."""
    low, high = features.low.values[first:], features.high.values[first:]
    layers.dense_columns(low, matrices[LOW, first:end], bias, activation, out[:BINS])
    layers.dense_columns(high, matrices[HIGH, first:end], bias[BINS:], activation, out[BINS:])
