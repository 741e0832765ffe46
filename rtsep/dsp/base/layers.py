"""The layers that the networks are made of, and the only place where they are vectorised.

`rtsep.learn.model.layers` has the same layers in PyTorch, and a test holds each pair to one result.
Weights are (inputs, outputs). Every array here is a whole number of lanes.
"""

from numpy import float32

from rtsep.dsp.base.jit import Floats, kernel, stage
from rtsep.dsp.base.lanes import (
    LANES,
    Lanes,
    element,
    load,
    maximum,
    minimum,
    positive_part,
    prefetch,
    splat,
    store,
    store_totals,
)
from rtsep.dsp.base.maths import ONE, TINY, ZERO, sigmoid
from rtsep.dsp.base.memory import floats_at

LINEAR, RELU = range(2)
"""The activations."""
TILE = 6
"""The rows that a dense layer works on at once. It must have a whole number of those."""
TAPS = 5
HERE, EARLIER, LATER, BELOW, ABOVE = range(TAPS)
"""Those of a convolution in two dimensions, which lie in a cross."""
_CELL_LIMIT = float32(50)
"""An LSTM's cell could otherwise grow for hours. tanh is flat long before this."""


@stage
def assign(source: Floats, out: Floats) -> None:
    """`out[:] = source`, whatever their shapes."""
    for at in range(0, out.size, LANES):
        store(out, at, load(source, at))


@stage
def add(source: Floats, out: Floats) -> None:
    """`out += source`: a residual connection."""
    for at in range(0, out.size, LANES):
        store(out, at, load(out, at) + load(source, at))


@stage
def relu(x: Floats) -> None:
    for at in range(0, x.size, LANES):
        store(x, at, positive_part(load(x, at)))


@kernel
def dense_rows(x: Floats, weights: Floats, bias: Floats, activation: int, out: Floats) -> None:
    """`out = activation(x @ weights + bias)`.

    x: (rows, inputs or more). bias, out: (rows, outputs), which may be the same array.
    """
    _products(x, x.shape[1], 1, weights, 0, out.shape[1], bias, activation, out)


@kernel
def some_outputs(
    x: Floats, weights: Floats, bias: Floats, first: int, end: int, out: Floats
) -> None:
    """The same for `out[:, first:end]` alone, with no activation."""
    _products(x, x.shape[1], 1, weights, first, end, bias, LINEAR, out)


@kernel
def dense_columns(x: Floats, weights: Floats, bias: Floats, activation: int, out: Floats) -> None:
    """As `dense_rows`, of `x.T`. x: (inputs, rows or more)."""
    _products(x, 1, x.shape[1], weights, 0, out.shape[1], bias, activation, out)


@kernel
def convolution(
    padded: Floats, weights: Floats, bias: Floats, activation: int, out: Floats
) -> None:
    """Along the rows, three wide.

    padded: (rows + 2, channels). weights: (3 * channels, outputs). bias, out: (rows, outputs).
    A row and its neighbours lie one after another, so together they are one input of a dense layer.
    """
    _products(padded, padded.shape[1], 1, weights, 0, out.shape[1], bias, activation, out)


@kernel
def residual_cross(
    x: Floats, across: int, along: int, weights: Floats, bias: Floats, out: Floats
) -> None:
    """`out = x + relu(taps @ weights + bias)`, for one frame of a padded image.

    x, out: (bins, width), which is 6 bins or more. weights: (`TAPS`, width, width). bias: (width,).
    The taps in time lie `across` rows away, and those in frequency `along`. It works on tiles, as
    `_products` does, and the last one goes over some of its neighbour's rows again.
    """
    bins, width = x.shape
    for tile in range(0, bins, TILE):
        first = min(tile, bins - TILE) * width
        for column in range(0, width, LANES):
            a = b = c = d = e = f = load(bias, column)
            for tap, away in enumerate((0 * along, -across, across, -along, along)):
                for index in range(width):
                    weight = load(weights, (tap * width + index) * width + column)
                    at = first + away * width + index
                    a = a + splat(element(x, at)) * weight
                    b = b + splat(element(x, at + width)) * weight
                    c = c + splat(element(x, at + 2 * width)) * weight
                    d = d + splat(element(x, at + 3 * width)) * weight
                    e = e + splat(element(x, at + 4 * width)) * weight
                    f = f + splat(element(x, at + 5 * width)) * weight
            _store_tile(out, first + column, width, (a, b, c, d, e, f))
            for at in range(first + column, first + TILE * width, width):
                store(out, at, load(x, at) + positive_part(load(out, at)))


@stage
def dot_rows(matrix: Floats, vector: Floats, out: Floats) -> None:
    """`out = matrix @ vector`. The rows are a multiple of 4."""
    rows, size = matrix.shape
    for row in range(0, rows, 4):
        a = b = c = d = splat(ZERO)
        for column in range(0, size, LANES):
            values, at = load(vector, column), row * size + column
            a = a + values * load(matrix, at)
            b = b + values * load(matrix, at + size)
            c = c + values * load(matrix, at + 2 * size)
            d = d + values * load(matrix, at + 3 * size)
        store_totals(out, row, a, b, c, d)


@stage
def lstm_cells(gates: Floats, hidden: Floats, cell: Floats) -> None:
    """One step of an LSTM for each row. It overwrites the gates.

    gates: (rows, 4 * size), for input, forget, candidate and output. hidden, cell: (rows, size).
    It is several short loops, as the processor can overlap the turns of those.
    """
    rows, size = hidden.shape
    one, two, limit = splat(ONE), splat(float32(2)), splat(_CELL_LIMIT)
    for row in range(rows):  # tanh x = 2 sigmoid 2x - 1
        for unit in range(2 * size, 3 * size, LANES):
            store(gates[row], unit, two * load(gates[row], unit))
    _sigmoids(floats_at(gates.ctypes.data, (gates.size,)))
    for row in range(rows):
        own = gates[row]
        for unit in range(0, size, LANES):
            candidate = two * load(own, 2 * size + unit) - one
            new = load(own, size + unit) * load(cell[row], unit) + load(own, unit) * candidate
            store(cell[row], unit, minimum(maximum(new, splat(-_CELL_LIMIT)), limit) + splat(TINY))
            store(hidden[row], unit, two * new)
    _sigmoids(floats_at(hidden.ctypes.data, (hidden.size,)))
    for row in range(rows):
        for unit in range(0, size, LANES):
            squashed = two * load(hidden[row], unit) - one
            store(hidden[row], unit, load(gates[row], 3 * size + unit) * squashed)


@kernel
def lstm_cell(gates: Floats, hidden: Floats, cell: Floats) -> None:
    """The same for one row."""
    lstm_cells(
        floats_at(gates.ctypes.data, (1, gates.size)),
        floats_at(hidden.ctypes.data, (1, hidden.size)),
        floats_at(cell.ctypes.data, (1, cell.size)),
    )


@stage
def _sigmoids(x: Floats) -> None:
    for at in range(x.size):
        x[at] = sigmoid(x[at])


@kernel
def min_gru_cell(gates: Floats, hidden: Floats) -> None:
    """One step of a minimal GRU (Feng et al. 2024). gates: (2 * size,), for update and candidate.

    Its state is a running mean of the candidates, so it stays bounded however long it runs.
    """
    size = hidden.size
    for unit in range(size):
        hidden[unit] += sigmoid(gates[unit]) * (gates[size + unit] - hidden[unit])


@kernel
def add_dense(x: Floats, weights: Floats, out: Floats) -> None:
    """`out += x @ weights`, for one vector. The inputs are a multiple of 4."""
    add_first_outputs(x, weights, weights.shape[1], out)


@kernel
def add_first_outputs(x: Floats, weights: Floats, end: int, out: Floats) -> None:
    """The same for `out[:end]` alone."""
    inputs, outputs = weights.shape
    wide = end - end % (4 * LANES)
    # Four sums at once hide the latency of each multiply-add: side by side while they fit ...
    for column in range(0, wide, 4 * LANES):
        a, b = load(out, column), load(out, column + LANES)
        c, d = load(out, column + 2 * LANES), load(out, column + 3 * LANES)
        for row in range(inputs):
            value = splat(x[row])
            at = row * outputs + column
            a = a + value * load(weights, at)
            b = b + value * load(weights, at + LANES)
            c = c + value * load(weights, at + 2 * LANES)
            d = d + value * load(weights, at + 3 * LANES)
        store(out, column, a)
        store(out, column + LANES, b)
        store(out, column + 2 * LANES, c)
        store(out, column + 3 * LANES, d)
    # ... and one above the other for the columns that are left.
    for column in range(wide, end, LANES):
        a = load(out, column)
        b = c = d = splat(ZERO)
        for row in range(0, inputs, 4):
            at = row * outputs + column
            a = a + splat(x[row]) * load(weights, at)
            b = b + splat(x[row + 1]) * load(weights, at + outputs)
            c = c + splat(x[row + 2]) * load(weights, at + 2 * outputs)
            d = d + splat(x[row + 3]) * load(weights, at + 3 * outputs)
        store(out, column, (a + b) + (c + d))


@stage
def _products(
    x: Floats,
    row_stride: int,
    input_stride: int,
    weights: Floats,
    first: int,
    end: int,
    bias: Floats,
    activation: int,
    out: Floats,
) -> None:
    """Outputs `first` to `end` of a dense layer, for each row of `out`. Input i of a row is
    `x.flat[row * row_stride + i * input_stride]`, where one of the strides is 1."""
    # With a constant stride, a tile's six inputs need only one address.
    if row_stride == 1:
        _tiles(x, 1, input_stride, weights, first, end, bias, activation, out)
    elif row_stride == 32:
        _tiles(x, 32, 1, weights, first, end, bias, activation, out)
    else:
        _tiles(x, row_stride, 1, weights, first, end, bias, activation, out)


@kernel
def _tiles(
    x: Floats,
    row_stride: int,
    input_stride: int,
    weights: Floats,
    first: int,
    end: int,
    bias: Floats,
    activation: int,
    out: Floats,
) -> None:
    """Each is 6 rows by 16 outputs, so each weight that is loaded is used six times.

    With AVX2 the sums take 12 of the 16 registers, and the weights and one input the others.
    The processor cannot foresee a tile's strides, and drops a burst of prefetches. So those are
    spread over the arithmetic.
    """
    inputs, outputs = weights.shape
    for column in range(first, end, LANES):
        # The next tiles' weights. After this matrix's last, they are most often the next matrix's.
        coming = column + LANES if column + LANES < end else weights.size + first
        for row in range(0, len(out), TILE):
            to = row * outputs + column
            following = to + TILE * outputs if row + TILE < len(out) else column + LANES
            for member in range(TILE):
                prefetch(bias, following + member * outputs)
                prefetch(out, to + member * outputs)
            a, b, c = load(bias, to), load(bias, to + outputs), load(bias, to + 2 * outputs)
            d = load(bias, to + 3 * outputs)
            e, f = load(bias, to + 4 * outputs), load(bias, to + 5 * outputs)
            for index in range(inputs):
                weight = load(weights, index * outputs + column)
                prefetch(weights, index * outputs + coming)
                at = row * row_stride + index * input_stride
                a = a + splat(element(x, at)) * weight
                b = b + splat(element(x, at + row_stride)) * weight
                c = c + splat(element(x, at + 2 * row_stride)) * weight
                d = d + splat(element(x, at + 3 * row_stride)) * weight
                e = e + splat(element(x, at + 4 * row_stride)) * weight
                f = f + splat(element(x, at + 5 * row_stride)) * weight
            if activation == RELU:
                a, b, c = positive_part(a), positive_part(b), positive_part(c)
                d, e, f = positive_part(d), positive_part(e), positive_part(f)
            _store_tile(out, to, outputs, (a, b, c, d, e, f))


@kernel
def _store_tile(out: Floats, at: int, stride: int, rows: tuple[Lanes, ...]) -> None:
    """A loop over a tuple would go through memory."""
    store(out, at, rows[0])
    store(out, at + stride, rows[1])
    store(out, at + 2 * stride, rows[2])
    store(out, at + 3 * stride, rows[3])
    store(out, at + 4 * stride, rows[4])
    store(out, at + 5 * stride, rows[5])
