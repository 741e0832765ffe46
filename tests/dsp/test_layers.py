"""Each compiled layer gives what PyTorch's own does, and so does its twin in the trainer."""

import numba
import numpy as np
import pytest
import torch
from torch.nn import functional

from rtsep.dsp.base import layers, lowering, quantised  # noqa: F401  It lets Numba call kernels.
from rtsep.learn.model import layers as twins
from rtsep.offline import cnn


def random(*shapes):
    rng = np.random.default_rng(0)
    return [rng.standard_normal(shape, np.float32) for shape in shapes]


def tensors(*arrays):
    return [torch.tensor(array) for array in arrays]


def alike(found, *wanted):
    return all(np.allclose(found, each, atol=2e-4) for each in wanted)


def test_assign_add_and_relu():
    @numba.njit
    def residual(x, out):
        layers.assign(x, out)
        layers.relu(out)
        layers.add(x, out)

    x, out = random((3, 32), (3, 32))
    residual(x, out)
    assert np.array_equal(out, x + functional.relu(torch.tensor(x)).numpy())


@numba.njit
def add_dense(x, weights, out):
    layers.add_dense(x, weights, out)


@pytest.mark.parametrize("outputs", [16, 48, 64, 208])
def test_dense(outputs):
    x, weights, bias = random(20, (20, outputs), outputs)
    out = bias.copy()
    add_dense(x, weights, out)
    x, weights, bias = tensors(x, weights, bias)
    assert alike(out, functional.linear(x, weights.T, bias), twins.dense(x, weights, bias))


@numba.njit
def add_quantised(x, matrix, scratch, out):
    quantised.add_dense(x, matrix, scratch, out)


@pytest.mark.parametrize("level", [0, 1e-3, 1, 1e4])
@pytest.mark.parametrize("at_worst", [False, True])
def test_dense_with_8_bit_weights(level, at_worst):
    """At worst every product is the largest, and of one sign."""
    x, weights = random(quantised.MAX_INPUTS, (quantised.MAX_INPUTS, 48))
    x, weights = (np.ones_like(x), np.ones_like(weights)) if at_worst else (x, weights)
    out, scratch = np.zeros(48, np.float32), np.zeros(quantised.MAX_INPUTS, np.int16)
    add_quantised(x * np.float32(level), quantised.packed(weights), scratch, out)
    assert np.allclose(out, level * x @ quantised.rounded(weights), rtol=1e-5, atol=3e-3 * level)
    assert np.abs(quantised.rounded(weights) - weights).max() <= np.abs(weights).max() / 253


def test_dense_on_rows_on_columns_and_for_some_outputs():
    @numba.njit
    def each(rows, columns, weights, bias, out):
        layers.dense_rows(rows, weights, bias, layers.RELU, out[0])
        layers.dense_columns(columns, weights, bias, layers.LINEAR, out[1])
        layers.some_outputs(rows, weights, bias, 16, 48, out[2])

    x, weights, bias = random((12, 20), (20, 64), (12, 64))
    out = np.zeros((3, 12, 64), np.float32)
    each(x, np.pad(x.T, [(0, 0), (0, 4)]).copy(), weights, bias, out)
    wanted = functional.linear(*tensors(x, weights.T)) + torch.tensor(bias)
    assert alike(out[0], wanted.relu()) and alike(out[1], wanted)
    assert alike(out[2], functional.pad(wanted[:, 16:48], (16, 16)))


def test_dot_rows():
    matrix, vector, out = random((8, 48), 48, 8)
    numba.njit(lambda *arguments: layers.dot_rows(*arguments))(matrix, vector, out)
    assert alike(out, matrix @ vector)


def test_convolution():
    padded, weights, bias, out = random((14, 32), (96, 32), (12, 32), (12, 32))
    convolution = numba.njit(lambda *arguments: layers.convolution(*arguments))
    convolution(padded, weights, bias, layers.LINEAR, out)
    padded, weights = tensors(padded, weights)
    theirs = functional.conv1d(padded.T, weights.reshape(3, 32, 32).permute(2, 1, 0)).T
    rows = padded[None, None]
    twin = twins.convolution(rows[:, :, :1], rows[:, :, 1:-1], rows[:, :, -1:], weights)
    assert alike(out - bias, theirs, twin[0, 0])


def test_lstm():
    inputs, hidden, cell, weights, bias = random((9, 16), 16, 16, (32, 64), 64)
    theirs = torch.nn.LSTM(16, 16).requires_grad_(False)
    parameters = tensors(weights[:16].T, weights[16:].T, bias, 0 * bias)
    for parameter, value in zip(theirs.parameters(), parameters, strict=True):
        parameter.copy_(value)
    wanted = theirs(torch.tensor(inputs), tensors(hidden[None], cell[None]))[0]
    twin = twins.lstm(*tensors(inputs[:, None], hidden[None], cell[None], weights, bias))[:, 0]
    step = numba.njit(lambda gates, hidden, cell: layers.lstm_cell(gates, hidden, cell))
    for x, *outputs in zip(inputs, wanted, twin, strict=True):
        step(np.append(x, hidden) @ weights + bias, hidden, cell)
        assert alike(hidden, *outputs)


def test_min_gru():
    """PyTorch has none, so the second opinion is the paper's own equation."""
    [gates] = random((9, 32))
    hidden, wanted = np.zeros(16, np.float32), torch.zeros(16)
    step = numba.njit(lambda gates, hidden: layers.min_gru_cell(gates, hidden))
    for now, twin in zip(gates, twins.min_gru(torch.tensor(gates[None]))[0], strict=True):
        update, candidate = torch.tensor(now[:16]).sigmoid(), torch.tensor(now[16:])
        wanted = (1 - update) * wanted + update * candidate
        step(now, hidden)
        assert alike(hidden, wanted, twin)


@pytest.mark.parametrize("dilation", sorted(set(cnn.DILATIONS)))
def test_the_offline_convolution(dilation):
    weights = [0.1 * array for array in random((160, 32), (32, 32), 32)]
    cross = torch.zeros(32, 32, 3, 3)
    places = ((1, 1), (0, 1), (2, 1), (1, 0), (1, 2))
    for (frame, bin), tap in zip(places, np.split(weights[0], 5), strict=True):
        cross[:, :, frame, bin] = torch.tensor(tap.T)
    for x in random((70, 33, 32), (21, 112, 32), (3, 112, 32)):
        image = torch.tensor(x).permute(2, 0, 1)
        convolved = functional.conv2d(image, cross, padding=dilation, dilation=dilation)
        biases = x.mean(axis=1, keepdims=True) @ weights[1] + weights[2]
        theirs = x + np.maximum(convolved.permute(1, 2, 0).numpy() + biases, 0)
        twin = twins.residual_convolution(torch.tensor(x), dilation, *tensors(*weights))
        bins = x.shape[1]
        image = cnn.Image(len(x), bins)
        image.cells[:, :bins] = x
        image.convolve(dilation, weights)
        assert alike(image.cells[:, :bins], theirs, twin) and not image.cells[:, bins:].any()


def test_the_gradients_that_are_written_by_hand():
    x, weights, frame_weights, bias, row_weights = (
        torch.tensor(array, dtype=torch.float64, requires_grad=True)
        for array in random((5, 5, 2), (10, 2), (2, 2), 2, (6, 2))
    )
    rows = x[None]
    for layer, given in (
        (lambda x: twins.residual_convolution(x, 2, weights, frame_weights, bias), x),
        (lambda x: twins.convolution(x[:, :, :1], x[:, :, 1:-1], x[:, :, -1:], row_weights), rows),
    ):
        assert torch.autograd.gradcheck(layer, given)
