"""What `latency="offline"` adds to the `studio` engine: a correction from the song on both sides.

It is plain NumPy. Start reading at `correction.py`, which works out one segment's:

    low_band     under 600 Hz, each bin is blended with the same bin of its similar moments
    high_bands   above, each band is moved between the stems
    mid_band     and then, up to 3 kHz, each bin is blended as the low band's are

For each, `similarity` finds the moments, `features` describes them, and a `cnn` decides.
`studio_pass` cuts a song into segments, and `core` offers all this to the hosts. For files,
`pipelined` spreads it over two threads.
"""
