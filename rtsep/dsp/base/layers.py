"""The layers that the networks are made of, and the only place where they are vectorised.

`rtsep.learn.model.layers` has the same layers in PyTorch, and a test holds each pair to one result.
Weights are (inputs, outputs). Every array here is a whole number of lanes.
"""

from numpy import float32

from rtsep.dsp.base.jit import Floats, kernel, stage
from rtsep.dsp.base.lanes import LANES, element, load, positive_part, splat, store
from rtsep.dsp.base.maths import TINY, ZERO, sigmoid, tanh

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
def add_dense_rows(x: Floats, weights: Floats, out: Floats) -> None:
    """`out += x @ weights`. x: (rows, inputs or more). out: (rows, outputs)."""
    _add_products(x, x.shape[1], 1, weights, 0, out.shape[1], out)


@kernel
def add_some_outputs(x: Floats, weights: Floats, first: int, end: int, out: Floats) -> None:
    """The same for `out[:, first:end]` alone."""
    _add_products(x, x.shape[1], 1, weights, first, end, out)


@kernel
def add_dense_columns(x: Floats, weights: Floats, out: Floats) -> None:
    """`out += x.T @ weights`. x: (inputs, rows or more). out: (rows, outputs)."""
    _add_products(x, 1, x.shape[1], weights, 0, out.shape[1], out)


@kernel
def add_convolution(padded: Floats, weights: Floats, out: Floats) -> None:
    """A convolution along the rows, three wide.

    padded: (rows + 2, channels). weights: (3 * channels, outputs). out: (rows, outputs).
    A row and its neighbours lie one after another, so together they are one input of a dense layer.
    """
    _add_products(padded, padded.shape[1], 1, weights, 0, out.shape[1], out)


@kernel
def lstm_cell(gates: Floats, hidden: Floats, cell: Floats) -> None:
    """One step of an LSTM. gates: (4 * size,), for input, forget, candidate and output."""
    size = hidden.size
    for unit in range(size):
        candidate = tanh(gates[2 * size + unit])
        new = sigmoid(gates[size + unit]) * cell[unit] + sigmoid(gates[unit]) * candidate
        cell[unit] = min(max(new, -_CELL_LIMIT), _CELL_LIMIT) + TINY
        hidden[unit] = sigmoid(gates[3 * size + unit]) * tanh(new)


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
    inputs, outputs = weights.shape
    wide = outputs - outputs % (4 * LANES)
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
    for column in range(wide, outputs, LANES):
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
def _add_products(
    x: Floats,
    row_stride: int,
    input_stride: int,
    weights: Floats,
    first: int,
    end: int,
    out: Floats,
) -> None:
    """`out[row] += vector @ weights`, where `vector[i]` is `x.flat[row * row_stride + i *
    input_stride]`, for the outputs from `first` to `end`.

    It works on tiles of 6 rows by 16 outputs, so each weight that is loaded is used six times. With
    AVX2 the sums take 12 of the 16 registers, and the weights and one input the others.
    """
    inputs, outputs = weights.shape
    for row in range(0, len(out), 6):
        for column in range(first, end, LANES):
            to = row * outputs + column
            a, b, c = load(out, to), load(out, to + outputs), load(out, to + 2 * outputs)
            d = load(out, to + 3 * outputs)
            e, f = load(out, to + 4 * outputs), load(out, to + 5 * outputs)
            for index in range(inputs):
                weight = load(weights, index * outputs + column)
                at = row * row_stride + index * input_stride
                a = a + splat(element(x, at)) * weight
                b = b + splat(element(x, at + row_stride)) * weight
                c = c + splat(element(x, at + 2 * row_stride)) * weight
                d = d + splat(element(x, at + 3 * row_stride)) * weight
                e = e + splat(element(x, at + 4 * row_stride)) * weight
                f = f + splat(element(x, at + 5 * row_stride)) * weight
            for member, sums in ((0, a), (1, b), (2, c), (3, d), (4, e), (5, f)):
                store(out, to + member * outputs, sums)
