import numba
import numpy as np
import pytest

from rtsep import Engine
from rtsep.dsp.analysis import low_spectra, lowband
from rtsep.dsp.base import fft, lowering, maths, records  # noqa: F401  It lets Numba call kernels.
from rtsep.dsp.base.jit import kernel
from rtsep.dsp.constants import CAUSAL, LOOK_AHEAD


@numba.njit
def transformed(work, size, twiddles):
    fft.plan(size, twiddles)
    return work[fft.transform(work, 0, size, twiddles)]


@pytest.mark.parametrize("size", 2 ** np.arange(6, 14))
def test_the_fft_is_numpys(size):
    work = np.random.default_rng(0).standard_normal(fft.WORK, np.float32)
    wanted = np.fft.fft(work[0, 0, :size] + 1j * work[0, 1, :size].astype(float))
    re, im = transformed(work, size, np.zeros(fft.TWIDDLES, np.float32))[:, :size]
    assert np.abs(re + 1j * im - wanted).max() < 2e-6 * np.abs(wanted).max()


def test_log_and_exp_are_as_exact_as_they_say():
    both = numba.njit(lambda xs: [(maths.log(np.exp(x)), maths.exp(x)) for x in xs])
    xs = np.linspace(-30, 30, 5001, dtype=np.float32)
    logs, exps = np.array(both(xs)).T
    assert np.allclose(logs, xs, rtol=1e-6, atol=2e-6)
    assert np.allclose(exps, np.exp(xs), rtol=3e-5, atol=0)


def test_a_kernel_that_allocates_does_not_compile():
    allocating = kernel(lambda n: np.zeros(n).sum())
    with pytest.raises((numba.TypingError, RuntimeError)):
        numba.njit(lambda: allocating(4))()


@pytest.mark.parametrize("tail", [0.0, 1e-39])
@pytest.mark.slow
def test_no_decay_ends_in_denormals_which_are_slow(tail):
    engine = Engine(44100, dictionary="auto", kick_db=-3)
    engine.process(np.random.default_rng(0).standard_normal((2, 44100), np.float32))
    engine.process(np.full((2, 44100 * 60), tail, np.float32))
    for path, array in records.leaves(engine._core.state["stages"]):
        size = np.abs(array)
        assert not ((size > 0) & (size < np.finfo(np.float32).tiny)).any(), path


@pytest.mark.parametrize("channels", [1, 2, 8])
@pytest.mark.parametrize("branch", [CAUSAL, LOOK_AHEAD])
def test_the_low_spectra_are_plain_dfts(branch, channels):
    own = records.View(records.allocate(low_spectra.STATE))
    samples = np.random.default_rng(0).standard_normal((channels + 2, lowband.SPAN), np.float32)
    low_spectra.of_mixture(own, branch, channels, samples)
    phasors = low_spectra.phasors(branch, np.arange(lowband.SPAN))
    for window in range(low_spectra.WINDOWS):
        shape = low_spectra.window_shape(branch, window)
        wanted = (samples[:channels] * shape * 2 / shape.sum()) @ phasors
        assert np.allclose(own.by_channel[:channels, window], wanted, atol=1e-6)
