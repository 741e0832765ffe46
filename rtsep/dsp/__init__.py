"""The streaming separator, as kernels that Numba compiles. It knows no device, file or terminal.

Start reading at `path.py`, which runs the audio through the stages in `analysis/`, `model/` and
`synthesis/`. A stage's module declares up to three records, which `state.py` joins:

    STATE     what it keeps, works in and puts out. A reset zeroes it
    PLAN      its tables for one sample rate and latency
    WEIGHTS   the shapes of what it has learned

Its kernels take its own state first, as `own`, then its plan or weights, and then their inputs.
"""
