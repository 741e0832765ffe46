"""Private. The Numba kernels. They know nothing of devices, files or terminals.

Start reading at `path.py`, which runs a hop through all the others.
"""
