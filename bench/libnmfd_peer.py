"""Runs the authors' libnmfd on one mixture, with the paper's settings.

libnmfd needs NumPy 1, so this runs in a venv of its own: python libnmfd_peer.py IN.npy OUT.npz
"""

import sys
import time

import numpy as np
from libnmfd.core.nmfconv import nmfd
from libnmfd.dsp.algorithms import hpss_kam_fitzgerald
from libnmfd.dsp.transforms import forward_stft, inverse_stft
from libnmfd.utils.core_utils import drum_specific_soft_constraints_nmf, percussiveness_estimation


def main() -> None:
    """As in rtsep, the channels share one mask, so that the two do the same amount of work."""
    mixture, started = np.load(sys.argv[1]).astype(float), time.process_time()
    spectra = [forward_stft(channel, block_size=2048, hop_size=512)[0] for channel in mixture]
    magnitudes = np.linalg.norm(spectra, axis=0) + 1e-12
    estimates = hpss_kam_fitzgerald(magnitudes, num_iter=30, kern_dim=9, alpha_param=1.0)[0]

    def masked(mask: np.ndarray) -> np.ndarray:
        frames = mixture.shape[1]
        return np.array(
            [inverse_stft(s * mask, 2048, 512, num_samp=frames)[0].ravel() for s in spectra]
        )

    kam = masked(estimates[0] / magnitudes)
    kam_s = time.process_time() - started

    rng, stacked = np.random.default_rng(0), np.concatenate(estimates)
    _, _, parts, _, tensor = nmfd(
        stacked,
        num_comp=30,
        num_frames=stacked.shape[1],
        num_iter=60,
        num_template_frames=1,
        init_W=list(rng.random((30, len(stacked), 1))),
        init_H=rng.random((30, stacked.shape[1])),
        func_preprocess=drum_specific_soft_constraints_nmf,
        kern=np.ones((1, 9)),
        decay=0.75,
    )
    weights = percussiveness_estimation(tensor)
    drums = sum(
        (part for part, weight in zip(parts, weights, strict=True) if weight > 0.25), 0 * stacked
    )
    kam_nmf = masked(np.add(*np.split(drums, 2)) / (np.add(*np.split(sum(parts), 2)) + 1e-12))
    np.savez(sys.argv[2], drums=[kam, kam_nmf], seconds=[kam_s, time.process_time() - started])


if __name__ == "__main__":
    main()
