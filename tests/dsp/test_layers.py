"""Each compiled layer gives what PyTorch's own does, and so does its twin in the trainer."""

import numba
import numpy as np
import pytest
import torch
from torch.nn import functional

from rtsep.dsp.base import layers, lowering  # noqa: F401  It lets Numba call kernels.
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
def dense(x, weights, bias, out):
    layers.dense(x, weights, bias, out)


@pytest.mark.parametrize("outputs", [16, 48, 64, 208])
def test_dense(outputs):
    x, weights, bias, out = random(20, (20, outputs), outputs, outputs)
    dense(x, weights, bias, out)
    x, weights, bias = tensors(x, weights, bias)
    assert alike(out, functional.linear(x, weights.T, bias), twins.dense(x, weights, bias))


def test_dense_on_rows_and_on_columns():
    @numba.njit
    def both(rows, columns, weights, out):
        layers.add_dense_rows(rows, weights, out[0])
        layers.add_dense_columns(columns, weights, out[1])

    x, weights, bias = random((12, 20), (20, 64), (12, 64))
    out = np.stack([bias, bias])
    both(x, np.pad(x.T, [(0, 0), (0, 4)]).copy(), weights, out)
    assert alike(out, functional.linear(*tensors(x, weights.T)) + torch.tensor(bias))


def test_convolution():
    padded, weights = random((14, 32), (96, 32))
    out = np.zeros((12, 32), np.float32)
    numba.njit(lambda *arguments: layers.add_convolution(*arguments))(padded, weights, out)
    padded, weights = tensors(padded, weights)
    theirs = functional.conv1d(padded.T, weights.reshape(3, 32, 32).permute(2, 1, 0)).T
    rows = padded[None, None]
    twin = twins.convolution(rows[:, :, :1], rows[:, :, 1:-1], rows[:, :, -1:], weights)
    assert alike(out, theirs, twin[0, 0])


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
        assert alike(cnn.residual_convolution(x, dilation, *weights), theirs, twin)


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
